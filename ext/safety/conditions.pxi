# When each fault is present. The daemon reports those of the ports, the tick and the disk itself.

cdef double WARNING_HYSTERESIS = 1.2
cdef double UNDER_V_PER_CELL = 1.9


cdef inline bint has_gone(const Channel* channel) noexcept nogil:
    return isnan(channel.sample) and not isnan(channel.last_valid)


cdef void input_conditions(
    bint* present, const Channel* inputs, const Checks* checks, const Power* power,
    const Feedback* feedback, const ControlInputs* now
) noexcept nogil:
    cdef const Channel* sensor = &inputs[<int>BATTERY_VOLTAGE]
    cdef bint ignition_on = power.sensor_mode == ENGINE_ON
    cdef bint sensor_lost = ignition_on and sensor.mapped and isnan(sensor.sample)
    cdef bint voltage_known = not isnan(feedback.voltage_v)
    present[<int>BATTERY_SENSOR_LOST] = sensor_lost
    present[<int>VOLTAGE_LOST] = ignition_on and not voltage_known
    present[<int>VOLTAGE_IMPLAUSIBLE] = power.mode != CRANK and (
        checks.implausible_s > 0.0
        or voltage_known and not (feedback.plausible or feedback.disputed)
    )
    present[<int>VOLTAGE_FROZEN] = checks.freeze.frozen
    present[<int>VOLTAGES_DISAGREE] = checks.cross_check.confirmed
    present[<int>CURRENT_LOST] = (
        ignition_on and not sensor_lost and has_gone(&inputs[<int>BATTERY_CURRENT])
    )
    present[<int>CURRENT_FROZEN] = checks.current.frozen
    present[<int>CURRENT_REVERSED] = checks.polarity.reversed
    present[<int>TEMPERATURE_LOST] = (
        ignition_on and not sensor_lost and inputs[<int>BATTERY_TEMPERATURE].mapped
        and isnan(inputs[<int>BATTERY_TEMPERATURE].sample)
    )
    present[<int>TEMPERATURE_IMPLAUSIBLE] = not isnan(checks.probe.jumped_c)
    # A bus that falls silent with the engine running, and the battery still on charge.
    present[<int>ENGINE_DATA_LOST] = (
        power.mode == RUNNING and has_gone(&inputs[<int>ENGINE_SPEED])
        and (not now.bus_silent or power.reported_mode == RUNNING)
    )


cdef void battery_conditions(
    Faults* faults, const Params* params, const Control* control, const Starting* starting,
    bint cranking, bint closed_loop
) noexcept nogil:
    cdef bint* present = faults.present
    cdef const ControlInputs* now = &control.now
    cdef double cells = params.battery.cells
    cdef double warning_s = params.start.warning_s
    if is_active(faults, START_AT_RISK_SOON):
        warning_s *= WARNING_HYSTERESIS
    present[<int>START_AT_RISK_SOON] = starting.time_left_s < warning_s
    present[<int>START_AT_RISK] = starting.at_risk
    present[<int>OVER_VOLTAGE] = (
        now.voltage_v > fmax(control.charging.curve_v, control.target_v) + OVER_V_PER_CELL * cells
    )
    present[<int>UNDER_VOLTAGE] = now.voltage_v < UNDER_V_PER_CELL * cells and not cranking
    present[<int>OVER_TEMPERATURE] = control.charging.hot and not isnan(now.temp_c)
    present[<int>NO_CHARGE] = control.modes.choice.reason == GENERATOR_NOT_CHARGING
    # A flat battery holds the generator at its limit, and that is no fault.
    present[<int>GENERATOR_NOT_FOLLOWING] = (
        closed_loop and control.modes.choice.mode >= FIXED and (
            control.regulator.at_floor and not control.current.limiting
            or control.regulator.at_limit
            and not now.current_a > REBULK_C_RATE * params.battery.capacity_ah
        )
    )
