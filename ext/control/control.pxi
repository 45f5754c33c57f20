# From the inputs to the request: stage, mode, current control, regulator, supervisor, limiter.
# Offers: Control(now, charging, generator, least_cost, requests, modes, demand, current, regulator,
#   supervisor, limiter, loads, regulating, target_v), control_init, unloads_generator,
#   control_step, control_retune

# Keeps the code from flickering when the regulator's output sits between two of them.
cdef const double REGULATING_HYSTERESIS_STEPS = 0.15
cdef const double SLOWDOWN = 8.0  # of a loop that has oscillated


cdef struct Control:
    ControlInputs now  # this step's inputs
    Charging charging
    Generator generator
    Driving driving
    LeastCost least_cost
    ModeRequests requests
    Modes modes
    Demand demand
    CurrentControl current
    Regulator regulator
    Supervisor supervisor
    Limiter limiter
    Loads loads
    bint regulating  # the loop is closed
    double target_v  # at the battery
    double setpoint_v  # the target, or the way there that a current limit allows


cdef void control_init(Control* control, const Params* params) noexcept nogil:
    control_inputs_init(&control.now)
    driving_init(&control.driving)
    current_control_reset(&control.current, NAN)
    limiter_release(&control.limiter, params)
    least_cost_init(&control.least_cost)
    control.requests.charge.fuel_g_per_kwh = control.requests.proposed_v = NAN
    modes_init(&control.modes)
    control.requests.economy.c_rate = NAN
    supervisor_init(&control.supervisor)


cdef inline bint unloads_generator(const Control* control, const Params* params) noexcept nogil:
    cdef Mode mode = control.modes.selected.mode
    if mode == CUSTOM:
        return control.supervisor.inhibit == ALLOWED and control.requests.proposed_v < (
            params.battery.chemistry.charging_floor_v * params.battery.cells
        )
    return mode == WARM_UP or mode == FUEL_ECONOMY and battery_feeds_loads(&control.requests)


cdef void gather_requests(
    Control* control, const Params* params, const Channel* inputs, const Diagnosis* diagnosis,
    const StartForecast* forecast, const Faults* faults, bint cranking
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef ModeRequests* requests = &control.requests
    cdef Reason inhibit = control.supervisor.inhibit
    requests.inhibit, requests.other_sender = inhibit, faults.present[<int>REQUEST_CONFLICT]
    cdef bint generator_fault = (
        is_active(faults, GENERATOR_HOT) or is_active(faults, GENERATOR_MECHANICAL)
        or is_active(faults, GENERATOR_ELECTRICAL)
    )
    # The trip's own crank is the newest evidence, so the first discharge waits for its analysis.
    requests.weakness = (
        AFTER_CRANK if cranking and now.trip_s < AFTER_CRANK_S + 1.0
        else WEAK_START if forecast.weak or isnan(forecast.next_min_v)
        else SOC_UNCONFIRMED if diagnosis.soc.unseen_loss_s > 0.0
        else LOW_ACCEPTANCE if accepts_too_little(&diagnosis.soc)
        else GENERATOR_FAULT if generator_fault
        else SLOW_GENERATOR if control.supervisor.loop != AS_TUNED else ALLOWED
    )
    cdef bint overloaded = control.loads.idle.level > 0 or control.loads.shed.level > 0
    enable_conditions_step(
        &requests.enable, params, now, inputs, &control.charging, inhibit, overloaded
    )
    if requests.enable.reason == ECONOMY_DISABLED:
        return
    driving_step(&control.driving, &params.recuperation, inputs, now.dt_s)
    recuperation_step(
        &requests.recuperation, params, &control.driving, inputs,
        control.modes.selected.mode == RECUPERATION, now.dt_s,
    )
    if not params.economy.enabled:
        return
    watch_discharge(&requests.economy, params, now)
    if params.modes.strategy == LEAST_COST:
        least_cost_step(
            &control.least_cost, &requests.economy, &requests.charge, params, now, inputs,
            control.modes.selected.mode == RECUPERATION, control.current.ocv_v,
            raised_v(params, now, &control.charging), control.charging.limit_a,
        )
        connection_test_step(
            &requests.test, params, now, inputs[<int>VEHICLE_SPEED].value,
            diagnosis.connection.feeds_load, control.modes.selected.mode == FUEL_ECONOMY,
        )
    else:
        requests.test.active = False  # a reload may have changed the strategy
        economy_step(&requests.economy, params, now, &control.generator, inputs)
        efficient_charge_step(
            &requests.charge, params, now, inputs, &control.driving, &control.generator,
            requests.economy.region,
        )


cdef double regulated_v(
    Control* control, const Params* params, const Feedback* feedback, const Diagnosis* diagnosis
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef Supervisor* supervisor = &control.supervisor
    cdef Demand* demand = &control.demand
    cdef double from_v = known_or(control.limiter.limited_v, params.generator.default_request_v)
    if not control.regulating:
        control.regulating = True
        current_control_reset(&control.current, fmax(from_v, params.generator.default_request_v))
        regulator_reset(&control.regulator, params, from_v)
        oscillation_reset(&supervisor.oscillation, Reference(NAN, NAN, False, NAN))
    demand[0] = supervised_demand(supervisor, params, diagnosis, demand_of(
        control.modes.selected.mode, params, now, &control.charging, &control.requests,
        supervisor.limit_v,
    ))
    control.setpoint_v = supervised_target_v(
        supervisor, params, diagnosis, current_control_step(&control.current, params, now, demand)
    )
    cdef bint by_current = demand.by_current or control.current.limiting
    cdef const RequestHold* hold = &supervisor.oscillation.hold
    if by_current and not isnan(hold.request_v):  # or the setpoint would move the held request
        control.setpoint_v = fmin(control.setpoint_v, fmax(hold.voltage_v, demand.floor_v))
    control.target_v = control.setpoint_v if by_current else demand.target_v

    cdef Reference reference = Reference(
        demand.target_v, control.setpoint_v, by_current, demand.current_a
    )
    cdef double ripple_v = diagnosis.ripple.noise_v
    if now.running and feedback.fresh and corrects_drop(params):
        supervise_loop(supervisor, params, now, feedback, reference, from_v, ripple_v)
    elif not now.running:
        oscillation_reset(&supervisor.oscillation, reference)
    if is_open_loop(supervisor, diagnosis):
        regulator_reset(&control.regulator, params, from_v)
        return control.setpoint_v
    return regulator_step(
        &control.regulator, params, control.setpoint_v, now, feedback, ripple_v,
        SLOWDOWN if supervisor.loop == SLOWED else 1.0,
    )


cdef double unregulated_v(Control* control, const Params* params) noexcept nogil:
    cdef ModeSelection selected = control.modes.selected
    cdef double drop_v = control.supervisor.discharge.drop_v
    control.regulating = False
    control.target_v = fmin(control.charging.target_v, control.supervisor.limit_v)
    control.setpoint_v = control.target_v
    if selected.mode == FALLBACK:  # no float: with the cable's drop it could discharge the battery
        return fmin(params.generator.default_request_v, drop_v + known_or(
            params.generator.target_v, fmin(control.charging.curve_v, params.charging.max_v)
        ))
    if (
        selected.reason == ENGINE_NOT_RUNNING and params.charging.warm_up_s > 0.0
        and control.supervisor.inhibit == ALLOWED
    ):
        return params.generator.min_request_v
    return params.generator.default_request_v


cdef void request_step(
    Control* control, const Params* params, const Feedback* feedback, const Diagnosis* diagnosis
) noexcept nogil:
    cdef Mode mode = control.modes.selected.mode
    cdef const ModeRequests* requests = &control.requests
    # In fuel economy the request stays low through a stop, so the restart brings no burst.
    cdef bint pauses = (
        mode == AUTO_STOP and control.regulating and params.economy.enabled
        and requests.enable.reason == ALLOWED and requests.weakness == ALLOWED
        and isnan(params.generator.target_v) and control.modes.headlamps_left_s <= 0.0
    )
    cdef double wanted_v, hysteresis_steps = 0.0
    cdef Supervisor* supervisor = &control.supervisor
    estimate_drop(&supervisor.discharge, params, &control.now, mode == FALLBACK)
    if mode_regulates(mode) or pauses:
        wanted_v = regulated_v(control, params, feedback, diagnosis)
        if params.regulator.tuning in (IMC, SMITH):
            hysteresis_steps = REGULATING_HYSTERESIS_STEPS
    else:
        wanted_v = unregulated_v(control, params)

    cdef bint should_charge = (
        control.regulating and mode != FIXED and control.now.running
        and not unloads_generator(control, params)
    )
    discharge_floor_step(
        &supervisor.discharge, params, &control.now, control.limiter.limited_v,
        supervisor.voltage_v, supervisor.under_s >= OFF_TARGET_S, supervisor.limit_v, should_charge,
    )
    deficits_step(&supervisor.discharge, params, &control.now, should_charge, pauses)
    cdef Bounds bounds = request_bounds(
        supervisor, params, &control.now, control.setpoint_v, diagnosis.ripple.noise_v,
        control.regulating and params.regulator.tuning != BINARY_TEST,
    )
    if control.regulating:
        regulator_track(&control.regulator, params, control.setpoint_v, bounds.low_v, bounds.high_v)
    if not mode_sends_request(mode):
        limiter_release(&control.limiter, params)
    else:
        limiter_step(&control.limiter, params, wanted_v, bounds, hysteresis_steps, control.now.dt_s)


cdef void control_step(
    Control* control, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const Diagnosis* diagnosis, const StartForecast* forecast,
    const Faults* faults, bint cranking
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    supervisor_step(&control.supervisor, params, inputs, diagnosis)
    charging_step(
        &control.charging, params, now, diagnosis, control.supervisor.inhibit, forecast.weak
    )
    generator_step(&control.generator, params, now, inputs)
    gather_requests(control, params, inputs, diagnosis, forecast, faults, cranking)
    modes_step(&control.modes, params, now, inputs, power, &control.requests)
    request_step(control, params, feedback, diagnosis)


cdef void control_retune(
    Control* control, const Params* params, const Params* before
) noexcept nogil:
    """A regulator of another kind or scale carries on from the present request."""
    if (
        params.regulator.dead_time_s != before.regulator.dead_time_s
        or params.regulator.response_s != before.regulator.response_s
        or params.regulator.lag_s != before.regulator.lag_s
    ):
        control.supervisor.loop = AS_TUNED
    if control.regulating and (
        params.regulator.tuning != before.regulator.tuning
        or params.regulator.gain != before.regulator.gain
        or params.generator.default_request_v != before.generator.default_request_v
    ):
        regulator_take_over(
            &control.regulator, params, control.current.setpoint_v, control.limiter.limited_v
        )
