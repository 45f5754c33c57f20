# Power mode and sensor mode (Jonsson and Sundström 2006, chapters 4 and 5).
# Offers: KEY_RECENTLY_OUT, ACCESSORY, IGNITION_ON, RUNNING, CRANK, SensorMode, CRANK_C_RATE,
#   IN_USE_C_RATE, Power(mode, reported_mode, received, sensor_mode, period_s, engine_off_s,
#   quiet_s, standby_s), power_init, is_key_out, is_parked, run_on_is_over, transmit_inhibited,
#   key_is_overruled, calls_for_step, power_step

cpdef enum:
    KEY_OUT = 0
    KEY_RECENTLY_OUT = 1
    ACCESSORY = 4
    IGNITION_ON = 6
    RUNNING = 7
    CRANK = 9

cpdef enum SensorMode:
    STANDBY = 1
    ENGINE_OFF = 2
    ENGINE_ON = 3

cdef const double ENGINE_OFF_PERIOD_S = 1.0
cdef const double ENGINE_ON_PERIOD_S = 0.005
cdef const double POWER_MODE_AWAITED_S = 0.3
# An engine ECU that reports 0 rpm may be awake only because it receives emsd's frames.
cdef const double TRANSMIT_INHIBIT_S = 60.0
# An engine runs down for a second or two after the key is turned, and a starter is let go as soon.
cdef const double KEY_OVERRULED_AFTER_S = 3.0

# Without a power mode or an engine speed: currents as multiples of the capacity per hour.
cdef const double CRANK_C_RATE = 1.25
cdef const double IN_USE_C_RATE = 0.01


cdef struct Power:
    double mode  # reported or inferred, NaN if unknown
    double reported_mode  # the last one received from the vehicle
    bint received  # the power mode or the engine speed is known now
    SensorMode sensor_mode
    double period_s  # the sensor's, in that mode
    double unconfirmed_s  # at 0 rpm, waiting for the first power mode
    double at_rest_s  # with nothing but 0 rpm to show that the ignition is on
    double against_key_s  # of running while the key says off or crank; else NaN
    double engine_off_s  # since the engine last ran or cranked
    double quiet_s  # with the key out and next to no current
    double standby_s  # the part of that after the run-on time


cdef void power_init(Power* power) noexcept nogil:
    power.mode = power.reported_mode = power.against_key_s = NAN
    power.sensor_mode = ENGINE_OFF
    power.period_s = ENGINE_OFF_PERIOD_S
    power.engine_off_s = INFINITY


cdef inline bint is_key_out(double power_mode) noexcept nogil:
    return power_mode <= KEY_RECENTLY_OUT  # false while it is unknown


cdef inline bint is_parked(const Power* power, bint bus_silent) noexcept nogil:
    """On a silent bus only the current shows the power mode, and a large drain looks like use."""
    cdef bint running = power.mode >= RUNNING or power.reported_mode >= RUNNING
    return is_key_out(power.mode) or bus_silent and not running


cdef inline bint run_on_is_over(const Power* power, const Params* params) noexcept nogil:
    return power.engine_off_s >= params.sensor.standby_delay_s  # a fan may run on until then


cdef inline bint transmit_inhibited(const Power* power) noexcept nogil:
    return power.at_rest_s > TRANSMIT_INHIBIT_S


cdef inline bint key_is_overruled(const Power* power) noexcept nogil:
    return power.against_key_s >= KEY_OVERRULED_AFTER_S


cdef inline bint runs_against_key(
    const Params* params, double reported, double engine_rpm
) noexcept nogil:
    return (reported < IGNITION_ON or reported == CRANK) and engine_rpm >= params.engine.running_rpm


cdef double power_mode_from(
    const Power* power, const Params* params, double reported, double engine_rpm, double current_a
) noexcept nogil:
    cdef double c_rate = current_a / params.battery.capacity_ah
    # A key's position does not say whether the engine turns, so its speed decides that.
    cdef bint turns = (
        reported == IGNITION_ON and engine_rpm > 0.0
        or key_is_overruled(power) and runs_against_key(params, reported, engine_rpm)
    )
    if not (isnan(reported) or turns):
        return reported
    if engine_rpm >= params.engine.running_rpm:
        return RUNNING
    if engine_rpm > 0.0:
        # An engine that runs down passes through cranking speed too.
        return RUNNING if power.mode == RUNNING else CRANK
    if c_rate < -CRANK_C_RATE and isnan(engine_rpm):
        return CRANK
    if is_key_out(power.reported_mode):
        return power.reported_mode  # its sender is asleep, though the engine ECU may run on
    if engine_rpm == 0.0:
        return IGNITION_ON
    if c_rate > IN_USE_C_RATE:
        return RUNNING
    if c_rate < -IN_USE_C_RATE:
        return ACCESSORY
    return NAN if isnan(c_rate) else KEY_OUT


cdef bint calls_for_step(
    const Power* power, const Params* params, const Channel* inputs, double time_s
) noexcept nogil:
    """Whether the samples since the last step change the power mode, or contradict it."""
    cdef double reported = value_at(&inputs[<int>POWER_MODE], time_s, power.period_s)
    cdef double engine_rpm = value_at(&inputs[<int>ENGINE_SPEED], time_s, power.period_s)
    cdef double current_a = value_at(&inputs[<int>BATTERY_CURRENT], time_s, power.period_s)
    cdef double mode = power_mode_from(power, params, reported, engine_rpm, current_a)
    return known_or(mode, -1.0) != known_or(power.mode, -1.0) or (
        isnan(power.against_key_s) and runs_against_key(params, reported, engine_rpm)
    )


cdef void power_step(
    Power* power, const Params* params, const Channel* inputs, double dt_s
) noexcept nogil:
    cdef const Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef double reported = inputs[<int>POWER_MODE].value
    cdef double engine_rpm = inputs[<int>ENGINE_SPEED].value
    cdef double current_a = current.value
    cdef bint was_running = power.mode >= RUNNING
    cdef bint was_key_out = is_key_out(power.mode)

    if not runs_against_key(params, reported, engine_rpm):
        power.against_key_s = NAN
    elif isnan(power.against_key_s):
        power.against_key_s = 0.0
    elif inputs[<int>ENGINE_SPEED].fresh:  # a speed that is only held is no evidence
        power.against_key_s += inputs[<int>ENGINE_SPEED].span_s
    power.mode = power_mode_from(power, params, reported, engine_rpm, current_a)
    # A stopped engine's ECU may merely have sent before the sender of the power mode.
    power.unconfirmed_s += dt_s if inputs[<int>ENGINE_SPEED].held == 0.0 else 0.0
    cdef bint awaited = (
        engine_rpm == 0.0 and inputs[<int>POWER_MODE].mapped and isnan(power.reported_mode)
        and power.unconfirmed_s < POWER_MODE_AWAITED_S
    )
    power.received = not (isnan(reported) and (isnan(engine_rpm) or awaited))
    power.at_rest_s = on_delay_s(power.at_rest_s, isnan(reported) and engine_rpm == 0.0, dt_s)
    if power.received:
        power.reported_mode = power.mode
    power.engine_off_s = 0.0 if was_running else power.engine_off_s + dt_s

    if current.pace == POLLED:
        current_a = current.last_valid  # a missed poll does not show that the load is gone
    cdef bint quiet = (
        is_key_out(power.mode) and below_or_nan(fabs(current_a), params.sensor.standby_current_a)
    )
    if not quiet:
        power.quiet_s = 0.0
    elif was_key_out or is_logged(current):
        power.quiet_s += dt_s

    cdef double past_delay_s = power.engine_off_s - params.sensor.standby_delay_s
    power.standby_s = fmax(fmin(power.quiet_s, past_delay_s), 0.0)
    if power.mode >= IGNITION_ON:
        power.sensor_mode = ENGINE_ON
        power.period_s = ENGINE_ON_PERIOD_S
    elif quiet and past_delay_s >= 0.0 and isnan(power.against_key_s):
        power.sensor_mode = STANDBY
        power.period_s = params.sensor.standby_period_s
    else:
        power.sensor_mode = ENGINE_OFF
        power.period_s = ENGINE_OFF_PERIOD_S
