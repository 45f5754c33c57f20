# What a full or an empty battery tells the SOC filter.
# Offers: NO_LONGER_FULL_SOC, RECHARGED_SOC, GATE_SIGMAS, accepts_full, recalibrate_at_full,
#   correct_near_full, recalibrate_at_empty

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
cdef const double GATE_SIGMAS = 3.0
cdef const double EARLY_TAIL_ERROR = 0.01
cdef const double EARLY_TAIL_HELD_S = 1200.0


cdef inline bint is_outlier(const SocFilter* soc, double at_soc, double variance) noexcept nogil:
    cdef double miss = at_soc - soc.kalman.x[SOC]
    return square(miss) > square(GATE_SIGMAS) * (soc.kalman.p[SOC][SOC] + variance)


cdef bint accepts_full(const SocFilter* soc, const FullEmpty* full_empty) noexcept nogil:
    """A tail that comes long before the counted charge has gone in must last longer."""
    if soc.started and is_outlier(
        soc, 1.0 - LEFT_AT_TAIL_SOC, square(FULL_ERROR + EARLY_TAIL_ERROR)
    ):
        return full_empty.full and full_empty.tail_s >= EARLY_TAIL_HELD_S
    return full_empty.full


cdef void recalibrate(SocFilter* soc, double at_soc, double variance) noexcept nogil:
    """At full or empty. The coulomb count's error there corrects the other states too."""
    cdef Kalman* kalman = &soc.kalman
    if is_outlier(soc, at_soc, variance):
        kalman.p[SOC][SOC] += square(at_soc - kalman.x[SOC])  # no error of the model is that large
    kalman_observe(kalman, SOC, at_soc, variance)
    soc.started = True


cdef void recalibrate_at_full(SocFilter* soc, const FullEmpty* full_empty) noexcept nogil:
    cdef double at_soc = 1.0 - LEFT_AT_TAIL_SOC * full_empty.tail_share
    cdef double variance = square(FULL_ERROR) + square(1.0 - at_soc)
    if soc.held_full:  # what goes in from here on is gas, and gives no information
        soc.kalman.x[SOC] = at_soc
        kalman_decay(&soc.kalman, SOC, 0.0, variance)
    else:
        recalibrate(soc, at_soc, variance)
    align_drawn(&soc.kalman, 1.0)
    soc.held_full = True


cdef void correct_near_full(
    SocFilter* soc, const FullEmpty* full_empty, double wear
) noexcept nogil:
    """Its error is the same each time, so it never makes the filter surer than it is itself."""
    cdef Kalman* kalman = &soc.kalman
    if (
        not soc.started or at_most_or_nan(full_empty.missing_soc, 0.0)
        or full_empty.missing_soc >= NEARLY_FULL_MISSING_SOC
    ):
        return
    cdef double missing = full_empty.missing_soc * exp(ACCEPTANCE_BY_WEAR * fmax(wear, 0.0))
    cdef double variance = square(2.0 * FULL_ERROR + MISSING_ERROR_SHARE * missing)
    cdef double weight = 1.0 / variance - 1.0 / kalman.p[SOC][SOC]
    # A battery that takes less than the filter expects may be sulphated, and not full.
    cdef double max_rise = UNTAPERED_RISE_SOC if wear < UNTAPERED_MAX_WEAR else -INFINITY
    if has_tapered(full_empty):
        max_rise = 2.0 * sqrt(kalman.p[SOC][SOC] + variance)
    if weight > 0.1 / variance and 1.0 - missing - kalman.x[SOC] < max_rise:
        kalman_observe(kalman, SOC, 1.0 - missing, 1.0 / weight)
        align_drawn(kalman, 1.0)


cdef void recalibrate_at_empty(
    SocFilter* soc, const BatteryParams* battery, const BatterySample* sample
) noexcept nogil:
    cdef double locked = locked_soc(battery, soc.lagged.diffusion, sample.temp_c)
    cdef double left = SOC_PER_V_AT_CUT_OFF * (sample.cell_v - battery.chemistry.cut_off_v)
    cdef double error = (
        EMPTY_ERROR + EMPTY_ERROR_SHARE * (locked + fabs(left))
        + EMPTY_ERROR_PER_C * fmax(-soc.lagged.diffusion - RATED_C_RATE, 0.0)
    )
    # A discharge has only one cut-off. A later sample adds only what it knows better.
    cdef double weight = 1.0 / square(error) - soc.cut_off_weight
    if weight > soc.cut_off_weight / 10.0:
        recalibrate(soc, locked + left, 1.0 / weight)
        soc.cut_off_weight += weight
        soc.was_emptied = True
