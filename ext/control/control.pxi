# From the situation to the request: stage, mode, current control, regulator, limiter.

# Keeps the code from flickering when the regulator's output sits between two of them.
cdef double REGULATING_HYSTERESIS_STEPS = 0.15


cdef struct Control:
    ControlInputs now
    Charging charging
    Generator generator
    Driving driving
    ModeRequests requests
    Modes modes
    Demand demand
    CurrentControl current
    Regulator regulator
    Limiter limiter
    Loads loads
    bint regulating
    double target_v


cdef void control_init(Control* control, const Params* params) noexcept nogil:
    control_inputs_init(&control.now)
    driving_init(&control.driving)
    current_control_reset(&control.current, NAN)
    limiter_release(&control.limiter, params)
    control.requests.charge.fuel_g_per_kwh = NAN
    control.modes.reason_s = REENTRY_S


cdef inline bint unloads_generator(const Control* control) noexcept nogil:
    cdef Mode mode = control.modes.choice.mode
    return mode == WARM_UP or mode == FUEL_ECONOMY and control.requests.economy.discharging


cdef void gather_requests(
    Control* control, const Params* params, const Channel* inputs, const BatteryState* battery
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef ModeRequests* requests = &control.requests
    cdef bint supplying
    cdef bint overloaded = control.loads.idle.level > 0 or control.loads.shed.level > 0
    enable_conditions_step(&requests.enable, params, now, inputs, &control.charging, overloaded)
    if requests.enable.reason == ECONOMY_DISABLED:
        return
    driving_step(&control.driving, &params.recuperation, inputs, now.dt_s)
    recuperation_step(
        &requests.recuperation, params, &control.driving, inputs,
        control.modes.choice.mode == RECUPERATION, now.dt_s,
    )
    if params.economy.enabled:
        economy_step(&requests.economy, params, now, &control.generator, inputs)
        efficient_charge_step(
            &requests.charge, params, now, inputs, &control.driving, &control.generator,
            requests.economy.region,
        )
        supplying = control.modes.choice.mode == FUEL_ECONOMY and not requests.economy.discharging
        if voltage_belies_soc(&requests.economy, params, now, battery, supplying):
            enter_stage(&control.charging, REFRESH)


cdef double regulated_v(
    Control* control, const Params* params, const Feedback* feedback
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef double from_v = known_or(control.limiter.limited_v, params.generator.default_request_v)
    if not control.regulating:
        control.regulating = True
        current_control_reset(&control.current, fmax(from_v, params.generator.default_request_v))
        regulator_reset(&control.regulator, params, from_v)
    control.demand = demand_of(
        control.modes.choice.mode, params, now, &control.charging, &control.requests
    )
    cdef double setpoint_v = current_control_step(&control.current, params, now, &control.demand)
    cdef bint by_current = control.demand.by_current or control.current.limiting
    control.target_v = setpoint_v if by_current else control.demand.target_v
    return regulator_step(&control.regulator, params, setpoint_v, now, feedback)


cdef double unregulated_v(Control* control, const Params* params) noexcept nogil:
    cdef Choice choice = control.modes.choice
    control.regulating = False
    control.target_v = control.charging.target_v
    if choice.mode == FALLBACK:
        return fmin(params.generator.default_request_v, control.target_v)
    if choice.reason == ENGINE_NOT_RUNNING and params.charging.warm_up_s > 0.0:
        return params.generator.min_request_v
    return params.generator.default_request_v


cdef void request_step(
    Control* control, const Params* params, const Feedback* feedback
) noexcept nogil:
    cdef Mode mode = control.modes.choice.mode
    # In fuel economy the request stays low through a stop, so the restart brings no burst.
    cdef bint pauses = (
        mode == AUTO_STOP and control.regulating and params.economy.enabled
        and control.requests.enable.reason == ALLOWED and isnan(params.generator.target_v)
        and control.modes.headlamps_left_s <= 0.0
    )
    cdef double wanted_v, hysteresis_steps = 0.0
    if mode >= FIXED or pauses:
        wanted_v = regulated_v(control, params, feedback)
        if params.regulator.tuning in (IMC, SMITH):
            hysteresis_steps = REGULATING_HYSTERESIS_STEPS
    else:
        wanted_v = unregulated_v(control, params)
    if mode == MONITOR or mode == OFF:
        limiter_release(&control.limiter, params)
    else:
        limiter_step(&control.limiter, params, wanted_v, hysteresis_steps, control.now.dt_s)


cdef void control_step(
    Control* control, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const BatteryState* battery, double dt_s
) noexcept nogil:
    cdef ControlInputs* now = &control.now
    control_inputs_step(now, params, inputs, power, feedback, battery, dt_s)
    charging_step(&control.charging, params, now, &inputs[<int>BATTERY_TEMPERATURE])
    generator_step(&control.generator, params, now, &inputs[<int>GENERATOR_DUTY])
    gather_requests(control, params, inputs, battery)
    modes_step(&control.modes, params, now, inputs, power, &control.requests)
    request_step(control, params, feedback)


cdef void control_retune(
    Control* control, const Params* params, const Params* before
) noexcept nogil:
    """A regulator of another kind or scale carries on from the present request."""
    if control.regulating and (
        params.regulator.tuning != before.regulator.tuning
        or params.regulator.gain != before.regulator.gain
        or params.generator.default_request_v != before.generator.default_request_v
    ):
        regulator_take_over(
            &control.regulator, params, control.current.setpoint_v, control.limiter.limited_v
        )
