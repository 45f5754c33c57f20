# Whether the voltage still answers the request. The regulator must not wind up when it does not.

# The generator is at its limit when this much more request has not moved the battery that much.
cdef double UNANSWERED_V_PER_CELL = 0.04
cdef double UNMOVED_V_PER_CELL = 0.022  # where not even the last digit has moved
cdef double ANSWER_V_PER_CELL = 0.008
cdef double ANSWER_FILTER_S = 0.1
cdef double OVER_V_PER_CELL = 0.1  # an over-voltage, which is always acted on
cdef double ASK_AGAIN_S = 10.0


cdef struct Follow:  # where the voltage last answered the request
    double smooth_v
    double from_v
    double from_integral_v
    double from_target_v
    double last_v
    bint stirred
    double ignored_s
    bint given_up


cdef struct Stillness:  # since the voltage's last digit changed
    double voltage_v
    double from_integral_v
    double lowered_s


cdef bint ignores_request(
    Follow* follow, const Params* params, double integral_v, double target_v, double voltage_v,
    double error_v, double span_s
) noexcept nogil:
    """The generator is at its limit, or the voltage is frozen."""
    cdef double cells = params.battery.cells
    cdef double answer_v = ANSWER_V_PER_CELL * cells
    follow.smooth_v = low_pass(follow.smooth_v, voltage_v, span_s, ANSWER_FILTER_S)
    follow.stirred = follow.stirred or voltage_v != follow.last_v
    follow.last_v = voltage_v
    cdef double risen_v = follow.smooth_v - follow.from_v
    cdef bint answered = not risen_v <= answer_v or error_v <= 0.0
    if answered:
        follow.from_integral_v = integral_v
    if (
        answered or risen_v < -answer_v or fabs(target_v - follow.from_target_v) > 2.0 * answer_v
        or follow.stirred and follow.ignored_s > ASK_AGAIN_S
    ):
        follow.from_v, follow.from_target_v = follow.smooth_v, target_v
        follow.stirred = follow.given_up = False
        follow.ignored_s = 0.0

    # A request under the battery's own voltage goes unanswered too, and must be free to rise.
    cdef bint ignored = integral_v - fmax(follow.from_integral_v, 0.0) > cells * (
        UNANSWERED_V_PER_CELL if follow.stirred else UNMOVED_V_PER_CELL
    )
    follow.ignored_s = on_delay_s(follow.ignored_s, ignored or follow.given_up, span_s)
    if follow.ignored_s > params.regulator.dead_time_s + 2.0 * params.regulator.lag_s:
        follow.given_up = True
    return ignored or follow.given_up


cdef bint is_stuck_high(
    Stillness* still, const Params* params, double integral_v, double voltage_v, double target_v,
    double span_s
) noexcept nogil:
    """Lowering the request for ever would flatten the battery behind a frozen voltage."""
    cdef double cells = params.battery.cells
    cdef double answer_s = params.regulator.dead_time_s + 2.0 * params.regulator.lag_s
    if voltage_v != still.voltage_v or voltage_v > target_v + OVER_V_PER_CELL * cells:
        still[0] = Stillness(voltage_v, integral_v, 0.0)
    elif still.lowered_s > 0.0 or still.from_integral_v - integral_v > UNMOVED_V_PER_CELL * cells:
        still.lowered_s += span_s
    return still.lowered_s > answer_s + span_s
