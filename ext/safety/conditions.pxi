# When each fault is present. The daemon reports those of the ports, the tick and the disk itself.
# Offers: input_conditions, battery_conditions, generator_conditions

cdef const double WARNING_HYSTERESIS = 1.2
cdef const double ALARM_V_PER_CELL = 0.1
cdef const double SENSOR_SOC_MARGIN = 0.15


cdef inline bint has_timed_out(const Channel* channel) noexcept nogil:
    return isnan(channel.sample) and not isnan(channel.last_valid)


cdef void input_conditions(
    Faults* faults, const Channel* inputs, const SensorChecks* checks, const Power* power,
    const Feedback* feedback, const ControlInputs* now
) noexcept nogil:
    cdef bint* present = faults.present
    cdef const Channel* sensor = &inputs[<int>BATTERY_VOLTAGE]
    cdef bint ignition_on = power.sensor_mode == ENGINE_ON
    cdef bint sensor_lost = ignition_on and sensor.mapped and isnan(sensor.sample)
    cdef bint voltage_known = not isnan(feedback.voltage_v)
    # A crank on a flat battery takes the sensor's own supply away.
    set_condition(faults, BATTERY_SENSOR_LOST, sensor_lost, power.mode == CRANK)
    set_condition(faults, VOLTAGE_LOST, ignition_on and not voltage_known, power.mode == CRANK)
    present[<int>VOLTAGE_IMPLAUSIBLE] = power.mode != CRANK and (
        checks.implausible_s > 0.0
        or voltage_known and not (feedback.plausible or feedback.sources_disagree)
    )
    present[<int>VOLTAGE_FROZEN] = checks.freeze.frozen
    present[<int>VOLTAGES_DISAGREE] = checks.cross_check.state == DISAGREEING
    present[<int>CURRENT_LOST] = (
        ignition_on and not sensor_lost and has_timed_out(&inputs[<int>BATTERY_CURRENT])
    )
    present[<int>CURRENT_FROZEN] = checks.current.freeze.frozen
    present[<int>CURRENT_REVERSED] = checks.current.polarity.reversed
    present[<int>CURRENT_IMPLAUSIBLE] = not isnan(checks.current.offset.found_c_rate)
    present[<int>TEMPERATURE_LOST] = (
        ignition_on and not sensor_lost and inputs[<int>BATTERY_TEMPERATURE].mapped
        and isnan(inputs[<int>BATTERY_TEMPERATURE].sample)
    )
    present[<int>TEMPERATURE_IMPLAUSIBLE] = not isnan(checks.probe.jumped_c)
    set_condition(faults, KEY_SIGNAL_WRONG, key_is_overruled(power), power.mode != RUNNING)
    # A bus that falls silent with the engine running, and the battery still on charge.
    present[<int>ENGINE_DATA_LOST] = (
        power.mode == RUNNING and has_timed_out(&inputs[<int>ENGINE_SPEED])
        and (not now.bus_silent or power.reported_mode == RUNNING)
    )


cdef void battery_conditions(
    Faults* faults, const Params* params, const Channel* inputs, const Control* control,
    const Diagnosis* diagnosis, const StartForecast* forecast, const BatteryState* battery,
    bint cranking
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef double cells = params.battery.cells
    cdef double warning_s = params.start.warning_s
    cdef bint no_voltage = isnan(now.voltage_v)
    cdef bint no_current = isnan(now.current_a) and inputs[<int>BATTERY_CURRENT].mapped
    cdef bint unknown = isnan(forecast.next_min_v) and (no_voltage or no_current)
    if is_active(faults, START_AT_RISK_SOON):
        warning_s *= WARNING_HYSTERESIS
    set_condition(
        faults, START_AT_RISK_SOON, diagnosis.start.alarm_left_s < warning_s,
        no_current and not now.running,
    )
    set_condition(faults, START_AT_RISK, diagnosis.start.alarming, unknown)
    faults.present[<int>START_AT_RISK_SOON] |= faults.present[<int>START_AT_RISK]
    cdef double over_v = fmax(control.charging.curve_v, control.target_v) + ALARM_V_PER_CELL * cells
    set_condition(faults, OVER_VOLTAGE, now.voltage_v > over_v, no_voltage)
    set_condition(
        faults, UNDER_VOLTAGE,
        now.voltage_v < params.battery.chemistry.under_voltage_v * cells and not cranking,
        no_voltage
    )
    # While the probe is lost, the diagnosis goes by its last value.
    faults.present[<int>OVER_TEMPERATURE] = (
        diagnosis.hot and not isnan(inputs[<int>BATTERY_TEMPERATURE].last_valid)
    )
    faults.present[<int>BATTERY_DISCONNECTED] = diagnosis.connection.lost
    faults.present[<int>BATTERY_FAILED] = battery_has_failed(diagnosis)
    faults.present[<int>BATTERY_MISMATCH] = diagnosis.mismatch.found
    faults.present[<int>BATTERY_IMBALANCE] = diagnosis.imbalance.found
    cdef double sensor_soc = inputs[<int>SENSOR_SOC].value / 100.0
    cdef double apart = fabs(sensor_soc - battery.soc) - 2.0 * battery.soc_sigma
    set_condition(faults, SENSOR_SOC_DISAGREES, apart > SENSOR_SOC_MARGIN, isnan(apart))


cdef void set_flagged(
    Faults* faults, Fault fault, const Channel* flag, bint running
) noexcept nogil:
    """A regulator also sets its flags because the engine is off."""
    set_condition(faults, fault, flag.value == 1.0, isnan(flag.value) or not running)


cdef void generator_conditions(
    Faults* faults, const Channel* inputs, const Control* control, const Diagnosis* diagnosis,
    const GeneratorChecks* checks
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef bint data_lost = now.bus_silent and not isnan(now.trip_s)
    set_condition(
        faults, NO_CHARGE, control.modes.selected.reason == GENERATOR_NOT_CHARGING,
        data_lost or now.running and has_timed_out(&inputs[<int>GENERATOR_CHARGING]),
    )
    set_condition(faults, GENERATOR_NOT_FOLLOWING, checks.not_following, data_lost)
    set_condition(
        faults, GENERATOR_OVERLOADED,
        checks.overloaded and not is_active(faults, GENERATOR_NOT_FOLLOWING),
        data_lost or now.running and isnan(now.current_a) and inputs[<int>BATTERY_CURRENT].mapped
        and is_active(faults, GENERATOR_OVERLOADED),
    )
    faults.present[<int>REGULATION_UNSTABLE] = control.supervisor.loop != AS_TUNED
    faults.present[<int>GENERATOR_RIPPLE] = diagnosis.ripple.too_high
    set_flagged(faults, GENERATOR_HOT, &inputs[<int>GENERATOR_HOT_FLAG], now.running)
    set_flagged(faults, GENERATOR_MECHANICAL, &inputs[<int>GENERATOR_MECHANICAL_FLAG], now.running)
    set_flagged(faults, GENERATOR_ELECTRICAL, &inputs[<int>GENERATOR_ELECTRICAL_FLAG], now.running)
