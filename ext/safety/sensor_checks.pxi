# Inputs that are valid on the wire, and wrong. What is found out here becomes unknown.

# No battery takes a crank's current at a crank's voltage, or gives current at a charger's.
cdef double CRANKING_V_PER_CELL = 1.95
cdef double CRANKING_C_RATE = 0.5
cdef double CRANKING_S = 0.2
cdef double CHARGER_V_PER_CELL = 2.3
cdef double RESTING_V_PER_CELL = 2.13
cdef double CLEAR_C_RATE = 0.02
cdef double CLEAR_S = 10.0
cdef double FADING_V_PER_CELL = 0.015  # as surface charge does
cdef double FALLING_V_PER_CELL = 0.005

cdef double UNFELT_V_PER_CELL = 0.1
cdef double UNFELT_S = 3.0

# A battery is tens of kilograms of lead and water.
cdef double TEMP_JUMP_K = 10.0
cdef double TEMP_RATE_K_PER_S = 0.25 / 60.0
cdef double STUCK_WITHIN_K = 3.0
cdef double WARMER_BELIEVED_S = 60.0
cdef double WARMEST_BELIEVED_C = 75.0


cdef struct Polarity:
    int sign  # of the current that has kept up since
    double from_cell_v
    double from_c_rate
    double wrong_s
    double right_s
    bint reversed


cdef struct CurrentFreeze:
    OperatingPoint since
    double moved_s
    bint frozen


cdef struct Probe:
    double good_c
    double good_s    # since then
    double jumped_c  # NaN unless a jump is being refused
    double jumped_s


cdef struct Checks:
    Freeze freeze
    Dispute dispute
    double implausible_s
    Polarity polarity
    CurrentFreeze current
    Probe probe


cdef void checks_init(Checks* checks) noexcept nogil:
    dispute_reset(&checks.dispute)
    checks.freeze.value.voltage_v = checks.current.since.current_a = NAN
    checks.probe.good_c = checks.probe.jumped_c = NAN


cdef void watch_polarity(
    Polarity* polarity, double cell_v, double c_rate, double span_s, const Context* context
) noexcept nogil:
    cdef int sign = (c_rate > CLEAR_C_RATE) - (c_rate < -CLEAR_C_RATE)
    cdef bint on_charger = cell_v > CHARGER_V_PER_CELL
    if (
        sign != polarity.sign or not fabs(c_rate - polarity.from_c_rate) < fabs(c_rate) / 2.0
        or on_charger and polarity.from_cell_v - cell_v > FADING_V_PER_CELL
    ):
        polarity[0] = Polarity(sign, cell_v, c_rate, 0.0, 0.0, polarity.reversed)
        span_s = 0.0
    cdef double fallen_v = polarity.from_cell_v - cell_v
    cdef bint cranking = cell_v < CRANKING_V_PER_CELL and c_rate > CRANKING_C_RATE
    # Under a steady charging current the voltage does not sink.
    cdef bint draining = (
        not context.running and cell_v < RESTING_V_PER_CELL and fallen_v > FALLING_V_PER_CELL
    )
    polarity.wrong_s = lasted_s(
        polarity.wrong_s, sign < 0 and on_charger or sign > 0 and (cranking or draining), span_s
    )
    polarity.right_s = lasted_s(polarity.right_s, sign > 0 and on_charger, span_s)
    if polarity.wrong_s > (CRANKING_S if cranking else CLEAR_S):
        polarity.reversed = True
    elif polarity.right_s > CLEAR_S:
        polarity.reversed = False


cdef void watch_current_freeze(
    CurrentFreeze* freeze, double cell_v, double current_a, const Context* context
) noexcept nogil:
    if current_a != freeze.since.current_a:
        freeze[0] = CurrentFreeze(OperatingPoint(cell_v, current_a), 0.0, False)
    # A steady load holds the current of a battery that is running down.
    cdef bint moved = (
        not isnan(context.request_v) and fabs(cell_v - freeze.since.voltage_v) > UNFELT_V_PER_CELL
        and fmax(cell_v, freeze.since.voltage_v) > CHARGER_V_PER_CELL
    )
    freeze.moved_s = lasted_s(freeze.moved_s, moved, context.dt_s)
    freeze.frozen = freeze.frozen or freeze.moved_s > UNFELT_S


cdef void watch_probe(Probe* probe, double temp_c, double span_s) noexcept nogil:
    """An open probe jumps to a cold value and stays there, however long the wait."""
    cdef bint stuck = fabs(temp_c - probe.jumped_c) < STUCK_WITHIN_K
    cdef bint jumped = fabs(temp_c - probe.good_c) > TEMP_JUMP_K + TEMP_RATE_K_PER_S * probe.good_s
    probe.jumped_s = lasted_s(probe.jumped_s, stuck, span_s)
    # A warmer battery gets less voltage, and the colder value may have been the wrong one.
    cdef bint warmer = (
        probe.good_c < temp_c < WARMEST_BELIEVED_C and probe.jumped_s > WARMER_BELIEVED_S
    )
    if warmer or not (stuck or jumped):
        probe[0] = Probe(temp_c, 0.0, NAN, 0.0)
    elif not stuck:
        probe.jumped_c = temp_c


cdef inline void disbelieve(Channel* channel) noexcept nogil:
    channel.value = NAN
    channel.fresh = False


cdef void check_sensors(
    Checks* checks, const Params* params, Channel* inputs, const Context* context
) noexcept nogil:
    cdef Channel* voltage = &inputs[<int>BATTERY_VOLTAGE]
    cdef Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef Channel* temperature = &inputs[<int>BATTERY_TEMPERATURE]

    watch_freeze(&checks.freeze, params, inputs, context)
    checks.implausible_s = lasted_s(
        checks.implausible_s,
        not (isnan(voltage.value) or is_plausible(params, voltage.value) or context.cranking),
        context.dt_s,
    )
    cdef bint has_stand_in = is_plausible(params, inputs[<int>SUPPLY_VOLTAGE].value)
    if checks.freeze.frozen or checks.implausible_s > IMPLAUSIBLE_S and has_stand_in:
        disbelieve(voltage)
        disbelieve(current)
    watch_dispute(&checks.dispute, params, inputs, context)

    cdef Feedback best = best_voltage(params, inputs)
    cdef double cell_v = best.voltage_v / params.battery.cells
    if best.plausible and not (checks.dispute.open or isnan(current.value)):
        watch_current_freeze(&checks.current, cell_v, current.value, context)
        if current.fresh and not checks.current.frozen:
            watch_polarity(
                &checks.polarity, cell_v, current.value / params.battery.capacity_ah,
                current.span_s, context,
            )
    if checks.current.frozen or checks.polarity.reversed:
        disbelieve(current)

    checks.probe.good_s += context.dt_s
    if temperature.fresh:
        watch_probe(&checks.probe, temperature.value, temperature.span_s)
    if not isnan(checks.probe.jumped_c):
        disbelieve(temperature)
        temperature.last_valid = checks.probe.good_c
