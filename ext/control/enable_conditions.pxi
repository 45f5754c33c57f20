# Whether anything but plain charging is allowed, and if not, why.
# Offers: EnableConditions(reason, missing_input), enable_conditions_step, may_recuperate

cdef const double ENABLE_HYSTERESIS_K = 2.0
cdef const double ENABLE_HYSTERESIS_PCT = 5.0
cdef const double LOW_VOLTAGE_V_PER_CELL = 0.05  # under economy.min_v
cdef const double OVERLOAD_S = 2.0
# Plain charging hides a high load or a weak battery, so the next try must wait.
cdef const double OVERLOAD_LOCKOUT_S = 120.0
cdef const double LOCKOUT_S = 3.0


cdef struct EnableConditions:
    Reason reason  # ALLOWED, or why not
    int missing_input  # -1: none
    double recuperation_lockout_s  # as lockout_s, for the reasons that also bar recuperation
    double lockout_s  # left until it may be allowed again
    double high_load_s, low_voltage_s  # for how long


cdef int first_missing_input(const Params* params, const Channel* inputs) noexcept nogil:
    """A switch that the config leaves out counts as off. One that has gone silent does not."""
    cdef int name
    cdef bint needed
    for name in range(<int>INPUT_COUNT):
        needed = (
            name in (BATTERY_VOLTAGE, BATTERY_CURRENT, BATTERY_TEMPERATURE)
            or name in (ENGINE_SPEED, VEHICLE_SPEED, ACCELERATOR_PEDAL)
            or name == FUEL_RATE and params.recuperation.enabled
            or name == ENGINE_TORQUE and params.economy.enabled
        )
        if needed or name in (BRAKE_SWITCH, CLUTCH_SWITCH, HEADLAMP_SWITCH):
            if isnan(inputs[name].value) and (needed or inputs[name].mapped):
                return name
    return -1


cdef Reason cause(
    const EnableConditions* enable, const Params* params, const ControlInputs* now,
    const Charging* charging, Reason inhibit, bint overloaded
) noexcept nogil:
    cdef const EconomyParams* economy = &params.economy
    if inhibit == BATTERY_FAULT:
        return inhibit
    if now.temp_c < economy.min_temp_c + (enable.reason == TOO_COLD) * ENABLE_HYSTERESIS_K:
        return TOO_COLD
    if now.temp_c > economy.max_temp_c - (enable.reason == TOO_HOT) * ENABLE_HYSTERESIS_K:
        return TOO_HOT
    if isnan(now.soc_pct):
        return SOC_UNTRUSTED
    if charging.stage == REFRESH:
        return REFRESH_DUE
    if now.soc_pct < (
        economy.exit_below_soc_pct + (enable.reason == LOW_SOC) * ENABLE_HYSTERESIS_PCT
    ):
        return LOW_SOC
    if overloaded or enable.high_load_s > OVERLOAD_S:
        return HIGH_LOAD
    return LOW_VOLTAGE if enable.low_voltage_s > OVERLOAD_S else inhibit


cdef void enable_conditions_step(
    EnableConditions* enable, const Params* params, const ControlInputs* now, const Channel* inputs,
    const Charging* charging, Reason inhibit, bint overloaded
) noexcept nogil:
    if not (params.economy.enabled or params.recuperation.enabled):
        enable.reason, enable.missing_input = ECONOMY_DISABLED, -1
        return
    cdef double low_v = params.economy.min_v - LOW_VOLTAGE_V_PER_CELL * params.battery.cells
    enable.high_load_s = on_delay_s(
        enable.high_load_s, now.running and now.current_a < -params.economy.max_load_a, now.dt_s
    )
    enable.low_voltage_s = on_delay_s(
        enable.low_voltage_s, now.running and now.voltage_v < low_v, now.dt_s
    )
    cdef int missing = first_missing_input(params, inputs)
    cdef Reason reason = (
        INPUT_MISSING if missing >= 0
        else cause(enable, params, now, charging, inhibit, overloaded)
    )
    enable.lockout_s -= now.dt_s
    # The other reasons are against a discharge. A short, free charge needs no SOC.
    enable.recuperation_lockout_s = (
        LOCKOUT_S if reason in (INPUT_MISSING, BATTERY_FAULT, TOO_COLD, TOO_HOT)
        else enable.recuperation_lockout_s - now.dt_s
    )
    if reason != ALLOWED or enable.lockout_s <= 0.0:
        enable.reason, enable.missing_input = reason, missing
    if reason == HIGH_LOAD or reason == LOW_VOLTAGE:
        enable.lockout_s = OVERLOAD_LOCKOUT_S
    elif reason != ALLOWED:
        enable.lockout_s = fmax(enable.lockout_s, LOCKOUT_S)


cdef inline bint may_recuperate(const EnableConditions* enable) noexcept nogil:
    return enable.reason != ECONOMY_DISABLED and enable.recuperation_lockout_s <= 0.0
