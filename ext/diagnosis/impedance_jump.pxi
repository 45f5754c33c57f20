# A current that no longer follows the voltage's swings: a sign of a loose terminal. A full battery
# takes next to no current, but it still takes the ripple and the load steps.
# Offers: Impedance, impedance_restart, check_impedance

cdef const double IMPEDANCE_JUMP = 4.0
cdef const int SWINGING_PERIODS = 10  # longer than a current takes to settle after a step
cdef const double USUAL_SWING_LAG_S = 12.0
# The part of the voltage's variance that the current did not follow may be the sensor's noise.
cdef const double MIN_NOISE_V_PER_CELL = 0.0017
cdef const double MIN_NOISE_SHARE = 0.3
cdef const double OVER_NOISE = 1.5
cdef const double JUMP_EVIDENCE = 4.0  # a cumulative sum, to which one period adds at most 1


cdef struct Impedance:
    int swinging_periods  # in which the current swung
    Period usual  # low-passed, over those
    bint quiet  # the current has since stopped swinging
    double evidence  # of a jump: a cumulative sum


cdef inline void impedance_restart(Impedance* impedance) noexcept nogil:
    impedance[0] = Impedance(0, unknown_period(), False, 0.0)


cdef void learn_usual_swing(Impedance* impedance, Period period, double no_c_rate) noexcept nogil:
    cdef Period* usual = &impedance.usual
    cdef double share = lag_share(PERIOD_S, USUAL_SWING_LAG_S)
    if impedance.swinging_periods == 0:
        usual[0] = period
    usual.deviation_v += share * (period.deviation_v - usual.deviation_v)
    usual.deviation_c_rate += share * (period.deviation_c_rate - usual.deviation_c_rate)
    usual.correlation += share * (period.correlation - usual.correlation)
    impedance.swinging_periods = min(impedance.swinging_periods + 1, SWINGING_PERIODS) * (
        period.deviation_c_rate > no_c_rate
    )


cdef double check_impedance(
    Impedance* impedance, const Period* periods, double no_c_rate
) noexcept nogil:
    """After a jump, the impedance under which the battery counts as connected again. Else NaN."""
    cdef const Period* usual = &impedance.usual
    cdef Period before = periods[2], now = periods[4]
    if not impedance.quiet:
        learn_usual_swing(impedance, before, no_c_rate)
    cdef bint only_noise = (
        now.deviation_c_rate < no_c_rate or fabs(now.correlation) < FOLLOWING_CORRELATION
    )
    cdef bint fell = now.deviation_c_rate < usual.deviation_c_rate / IMPEDANCE_JUMP
    impedance.quiet = fell and only_noise and (
        impedance.quiet or impedance.swinging_periods == SWINGING_PERIODS
        and fabs(now.cell_v - before.cell_v) < 2.0 * STEADY_V_PER_CELL
    )
    cdef double noise_v2 = fmax(
        fmax(1.0 - square(fmax(usual.correlation, 0.0)), MIN_NOISE_SHARE)
        * square(usual.deviation_v),
        square(MIN_NOISE_V_PER_CELL),
    )
    impedance.evidence += fmin(square(now.deviation_v) / noise_v2 - OVER_NOISE, 1.0)
    if not impedance.quiet:
        impedance.evidence = 0.0
    elif fabs(impedance.evidence) >= JUMP_EVIDENCE:
        impedance.quiet, impedance.swinging_periods = False, 0
        if impedance.evidence > 0.0:
            return IMPEDANCE_JUMP / 2.0 * usual.deviation_v / usual.deviation_c_rate
    return NAN
