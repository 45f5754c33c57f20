# How one logarithm of a crank, such as the battery's resistance, depends on the conditions: a
# linear model that is learned by recursive least squares. For each of them, higher is worse.
# Offers: LEVEL, PER_COLD, PER_DEPTH, PER_WARMTH, TERMS, CrankConditions(temp_c, terms),
#   CrankQuality(variance, share), crank_model_init, crank_conditions, crank_model_at,
#   crank_model_variance, level_error, crank_model_age, crank_model_learn

cdef enum:
    LEVEL      # at 25 °C and full charge
    PER_COLD   # for each kelvin that the battery is colder
    PER_DEPTH  # of discharge
    PER_WARMTH  # of the engine, from 0 when it is as cold as the battery to 1 when it is hot
    TERMS

# The standard deviations of the dependences, before any crank.
cdef const double PER_COLD_ERROR = 0.004
cdef const double PER_DEPTH_ERROR = 0.3

cdef const double AGEING_PER_DAY = 0.007
# A battery fails suddenly, and does not recover suddenly. So a much better crank had help, unless
# this many in a row are as good.
cdef const int BETTER_CRANKS = 4


cdef struct CrankConditions:
    double temp_c  # the battery's
    double terms[TERMS]  # what each coefficient is multiplied by


cdef struct CrankQuality:
    double variance  # of its logarithm
    double share  # of one independent crank
    bint assisted  # another source may have carried part of it, as in a jump start


cdef void crank_model_init(
    CrankModel* model, double level, double level_error, double warmth_error
) noexcept nogil:
    memset(model, 0, sizeof(CrankModel))
    model.x[LEVEL] = level
    model.p[LEVEL][LEVEL] = square(level_error)
    model.p[PER_COLD][PER_COLD] = square(PER_COLD_ERROR)
    model.p[PER_DEPTH][PER_DEPTH] = square(PER_DEPTH_ERROR)
    model.p[PER_WARMTH][PER_WARMTH] = square(warmth_error)


cdef inline CrankConditions crank_conditions(
    double temp_c, double soc, double engine_warmth
) noexcept nogil:
    # On Arrhenius' scale: a kelvin counts for more in the cold.
    cdef double cold = (REFERENCE_TEMP_C - temp_c) * (REFERENCE_TEMP_C + 273.15) / (temp_c + 273.15)
    cdef CrankConditions conditions
    conditions.temp_c, conditions.terms = temp_c, [1.0, cold, 1.0 - soc, engine_warmth]
    return conditions


cdef inline double crank_model_at(const CrankModel* model, const double* terms) noexcept nogil:
    cdef int i
    cdef double total = 0.0
    for i in range(<int>TERMS):
        total += model.x[i] * terms[i]
    return total


cdef double crank_model_variance(
    const CrankModel* model, const double* terms, double* ph
) noexcept nogil:
    """The variance of the model's value. Leaves P h in `ph`."""
    cdef int i, j
    cdef double variance = 0.0
    for i in range(<int>TERMS):
        ph[i] = 0.0
        for j in range(<int>TERMS):
            ph[i] += model.p[i][j] * terms[j]
        variance += terms[i] * ph[i]
    return fmax(variance, 0.0)


cdef inline double level_error(const CrankModel* model) noexcept nogil:
    return sqrt(fmax(model.p[LEVEL][LEVEL], 0.0))


cdef inline void crank_model_age(CrankModel* model, double dt_s) noexcept nogil:
    model.p[LEVEL][LEVEL] += square(AGEING_PER_DAY) * dt_s / SECONDS_PER_DAY


cdef void crank_model_learn(
    CrankModel* model, const double* terms, double worse, double error, CrankQuality quality
) noexcept nogil:
    """`worse` is the crank's value less the model's, and `error` that of this value alone."""
    cdef int i, j
    cdef double ph[TERMS]
    cdef double variance = quality.variance + square(error)
    cdef double total = crank_model_variance(model, terms, ph) + variance
    if not isfinite(worse) or quality.assisted and model.count > 0 and worse < -2.0 * sqrt(total):
        return
    cdef bint outlier = fabs(worse) > GATE_SIGMAS * sqrt(total)
    # With nothing to compare, a source at several starts is taken for a charger or solar panels.
    cdef bint suspect = quality.assisted and model.count == 0 or outlier and worse < 0.0
    model.better_count = model.better_count + 1 if suspect else 0
    if 0 < model.better_count < BETTER_CRANKS:
        model.x[LEVEL] += fmax(worse, 0.0)  # help cannot have made it worse
        return
    if outlier:
        model.p[LEVEL][LEVEL] += square(worse)
        quality.share = 1.0
    total = crank_model_variance(model, terms, ph) + variance / quality.share
    # As kalman_correct, but that multiplies by the reciprocal, and so rounds differently.
    for i in range(<int>TERMS):
        model.x[i] += ph[i] * worse / total
        for j in range(<int>TERMS):
            model.p[i][j] -= ph[i] * ph[j] / total
    model.count, model.better_count = min(model.count + 1, 1 << 30), 0
