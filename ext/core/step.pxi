# The one step function that the daemon, replay and the simulator all call.

cdef struct Outputs:  # doubles only; meanings are declared in emsd/schema/fields.py
    double time_s
    double voltage_v
    double current_a
    double temp_c
    double engine_rpm
    double speed_kmh
    double power_mode
    double sensor_mode
    double soc_pct
    double soc_sigma_pct
    double soh_pct
    double target_v
    double request_v
    double pwm_raw
    double mode
    double faults
    double charge_in_ah
    double charge_out_ah
    double charge_balance_ah
    double accessory_in_ah
    double accessory_out_ah


cdef struct State:
    double time_s
    Channel inputs[INPUT_COUNT]
    Power power
    Counters counters
    CountingSoc soc
    Control control
    Faults faults


cdef void state_init(State* state, const Params* params) noexcept nogil:
    cdef int i
    memset(state, 0, sizeof(State))
    state.time_s = state.soc.soc_pct = NAN
    for i in range(<int>INPUT_COUNT):
        channel_init(&state.inputs[i])
    for i in range(<int>FAULT_COUNT):
        state.faults.present_s[i] = NAN
    power_init(&state.power)
    regulator_reset(&state.control.regulator)
    limiter_release(&state.control.limiter, params)


cdef void step(State* state, const Params* params, double time_s, Outputs* out) noexcept nogil:
    cdef int i
    cdef Channel* inputs = state.inputs
    cdef double last_step_s = state.time_s
    state.time_s = fmax(time_s, last_step_s)
    cdef double dt_s = known_or(state.time_s - last_step_s, 0.0)

    for i in range(<int>INPUT_COUNT):
        channel_step(&inputs[i], state.time_s, state.power.period_s)
    cdef Feedback feedback = best_voltage(params, inputs)
    cdef const Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef Flow flow = flow_since(current, last_step_s)

    cdef double flow_mode = state.power.mode
    power_step(&state.power, params, inputs, dt_s)
    if is_logged(current):
        flow_mode = state.power.mode
    for i in range(<int>INPUT_COUNT):
        channel_hold(&inputs[i], state.power.period_s)

    state.counters.started = state.counters.started or current.fresh
    counters_step(&state.counters, flow, flow_mode == ACCESSORY)
    counting_soc_step(
        &state.soc, &params.battery, &state.power, flow,
        feedback.voltage_v if feedback.fresh and feedback.plausible else NAN, current.value,
        known_or(inputs[<int>BATTERY_TEMPERATURE].value, params.battery.assumed_temp_c), dt_s,
    )
    control_step(&state.control, params, inputs, &state.power, &feedback, dt_s)
    faults_step(&state.faults, inputs, &state.power, &feedback, dt_s)
    report(state, &feedback, out)


cdef void report(const State* state, const Feedback* feedback, Outputs* out) noexcept nogil:
    out.time_s = state.time_s
    out.voltage_v = feedback.voltage_v
    out.current_a = state.inputs[<int>BATTERY_CURRENT].value
    out.temp_c = state.inputs[<int>BATTERY_TEMPERATURE].value
    out.engine_rpm = state.inputs[<int>ENGINE_SPEED].value
    out.speed_kmh = state.inputs[<int>VEHICLE_SPEED].value
    out.power_mode = state.power.mode
    out.sensor_mode = <int>state.power.sensor_mode
    out.soc_pct = state.soc.soc_pct
    out.target_v = state.control.target_v
    out.request_v = state.control.limiter.request_v
    out.pwm_raw = state.control.limiter.pwm_raw
    out.mode = <int>state.control.mode
    out.faults = state.faults.active
    if state.counters.started:
        out.charge_in_ah = state.counters.in_ah
        out.charge_out_ah = state.counters.out_ah
        out.charge_balance_ah = state.counters.in_ah - state.counters.out_ah
        out.accessory_in_ah = state.counters.accessory_in_ah
        out.accessory_out_ah = state.counters.accessory_out_ah
