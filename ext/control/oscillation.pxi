# Finding a loop that oscillates, from the request and the voltage alone.
#
# A pulsing load also moves both to and fro. But it moves the voltage in jumps, or by far more than
# the request, and it does not hold the battery over its target.

cdef double SWING_V_PER_CELL = 0.02  # of the request, from one turning point to the next
cdef double CURRENT_CONTROL_SWINGS = 2.5  # it takes turns between more codes
cdef double LARGE_SWING_V_PER_CELL = 0.06
cdef double MIN_PERIOD_S = 4.8  # for a small swing: noise makes a sound loop ring faster
cdef double MAX_PERIOD_S = 24.0  # twice this, once the loop has been slowed
cdef double PERIOD_TOLERANCE = 0.5
cdef double MIN_VOLTAGE_SWING_SHARE = 0.4  # of the request's swing
cdef double MAX_VOLTAGE_SWING_SHARE = 2.2
cdef double MIN_ERROR_SHARE = 0.12  # the mean error over that swing; 0.32 for a sine wave
cdef double NOISE_ERROR_SHARE = 0.3  # and over the ripple
cdef double OVERSHOOT_SHARE = 0.12  # a generator at its limit never passes the target
cdef double JUMP_SHARE = 0.4  # of the voltage's swing, between two samples
cdef double HELD_OVER_V_PER_CELL = 0.04
cdef double HELD_OVER_S = 1.2
cdef double TARGET_MOVED_V_PER_CELL = 0.03
cdef double OSCILLATION_LAG_S = 0.2  # against ripple
# A half cycle adds 1 to the score, or 2 if it is large. One that does not fit takes 1.
cdef int OSCILLATION_SCORE = 5


cdef struct Aim:  # a change of aim moves the request too, and is no oscillation
    double target_v
    double setpoint_v  # under the target, where the current is controlled
    bint by_current
    double current_a


cdef struct HalfCycle:
    double duration_s
    double low_v
    double high_v
    double jump_v    # the largest between two samples
    double error_vs  # the integral of the error's size
    double over_s    # far over the target


cdef struct Oscillation:
    Aim aim
    double sample_v
    double voltage_v  # low-passed, as is the request
    double request_v
    int direction     # of the request
    double from_v     # its last turning point
    double peak_v     # and its extreme since
    HalfCycle half
    HalfCycle last_half
    double period_s
    int score
    bint slowed


cdef void oscillation_reset(Oscillation* loop, Aim aim) noexcept nogil:
    loop.voltage_v = loop.request_v = loop.sample_v = loop.from_v = loop.peak_v = NAN
    loop.half = loop.last_half = HalfCycle(0.0, NAN, NAN, 0.0, 0.0, 0.0)
    loop.aim = aim
    loop.direction, loop.period_s, loop.score = 1, NAN, 0


cdef int cycle_score(
    const Oscillation* loop, double period_s, double cells, double ripple_v
) noexcept nogil:
    """For the last two half cycles together, since the voltage comes late."""
    cdef HalfCycle half = loop.half, last = loop.last_half
    cdef double request_swing_v = fabs(loop.peak_v - loop.from_v)
    cdef double swing_v = fmax(half.high_v, last.high_v) - fmin(half.low_v, last.low_v)
    cdef double mean_error_v = (half.error_vs + last.error_vs) / period_s
    cdef bint large = fmin(request_swing_v, swing_v) > LARGE_SWING_V_PER_CELL * cells + ripple_v
    cdef bint follows_request = (
        fmax(half.jump_v, last.jump_v) - ripple_v < JUMP_SHARE * swing_v
        and swing_v < MAX_VOLTAGE_SWING_SHARE * request_swing_v
        and fmax(half.high_v, last.high_v) > loop.aim.setpoint_v + OVERSHOOT_SHARE * swing_v
    )
    cdef bint regular = not fabs(loop.period_s / period_s - 1.0) > PERIOD_TOLERANCE
    cdef bint crosses_target = (
        regular and half.over_s + last.over_s > HELD_OVER_S
        and fmin(half.low_v, last.low_v) < loop.aim.target_v - HELD_OVER_V_PER_CELL * cells
    )
    if (
        regular and (large or period_s > MIN_PERIOD_S)
        and period_s < MAX_PERIOD_S * (1 + loop.slowed)
        and swing_v > MIN_VOLTAGE_SWING_SHARE * request_swing_v + ripple_v
        and mean_error_v > MIN_ERROR_SHARE * request_swing_v + NOISE_ERROR_SHARE * ripple_v
        and (follows_request or crosses_target)
    ):
        return 1 + (large and not isnan(loop.period_s))
    return -1


cdef bint oscillates(
    Oscillation* loop, double cells, Aim aim, double request_v, double voltage_v, double ripple_v,
    double span_s
) noexcept nogil:
    """For each new sample. True once, when enough half cycles have followed each other."""
    if aim.by_current != loop.aim.by_current or (
        aim.by_current and aim.current_a != loop.aim.current_a
    ) or (
        not fabs(aim.target_v - loop.aim.target_v) < TARGET_MOVED_V_PER_CELL * cells
    ):
        oscillation_reset(loop, aim)
    cdef HalfCycle* half = &loop.half
    half.jump_v = fmax(half.jump_v, fabs(voltage_v - loop.sample_v))
    loop.sample_v = voltage_v
    loop.voltage_v = low_pass(loop.voltage_v, voltage_v, span_s, OSCILLATION_LAG_S)
    loop.request_v = low_pass(loop.request_v, request_v, span_s, OSCILLATION_LAG_S)
    half.low_v, half.high_v = fmin(half.low_v, loop.voltage_v), fmax(half.high_v, loop.voltage_v)
    half.over_s += span_s * (
        voltage_v > aim.target_v + HELD_OVER_V_PER_CELL * cells + ripple_v / 2.0
    )
    half.error_vs += span_s * fabs(loop.voltage_v - aim.setpoint_v)
    half.duration_s += span_s

    cdef double back_v = loop.direction * (loop.peak_v - loop.request_v)
    cdef double swings = CURRENT_CONTROL_SWINGS if aim.by_current else 1.0
    if isnan(back_v) or back_v < 0.0:
        loop.peak_v = loop.request_v
    if not back_v > SWING_V_PER_CELL * cells * swings + ripple_v / 3.0:
        return False
    cdef double period_s = half.duration_s + loop.last_half.duration_s
    if half.duration_s > MAX_PERIOD_S * (1 + loop.slowed):  # it has been at rest
        loop.score = 0
    if not isnan(loop.from_v):
        loop.score = max(loop.score + cycle_score(loop, period_s, cells, ripple_v), 0)
        loop.period_s = period_s
    loop.direction, loop.from_v, loop.peak_v = -loop.direction, loop.peak_v, loop.request_v
    loop.last_half = loop.half
    loop.half = HalfCycle(0.0, NAN, NAN, 0.0, 0.0, 0.0)
    if loop.score < OSCILLATION_SCORE:
        return False
    oscillation_reset(loop, aim)
    return True
