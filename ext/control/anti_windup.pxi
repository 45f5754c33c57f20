# The regulator's anti-windup. A generator may be at its limit, on a ramp or overridden, and the
# voltage may be frozen. Whatever were integrated meanwhile would reach the battery afterwards.
#
# So the integral may run only a little ahead of the part that the voltage has responded to. If that
# little has no effect either, it is withdrawn, and tried again later and more slowly.
# Offers: RESPONSE_V_PER_CELL, AntiWindup(voltage_v, slow_v, has_ramp, effective_integral_v,
#   pulsing_s, since_load_s, saturated), PidLimits(error_gain, lowest_integral_v,
#   highest_integral_v), anti_windup_reset, anti_windup_step

cdef const double RESPONSE_V_PER_CELL = 0.008
cdef const double RESPONSE_FILTER_S = 0.1
cdef const double AHEAD_RESPONSES = 3.5
cdef const double MIN_PLANT_GAIN = 0.4  # a response accounts for at most its size over this
cdef const double RETRY_S = 10.0
# A faster generator may respond where a slow one could not.
cdef const double RETRY_SPEED_RATIO = 1.3
# After a load step the response must come at once, since the load may soon go again. Otherwise
# there is time to wait for the slowest ECU.
cdef const double LOAD_STEP_V_PER_CELL = 0.012
cdef const double SMOOTH_V_PER_CELL_S = 0.08
cdef const double SLOWEST_RESPONSE_S = 4.5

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

# A load that goes can pass for a response. So over a longer time, the best voltage must rise too.
cdef const double PROGRESS_PERIOD_S = 20.0

cdef const double OVER_V_PER_CELL = 0.1  # an over-voltage, which is always acted on


cdef struct ProgressCheck:
    double span_s
    double best_v  # the highest in this span
    double best_before_v  # in the span before
    double integral_before_v  # when that ended
    bint failed  # the integral rose, and the voltage did not


cdef struct AntiWindup:
    ProgressCheck progress
    double sample_v  # the last one
    double voltage_v  # low-passed
    double slow_v  # low-passed once more
    double error_v  # low-passed
    int side  # 1 while the battery is under its target, -1 while over
    double dip_s  # far under the target
    bint dipped  # in a dip that outlasted the field's build-up
    bint has_ramp  # ever: the generator has a ramp
    bint load_dropped  # since the last load came
    double load_step_s  # since the voltage jumped
    double responded_v  # the voltage at its last response
    double effective_integral_v  # the part of the integral that this accounts for
    double no_response_s  # with the integral at its bound
    double wait_s  # left until the next attempt
    double frozen_v  # the voltage, while its last digit has not changed since a withdrawal
    double frozen_rpm  # at that withdrawal
    double cautious_s  # left, at a reduced gain
    double pulsing_s  # left, of the handling of a pulsing load
    double since_load_s  # since a load last came
    bint saturated  # the generator does not follow, on this side


cdef struct PidLimits:  # what the PID controller may do with one sample
    double error_gain  # multiplies the error
    double lowest_integral_v, highest_integral_v


cdef void anti_windup_reset(AntiWindup* windup) noexcept nogil:
    memset(windup, 0, sizeof(AntiWindup))
    windup.sample_v = windup.voltage_v = windup.slow_v = windup.error_v = windup.frozen_v = NAN
    windup.since_load_s = windup.load_step_s = INFINITY


cdef inline void begin_attempt(AntiWindup* windup, double integral_v) noexcept nogil:
    windup.responded_v, windup.effective_integral_v = windup.voltage_v, integral_v
    windup.no_response_s = 0.0


cdef void track_error(
    AntiWindup* windup, double cells, double voltage_v, double error_v, double integral_v,
    double ripple_v, double span_s
) noexcept nogil:
    cdef double lag_s = fmax(RESPONSE_FILTER_S, fmin(2.0 * span_s, RISE_LAG_S))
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
    windup.since_load_s += span_s
    windup.dip_s = on_delay_s(
        windup.dip_s, error_v > DEEP_DIP_V_PER_CELL * cells + ripple_v / 2.0,
        fmin(span_s, FIELD_BUILD_S / 2.0),
    )
    # Passing the target counts as a response, so ripple alone must not do it.
    cdef int side = 1 if windup.error_v > -windup.side * ripple_v / 4.0 else -1
    if side != windup.side:
        windup.side, windup.wait_s, windup.frozen_v = side, 0.0, NAN
        windup.saturated = windup.dipped = False
        windup.progress = ProgressCheck(0.0, NAN, NAN, NAN, False)
        begin_attempt(windup, integral_v)
    if windup.dip_s > FIELD_BUILD_S and not windup.dipped:
        if windup.has_ramp and windup.cautious_s > 0.0:  # on a ramp, a load can go with no jump
            windup.pulsing_s = PULSING_S
        windup.dipped, windup.wait_s, windup.cautious_s = True, RAMP_WAIT_S, CAUTIOUS_S
        windup.has_ramp = True
    if windup.dipped and windup.dip_s == 0.0 and not windup.saturated:
        windup.wait_s = 0.0
    if windup.since_load_s > FIELD_BUILD_S and (
        jumped and voltage_v > before_v or windup.error_v < -RESPONSE_V_PER_CELL * cells
    ):
        windup.load_dropped = True
    if jumped and voltage_v < before_v and error_v > LOAD_STEP_V_PER_CELL * cells + ripple_v / 2.0:
        if windup.load_dropped and (
            windup.since_load_s < (PULSING_S if windup.has_ramp else PULSE_PERIOD_S)
        ):
            windup.pulsing_s = PULSING_S
        windup.since_load_s, windup.load_dropped = 0.0, False
        windup.dipped &= windup.dip_s > FIELD_BUILD_S  # one that never ends is the cable's drop


cdef bint rise_had_no_effect(
    ProgressCheck* progress, double voltage_v, double integral_v, double response_v, double span_s
) noexcept nogil:
    progress.span_s += span_s
    progress.best_v = fmax(progress.best_v, voltage_v)
    if progress.span_s < PROGRESS_PERIOD_S:
        return False
    if at_least_or_nan(progress.best_v, progress.best_before_v + response_v / 2.0):
        if not progress.failed:
            progress.integral_before_v = integral_v
        progress.best_before_v, progress.failed = progress.best_v, False
    elif integral_v > progress.integral_before_v + AHEAD_RESPONSES * response_v:
        # That may have been under a lighter load.
        progress.best_before_v, progress.failed = NAN, True
    else:
        progress.failed = False
    progress.span_s, progress.best_v = 0.0, NAN
    return progress.failed


cdef PidLimits anti_windup_step(
    AntiWindup* windup, const Params* params, double voltage_v, double error_v, double integral_v,
    double default_integral_v, bint may_rise, double ripple_v, double engine_rpm, double delay_s,
    double span_s
) noexcept nogil:
    """`default_integral_v` gives the default request, and `delay_s` is the generator's delay."""
    cdef double cells = params.battery.cells
    cdef double response_v = RESPONSE_V_PER_CELL * cells + ripple_v / 3.0
    track_error(windup, cells, voltage_v, error_v, integral_v, ripple_v, span_s)
    cdef int side = windup.side
    if windup.error_v < -OVER_V_PER_CELL * cells:
        begin_attempt(windup, integral_v)
        return PidLimits(1.0, -INFINITY, integral_v)

    if side > 0 and rise_had_no_effect(
        &windup.progress, windup.voltage_v, integral_v, response_v, span_s
    ):
        windup.effective_integral_v = windup.progress.integral_before_v
        windup.saturated, windup.wait_s = True, RETRY_S

    cdef bint cautious = side > 0 and windup.cautious_s > 0.0
    if (
        differs_or_nan(voltage_v, windup.frozen_v)
        or engine_rpm > RETRY_SPEED_RATIO * windup.frozen_rpm
    ):
        windup.frozen_v = NAN
    cdef bint rises_by_itself = cautious and (
        windup.voltage_v - windup.slow_v > RISING_V_PER_CELL * cells + ripple_v / 3.0
    )
    cdef bint waits = windup.wait_s > 0.0 or not isnan(windup.frozen_v)
    if waits or rises_by_itself or side > 0 and not may_rise:
        if waits and side > 0:
            integral_v = fmin(integral_v, windup.effective_integral_v)
        begin_attempt(windup, integral_v)
        return PidLimits(0.0, integral_v, integral_v)

    cdef double moved_v = side * (windup.voltage_v - windup.responded_v)
    cdef double ahead_v = side * (integral_v - windup.effective_integral_v)
    if moved_v > response_v and ahead_v > 0.0:
        begin_attempt(
            windup, windup.effective_integral_v + side * fmin(ahead_v, moved_v / MIN_PLANT_GAIN)
        )
        windup.saturated = False
    # Ripple that is sampled slowly must not pass for responses.
    elif moved_v < -response_v - ripple_v:
        windup.responded_v = windup.voltage_v

    # A request that is far off may be under the battery's own voltage, or over an ECU's clamp, and
    # has no effect until it has come further.
    # Over the target, an upward correction is never kept.
    cdef double from_v = fmin(windup.effective_integral_v, INFINITY if side > 0 else 0.0)
    cdef double lowest_v = from_v - AHEAD_RESPONSES * response_v + 2.0 * fmin(windup.error_v, 0.0)
    cdef double highest_v = fmax(from_v + AHEAD_RESPONSES * response_v, default_integral_v)
    windup.no_response_s = on_delay_s(
        windup.no_response_s,
        side * (integral_v - (highest_v if side > 0 else lowest_v)) > -response_v / 2.0, span_s,
    )
    if windup.load_step_s > SLOWEST_RESPONSE_S:
        delay_s = fmax(delay_s, SLOWEST_RESPONSE_S)
    if windup.no_response_s > delay_s + span_s:
        windup.saturated, windup.wait_s = True, RETRY_S
        windup.frozen_v, windup.frozen_rpm = voltage_v, engine_rpm
        if side > 0:
            windup.cautious_s = CAUTIOUS_S
        return PidLimits(0.0, from_v, from_v)
    cdef double gain = CAUTIOUS_GAIN if cautious else 1.0
    # Near the target the gain is the same both ways, or noise would drive the voltage down.
    cdef bint far_over = windup.error_v < -response_v
    if (
        windup.pulsing_s > 0.0 and not far_over
        and voltage_v > params.battery.chemistry.pulsing_min_v * cells
    ):
        gain = PULSING_GAIN
    return PidLimits(gain, fmin(lowest_v, integral_v), fmax(highest_v, integral_v))
