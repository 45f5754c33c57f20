# Inputs that are valid on the wire, and wrong. What is found out here becomes unknown.
# Offers: SensorChecks(freeze, cross_check, implausible_s, current, probe), checks_init,
#   check_voltage, checks_store, checks_restore, checks_pass_outage

# What a sensor sends on waking may be no measurement.
cdef const int MAX_PLACEHOLDERS = 3


cdef struct SensorChecks:
    VoltageFreeze freeze
    CrossCheck cross_check  # of the sensor's voltage against the ECU's
    double implausible_s  # of the voltage
    int implausible_count  # of its samples, in a row
    bint seen_plausible  # ever
    CurrentChecks current
    Probe probe  # the battery's temperature probe


cdef void checks_init(SensorChecks* checks) noexcept nogil:
    cross_check_reset(&checks.cross_check)
    current_checks_init(&checks.current)
    checks.freeze.value.voltage_v = NAN
    checks.probe.good_c = checks.probe.jumped_c = NAN


cdef void drop_placeholders(
    SensorChecks* checks, const Params* params, Channel* inputs, const CheckContext* context
) noexcept nogil:
    """A voltage that this battery cannot have now, and the current beside it."""
    cdef Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    cdef bint implausible = not (isnan(voltage.value) or is_plausible(params, voltage.value))
    if voltage.fresh:
        checks.implausible_count = min(checks.implausible_count + 1, 1000) if implausible else 0
        checks.seen_plausible = checks.seen_plausible or not implausible
    if not implausible:
        return
    cdef bint too_high = (
        voltage.value > params.battery.chemistry.max_plausible_v * params.battery.cells
    )
    cdef bint no_crank = (
        not context.ignition_on and below_or_nan(inputs[<int>POWER_MODE].value, IGNITION_ON)
        and isnan(inputs[<int>ENGINE_SPEED].value) and inputs[<int>POWER_MODE].mapped
    )
    if no_crank and checks.implausible_count <= MAX_PLACEHOLDERS:
        invalidate(voltage)
    if no_crank and isnan(voltage.value) or too_high and checks.seen_plausible:
        invalidate(&inputs[<int>BATTERY_CURRENT])


cdef void check_voltage(
    SensorChecks* checks, const Params* params, Channel* inputs, const CheckContext* context
) noexcept nogil:
    cdef Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    drop_placeholders(checks, params, inputs, context)
    check_voltage_freeze(&checks.freeze, params, inputs, context)
    checks.implausible_s = on_delay_s(
        checks.implausible_s,
        not (isnan(voltage.value) or is_plausible(params, voltage.value) or context.cranking),
        context.dt_s,
    )
    cdef bint has_backup = is_plausible(params, inputs[<int>SUPPLY_VOLTAGE].value)
    if checks.freeze.frozen or checks.implausible_s > IMPLAUSIBLE_S and has_backup:
        invalidate(voltage)
        invalidate(&inputs[<int>BATTERY_CURRENT])
    cross_check_step(&checks.cross_check, params, inputs, context)


cdef void checks_store(const SensorChecks* checks, StoredCoreState* stored) noexcept nogil:
    stored.charging.good_temp_c = checks.probe.good_c
    stored.charging.refused_temp_c = checks.probe.jumped_c
    stored.diagnosis.polarity_proven_s = checks.current.polarity.proven_s


cdef void checks_restore(SensorChecks* checks, const StoredCoreState* stored) noexcept nogil:
    checks.probe = Probe(stored.charging.good_temp_c, 0.0, stored.charging.refused_temp_c, 0.0)
    checks.current.polarity.proven_s = stored.diagnosis.polarity_proven_s


cdef void checks_pass_outage(SensorChecks* checks, double outage_s) noexcept nogil:
    checks.probe.good_s += known_or(outage_s, INFINITY)
