# A battery current that is valid on the wire, and wrong.
# Offers: Polarity(proven_s, reversed), CurrentFreeze(frozen), CurrentOffset(found_c_rate),
#   CurrentChecks(polarity, freeze, offset), current_checks_init, current_is_wrong, check_current

# No battery takes a crank's current at a crank's voltage, or gives current at a charger's.
cdef const double CRANKING_C_RATE = 0.5
cdef const double UNANNOUNCED_CRANK_C_RATE = 2.5
cdef const double CRANKING_S = 0.2
cdef const double REQUESTED_WITHIN_V_PER_CELL = 0.02  # the voltage is the one that was requested
cdef const double CLEAR_C_RATE = 0.02
cdef const double CLEAR_S = 10.0
cdef const double LESS_CLEAR_S = 30.0
cdef const double STEADY_SHARE = 0.15
cdef const double FADING_V_PER_CELL = 0.015  # as surface charge does
cdef const double FALLING_V_PER_CELL = 0.02

# A sensor that has shown the right sign for this long has not been turned round without a stop.
# What looks like that is another source on the battery's posts, until a crank says otherwise.
cdef const double PROVEN_S = 60.0
cdef const double CRANK_PROVES_S = 30.0
# Such a source leaves the current moving with the voltage, and a reversed sensor against it. Where
# neither is clear, one crank decides.
cdef const double CLEAR_CORRELATION = 0.3

cdef const double NO_EFFECT_V_PER_CELL = 0.1
cdef const double NO_EFFECT_LAG_S = 30.0  # a steady current does move the voltage, but slowly
cdef const double NO_EFFECT_S = 3.0
# A dead channel still has noise. It stays within this from a charging to a discharging voltage.
cdef const double NO_CURRENT_C_RATE = 0.005
cdef const double NO_CURRENT_S = 5.0  # an open terminal looks the same, and shows itself sooner

# A current that hardly falls with the voltage would need a battery with an impossible OCV.
cdef const double OFFSET_LAG_S = 0.5
cdef const double OFFSET_STOPPED_LAG_S = 1.0
cdef const double OFFSET_MIN_C_RATE = 0.2
cdef const double OFFSET_LOWERED_V_PER_CELL = 0.08
cdef const double OFFSET_DISCHARGE_C_RATE = -0.5  # at a charging voltage: more than a charger gives
# And this much charge would lower a real current, or raise the voltage.
cdef const double OFFSET_NO_EFFECT_CHARGE = 0.15
cdef const double OFFSET_FALLEN_SHARE = 0.95
cdef const double OFFSET_RISEN_V_PER_CELL = 0.012
cdef const double OFFSET_S = 3.0
cdef const double OFFSET_DISCHARGE_S = 45.0
cdef const double OFFSET_GONE_SHARE = 0.5
cdef const double OFFSET_GONE_S = 10.0


cdef struct Polarity:
    int sign  # of the current
    double from_cell_v, from_c_rate  # when it took that sign
    double wrong_s, right_s  # of evidence for each, without a break
    double proven_s  # of evidence for the right sign, in all
    bint reversed  # the result


cdef struct CurrentFreeze:
    double c_rate  # what the sensor repeats
    double slow_cell_v, high_cell_v  # low-passed and highest, since it has read that
    double moved_s  # with a voltage that should have moved it
    bint frozen  # the result


cdef struct CurrentOffset:
    OperatingPoint point  # low-passed, per cell and as a C-rate
    OperatingPoint highest  # at the highest voltage of this charge
    OperatingPoint filling_from  # where the current last fell or the voltage rose
    double filled  # in nameplate capacities, since that point
    double stopped_c_rate  # what it read before the engine started
    double stopped_low_v  # the lowest per cell, with the engine off
    double contrary_s  # of evidence against the present result
    double found_c_rate  # what it read. NaN unless an offset has been found.


cdef struct CurrentChecks:
    Polarity polarity
    CurrentFreeze freeze
    CurrentOffset offset


cdef void current_checks_init(CurrentChecks* checks) noexcept nogil:
    checks.freeze.c_rate = checks.offset.stopped_c_rate = checks.offset.found_c_rate = NAN
    checks.offset.stopped_low_v = NAN
    checks.offset.point = checks.offset.highest = OperatingPoint(NAN, NAN)


cdef inline bint current_is_wrong(const CurrentChecks* checks) noexcept nogil:
    return checks.freeze.frozen or checks.polarity.reversed or not isnan(checks.offset.found_c_rate)


cdef void check_polarity(
    Polarity* polarity, const Chemistry* chemistry, double cell_v, double c_rate, double span_s,
    bint asked_for, const CheckContext* context
) noexcept nogil:
    cdef int sign = (c_rate > CLEAR_C_RATE) - (c_rate < -CLEAR_C_RATE)
    cdef bint raised = cell_v > chemistry.sensor_float_v
    # Jump leads can put the lesser current into a flat battery. A strong one hardly dips.
    cdef double crank_v = chemistry.sensor_crank_v if sign > 0 else chemistry.sensor_discharge_v
    cdef bint cranking = cell_v < crank_v and not context.running and (
        fabs(c_rate) > (CRANKING_C_RATE if context.cranking else UNANNOUNCED_CRANK_C_RATE)
    )
    cdef bint unsteady = at_least_or_nan(
        fabs(c_rate - polarity.from_c_rate), STEADY_SHARE * fabs(c_rate)
    )
    if sign != polarity.sign or (
        polarity.from_cell_v - cell_v > FADING_V_PER_CELL if raised else unsteady and not cranking
    ):
        polarity[0] = Polarity(sign, cell_v, c_rate, 0.0, 0.0, polarity.proven_s, polarity.reversed)
        span_s = 0.0
    cdef bint on_charger = cell_v > chemistry.charger_v
    cdef bint generator_charges = (
        context.running and not context.on_source and (on_charger or raised and asked_for)
    )
    # Under a steady charging current the voltage does not sink.
    cdef bint draining = (
        not context.running and cell_v < chemistry.max_settled_ocv_v
        and polarity.from_cell_v - cell_v > FALLING_V_PER_CELL
    )
    cdef bint wrong = sign > 0 and cranking or polarity.proven_s < PROVEN_S and (
        sign < 0 and generator_charges or sign > 0 and draining
    )
    cdef bint right = sign > 0 and raised or sign < 0 and cranking
    cdef double proof_s = CRANKING_S if cranking else CLEAR_S if on_charger else LESS_CLEAR_S
    cdef bint was_right = polarity.right_s > proof_s
    polarity.wrong_s = on_delay_s(polarity.wrong_s, wrong, span_s)
    polarity.right_s = on_delay_s(polarity.right_s, right, span_s)
    cdef bint opposed = context.correlation < (
        CLEAR_CORRELATION if polarity.proven_s < CRANK_PROVES_S else -CLEAR_CORRELATION
    )
    if polarity.wrong_s > proof_s and (cranking or opposed):
        polarity.reversed, polarity.proven_s = True, 0.0
    elif polarity.right_s > proof_s:
        polarity.reversed = False
        polarity.proven_s = fmin(
            polarity.proven_s + (CRANK_PROVES_S * (not was_right) if cranking else span_s), PROVEN_S
        )


cdef void check_current_freeze(
    CurrentFreeze* freeze, const Chemistry* chemistry, double cell_v, double c_rate,
    bint starter_turns, const CheckContext* context
) noexcept nogil:
    cdef bint dead = fabs(c_rate) < NO_CURRENT_C_RATE and fabs(freeze.c_rate) < NO_CURRENT_C_RATE
    if differs_or_nan(c_rate, freeze.c_rate) and not dead:
        freeze[0] = CurrentFreeze(c_rate, cell_v, cell_v, 0.0, False)
    freeze.high_cell_v = fmax(freeze.high_cell_v, cell_v)
    freeze.slow_cell_v = low_pass(freeze.slow_cell_v, cell_v, context.dt_s, NO_EFFECT_LAG_S)
    cdef double risen_v = cell_v - freeze.slow_cell_v
    # A steady load holds the current of a battery whose voltage falls.
    cdef bint no_effect = not isnan(context.request_v) and (
        freeze.high_cell_v > chemistry.sensor_float_v and cell_v < chemistry.sensor_discharge_v
        if dead
        else risen_v > NO_EFFECT_V_PER_CELL or c_rate > 0.0 and risen_v < -NO_EFFECT_V_PER_CELL
    )
    cdef bint cranks = starter_turns and risen_v < -2.0 * NO_EFFECT_V_PER_CELL
    freeze.moved_s = on_delay_s(freeze.moved_s, no_effect or cranks, context.dt_s)
    freeze.frozen = freeze.frozen or freeze.moved_s > (
        CRANKING_S if cranks else NO_CURRENT_S if dead else NO_EFFECT_S
    )


cdef bint charge_has_no_effect(CurrentOffset* offset, bint limited, double dt_s) noexcept nogil:
    cdef OperatingPoint point = offset.point, start = offset.filling_from
    offset.filled += point.current_a * dt_s / SECONDS_PER_HOUR
    if (
        not limited or at_most_or_nan(point.current_a, OFFSET_FALLEN_SHARE * start.current_a)
        or at_least_or_nan(point.voltage_v, start.voltage_v + OFFSET_RISEN_V_PER_CELL)
    ):
        offset.filling_from, offset.filled = point, 0.0
    return offset.filled > OFFSET_NO_EFFECT_CHARGE


cdef void check_current_offset(
    CurrentOffset* offset, const Chemistry* chemistry, double cell_v, double c_rate,
    const CheckContext* context
) noexcept nogil:
    cdef OperatingPoint* point = &offset.point
    cdef double low_v
    low_pass_point(point, cell_v, c_rate, context.dt_s, OFFSET_LAG_S)
    if not isnan(offset.found_c_rate):
        # At a lower voltage, a real discharge may hide the offset.
        offset.contrary_s = on_delay_s(
            offset.contrary_s,
            point.current_a / offset.found_c_rate < OFFSET_GONE_SHARE
            and point.voltage_v > chemistry.max_settled_ocv_v,
            context.dt_s,
        )
        if offset.contrary_s > OFFSET_GONE_S:
            offset.found_c_rate, offset.contrary_s = NAN, 0.0
        return

    if context.running:
        offset.stopped_low_v = NAN
    elif not context.cranking:
        # Jump leads send a real current, and that raises the voltage.
        offset.stopped_low_v = fmin(offset.stopped_low_v, point.voltage_v)
        low_v = fmin(chemistry.just_charged_v, offset.stopped_low_v + OFFSET_LOWERED_V_PER_CELL)
        # The context is a step old, so no single sample may count for much.
        offset.stopped_c_rate = low_pass(
            offset.stopped_c_rate, c_rate * (cell_v < low_v),
            fmin(context.dt_s, OFFSET_STOPPED_LAG_S / 5.0), OFFSET_STOPPED_LAG_S,
        )
    if not context.running or c_rate < -OFFSET_MIN_C_RATE or point.current_a < -CLEAR_C_RATE:
        offset.highest = OperatingPoint(NAN, NAN)
    elif at_least_or_nan(point.voltage_v, offset.highest.voltage_v):
        offset.highest = point[0]
    cdef double lowered_v = offset.highest.voltage_v - point.voltage_v
    cdef bint stayed = lowered_v > OFFSET_LOWERED_V_PER_CELL and point.current_a * lowered_v > (
        (offset.highest.current_a - point.current_a)
        * (point.voltage_v - chemistry.impossible_ocv_v)
    )
    cdef bint rose = point.current_a > offset.highest.current_a + OFFSET_MIN_C_RATE
    cdef bint needs_no_generator = offset.stopped_c_rate > OFFSET_GONE_SHARE * point.current_a
    cdef bint limited = (
        context.running and context.current_limited and point.current_a > OFFSET_MIN_C_RATE
        and point.voltage_v < chemistry.sensor_offset_v
    )
    cdef bint no_effect = charge_has_no_effect(offset, limited, context.dt_s)
    cdef bint too_high = limited and (stayed or rose or needs_no_generator or no_effect)
    cdef bint too_low = (
        context.running and not context.on_source and point.voltage_v > chemistry.sensor_float_v
        and point.current_a < OFFSET_DISCHARGE_C_RATE
    )
    offset.contrary_s = on_delay_s(offset.contrary_s, too_high or too_low, context.dt_s)
    if offset.contrary_s > (OFFSET_S if too_high else OFFSET_DISCHARGE_S):
        offset.found_c_rate, offset.contrary_s = point.current_a, 0.0
        offset.highest = OperatingPoint(NAN, NAN)


cdef void check_current(
    CurrentChecks* checks, const Params* params, Channel* inputs, const CheckContext* context,
    bint voltages_disagree
) noexcept nogil:
    cdef const Chemistry* chemistry = &params.battery.chemistry
    cdef Channel* current = &inputs[<int>BATTERY_CURRENT]
    cdef Feedback best = best_voltage(params, inputs, NAN)
    cdef double cell_v = best.voltage_v / params.battery.cells
    cdef double c_rate = current.value / params.battery.capacity_ah
    cdef bint asked_for = (
        context.request_v / params.battery.cells > cell_v - REQUESTED_WITHIN_V_PER_CELL
    )
    if best.plausible and not (voltages_disagree or isnan(c_rate)):
        check_current_freeze(
            &checks.freeze, chemistry, cell_v, c_rate,
            context.cranking and 0.0 < inputs[<int>ENGINE_SPEED].value < params.engine.running_rpm,
            context,
        )
        if not checks.polarity.reversed:
            check_current_offset(&checks.offset, chemistry, cell_v, c_rate, context)
        if current.fresh and not checks.freeze.frozen:
            check_polarity(
                &checks.polarity, chemistry, cell_v, c_rate, current.span_s, asked_for, context
            )
    if current_is_wrong(checks):
        invalidate(current)
