# What the cranks say about the battery and the starter. The dip is the battery's resistance over
# the starter's: (E - V) / V at the crank's minimum.
#
# The dependences here are assumptions, typical of starter batteries. Each model learns the rest.
# Offers: RESISTANCE_PER_K, USUAL_SOC, MISSED_ERROR_SHARE, BASELINE_CRANKS, crank_health_init,
#   crank_health_age, update_engine_warmth, expected_log_dip, log_dip_error, starter_level,
#   learn_from_crank

cdef const double RESISTANCE_PER_K = 0.013  # of the logarithm; the acid conducts worse in the cold
cdef const double RESISTANCE_AT_EMPTY = 0.9  # more than when full, growing with depth squared
cdef const double STARTER_PER_K = 0.0039    # the starter's copper conducts better
cdef const double SLOWNESS_PER_K = 0.01     # the oil is thicker
cdef const double HOT_ENGINE_K = 65.0       # over the battery
cdef const double WARM_SLOWNESS = -0.2

cdef const double PER_WARMTH_ERROR = 0.25
cdef const double CRANK_ERROR = 0.02
cdef const double SHARED_ERROR_S = 3600.0  # so the restarts of one trip count as about one crank
cdef const double SPEED_ERROR = 0.05

# Until a crank has been seen, the battery is taken to lose a fifth of its voltage in one.
cdef const double USUAL_SOC = 0.8
cdef const double USUAL_DIP = 0.24  # when full
cdef const double USUAL_DIP_ERROR = 0.5
cdef const double UNKNOWN_LEVEL_ERROR = 10.0
cdef const double KNOWN_LEVEL_ERROR = 0.05

# A slow input misses the inrush, and shows the dip of a turning starter. The logarithm of the dip
# is then about 0.9 less in a measured car's start, and 1.2 less in the simulated truck's.
cdef const double MISSED_DIP = 1.05
cdef const double INRUSH_S = 0.3
cdef const double MISSED_ERROR_SHARE = 0.5
cdef const double SLOW_CRANKS_REMEMBERED = 10.0

# With less than these the starter did not turn the engine, as in a start by rolling.
cdef const double MIN_DIP = 0.025
cdef const double LIGHTEST_CRANK_SHARE = 0.6
# A starter that is held this long against a still engine pulls the battery down further.
cdef const double STALLED_S = 1.0
cdef const double STALLED_DIP = 0.1

cdef const double ENGINE_WARMING_S = 900.0
cdef const double ENGINE_COOLING_S = 14400.0
cdef const int BASELINE_CRANKS = 3


cdef void crank_health_init(CrankHealth* health) noexcept nogil:
    crank_model_init(&health.resistance, 0.0, UNKNOWN_LEVEL_ERROR, 0.0)
    crank_model_init(&health.dip, log(USUAL_DIP), USUAL_DIP_ERROR, PER_WARMTH_ERROR)
    crank_model_init(&health.weakness, 0.0, UNKNOWN_LEVEL_ERROR, PER_WARMTH_ERROR)
    health.dip.x[PER_WARMTH] = -STARTER_PER_K * HOT_ENGINE_K
    health.weakness.x[PER_WARMTH] = WARM_SLOWNESS
    health.first_weakness = health.first_starter = health.best_resistance = health.best_dip = NAN


cdef void crank_health_age(CrankHealth* health, double dt_s) noexcept nogil:
    crank_model_age(&health.resistance, dt_s)
    crank_model_age(&health.dip, dt_s)
    crank_model_age(&health.weakness, dt_s)


cdef void update_engine_warmth(
    CrankHealth* health, double over_battery_k, bint was_running, double dt_s
) noexcept nogil:
    """By the engine's temperature, else by the time that it has run and stood."""
    if not isnan(over_battery_k):
        health.engine_warmth = over_battery_k / HOT_ENGINE_K
        return
    health.engine_warmth += (was_running - health.engine_warmth) * lag_share(
        dt_s, ENGINE_WARMING_S if was_running else ENGINE_COOLING_S
    )


cdef inline double assumed_resistance(const double* terms) noexcept nogil:
    """The logarithm, less that at 25 °C and full charge."""
    return (
        RESISTANCE_PER_K * terms[PER_COLD]
        + log(1.0 + RESISTANCE_AT_EMPTY * square(terms[PER_DEPTH]))
    )


cdef inline double assumed_dip(const double* terms, double temp_c) noexcept nogil:
    return assumed_resistance(terms) - log(1.0 + STARTER_PER_K * (temp_c - REFERENCE_TEMP_C))


cdef double expected_log_dip(const CrankHealth* health, CrankConditions conditions) noexcept nogil:
    cdef const double* terms = conditions.terms
    return (
        assumed_dip(terms, conditions.temp_c) + crank_model_at(&health.dip, terms)
        + crank_model_at(&health.resistance, terms) - health.resistance.x[LEVEL]
    )


cdef double log_dip_error(
    const CrankHealth* health, CrankConditions conditions, double temp_error_k
) noexcept nogil:
    cdef double ph[TERMS]
    cdef const CrankModel* model = &health.dip
    if health.resistance.count > 0:
        model = &health.resistance
    cdef double variance = crank_model_variance(model, conditions.terms, ph)
    return sqrt(
        variance + square(2.0 * CRANK_ERROR) + square(MISSED_ERROR_SHARE * health.missed_dip)
        + square((RESISTANCE_PER_K + STARTER_PER_K) * temp_error_k)
    )


cdef inline double starter_level(const CrankHealth* health) noexcept nogil:
    if health.resistance.count == 0:
        return NAN
    return health.resistance.x[LEVEL] - health.dip.x[LEVEL]


cdef double learn_resistance(
    CrankHealth* health, double ohm, double error, const double* terms, CrankQuality quality
) noexcept nogil:
    """Returns by how much the crank's logarithm is still over the model's."""
    cdef CrankModel* model = &health.resistance
    cdef double level_before = model.x[LEVEL] if model.count > 0 else NAN
    cdef double measured = log(ohm) - assumed_resistance(terms)
    crank_model_learn(model, terms, measured - crank_model_at(model, terms), error, quality)
    health.dip.x[LEVEL] += known_or(model.x[LEVEL] - level_before, 0.0)
    if isnan(level_before) and model.count > 0 and health.dip.count == 0:
        health.dip.p[PER_COLD][PER_COLD] = square(STARTER_PER_K / 2.0)  # all that is left to it
    return measured - crank_model_at(model, terms) if model.count > 0 else NAN


cdef void learn_dip(
    CrankHealth* health, const Crank* crank, CrankConditions conditions, double log_dip,
    CrankQuality quality
) noexcept nogil:
    cdef double* terms = conditions.terms  # of this function's own copy
    cdef CrankModel* model = &health.dip
    cdef double deeper = log_dip - expected_log_dip(health, conditions)
    if health.resistance.count > 0:  # that shows this dependence better
        terms[PER_DEPTH] = 0.0
    if crank.span_s <= SLOWEST_SAMPLING_S:
        health.missed_dip = 0.0
        crank_model_learn(model, terms, deeper, CRANK_ERROR, quality)
        return

    # A slow input shows only that the dip was at least this deep. The rest is a guess, which must
    # not replace what fast samples have shown.
    if model.count > 0 and health.missed_dip == 0.0:
        if deeper > GATE_SIGMAS * sqrt(quality.variance + model.p[LEVEL][LEVEL]):
            model.x[LEVEL] += deeper
        return
    cdef double least_level = model.x[LEVEL] + deeper
    terms[PER_COLD] = terms[PER_DEPTH] = terms[PER_WARMTH] = 0.0
    health.missed_dip = MISSED_DIP * lag_share(crank.span_s, INRUSH_S)
    cdef double error = MISSED_ERROR_SHARE * health.missed_dip
    model.p[LEVEL][LEVEL] += quality.share * square(error / SLOW_CRANKS_REMEMBERED)
    crank_model_learn(model, terms, deeper + health.missed_dip, error, quality)
    model.x[LEVEL] = fmax(model.x[LEVEL], least_level)


cdef void learn_weakness(
    CrankHealth* health, const Crank* crank, CrankConditions conditions, CrankQuality quality
) noexcept nogil:
    """Only its change over time means anything."""
    cdef const double* terms = conditions.terms
    cdef CrankModel* model = &health.weakness
    cdef double dip = NAN
    if crank.span_s <= SLOWEST_SAMPLING_S:
        dip = log(crank.before_v / crank.min_v - 1.0) - assumed_dip(terms, conditions.temp_c)
    cdef double slowness = -log(crank.speed_rpm) - SLOWNESS_PER_K * terms[PER_COLD]
    cdef double weakness = known_or((slowness + dip) / 2.0, known_or(slowness, dip))
    cdef int kind = isfinite(slowness) + 2 * isfinite(dip)
    if not isfinite(weakness) or model.count > 0 and kind != health.weakness_kind:
        return
    health.weakness_kind = kind
    crank_model_learn(model, terms, weakness - crank_model_at(model, terms), SPEED_ERROR, quality)
    if 0 < model.count <= BASELINE_CRANKS:
        health.first_weakness = model.x[LEVEL]


cdef void keep_best_levels(CrankHealth* health) noexcept nogil:
    cdef double resistance_error = level_error(&health.resistance)
    cdef double dip_error = level_error(&health.dip)
    if health.resistance.count >= BASELINE_CRANKS:
        health.best_resistance = fmin(
            health.best_resistance, health.resistance.x[LEVEL] + resistance_error
        )
        if isnan(health.first_starter) and dip_error < KNOWN_LEVEL_ERROR:
            health.first_starter = starter_level(health)
    if health.dip.count >= BASELINE_CRANKS:
        health.best_dip = fmin(health.best_dip, health.dip.x[LEVEL] + dip_error)


cdef void learn_from_crank(
    CrankHealth* health, const Crank* crank, CrankConditions conditions, double source_v,
    double conditions_error, double since_last_s, bint assisted, bint on_charge
) noexcept nogil:
    cdef CrankQuality quality = CrankQuality(
        square(CRANK_ERROR) + square(conditions_error),
        clamp(since_last_s / SHARED_ERROR_S, 0.01, 1.0), assisted,
    )
    cdef double dip = crank.before_v / crank.min_v - 1.0
    health.starter_dead = (
        crank.reported and crank.started == 0.0 and crank.duration_s > STALLED_S
        and isnan(crank.speed_rpm) and dip < STALLED_DIP and crank.span_s < STALLED_S
    )
    if at_most_or_nan(dip, MIN_DIP) or health.starter_dead:
        return
    cdef double excess = NAN, ohm = crank.resistance_ohm
    if on_charge:  # that voltage may collapse in the first instant, and pass for resistance
        ohm = fmin(ohm, (source_v - crank.min_v) / crank.peak_a)
    if crank.refusal == NONE and ohm > 0.0:
        excess = learn_resistance(health, ohm, crank.resistance_error, conditions.terms, quality)
    # Known by its current alone, one much lighter than the others was some other load.
    health.heaviest_a = fmax(health.heaviest_a, crank.peak_a)
    if not crank.reported and crank.peak_a < LIGHTEST_CRANK_SHARE * health.heaviest_a:
        return
    if crank.refusal != NONE:
        learn_weakness(health, crank, conditions, quality)
    if not isnan(excess):  # the dip then corrects only the starter, which depends on less
        quality.variance = (
            square(CRANK_ERROR) + square(conditions_error * STARTER_PER_K / RESISTANCE_PER_K)
        )
    cdef double log_dip = log(source_v / likely_min_v(crank) - 1.0) - known_or(excess, 0.0)
    learn_dip(health, crank, conditions, log_dip, quality)
    if not on_charge:
        keep_best_levels(health)
