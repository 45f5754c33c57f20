# The regulator's anti-windup. A generator may be at its limit, on a ramp or overridden, and the
# voltage may be frozen. Whatever were integrated meanwhile would reach the battery afterwards.
#
# So the integral may run only a little ahead of the part that the voltage has answered. If that
# little is not answered either, it is withdrawn, and tried again later and more slowly.

cdef const double ANSWER_V_PER_CELL = 0.008
cdef const double ANSWER_FILTER_S = 0.1
cdef const double AHEAD_ANSWERS = 3.5
cdef const double MIN_PLANT_GAIN = 0.4  # an answer accounts for at most its size over this
cdef const double RETRY_S = 10.0
# A faster generator may answer where a slow one could not.
cdef const double RETRY_SPEED_RATIO = 1.3
# After a load step the answer must come at once, since the load may soon go again. Otherwise there
# is time to wait for the slowest ECU.
cdef const double LOAD_STEP_V_PER_CELL = 0.012
cdef const double SMOOTH_V_PER_CELL_S = 0.08
cdef const double SLOWEST_ANSWER_S = 4.5

# A dip this deep, once the field has had time to build, is no cable drop: the generator is taking
# up a load on its ramp, or cannot.
cdef const double DEEP_DIP_V_PER_CELL = 0.08
cdef const double FIELD_BUILD_S = 0.3
cdef const double RAMP_WAIT_S = 3.0
cdef const double RISE_LAG_S = 0.5
cdef const double RISING_V_PER_CELL = 0.006  # over the voltage with that lag

cdef const double CAUTIOUS_GAIN = 0.4
cdef const double CAUTIOUS_S = 12.0

# What is added for a load overshoots when the load goes. If it keeps coming and going, the
# correction stays near that for the lighter load.
cdef const double PULSE_PERIOD_S = 14.0  # or less; up to PULSING_S on a generator with a ramp
cdef const double PULSING_GAIN = 0.04
cdef const double PULSING_S = 60.0

# A load that goes can pass for an answer. So over a longer time, the best voltage must rise too.
cdef const double REVIEW_S = 20.0

cdef const double OVER_V_PER_CELL = 0.1  # an over-voltage, which is always acted on


cdef struct Review:
    double span_s
    double best_v
    double best_before_v      # in the span before
    double integral_before_v  # when that ended
    bint failed


cdef struct AntiWindup:
    Review review
    double sample_v
    double voltage_v  # low-passed
    double slow_v
    double error_v
    int side          # 1 while the battery is under its target, -1 while over
    double dip_s
    bint dipped
    bint has_dipped  # ever: the generator has a ramp
    bint load_went
    double load_step_s  # since the voltage jumped
    double answered_v           # the voltage at its last answer
    double answered_integral_v  # the part of the integral that this accounts for
    double unanswered_s
    double wait_s
    double frozen_v   # the voltage, while its last digit has not changed since a withdrawal
    double frozen_rpm
    double cautious_s   # left
    double pulsing_s    # left
    double load_came_s  # since
    bint saturated    # the generator does not follow, on this side


cdef struct Allowance:  # what the PID controller may do with one sample
    double error_gain
    double lowest_integral_v
    double highest_integral_v


cdef void anti_windup_reset(AntiWindup* windup) noexcept nogil:
    memset(windup, 0, sizeof(AntiWindup))
    windup.sample_v = windup.voltage_v = windup.slow_v = windup.error_v = windup.frozen_v = NAN
    windup.load_came_s = windup.load_step_s = INFINITY


cdef inline void begin_attempt(AntiWindup* windup, double integral_v) noexcept nogil:
    windup.answered_v, windup.answered_integral_v = windup.voltage_v, integral_v
    windup.unanswered_s = 0.0


cdef void follow_error(
    AntiWindup* windup, double cells, double voltage_v, double error_v, double integral_v,
    double ripple_v, double span_s
) noexcept nogil:
    cdef double lag_s = fmax(ANSWER_FILTER_S, fmin(2.0 * span_s, RISE_LAG_S))
    cdef double before_v = windup.sample_v
    cdef bint jumped = fabs(voltage_v - before_v) > (
        hypot(LOAD_STEP_V_PER_CELL * cells, 1.5 * ripple_v) + SMOOTH_V_PER_CELL_S * span_s * cells
    )
    windup.sample_v = voltage_v
    windup.load_step_s = on_delay_s(windup.load_step_s, not jumped, span_s)
    windup.voltage_v = low_pass(windup.voltage_v, voltage_v, span_s, lag_s)
    windup.error_v = low_pass(windup.error_v, error_v, span_s, lag_s)
    windup.slow_v = low_pass(windup.slow_v, windup.voltage_v, span_s, RISE_LAG_S)
    windup.wait_s -= span_s
    windup.cautious_s -= span_s
    windup.pulsing_s -= span_s
    windup.load_came_s += span_s
    windup.dip_s = on_delay_s(
        windup.dip_s, error_v > DEEP_DIP_V_PER_CELL * cells + ripple_v / 2.0,
        fmin(span_s, FIELD_BUILD_S / 2.0),
    )
    # Passing the target counts as an answer, so ripple alone must not do it.
    cdef int side = 1 if windup.error_v > -windup.side * ripple_v / 4.0 else -1
    if side != windup.side:
        windup.side, windup.wait_s, windup.frozen_v = side, 0.0, NAN
        windup.saturated = windup.dipped = False
        windup.review = Review(0.0, NAN, NAN, NAN, False)
        begin_attempt(windup, integral_v)
    if windup.dip_s > FIELD_BUILD_S and not windup.dipped:
        if windup.has_dipped and windup.cautious_s > 0.0:  # on a ramp, a load can go with no jump
            windup.pulsing_s = PULSING_S
        windup.dipped, windup.wait_s, windup.cautious_s = True, RAMP_WAIT_S, CAUTIOUS_S
        windup.has_dipped = True
    if windup.dipped and windup.dip_s == 0.0 and not windup.saturated:
        windup.wait_s = 0.0
    if windup.load_came_s > FIELD_BUILD_S and (
        jumped and voltage_v > before_v or windup.error_v < -ANSWER_V_PER_CELL * cells
    ):
        windup.load_went = True
    if jumped and voltage_v < before_v and error_v > LOAD_STEP_V_PER_CELL * cells + ripple_v / 2.0:
        if windup.load_went and (
            windup.load_came_s < (PULSING_S if windup.has_dipped else PULSE_PERIOD_S)
        ):
            windup.pulsing_s = PULSING_S
        windup.load_came_s, windup.load_went = 0.0, False
        windup.dipped &= windup.dip_s > FIELD_BUILD_S  # one that never ends is the cable's drop


cdef bint rose_in_vain(
    Review* review, double voltage_v, double integral_v, double answer_v, double span_s
) noexcept nogil:
    review.span_s += span_s
    review.best_v = fmax(review.best_v, voltage_v)
    if review.span_s < REVIEW_S:
        return False
    if at_least_or_nan(review.best_v, review.best_before_v + answer_v / 2.0):
        if not review.failed:
            review.integral_before_v = integral_v
        review.best_before_v, review.failed = review.best_v, False
    elif integral_v > review.integral_before_v + AHEAD_ANSWERS * answer_v:
        review.best_before_v, review.failed = NAN, True  # that may have been under a lighter load
    else:
        review.failed = False
    review.span_s, review.best_v = 0.0, NAN
    return review.failed


cdef Allowance anti_windup_step(
    AntiWindup* windup, const Params* params, double voltage_v, double error_v, double integral_v,
    double default_integral_v, bint may_rise, double ripple_v, double engine_rpm, double answer_s,
    double span_s
) noexcept nogil:
    """`default_integral_v` gives the default request, and `answer_s` is the generator's delay."""
    cdef double cells = params.battery.cells
    cdef double answer_v = ANSWER_V_PER_CELL * cells + ripple_v / 3.0
    follow_error(windup, cells, voltage_v, error_v, integral_v, ripple_v, span_s)
    cdef int side = windup.side
    if windup.error_v < -OVER_V_PER_CELL * cells:
        begin_attempt(windup, integral_v)
        return Allowance(1.0, -INFINITY, integral_v)

    if side > 0 and rose_in_vain(&windup.review, windup.voltage_v, integral_v, answer_v, span_s):
        windup.answered_integral_v = windup.review.integral_before_v
        windup.saturated, windup.wait_s = True, RETRY_S

    cdef bint cautious = side > 0 and windup.cautious_s > 0.0
    if voltage_v != windup.frozen_v or engine_rpm > RETRY_SPEED_RATIO * windup.frozen_rpm:
        windup.frozen_v = NAN
    cdef bint rises_by_itself = cautious and (
        windup.voltage_v - windup.slow_v > RISING_V_PER_CELL * cells + ripple_v / 3.0
    )
    cdef bint waits = windup.wait_s > 0.0 or not isnan(windup.frozen_v)
    if waits or rises_by_itself or side > 0 and not may_rise:
        if waits and side > 0:
            integral_v = fmin(integral_v, windup.answered_integral_v)
        begin_attempt(windup, integral_v)
        return Allowance(0.0, integral_v, integral_v)

    cdef double moved_v = side * (windup.voltage_v - windup.answered_v)
    cdef double ahead_v = side * (integral_v - windup.answered_integral_v)
    if moved_v > answer_v and ahead_v > 0.0:
        begin_attempt(
            windup, windup.answered_integral_v + side * fmin(ahead_v, moved_v / MIN_PLANT_GAIN)
        )
        windup.saturated = False
    elif moved_v < -answer_v - ripple_v:  # ripple that is sampled slowly must not pass for answers
        windup.answered_v = windup.voltage_v

    # A request that is far off may be under the battery's own voltage, or over an ECU's clamp, and
    # goes unanswered until it has come further.
    # Over the target, an upward correction is never kept.
    cdef double from_v = fmin(windup.answered_integral_v, INFINITY if side > 0 else 0.0)
    cdef double lowest_v = from_v - AHEAD_ANSWERS * answer_v + 2.0 * fmin(windup.error_v, 0.0)
    cdef double highest_v = fmax(from_v + AHEAD_ANSWERS * answer_v, default_integral_v)
    windup.unanswered_s = on_delay_s(
        windup.unanswered_s,
        side * (integral_v - (highest_v if side > 0 else lowest_v)) > -answer_v / 2.0, span_s,
    )
    if windup.load_step_s > SLOWEST_ANSWER_S:
        answer_s = fmax(answer_s, SLOWEST_ANSWER_S)
    if windup.unanswered_s > answer_s + span_s:
        windup.saturated, windup.wait_s = True, RETRY_S
        windup.frozen_v, windup.frozen_rpm = voltage_v, engine_rpm
        if side > 0:
            windup.cautious_s = CAUTIOUS_S
        return Allowance(0.0, from_v, from_v)
    cdef double gain = CAUTIOUS_GAIN if cautious else 1.0
    # Near the target the gain is the same both ways, or noise would drive the voltage down.
    cdef bint far_over = windup.error_v < -answer_v
    if (
        windup.pulsing_s > 0.0 and not far_over
        and voltage_v > params.battery.chemistry.pulsing_min_v * cells
    ):
        gain = PULSING_GAIN
    return Allowance(gain, fmin(lowest_v, integral_v), fmax(highest_v, integral_v))
