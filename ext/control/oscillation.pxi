# Finding a loop that oscillates, from the request and the voltage alone.
#
# In such a loop the voltage follows the request about a quarter of a period late. A pulsing load
# also moves both to and fro. But it moves the voltage in jumps, or by far more than the request,
# and it does not hold the battery over its target. That is only a suspicion, so the request is then
# held still for a while. If the swing ends, the loop made it. A large, smooth swing that goes far
# over the target again and again needs no such proof, since no load does that.
# Offers: Reference(setpoint_v), RequestHold(request_v, voltage_v), Oscillation(hold, slowed),
#   oscillation_reset, oscillates

cdef const double SWING_V_PER_CELL = 0.02  # of the request, from one turning point to the next
cdef const double CURRENT_CONTROL_SWINGS = 2.5  # it takes turns between more codes
cdef const double LARGE_SWING_V_PER_CELL = 0.06
cdef const double MIN_PERIOD_S = 4.8  # for a small swing: noise makes a sound loop ring faster
cdef const double MAX_PERIOD_S = 32.0  # twice this, once the loop has been slowed
cdef const double PERIOD_TOLERANCE = 0.5
cdef const double MIN_LATE_PERIODS = 0.15
cdef const double MAX_LATE_PERIODS = 0.45  # more, and something else holds the voltage up
cdef const int LATE_HALF_CYCLES = 2
cdef const double MIN_VOLTAGE_SWING_SHARE = 0.4  # of the request's swing
cdef const double MAX_VOLTAGE_SWING_SHARE = 2.2
cdef const double MIN_ERROR_SHARE = 0.12  # the mean error over that swing; 0.32 for a sine wave
cdef const double NOISE_ERROR_SHARE = 0.3  # and over the ripple
cdef const double OVERSHOOT_SHARE = 0.12  # a generator at its limit never passes the target
cdef const double JUMP_SHARE = 0.4  # of the voltage's swing, between two samples
cdef const double HELD_OVER_V_PER_CELL = 0.04
cdef const double HELD_OVER_S = 1.2
cdef const double TARGET_MOVED_V_PER_CELL = 0.03
cdef const double OSCILLATION_LAG_S = 0.2  # against ripple
# A half cycle adds 1 to the score, or 2 if it is large. One that does not fit takes 1.
cdef const int OSCILLATION_SCORE = 5
cdef const int CONCLUSIVE_HALF_CYCLES = 4  # one excursion can show in three
cdef const double SUSTAINED_SHARE = 0.5  # of the swing before; a sound loop's ringing dies faster

cdef const double HOLD_SETTLES_PERIODS = 0.7  # the generator's delay is at most half a period
cdef const double HOLD_SETTLES_MAX_S = 7.0
cdef const double HOLD_OBSERVE_PERIODS = 1.2
# A load that comes in bursts can make a small swing. The hold then waits for the next burst.
cdef const double SMALL_DEVIATION_V_PER_CELL = 0.014
cdef const double SMALL_SWING_OBSERVE_S = 35.0
# Of the voltage's deviation; a sound loop can double a load's swing.
cdef const double QUIET_SHARE = 0.35
# A generator that was at its limit may begin to follow the held request. The hold then ends.
cdef const double HOLD_MAX_OVER_V_PER_CELL = 0.08
cdef const double HOLD_AGAIN_S = 20.0  # after the first that failed; 25 times this after the fifth
# An overload or a load step also ends by itself, so one hold may not be enough. Each that ends the
# swing counts 1, or 2 if the voltage was late, or 3 if it is then quiet without current control.
cdef const int HOLD_EVIDENCE = 3
cdef const double NEXT_HOLD_WITHIN_S = 240.0
# An overload that ends or begins can end the swing too.
cdef const double CHANGED_SPEED_RATIO = 1.15


cdef struct Reference:  # a change of reference moves the request too, and is no oscillation
    double target_v
    double setpoint_v  # under the target, where the current is controlled
    bint by_current  # as in Demand
    double current_a  # the target then, and otherwise the limit


cdef struct HalfCycle:
    double low_v, high_v  # the battery's extremes
    double overshoot_v  # the most over the setpoint
    double jump_v  # the largest between two samples
    double error_vs  # the integral of the error's size
    double over_s  # far over the target
    double late_s  # near the voltage's top, while the request falls
    Moments voltage_v, engine_rpm


cdef struct RequestHold:
    double request_v  # NaN unless the request is being held
    double voltage_v  # its mean, before
    double max_v  # a higher voltage ends the hold
    double held_s  # so far
    double settle_s, observe_s  # the lengths of its two parts
    double deviation_v  # of the voltage, before
    double engine_rpm  # its mean, before
    bint was_over  # the voltage was held far over its target
    bint was_late  # it lagged the request
    double wait_s  # until the next one


cdef struct Oscillation:
    Reference reference
    double sample_v  # the last one
    double voltage_v  # low-passed, as is the request
    double request_v
    int direction  # of the request
    double from_v  # its last turning point
    double peak_v  # and its extreme since
    HalfCycle half, last_half
    double period_s, swing_v  # of the request's last cycle
    double deviations_v[2]  # of the voltage, in the cycles that ended one and two halves ago
    int score  # see OSCILLATION_SCORE
    int late_halves  # counts up and down
    int conclusive_halves  # in a row
    RequestHold hold
    int failed_holds  # in a row
    int evidence  # see HOLD_EVIDENCE
    double evidence_left_s  # until it is forgotten
    bint slowed  # the loop has been slowed already


cdef inline HalfCycle new_half_cycle() noexcept nogil:
    cdef Moments empty = Moments(0.0, 0.0, 0.0)
    return HalfCycle(NAN, NAN, NAN, 0.0, 0.0, 0.0, 0.0, empty, empty)


cdef void oscillation_reset(Oscillation* loop, Reference reference) noexcept nogil:
    loop.voltage_v = loop.request_v = loop.sample_v = loop.from_v = loop.peak_v = NAN
    loop.period_s = loop.swing_v = loop.hold.request_v = NAN
    loop.deviations_v[0] = loop.deviations_v[1] = NAN
    loop.half = loop.last_half = new_half_cycle()
    loop.reference, loop.direction = reference, 1
    loop.score = loop.late_halves = loop.conclusive_halves = 0


cdef void score_cycle(
    Oscillation* loop, double period_s, double cells, double ripple_v, double span_s
) noexcept nogil:
    """For the last two half cycles together, since the voltage comes late."""
    cdef HalfCycle half = loop.half, last = loop.last_half
    cdef double request_swing_v = fabs(loop.peak_v - loop.from_v)
    cdef double swing_v = fmax(half.high_v, last.high_v) - fmin(half.low_v, last.low_v)
    cdef double mean_error_v = (half.error_vs + last.error_vs) / period_s
    cdef bint large = fmin(request_swing_v, swing_v) > LARGE_SWING_V_PER_CELL * cells + ripple_v
    cdef bint follows_request = (
        fmax(half.jump_v, last.jump_v) - ripple_v < (JUMP_SHARE + span_s / period_s) * swing_v
        and swing_v < MAX_VOLTAGE_SWING_SHARE * request_swing_v
        and fmax(half.overshoot_v, last.overshoot_v) > OVERSHOOT_SHARE * swing_v
    )
    cdef bint regular = at_most_or_nan(fabs(loop.period_s / period_s - 1.0), PERIOD_TOLERANCE)
    cdef bint crosses_target = (
        regular and half.over_s + last.over_s > HELD_OVER_S
        and fmin(half.low_v, last.low_v) < loop.reference.target_v - HELD_OVER_V_PER_CELL * cells
    )
    cdef bint fits = (
        regular and (large or period_s > MIN_PERIOD_S)
        and period_s < MAX_PERIOD_S * (1 + loop.slowed)
        and swing_v > MIN_VOLTAGE_SWING_SHARE * request_swing_v + ripple_v
        and mean_error_v > MIN_ERROR_SHARE * request_swing_v + NOISE_ERROR_SHARE * ripple_v
        and (follows_request or crosses_target)
    )
    cdef bint late = MIN_LATE_PERIODS < (half.late_s + last.late_s) / period_s < MAX_LATE_PERIODS
    loop.late_halves = min(max(loop.late_halves + (1 if late else -1), 0), 2 * LATE_HALF_CYCLES)
    cdef bint doubled = large and not isnan(loop.period_s)
    loop.score = max(loop.score + (1 + doubled if fits else -1), 0)
    loop.conclusive_halves = (loop.conclusive_halves + 1) * (
        fits and large and follows_request and crosses_target
    )


cdef inline bint was_late(const Oscillation* loop) noexcept nogil:
    return loop.late_halves >= LATE_HALF_CYCLES or loop.slowed


cdef void begin_hold(Oscillation* loop, double cells, double deviation_v) noexcept nogil:
    cdef bint small = deviation_v < SMALL_DEVIATION_V_PER_CELL * cells
    loop.hold = RequestHold(
        request_v=(loop.from_v + loop.peak_v) / 2.0,
        voltage_v=mean_of(moments_joined(loop.half.voltage_v, loop.last_half.voltage_v)),
        max_v=fmax(
            fmax(loop.half.high_v, loop.last_half.high_v) + HELD_OVER_V_PER_CELL * cells,
            loop.reference.target_v + HOLD_MAX_OVER_V_PER_CELL * cells,
        ),
        held_s=0.0,
        settle_s=fmin(HOLD_SETTLES_PERIODS * loop.period_s, HOLD_SETTLES_MAX_S),
        observe_s=fmax(HOLD_OBSERVE_PERIODS * loop.period_s, SMALL_SWING_OBSERVE_S * small),
        deviation_v=deviation_v,
        engine_rpm=mean_of(moments_joined(loop.half.engine_rpm, loop.last_half.engine_rpm)),
        was_over=loop.half.over_s + loop.last_half.over_s > HELD_OVER_S,
        was_late=was_late(loop),
        wait_s=0.0,
    )


cdef bint hold_ends_swing(
    Oscillation* loop, double cells, Reference reference, double span_s
) noexcept nogil:
    """True at the end of a hold in which the voltage was quiet, or no longer over its target."""
    cdef RequestHold* hold = &loop.hold
    if loop.voltage_v > hold.max_v:
        oscillation_reset(loop, reference)
        return False
    hold.held_s += span_s
    if hold.held_s < hold.settle_s:
        loop.half = new_half_cycle()
    if hold.held_s < hold.settle_s + hold.observe_s:
        return False
    cdef bint sagged = (
        mean_of(loop.half.voltage_v) < reference.setpoint_v - HELD_OVER_V_PER_CELL * cells
    )
    cdef bint quiet = deviation_of(loop.half.voltage_v) < QUIET_SHARE * hold.deviation_v
    cdef bint ended = quiet or hold.was_over and loop.half.over_s < HELD_OVER_S / 4.0 and not sagged
    loop.failed_holds = 0 if ended else min(loop.failed_holds + 1, 5)
    hold.wait_s = HOLD_AGAIN_S * square(loop.failed_holds)
    cdef double speed_ratio = mean_of(loop.half.engine_rpm) / hold.engine_rpm
    cdef bint comparable = at_most_or_nan(speed_ratio, CHANGED_SPEED_RATIO) and (
        not sagged or at_least_or_nan(speed_ratio, 1.0 / CHANGED_SPEED_RATIO)
    )
    oscillation_reset(loop, reference)
    if not comparable:
        return False
    if not ended or loop.evidence_left_s <= 0.0:
        loop.evidence = 0
    if ended and hold.was_late:
        loop.evidence += 3 if quiet and not reference.by_current else 2
    elif ended:
        loop.evidence += 1
    cdef bint proven = loop.evidence >= HOLD_EVIDENCE
    loop.evidence_left_s = NEXT_HOLD_WITHIN_S * (not proven)
    return proven


cdef bint oscillates(
    Oscillation* loop, double cells, Reference reference, double request_v, double voltage_v,
    double ripple_v, double engine_rpm, double span_s
) noexcept nogil:
    """For each new sample. True once, when it is clear that the loop made the swing."""
    cdef Reference last = loop.reference
    if (
        at_least_or_nan(fabs(reference.target_v - last.target_v), TARGET_MOVED_V_PER_CELL * cells)
        or reference.by_current != last.by_current
        or reference.by_current and reference.current_a != last.current_a
    ):
        oscillation_reset(loop, reference)
    # What the request does to follow a small change of target is no swing of the loop.
    cdef double moved_v = (
        0.0 if reference.by_current else reference.target_v - loop.reference.target_v
    )
    request_v -= moved_v
    cdef HalfCycle* half = &loop.half
    half.jump_v = fmax(half.jump_v, fabs(voltage_v - loop.sample_v))
    loop.sample_v = voltage_v
    loop.voltage_v = low_pass(loop.voltage_v, voltage_v, span_s, OSCILLATION_LAG_S)
    loop.request_v = low_pass(loop.request_v, request_v, span_s, OSCILLATION_LAG_S)
    half.low_v, half.high_v = fmin(half.low_v, loop.voltage_v), fmax(half.high_v, loop.voltage_v)
    half.overshoot_v = fmax(half.overshoot_v, loop.voltage_v - reference.setpoint_v)
    half.over_s += span_s * (
        voltage_v > reference.target_v + HELD_OVER_V_PER_CELL * cells + ripple_v / 2.0
    )
    half.error_vs += span_s * fabs(loop.voltage_v - reference.setpoint_v)
    moments_add(&half.engine_rpm, engine_rpm, span_s)
    moments_add(&half.voltage_v, loop.voltage_v, span_s)
    loop.hold.wait_s -= span_s
    loop.evidence_left_s -= span_s
    if not isnan(loop.hold.request_v):
        return hold_ends_swing(loop, cells, reference, span_s)

    cdef double back_v = loop.direction * (loop.peak_v - loop.request_v)
    cdef double swings = CURRENT_CONTROL_SWINGS if reference.by_current else 1.0
    cdef double turn_v = SWING_V_PER_CELL * cells * swings + ripple_v / 3.0
    if loop.direction < 0 and loop.voltage_v > fmax(half.high_v, loop.last_half.high_v) - turn_v:
        half.late_s += span_s
    if isnan(back_v) or back_v < 0.0:
        loop.peak_v = loop.request_v
    if at_most_or_nan(back_v, turn_v):
        return False
    cdef double period_s = half.voltage_v.span_s + loop.last_half.voltage_v.span_s
    if half.voltage_v.span_s > MAX_PERIOD_S * (1 + loop.slowed):  # it has been at rest
        loop.score = 0
    cdef bint sustained = fabs(loop.peak_v - loop.from_v) > SUSTAINED_SHARE * loop.swing_v
    if not isnan(loop.from_v):
        score_cycle(loop, period_s, cells, ripple_v, span_s)
        loop.period_s, loop.swing_v = period_s, fabs(loop.peak_v - loop.from_v)
    cdef bint suspected = loop.score >= OSCILLATION_SCORE and sustained
    cdef double deviation_v = deviation_of(moments_joined(half.voltage_v, loop.last_half.voltage_v))
    cdef int conclusive_halves = loop.conclusive_halves * was_late(loop)
    if suspected and conclusive_halves >= CONCLUSIVE_HALF_CYCLES:
        oscillation_reset(loop, reference)
        return True
    if suspected and loop.hold.wait_s <= 0.0 and conclusive_halves < 2:
        # The lesser of two cycles, since one disturbance ends with or without a hold.
        begin_hold(loop, cells, fmin(deviation_v, loop.deviations_v[1]))
        loop.hold.request_v += moved_v
    loop.deviations_v[0], loop.deviations_v[1] = deviation_v, loop.deviations_v[0]
    loop.score = min(loop.score, OSCILLATION_SCORE)
    loop.direction, loop.from_v, loop.peak_v = -loop.direction, loop.peak_v, loop.request_v
    loop.last_half, loop.half = loop.half, new_half_cycle()
    return False
