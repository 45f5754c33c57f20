# The generator's ripple. It is far faster than the samples, so it shows as quick swings from one
# turning point to the next. A low quantile of their heights is taken, which the steps of a pulsing
# load do not move.
# Offers: Ripple(height_v, noise_v, measured, too_high), ripple_init, ripple_step

# With slower samples a pulsing load can look the same, so the result serves only as a noise margin.
cdef const double RIPPLE_MAX_SPAN_S = 0.125
cdef const double NOISE_MAX_SPAN_S = 0.25
cdef const double RIPPLE_MAX_SWING_S = 0.32
cdef const int RIPPLE_MAX_SWING_SAMPLES = 3  # where that is longer
cdef const double RIPPLE_QUANTILE = 0.35
cdef const double RIPPLE_OVER_QUANTILE = 1.25  # the samples seldom catch both peaks
cdef const double RIPPLE_LAG_S = 1.5
cdef const double RIPPLE_NOISE_FADE_S = 600.0
cdef const double RIPPLE_MIN_V = 0.01
cdef const double RIPPLE_SHARE = 0.04  # of the voltage; an open diode gives about 0.1
cdef const double SOUND_RIPPLE_SHARE = 0.012
cdef const double RIPPLE_HYSTERESIS = 0.7


cdef struct Ripple:
    double sample_v  # the last one
    double turned_v  # at the last turning point
    double swing_s  # since then
    int swing_samples  # since then
    double height_v  # from peak to peak; NaN before the first measurement
    double noise_v  # its recent maximum: at some engine speeds the samples miss the ripple
    bint measured  # the samples are fast enough, and the engine runs
    bint too_high  # as with an open diode


cdef void ripple_init(Ripple* ripple) noexcept nogil:
    ripple.sample_v = ripple.height_v = NAN


cdef void end_swing(Ripple* ripple, double swing_v, bint may_idle) noexcept nogil:
    cdef double height_v = known_or(ripple.height_v, 0.0)
    cdef double step_v = (height_v + RIPPLE_MIN_V) * ripple.swing_s / RIPPLE_LAG_S
    cdef bint lower = RIPPLE_OVER_QUANTILE * swing_v <= height_v
    cdef double fade = 0.0 if may_idle else ripple.swing_s / RIPPLE_NOISE_FADE_S
    if not (may_idle and ripple.too_high):
        ripple.height_v = fmax(height_v + step_v * (RIPPLE_QUANTILE - lower), 0.0)
    if not (ripple.measured or ripple.too_high):
        ripple.height_v = fmin(ripple.height_v, SOUND_RIPPLE_SHARE * ripple.sample_v)
    ripple.noise_v = fmax(ripple.height_v, ripple.noise_v * (1.0 - fade))
    ripple.swing_s = 0.0


cdef void ripple_step(
    Ripple* ripple, const Channel* voltage, double mean_v, bint running, bint may_idle
) noexcept nogil:
    """While the battery discharges, the generator may be overloaded, or idle with no ripple."""
    cdef bint sampled = running and not isnan(voltage.value) and voltage.span_s <= NOISE_MAX_SPAN_S
    ripple.measured = sampled and voltage.span_s <= RIPPLE_MAX_SPAN_S
    if not sampled:
        ripple.sample_v = NAN
    if not (sampled and voltage.fresh):
        return
    cdef double swing_v = ripple.sample_v - ripple.turned_v
    cdef bint quick = ripple.swing_samples <= RIPPLE_MAX_SWING_SAMPLES or (
        ripple.swing_samples * voltage.span_s <= RIPPLE_MAX_SWING_S
    )
    cdef bint turned = at_most_or_nan((voltage.value - ripple.sample_v) * swing_v, 0.0)
    if isfinite(swing_v) and (turned or not quick):
        end_swing(ripple, fabs(swing_v) * quick, may_idle)
    if turned:
        ripple.turned_v, ripple.swing_samples = ripple.sample_v, 0
    if ripple.measured:
        ripple.too_high = ripple.height_v > (
            RIPPLE_SHARE * mean_v * (RIPPLE_HYSTERESIS if ripple.too_high else 1.0)
        )
    ripple.sample_v = voltage.value
    ripple.swing_s += voltage.span_s
    ripple.swing_samples = min(ripple.swing_samples + 1, 1000)
