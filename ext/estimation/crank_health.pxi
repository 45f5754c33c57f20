# What the cranks say about the battery.
# The dependences on temperature and SOC are assumptions, typical of starter batteries.

cdef double RESISTANCE_PER_K = 0.011  # of the logarithm; the acid conducts worse in the cold
cdef double RESISTANCE_AT_EMPTY = 0.5  # more than when full, growing with depth squared
cdef double STARTER_PER_K = 0.0039    # the starter's copper conducts better
cdef double SPEED_PER_K = 0.012       # the oil is thicker

# Each crank's error: its fit's, a floor, and that of bringing it to 25 °C and full charge.
cdef double CRANK_ERROR = 0.02
cdef double NORMALISING_ERROR_SHARE = 0.3
cdef double AGEING_PER_DAY = 0.015

# Until a crank has been seen, the battery is taken to lose a fifth of its voltage in one.
cdef double USUAL_SOC = 0.8
cdef double USUAL_DIP = 0.25
cdef double USUAL_DIP_ERROR = 0.5
# How the dip really depends on temperature, on SOC and on a starter still warm is learned.
cdef double DIP_PER_K_ERROR = 0.004
cdef double DIP_PER_DEPTH_ERROR = 0.3
cdef double WARM_DIP = -0.25  # 65 K of copper
cdef double ENGINE_WARMING_S = 900.0
cdef double ENGINE_COOLING_S = 14400.0
cdef double LIGHTEST_CRANK_SHARE = 0.6
cdef int BASELINE_CRANKS = 3

cdef double IGNITION_LOAD_C_RATE = -0.05


cdef struct LogMean:  # an inverse-variance mean of logarithms that lets old ones age
    double mean
    double variance
    double time_s


cdef enum:  # the dip is the battery's resistance over the starter's: (E - V) / V at the minimum
    DIP_LEVEL
    DIP_PER_K
    DIP_PER_DEPTH
    DIP_WARM


cdef struct Starting:
    LogMean resistance
    Kalman dip  # of its logarithm
    double engine_warmth
    double heaviest_a
    LogMean vigour
    double baseline_vigour
    int trend_count
    int trend_kind  # which of speed and dip the baseline was made from
    double load_c_rate
    double load_s  # for which it has been measured
    double outlook_time_s
    double next_min_v
    double time_left_s
    double alarm_left_s  # this and `alarming` allow for a very uncertain SOC
    bint alarming
    double voltage_soc   # by the last voltage with no charging current
    double most_soc      # by the earlier ones, and the time since
    bint rests_flat
    bint was_running
    bint at_risk
    # It would not start after a cold night with less charge than is thought, or a drain takes that
    # reserve. False while SOC is unknown.
    bint weak


cdef void starting_init(Starting* starting) noexcept nogil:
    starting.resistance = starting.vigour = LogMean(NAN, INFINITY, NAN)
    starting.dip.x[DIP_LEVEL] = log(USUAL_DIP)
    starting.dip.x[DIP_WARM] = WARM_DIP
    starting.dip.p[DIP_LEVEL][DIP_LEVEL] = square(USUAL_DIP_ERROR)
    starting.dip.p[DIP_PER_K][DIP_PER_K] = square(DIP_PER_K_ERROR)
    starting.dip.p[DIP_PER_DEPTH][DIP_PER_DEPTH] = square(DIP_PER_DEPTH_ERROR)
    starting.dip.p[DIP_WARM][DIP_WARM] = square(WARM_DIP)
    starting.load_c_rate = starting.next_min_v = starting.time_left_s = starting.alarm_left_s = NAN
    starting.most_soc, starting.outlook_time_s = NAN, -INFINITY


cdef void log_mean_add(LogMean* mean, double value, double variance, double time_s) noexcept nogil:
    if not isfinite(value):
        return
    cdef double days = known_or(time_s - mean.time_s, 0.0) / SECONDS_PER_DAY
    cdef double old_weight = 1.0 / (mean.variance + square(AGEING_PER_DAY) * days)
    mean.variance = 1.0 / (old_weight + 1.0 / variance)
    mean.mean = (known_or(mean.mean, 0.0) * old_weight + value / variance) * mean.variance
    mean.time_s = time_s


cdef inline double depth_or_usual(double soc) noexcept nogil:
    return 1.0 - known_or(soc, USUAL_SOC)


cdef inline double log_resistance_factor(double soc, double temp_c) noexcept nogil:
    return (
        RESISTANCE_PER_K * (REFERENCE_TEMP_C - temp_c)
        + log(1.0 + RESISTANCE_AT_EMPTY * square(depth_or_usual(soc)))
    )


cdef inline double log_dip_factor(double soc, double temp_c) noexcept nogil:
    return log_resistance_factor(soc, temp_c) + STARTER_PER_K * (REFERENCE_TEMP_C - temp_c)


cdef double source_v(
    const BatteryState* state, const BatteryParams* battery, double soc, double temp_c,
    double c_rate
) noexcept nogil:
    """The voltage behind a crank that follows a steady load. Surface charge gives it nothing."""
    cdef const Kalman* kalman = &state.filter.kalman
    cdef double drive = polarising(c_rate)
    return battery.cells * (
        learned_rested_v(kalman, battery, soc, temp_c)
        + learned_load_v(
            kalman, battery, soc, temp_c, (1.0 - DIFFUSION_SHARE) * drive, DIFFUSION_SHARE * drive
        )
    )


cdef inline double standing_c_rate(const Starting* starting) noexcept nogil:
    return fmin(starting.load_c_rate, IGNITION_LOAD_C_RATE)


cdef void learn_from_crank(
    Starting* starting, const Crank* crank, const BatteryState* state, const BatteryParams* battery,
    double temp_c
) noexcept nogil:
    cdef double factor = log_resistance_factor(state.soc, temp_c)
    cdef double variance = square(CRANK_ERROR) + square(NORMALISING_ERROR_SHARE * factor)
    log_mean_add(
        &starting.resistance, log(crank.resistance_ohm) - factor,
        variance + square(crank.resistance_error), crank.time_s,
    )

    # Known by its current alone, one much lighter than the others was some other load.
    starting.heaviest_a = fmax(starting.heaviest_a, crank.peak_a)
    if not crank.told and crank.peak_a < LIGHTEST_CRANK_SHARE * starting.heaviest_a:
        return
    cdef double from_v = crank.before_v
    if not isnan(state.soc):
        from_v = source_v(state, battery, state.soc, temp_c, standing_c_rate(starting))
    learn_dip(starting, log(from_v / crank.min_v - 1.0), crank.dip_seen, state.soc, temp_c)

    cdef double dip = log(crank.before_v / crank.min_v - 1.0) - log_dip_factor(state.soc, temp_c)
    if crank.refusal != NONE:
        learn_trend(starting, crank, dip if crank.dip_seen else NAN, temp_c, variance)


cdef double expected_log_dip(const Starting* starting, double soc, double temp_c) noexcept nogil:
    cdef const double* x = starting.dip.x
    return (
        x[DIP_LEVEL] + log_dip_factor(soc, temp_c) + x[DIP_PER_K] * (REFERENCE_TEMP_C - temp_c)
        + x[DIP_PER_DEPTH] * depth_or_usual(soc) + x[DIP_WARM] * starting.engine_warmth
    )


cdef void learn_dip(
    Starting* starting, double log_dip, bint in_full, double soc, double temp_c
) noexcept nogil:
    cdef double h[STATES]
    cdef double ph[STATES]
    cdef double deeper = log_dip - expected_log_dip(starting, soc, temp_c)
    # A slow input misses the bottom, so it can show only that the dip is deeper than was thought.
    if not (isfinite(deeper) and (in_full or deeper > 0.0)):
        return
    memset(h, 0, sizeof(h))
    h[DIP_LEVEL] = 1.0
    # With only a slow input, the cranks that it missed would pass for shallow ones.
    if in_full or not isnan(starting.resistance.mean):
        h[DIP_PER_K] = REFERENCE_TEMP_C - temp_c
        h[DIP_PER_DEPTH] = depth_or_usual(soc)
        h[DIP_WARM] = starting.engine_warmth
    cdef double variance = kalman_spread(&starting.dip, h, ph) + square(2.0 * CRANK_ERROR)
    if deeper > SURPRISE_SIGMAS * sqrt(variance):  # batteries fail suddenly: believe it at once
        starting.dip.p[DIP_LEVEL][DIP_LEVEL] += square(deeper)
        variance = kalman_spread(&starting.dip, h, ph) + square(2.0 * CRANK_ERROR)
    kalman_correct(&starting.dip, ph, deeper, variance)


cdef void learn_trend(
    Starting* starting, const Crank* crank, double dip, double temp_c, double variance
) noexcept nogil:
    """A shallow dip and a fast crank are good. Only their change over time means anything."""
    cdef double speed = log(crank.speed_rpm) + SPEED_PER_K * (REFERENCE_TEMP_C - temp_c)
    cdef double vigour = known_or((speed - dip) / 2.0, known_or(speed, -dip))
    cdef int kind = isfinite(speed) + 2 * isfinite(dip)
    if not isfinite(vigour) or starting.trend_count > 0 and kind != starting.trend_kind:
        return
    starting.trend_kind = kind
    starting.trend_count += 1
    log_mean_add(&starting.vigour, vigour, variance, crank.time_s)
    if starting.trend_count <= BASELINE_CRANKS:
        starting.baseline_vigour = starting.vigour.mean
