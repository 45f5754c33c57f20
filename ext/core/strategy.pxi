# What to ask of the generator, and when.

cpdef enum Mode:  # meanings are declared in emsd/schema/fields.py
    MONITOR
    OFF
    WAITING
    FALLBACK
    FIXED
    NORMAL

# Keeps the code from flickering when the regulator's output sits between two of them.
cdef double REGULATING_HYSTERESIS_STEPS = 0.15


cdef struct Control:
    Mode mode
    double target_v
    Regulator regulator
    Limiter limiter


cdef double charge_voltage_v(const Params* params, const Channel* temperature) noexcept nogil:
    if not isnan(params.generator.target_v):
        return params.generator.target_v
    # Losing the probe must never raise the voltage on a battery last known to be hot.
    cdef double temp_c = known_or(
        temperature.value, fmax(temperature.last_valid, params.battery.assumed_temp_c)
    )
    return y_at(&params.generator.charge_curve, temp_c)


cdef Mode choose_mode(
    const Params* params, const Channel* inputs, const Power* power, const Feedback* feedback
) noexcept nogil:
    if not params.pwm.enabled:
        return MONITOR
    # On a silent bus a charging current is an external charger's, and no ECU is listening.
    cdef bint bus_silent = not power.heard and (
        inputs[<int>POWER_MODE].mapped or inputs[<int>ENGINE_SPEED].mapped
    )
    if power.sensor_mode != ENGINE_ON or bus_silent:
        return OFF
    if (
        power.mode != RUNNING
        or inputs[<int>ENGINE_SPEED].value < params.engine.running_rpm
        or inputs[<int>GENERATOR_CHARGING].value == 0.0
    ):
        return WAITING
    if not feedback.plausible:
        return FALLBACK
    return NORMAL if isnan(params.generator.target_v) else FIXED


cdef void control_step(
    Control* control, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, double dt_s
) noexcept nogil:
    cdef double wanted_v = params.generator.default_request_v
    cdef double hysteresis_steps = 0.0
    control.target_v = charge_voltage_v(params, &inputs[<int>BATTERY_TEMPERATURE])
    control.mode = choose_mode(params, inputs, power, feedback)

    if control.mode == NORMAL or control.mode == FIXED:
        wanted_v = regulator_step(&control.regulator, params, control.target_v, feedback, dt_s)
        if params.regulator.tuning == IMC:
            hysteresis_steps = REGULATING_HYSTERESIS_STEPS
    else:
        regulator_reset(&control.regulator)
    if control.mode == FALLBACK:
        wanted_v = fmin(wanted_v, control.target_v)

    if control.mode == MONITOR or control.mode == OFF:
        limiter_release(&control.limiter, params)
    else:
        limiter_step(&control.limiter, params, wanted_v, hysteresis_steps, dt_s)
