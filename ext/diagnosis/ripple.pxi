# The generator's ripple. It is far faster than the samples, so it shows as quick swings about the
# mean. Their median height is taken, which a load step or a load dump does not move.

cdef double RIPPLE_MAX_SPAN_S = 0.125  # with slower samples, a pulsing load looks the same
cdef double RIPPLE_MEAN_LAG_S = 1.0
cdef double RIPPLE_MAX_HALF_WAVE_S = 0.1
cdef int RIPPLE_MAX_HALF_WAVE_SAMPLES = 3
cdef double RIPPLE_MEDIAN_LAG_S = 3.0
cdef double RIPPLE_NOISE_FADE_S = 600.0
cdef double RIPPLE_MIN_V = 0.01


cdef struct Ripple:
    double mean_v
    double peak_v  # of this half wave, with its sign
    double half_wave_s
    int half_wave_samples
    double height_v  # from peak to peak; NaN before the first measurement
    double noise_v   # its recent maximum: at some engine speeds the samples miss the ripple
    bint measured    # the samples are fast enough, and the generator works


cdef void ripple_init(Ripple* ripple) noexcept nogil:
    ripple.mean_v = ripple.height_v = NAN


cdef void end_half_wave(Ripple* ripple, bint quick) noexcept nogil:
    cdef double height_v = known_or(ripple.height_v, 0.0)
    ripple.height_v = slew_limit(
        height_v, 2.0 * fabs(ripple.peak_v) * quick,
        (height_v + RIPPLE_MIN_V) * ripple.half_wave_s / RIPPLE_MEDIAN_LAG_S,
    )
    ripple.noise_v = fmax(
        ripple.height_v, ripple.noise_v * (1.0 - ripple.half_wave_s / RIPPLE_NOISE_FADE_S)
    )
    ripple.half_wave_s = 0.0


cdef void ripple_step(Ripple* ripple, const Channel* voltage, bint generating) noexcept nogil:
    ripple.measured = (
        generating and not isnan(voltage.value) and voltage.span_s <= RIPPLE_MAX_SPAN_S
    )
    if not ripple.measured:
        ripple.mean_v = NAN
    if not (ripple.measured and voltage.fresh):
        return
    ripple.mean_v = low_pass(ripple.mean_v, voltage.value, voltage.span_s, RIPPLE_MEAN_LAG_S)
    cdef double deviation_v = voltage.value - ripple.mean_v
    cdef bint quick = ripple.half_wave_samples <= RIPPLE_MAX_HALF_WAVE_SAMPLES or (
        ripple.half_wave_samples * voltage.span_s <= RIPPLE_MAX_HALF_WAVE_S
    )
    cdef bint crossed = deviation_v * ripple.peak_v < 0.0
    if crossed or not quick:
        end_half_wave(ripple, quick)
    if crossed:
        ripple.half_wave_samples = 0
    if crossed or fabs(deviation_v) > fabs(ripple.peak_v):
        ripple.peak_v = deviation_v
    ripple.half_wave_s += voltage.span_s
    ripple.half_wave_samples = min(ripple.half_wave_samples + 1, 1000)
