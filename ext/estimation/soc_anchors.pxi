# What a full or an empty battery tells the SOC filter.

# Still to go in when the tail is first reached. A battery that accepts little has more.
cdef const double LEFT_AT_TAIL_SOC = 0.02
cdef const double NEARLY_FULL_MISSING_SOC = 0.14
cdef const double MISSING_ERROR_SHARE = 0.55
# The exponent; a worn battery takes less for what it lacks.
cdef const double ACCEPTANCE_BY_WEAR = 1.5
# A small current that was never seen to fall can only confirm the estimate of a sound battery.
cdef const double UNTAPERED_RISE_SOC = 0.1
cdef const double UNTAPERED_MAX_WEAR = 0.3
cdef const double NO_LONGER_FULL_SOC = 0.97
cdef const double EMPTY_ERROR = 0.007
cdef const double EMPTY_ERROR_SHARE = 0.5  # of what is thought to be left at that voltage
# A quicker discharge leaves more behind, and batteries differ widely in how much.
cdef const double EMPTY_ERROR_PER_C = 0.2
cdef const double RATED_C_RATE = 0.05
cdef const double RECHARGED_SOC = 0.3
cdef const double SURPRISE_SIGMAS = 3.0
cdef const double DOUBTED_SOC = 0.01
cdef const double DOUBTED_TAIL_HELD_S = 1200.0


cdef inline bint surprises(const SocFilter* soc, double at_soc, double variance) noexcept nogil:
    cdef double miss = at_soc - soc.kalman.x[SOC]
    return square(miss) > square(SURPRISE_SIGMAS) * (soc.kalman.p[SOC][SOC] + variance)


cdef bint believes_full(const SocFilter* soc, const ChargeEnds* ends) noexcept nogil:
    """A tail that comes long before the counted charge has gone in must last longer."""
    if soc.started and surprises(soc, 1.0 - LEFT_AT_TAIL_SOC, square(FULL_ERROR + DOUBTED_SOC)):
        return ends.full and ends.tail_s >= DOUBTED_TAIL_HELD_S
    return ends.full


cdef void anchor(SocFilter* soc, double at_soc, double variance) noexcept nogil:
    """The battery has reached an end of charge. What the count missed it by teaches the rest."""
    cdef Kalman* kalman = &soc.kalman
    if surprises(soc, at_soc, variance):
        kalman.p[SOC][SOC] += square(at_soc - kalman.x[SOC])  # no error of the model is that large
    kalman_observe(kalman, SOC, at_soc, variance)
    soc.started = True


cdef void reach_full(SocFilter* soc, const ChargeEnds* ends) noexcept nogil:
    cdef double at_soc = 1.0 - LEFT_AT_TAIL_SOC * ends.tail_share
    cdef double variance = square(FULL_ERROR) + square(1.0 - at_soc)
    if soc.held_full:  # what goes in from here on is gas, and teaches nothing
        soc.kalman.x[SOC] = at_soc
        kalman_forget(&soc.kalman, SOC, 0.0, variance)
    else:
        anchor(soc, at_soc, variance)
    align_drawn(&soc.kalman, 1.0)
    soc.held_full = True


cdef void near_full(SocFilter* soc, const ChargeEnds* ends, double wear) noexcept nogil:
    """Its error is the same each time, so it never makes the filter surer than it is itself."""
    cdef Kalman* kalman = &soc.kalman
    if (
        not soc.started or at_most_or_nan(ends.missing_soc, 0.0)
        or ends.missing_soc >= NEARLY_FULL_MISSING_SOC
    ):
        return
    cdef double missing = ends.missing_soc * exp(ACCEPTANCE_BY_WEAR * fmax(wear, 0.0))
    cdef double variance = square(2.0 * FULL_ERROR + MISSING_ERROR_SHARE * missing)
    cdef double weight = 1.0 / variance - 1.0 / kalman.p[SOC][SOC]
    # A battery that takes less than the filter expects may be sulphated, and not full.
    cdef double most_rise = UNTAPERED_RISE_SOC if wear < UNTAPERED_MAX_WEAR else -INFINITY
    if has_tapered(ends):
        most_rise = 2.0 * sqrt(kalman.p[SOC][SOC] + variance)
    if weight > 0.1 / variance and 1.0 - missing - kalman.x[SOC] < most_rise:
        kalman_observe(kalman, SOC, 1.0 - missing, 1.0 / weight)
        align_drawn(kalman, 1.0)


cdef void reach_empty(
    SocFilter* soc, const BatteryParams* battery, const Reading* reading
) noexcept nogil:
    cdef double locked = locked_soc(battery, soc.lagged.diffusion, reading.temp_c)
    cdef double left = SOC_PER_V_AT_CUT_OFF * (reading.cell_v - battery.chemistry.cut_off_v)
    cdef double error = (
        EMPTY_ERROR + EMPTY_ERROR_SHARE * (locked + fabs(left))
        + EMPTY_ERROR_PER_C * fmax(-soc.lagged.diffusion - RATED_C_RATE, 0.0)
    )
    # A discharge has only one cut-off. A later sample adds only what it knows better.
    cdef double weight = 1.0 / square(error) - soc.cut_off_weight
    if weight > soc.cut_off_weight / 10.0:
        anchor(soc, locked + left, 1.0 / weight)
        soc.cut_off_weight += weight
        soc.was_emptied = True
