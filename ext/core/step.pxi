# The one step function that the daemon, replay and the simulator all call.
# Offers: State(time_s, inputs, feedback, supply_offset, temperatures, sample, power, counters,
#   battery, capture, last_crank, crank_count, forecast, history, diagnosis, assessment, control,
#   checks, generator, faults, parking, open_loop, outage_s), state_init, step, temp_error_k,
#   conclude_crank

cdef struct State:
    double time_s  # of the last step
    Channel inputs[INPUT_COUNT]
    Feedback feedback  # the best battery voltage
    SupplyOffset supply_offset
    Temperatures temperatures
    BatterySample sample
    Power power
    Counters counters
    BatteryState battery
    CrankCapture capture
    Crank last_crank
    long crank_count
    StartForecast forecast
    History history
    Diagnosis diagnosis
    Assessment assessment  # the verdict on the battery
    Control control
    SensorChecks checks
    GeneratorChecks generator  # the checks of the generator
    Faults faults
    Parking parking
    bint open_loop  # the inputs are a recording's, and do not respond to the requests
    double outage_s  # a timed outage, until a voltage has been read after it


cdef void state_init(State* state, const Params* params) noexcept nogil:
    cdef int i
    memset(state, 0, sizeof(State))
    state.time_s = NAN
    for i in range(<int>INPUT_COUNT):
        channel_init(&state.inputs[i])
    faults_init(&state.faults)
    checks_init(&state.checks)
    power_init(&state.power)
    temperatures_init(&state.temperatures)
    battery_state_init(&state.battery, params)
    forecast_init(&state.forecast)
    history_init(&state.history)
    diagnosis_init(&state.diagnosis)
    generator_checks_init(&state.generator)
    control_init(&state.control, params)


cdef void step(State* state, CrankRing* ring, const Params* params, double time_s) noexcept nogil:
    cdef int i
    cdef Channel* inputs = state.inputs
    cdef double last_step_s = state.time_s
    state.time_s = fmax(time_s, last_step_s)
    cdef double dt_s = known_or(state.time_s - last_step_s, 0.0)

    for i in range(<int>INPUT_COUNT):
        channel_step(&inputs[i], state.time_s, state.power.period_s)
    validate_inputs(state, params, dt_s)
    cdef Power power_before = state.power
    power_step(&state.power, params, inputs, dt_s)
    # A log's row describes the interval that it ends.
    cdef const Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef const Power* flow_power = &state.power if is_logged(current) else &power_before
    cdef Flow flow = flow_since(current, last_step_s, dt_s)
    estimate(state, ring, params, flow, flow_power, dt_s)
    for i in range(<int>INPUT_COUNT):
        channel_hold(&inputs[i], state.power.period_s)

    cdef Control* control = &state.control
    control_inputs_step(
        &control.now, params, inputs, &state.power, &state.feedback, &state.battery, dt_s
    )
    diagnose(state, params)
    verdict_step(
        &state.assessment, params, &state.battery, &state.diagnosis, &state.forecast, &state.faults,
        dt_s,
    )
    control_step(
        control, params, inputs, &state.power, &state.feedback, &state.diagnosis, &state.forecast,
        &state.faults, is_cranking(state),
    )
    find_faults(state, params, flow, dt_s)
    full_charge_step(&control.loads, params, &control.now, &control.charging)
    loads_step(
        &control.loads, params, &control.now, &state.forecast, &state.faults,
        unloads_generator(control, params),
    )


cdef inline bint is_cranking(const State* state) noexcept nogil:
    return state.power.mode == CRANK or is_capturing(&state.capture)


cdef inline double temp_error_k(const State* state) noexcept nogil:
    return battery_temp_error_k(&state.temperatures, &state.inputs[<int>BATTERY_TEMPERATURE])


cdef void validate_inputs(State* state, const Params* params, double dt_s) noexcept nogil:
    cdef const Control* control = &state.control
    cdef Mode mode = control.modes.selected.mode
    cdef bint commanded = control.now.running and mode_commands_generator(mode)
    cdef CheckContext context = CheckContext(
        dt_s=dt_s,
        ignition_on=state.power.sensor_mode == ENGINE_ON,
        running=state.power.mode == RUNNING and not control.now.auto_stopped,
        cranking=is_cranking(state),
        on_source=state.diagnosis.source.since_seen_s < BYPASS_BLOCKS_FULL_S,
        current_limited=control.regulating and control.current.limit == BY_CURRENT,
        request_v=control.limiter.request_v if commanded and not state.open_loop else NAN,
        target_v=fmax(control.target_v, control.charging.target_v),
        ripple_v=state.diagnosis.ripple.noise_v,
        correlation=state.diagnosis.connection.periods.correlation,
    )
    cdef bint was_wrong = current_is_wrong(&state.checks.current)
    check_voltage(&state.checks, params, state.inputs, &context)
    cdef bint voltages_agree = state.checks.cross_check.state == AGREEING
    check_current(&state.checks.current, params, state.inputs, &context, not voltages_agree)
    check_temperature(&state.checks.probe, &state.inputs[<int>BATTERY_TEMPERATURE], dt_s)
    # A crank shows a reversed sensor before it has counted anything.
    if current_is_wrong(&state.checks.current) and not (was_wrong or context.cranking):
        invalidate_soc(&state.battery)
        enter_stage(&state.control.charging, BULK)
    if context.running and voltages_agree and not state.checks.cross_check.outside:
        learn_supply_offset(&state.supply_offset, state.inputs)
    state.feedback = best_voltage(params, state.inputs, learned_offset_v(&state.supply_offset))
    if not voltages_agree:
        state.feedback.plausible, state.feedback.sources_disagree = False, True


cdef void diagnose(State* state, const Params* params) noexcept nogil:
    cdef Diagnosis* diagnosis = &state.diagnosis
    cdef Control* control = &state.control
    diagnosis_step(
        diagnosis, params, state.inputs, &state.power, &state.feedback, &state.sample,
        &state.battery, &control.now, is_cranking(state), state.temperatures.battery_c,
    )
    control.now.bypassed = bypasses_sensor(&diagnosis.source)
    state.battery.unverified = diagnosis.mismatch.found or (
        state.battery.unverified and diagnosis.soc.state == UNCONFIRMED
    )
    if diagnosis.contradiction == CHANGED_IN_OUTAGE and not isnan(state.sample.c_rate):
        start_from_voltage(&state.battery.filter, &params.battery, &state.sample)
    if diagnosis.contradiction != NO_CONTRADICTION or control.now.bypassed:
        invalidate_soc(&state.battery)
    if diagnosis.contradiction != NO_CONTRADICTION and control.charging.stage != REFRESH:
        # In fuel economy the cause is a current offset or sulphation. A full charge corrects both.
        enter_stage(
            &control.charging, REFRESH if control.modes.selected.mode == FUEL_ECONOMY else BULK
        )


cdef void find_faults(State* state, const Params* params, Flow flow, double dt_s) noexcept nogil:
    cdef Faults* faults = &state.faults
    cdef const ControlInputs* now = &state.control.now
    input_conditions(faults, state.inputs, &state.checks, &state.power, &state.feedback, now)
    battery_conditions(
        faults, params, state.inputs, &state.control, &state.diagnosis, &state.forecast,
        &state.battery, is_cranking(state),
    )
    if not state.open_loop:
        generator_checks_step(&state.generator, params, &state.control, &state.diagnosis)
    generator_conditions(faults, state.inputs, &state.control, &state.diagnosis, &state.generator)
    parking_step(&state.parking, faults, params, &state.power, now, &state.battery, flow)
    debounce_faults(faults, &params.faults, dt_s)


cdef void estimate(
    State* state, CrankRing* ring, const Params* params, Flow flow, const Power* flow_power,
    double dt_s
) noexcept nogil:
    cdef const Channel* inputs = state.inputs
    state.counters.started = state.counters.started or inputs[<int>BATTERY_CURRENT].fresh
    counters_step(&state.counters, flow, flow_power.mode == ACCESSORY)

    temperatures_step(
        &state.temperatures, &params.battery, inputs, state.power.mode == RUNNING, dt_s
    )
    state.sample = sample_battery(
        &params.battery, inputs, &state.feedback, flow, flow_power.sensor_mode == ENGINE_ON,
        state.temperatures.battery_c,
    )
    if source_feeds_loads(&state.diagnosis.source, &params.battery.chemistry):
        state.sample.flow_c_rate = fmax(state.sample.flow_c_rate, 0.0)
    if state.sample.fresh and state.outage_s > 0.0:
        # Under load or on charge, the rest has been disturbed for an unknown time.
        if (
            fabs(state.sample.c_rate) < IN_USE_C_RATE
            and state.sample.cell_v < params.battery.chemistry.max_ocv_v
        ):
            state.sample.span_s = state.power.standby_s = state.power.quiet_s = state.outage_s
        state.outage_s = 0.0
    battery_state_step(
        &state.battery, params, &state.power, &state.sample, tail_is_invalid(&state.diagnosis),
        state.assessment.wear, dt_s,
    )

    if crank_capture_step(
        &state.capture, ring, params, inputs, &state.feedback, state.power.mode, state.time_s
    ):
        conclude_crank(state, ring, params)
    cdef bint cranking = is_capturing(&state.capture)
    if forecast_step(
        &state.forecast, &state.battery, params, &state.sample, state.power.mode, cranking,
        state.history.parked_drain_a, state.temperatures.engine_c, state.time_s,
    ):
        start_alarm_step(
            &state.diagnosis.start, &state.forecast, &state.battery, params, &state.sample,
            state.power.mode == RUNNING, cranking, has_external_source(&state.diagnosis.source),
        )

    # The usual drain leaves out a silent bus with a large load, which may be use.
    cdef bint parked = is_parked(flow_power, False) and run_on_is_over(flow_power, params)
    cdef double voltage_v = state.feedback.voltage_v if state.feedback.plausible else NAN
    history_step(&state.history, &state.battery, voltage_v, flow, parked, dt_s)


cdef void conclude_crank(State* state, const CrankRing* ring, const Params* params) noexcept nogil:
    state.last_crank = analyse_crank(&state.capture, ring, params)
    state.crank_count += 1
    state.history.lowest_v = fmin(state.history.lowest_v, state.last_crank.min_v)
    forecast_after_crank(
        &state.forecast, &state.last_crank, &state.battery, &params.battery, state.sample.temp_c,
        temp_error_k(state), cranked_on_source(&state.diagnosis.source, &state.last_crank, params),
        state.diagnosis.start.alarming, state.time_s,
    )
    shorted_cell_after_crank(
        &state.diagnosis.shorted, &params.battery, &state.diagnosis.ocv, &state.last_crank
    )
