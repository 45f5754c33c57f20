# Inputs that are valid on the wire, and wrong. What is found out here becomes unknown.

# No battery takes a crank's current at a crank's voltage, or gives current at a charger's.
cdef double CRANKING_V_PER_CELL = 1.95
cdef double CRANKING_C_RATE = 0.5
cdef double CRANKING_S = 0.2
cdef double CHARGER_V_PER_CELL = 2.3
cdef double FLOAT_V_PER_CELL = 2.2  # proof too, where the generator is being asked for it
cdef double RESTING_V_PER_CELL = 2.13
cdef double CLEAR_C_RATE = 0.02
cdef double CLEAR_S = 10.0
cdef double LESS_CLEAR_S = 30.0
cdef double STEADY_SHARE = 0.15
cdef double FADING_V_PER_CELL = 0.015  # as surface charge does
cdef double FALLING_V_PER_CELL = 0.02

cdef double UNFELT_V_PER_CELL = 0.1
cdef double UNFELT_S = 3.0
# A dead channel still has noise. It stays within this from a charger's voltage down to that.
cdef double NOISE_C_RATE = 0.005
cdef double DISCHARGING_V_PER_CELL = 2.07

# What a sensor sends on waking may be no measurement.
cdef int MOST_PLACEHOLDERS = 3

# A battery is tens of kilograms of lead and water.
cdef double TEMP_JUMP_K = 10.0
cdef double TEMP_RATE_K_PER_S = 0.25 / 60.0
cdef double STUCK_WITHIN_K = 3.0
# An open or shorted probe reads beyond these. Between them, a value that stays is believed at last:
# soon where that lowers the voltage.
cdef double OPEN_PROBE_C = -20.0
cdef double SHORTED_PROBE_C = 75.0
cdef double LARGEST_FALL_TO_OPEN_K = 40.0
cdef double WARMER_BELIEVED_S = 60.0
cdef double COLDER_BELIEVED_S = 600.0


cdef struct Polarity:
    int sign  # of the current that has kept up since
    double from_cell_v
    double from_c_rate
    double wrong_s
    double right_s
    bint reversed


cdef struct CurrentFreeze:
    double current_a
    double low_v  # per cell, since it has read that
    double high_v
    double exact_a
    double exact_from_v
    double moved_s
    bint frozen


cdef struct Probe:
    double good_c
    double good_s    # since then
    double jumped_c  # NaN unless a jump is being refused
    double jumped_s


cdef struct Checks:
    Freeze freeze
    CrossCheck cross_check
    double implausible_s
    int implausible_count
    bint seen_plausible
    Polarity polarity
    CurrentFreeze current
    Probe probe


cdef void checks_init(Checks* checks) noexcept nogil:
    cross_check_reset(&checks.cross_check)
    checks.freeze.value.voltage_v = checks.current.current_a = NAN
    checks.probe.good_c = checks.probe.jumped_c = NAN


cdef void watch_polarity(
    Polarity* polarity, double cell_v, double c_rate, double span_s, bint asked_for,
    const Context* context
) noexcept nogil:
    cdef int sign = (c_rate > CLEAR_C_RATE) - (c_rate < -CLEAR_C_RATE)
    cdef bint raised = cell_v > FLOAT_V_PER_CELL
    cdef bint cranking = cell_v < CRANKING_V_PER_CELL and fabs(c_rate) > CRANKING_C_RATE
    cdef bint unsteady = not fabs(c_rate - polarity.from_c_rate) < STEADY_SHARE * fabs(c_rate)
    if sign != polarity.sign or (
        polarity.from_cell_v - cell_v > FADING_V_PER_CELL if raised else unsteady and not cranking
    ):
        polarity[0] = Polarity(sign, cell_v, c_rate, 0.0, 0.0, polarity.reversed)
        span_s = 0.0
    cdef bint on_charger = cell_v > CHARGER_V_PER_CELL
    # Under a steady charging current the voltage does not sink.
    cdef bint draining = (
        not context.running and cell_v < RESTING_V_PER_CELL
        and polarity.from_cell_v - cell_v > FALLING_V_PER_CELL
    )
    polarity.wrong_s = on_delay_s(
        polarity.wrong_s,
        sign < 0 and (on_charger or raised and asked_for) or sign > 0 and (cranking or draining),
        span_s,
    )
    polarity.right_s = on_delay_s(
        polarity.right_s, sign > 0 and raised or sign < 0 and cranking, span_s
    )
    cdef double proof_s = CRANKING_S if cranking else CLEAR_S if on_charger else LESS_CLEAR_S
    if polarity.wrong_s > proof_s or polarity.right_s > proof_s:
        polarity.reversed = polarity.wrong_s > proof_s


cdef void watch_current_freeze(
    CurrentFreeze* freeze, const Params* params, double cell_v, double current_a,
    const Context* context
) noexcept nogil:
    if not fabs(current_a - freeze.current_a) < NOISE_C_RATE * params.battery.capacity_ah:
        freeze[0] = CurrentFreeze(current_a, cell_v, cell_v, NAN, NAN, 0.0, False)
    if current_a != freeze.exact_a:
        freeze.exact_a, freeze.exact_from_v = current_a, cell_v
    freeze.low_v, freeze.high_v = fmin(freeze.low_v, cell_v), fmax(freeze.high_v, cell_v)
    # A steady load holds the current of a battery that is running down.
    cdef bint moved = not isnan(context.request_v) and freeze.high_v > FLOAT_V_PER_CELL and (
        fabs(cell_v - freeze.exact_from_v) > UNFELT_V_PER_CELL
        or freeze.low_v < DISCHARGING_V_PER_CELL
    )
    freeze.moved_s = on_delay_s(freeze.moved_s, moved, context.dt_s)
    freeze.frozen = freeze.frozen or freeze.moved_s > UNFELT_S


cdef void watch_probe(Probe* probe, double temp_c, double span_s) noexcept nogil:
    """An open probe jumps to a cold value and stays there, however long the wait."""
    cdef bint stuck = fabs(temp_c - probe.jumped_c) < STUCK_WITHIN_K
    cdef bint jumped = (
        fabs(temp_c - probe.good_c) > TEMP_JUMP_K + TEMP_RATE_K_PER_S * probe.good_s
        or temp_c < OPEN_PROBE_C and probe.good_c - temp_c > LARGEST_FALL_TO_OPEN_K
    )
    probe.jumped_s = on_delay_s(probe.jumped_s, stuck, span_s)
    cdef bint soon = temp_c > probe.good_c or probe.good_c > SHORTED_PROBE_C
    cdef bint outlasted = OPEN_PROBE_C < temp_c < SHORTED_PROBE_C and probe.jumped_s > (
        WARMER_BELIEVED_S if soon else COLDER_BELIEVED_S
    )
    if outlasted or not (stuck or jumped):
        probe[0] = Probe(temp_c, 0.0, NAN, 0.0)
    elif not stuck:
        probe.jumped_c = temp_c


cdef inline void invalidate(Channel* channel) noexcept nogil:
    channel.value = NAN
    channel.fresh = False


cdef void drop_placeholders(
    Checks* checks, const Params* params, Channel* inputs, const Context* context
) noexcept nogil:
    """A voltage that this battery cannot have now, and the current beside it."""
    cdef Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    cdef bint implausible = not (isnan(voltage.value) or is_plausible(params, voltage.value))
    if voltage.fresh:
        checks.implausible_count = min(checks.implausible_count + 1, 1000) if implausible else 0
        checks.seen_plausible = checks.seen_plausible or not implausible
    if not implausible:
        return
    cdef bint too_high = voltage.value > HIGHEST_V_PER_CELL * params.battery.cells
    cdef bint no_crank = (
        not (context.ignition_on or inputs[<int>POWER_MODE].value >= IGNITION_ON)
        and isnan(inputs[<int>ENGINE_SPEED].value) and inputs[<int>POWER_MODE].mapped
    )
    if no_crank and checks.implausible_count <= MOST_PLACEHOLDERS:
        invalidate(voltage)
    if no_crank and isnan(voltage.value) or too_high and checks.seen_plausible:
        invalidate(&inputs[<int>BATTERY_CURRENT])


cdef void check_voltage(
    Checks* checks, const Params* params, Channel* inputs, const Context* context
) noexcept nogil:
    cdef Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    drop_placeholders(checks, params, inputs, context)
    watch_freeze(&checks.freeze, params, inputs, context)
    checks.implausible_s = on_delay_s(
        checks.implausible_s,
        not (isnan(voltage.value) or is_plausible(params, voltage.value) or context.cranking),
        context.dt_s,
    )
    cdef bint has_stand_in = is_plausible(params, inputs[<int>SUPPLY_VOLTAGE].value)
    if checks.freeze.frozen or checks.implausible_s > IMPLAUSIBLE_S and has_stand_in:
        invalidate(voltage)
        invalidate(&inputs[<int>BATTERY_CURRENT])
    cross_check_step(&checks.cross_check, params, inputs, context)


cdef inline bint current_is_wrong(const Checks* checks) noexcept nogil:
    return checks.current.frozen or checks.polarity.reversed


cdef void check_current(
    Checks* checks, const Params* params, Channel* inputs, const Context* context
) noexcept nogil:
    cdef Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef Feedback best = best_voltage(params, inputs)
    cdef double cell_v = best.voltage_v / params.battery.cells
    cdef bint asked_for = context.request_v / params.battery.cells > cell_v - AT_TARGET_V_PER_CELL
    if best.plausible and not (checks.cross_check.open or isnan(current.value)):
        watch_current_freeze(&checks.current, params, cell_v, current.value, context)
        if current.fresh and not checks.current.frozen:
            watch_polarity(
                &checks.polarity, cell_v, current.value / params.battery.capacity_ah,
                current.span_s, asked_for, context,
            )
    if current_is_wrong(checks):
        invalidate(current)


cdef void check_temperature(Probe* probe, Channel* temperature, double dt_s) noexcept nogil:
    probe.good_s += dt_s
    if temperature.fresh:
        watch_probe(probe, temperature.value, temperature.span_s)
    if not isnan(probe.jumped_c):
        invalidate(temperature)
    if temperature.mapped:
        temperature.last_valid = probe.good_c  # it outlives a restart
