# What one crank's samples show.
# Offers: Refusal, SLOWEST_SAMPLING_S, Crank(time_s, duration_s, started, before_v, min_v, peak_a,
#   speed_rpm, resistance_ohm, resistance_error, refusal, reported, span_s, before_a), likely_min_v,
#   analyse_crank

cpdef enum Refusal:  # why a crank carries no resistance
    NONE
    NO_CURRENT
    TOO_SLOW
    SKEWED

# The resistance is fitted around the inrush, before polarisation has time to grow.
cdef const double FIT_BEFORE_S = 0.1
cdef const double FIT_AFTER_S = 0.055
cdef const double SLOWEST_SAMPLING_S = 0.025
cdef const int MIN_FIT_SAMPLES = 5
# A voltage that lags or leads its current leaves more than this share of the dip unexplained.
cdef const double WORST_FIT_SHARE = 0.05
# Of the minimum. A steeper rise is the starter letting go.
cdef const double MAX_UNSAMPLED_SHARE = 0.03

cdef enum:
    SPEED_BINS = 256


cdef struct Crank:
    double time_s  # of its start
    double duration_s
    double started  # 1, 0, or NaN where the inputs cannot tell
    double before_v, min_v  # the highest voltage before it, and the lowest in it
    double peak_a  # positive
    double speed_rpm  # the median
    double resistance_ohm  # the battery's. NaN if there is a refusal.
    double resistance_error  # as a share of it
    Refusal refusal
    bint reported  # by the power mode or the engine, and not by the current alone
    double span_s  # between the voltage's samples, at the minimum
    double rise_v  # from the minimum to the next sample
    double before_a  # the highest current before it


cdef double median_speed_rpm(
    const CrankCapture* capture, const CrankRing* ring, double running_rpm
) noexcept nogil:
    """The median, so that neither the first turn nor the run-up counts."""
    cdef int counts[SPEED_BINS]
    cdef int total = 0, passed = 0, i
    cdef long long index
    cdef const CrankSample* sample
    memset(counts, 0, sizeof(counts))
    for index in range(ring.first, ring.last):
        sample = sample_at(ring, index)
        if sample.time_s <= capture.end_s and 0.0 < sample.engine_rpm < running_rpm:
            counts[<int>(sample.engine_rpm / running_rpm * SPEED_BINS)] += 1
            total += 1
    for i in range(SPEED_BINS):
        passed += counts[i]
        if 2 * passed > total:
            return (i + 0.5) * running_rpm / SPEED_BINS
    return NAN


cdef Refusal fit_resistance(const CrankRing* ring, Crank* crank) noexcept nogil:
    """Least squares of V = V0 + R I + Q / C. The charge Q takes up the first polarisation."""
    cdef long long index
    cdef const CrankSample* sample
    cdef double onset_s = NAN
    for index in range(ring.first, ring.last):
        sample = sample_at(ring, index)
        if sample.any_current_a < -crank.peak_a / 2.0:
            onset_s = sample.time_s
            break

    cdef double n = 0, i = 0, q = 0, v = 0, ii = 0, iq = 0, qq = 0, iv = 0, qv = 0, vv = 0
    cdef double charge_as = 0.0, last_s = NAN, widest_gap_s = 0.0, lightest_a = -INFINITY, drop_v
    cdef double from_s = onset_s - FIT_BEFORE_S, to_s = onset_s + FIT_AFTER_S
    cdef int unpaired = 0
    for index in range(ring.first, ring.last):
        sample = sample_at(ring, index)
        if below_or_nan(sample.time_s, from_s) or sample.time_s > to_s:
            continue
        if isnan(sample.current_a):
            unpaired += not isnan(sample.any_current_a)
            continue
        if sample.time_s >= onset_s:
            widest_gap_s = fmax(widest_gap_s, sample.time_s - last_s)
        charge_as += sample.current_a * known_or(sample.time_s - last_s, 0.0)
        last_s = sample.time_s
        lightest_a = fmax(lightest_a, sample.current_a)
        drop_v = sample.voltage_v - crank.min_v
        n += 1
        i += sample.current_a
        q += charge_as
        v += drop_v
        ii += square(sample.current_a)
        iq += sample.current_a * charge_as
        qq += square(charge_as)
        iv += sample.current_a * drop_v
        qv += charge_as * drop_v
        vv += square(drop_v)
    if n < MIN_FIT_SAMPLES <= n + unpaired:
        return SKEWED
    # The step itself must be in the samples, from its foot.
    if n < MIN_FIT_SAMPLES or widest_gap_s > SLOWEST_SAMPLING_S or lightest_a < -crank.peak_a / 4.0:
        return TOO_SLOW

    ii, iq, qq = ii - i * i / n, iq - i * q / n, qq - q * q / n
    iv, qv, vv = iv - i * v / n, qv - q * v / n, vv - v * v / n
    cdef double determinant = ii * qq - iq * iq
    cdef double resistance_ohm = (iv * qq - qv * iq) / determinant
    cdef double per_farad = (qv * ii - iv * iq) / determinant
    cdef double misfit_v = sqrt(fmax(vv - resistance_ohm * iv - per_farad * qv, 0.0) / (n - 3))
    if at_least_or_nan(misfit_v, WORST_FIT_SHARE * resistance_ohm * crank.peak_a):
        return SKEWED
    crank.resistance_ohm = resistance_ohm
    crank.resistance_error = misfit_v * sqrt(qq / determinant) / resistance_ohm
    return NONE


cdef inline double likely_min_v(const Crank* crank) noexcept nogil:
    """A sharp minimum falls between two samples: on average, half a step before the lowest."""
    if crank.span_s > SLOWEST_SAMPLING_S:
        return crank.min_v
    return crank.min_v - fmin(known_or(crank.rise_v, 0.0) / 2.0, MAX_UNSAMPLED_SHARE * crank.min_v)


cdef Crank analyse_crank(
    const CrankCapture* capture, const CrankRing* ring, const Params* params
) noexcept nogil:
    cdef Crank crank = Crank(
        capture.start_s, capture.end_s - capture.start_s, capture.started,
        NAN, NAN, NAN, median_speed_rpm(capture, ring, params.engine.running_rpm),
        NAN, NAN, NO_CURRENT, capture.reported, NAN, NAN, NAN,
    )
    cdef long long index
    cdef const CrankSample* sample
    cdef double last_voltage_s = NAN
    for index in range(ring.first, ring.last):
        sample = sample_at(ring, index)
        crank.peak_a = fmax(crank.peak_a, -sample.any_current_a)
        if isnan(sample.voltage_v):
            continue
        if sample.time_s <= capture.start_s:
            crank.before_v = fmax(crank.before_v, sample.voltage_v)
            crank.before_a = fmax(crank.before_a, sample.any_current_a)
        if below_or_nan(sample.voltage_v, crank.min_v):
            crank.min_v, crank.rise_v = sample.voltage_v, NAN
            crank.span_s = known_or(sample.time_s - last_voltage_s, INFINITY)
        elif isnan(crank.rise_v):
            crank.rise_v = sample.voltage_v - crank.min_v
        last_voltage_s = sample.time_s
    if not isnan(crank.peak_a):
        crank.refusal = fit_resistance(ring, &crank)
    if crank.duration_s == 0.0:  # the whole start fell between two samples
        crank.duration_s = crank.peak_a = crank.min_v = NAN
    return crank
