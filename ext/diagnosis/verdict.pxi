# What a workshop should do with the battery, and why. The thresholds are assumptions.
#
# Wear is the logarithm of the nameplate over the capacity. Each sign of it is weak alone, so they
# are combined by their errors. A battery's resistance rises about as its capacity falls.
# Offers: Assessment(verdict, finding, wear), starter_is_faulty, verdict_step

cdef const double VERDICT_PERIOD_S = 1.0
cdef const double REPLACE_SOON_SOH = 0.77
cdef const double REPLACE_SOH = 0.5
cdef const double WEAR_HYSTERESIS = 0.04
cdef const double MAX_WEAR_ERROR = 0.27

# A new battery's resistance at 25 °C, per cell. At its rated current and -18 °C, a cell loses about
# 0.85 V in 10 s, which is 1.9 times what the first instant at 25 °C would give.
cdef const double RATED_V_PER_CELL = 0.45
cdef const double RATED_RESISTANCE_ERROR = 0.15
# With no rating, that of the cranking study's truck battery. Car batteries often have half as much.
cdef const double TYPICAL_OHM_AH = 0.1125
cdef const double TYPICAL_RESISTANCE_ERROR = 0.22

# Factors over the battery's own best resistance, or over the starter's and the cranks' first level.
cdef const double REPLACE_SOON_RESISTANCE_FACTOR = 1.5
cdef const double REPLACE_RESISTANCE_FACTOR = 2.0
cdef const double STARTER_FAULT_FACTOR = 1.3
cdef const double SLOW_CRANK_FACTOR = 1.35

cdef const double SELF_DISCHARGE_C_RATE = 0.0008  # 2 % a day
cdef const double ACCEPTANCE_VALID_FROM_C = 15.0
cdef const double FULL_MUST_START_AT_C = 5.0
cdef const double CRANKS_WELL_AT_C = -12.0
# With no temperature, the cranks may have been this much colder.
cdef const double UNSEEN_COLD_K = 40.0
cdef const double CHARGE_UNDER_SOC = 0.6


cdef struct Assessment:
    Verdict verdict
    Finding finding  # the reason for it
    double wear, wear_error  # the estimate and its standard deviation
    double unseen_cold_k  # how much colder the cranks may have been
    double waited_s  # left until the next assessment


cdef inline void add_wear(Assessment* assessment, double wear, double error) noexcept nogil:
    cdef double share = (
        square(assessment.wear_error) / (square(assessment.wear_error) + square(error))
    )
    assessment.wear += share * (wear - assessment.wear)
    assessment.wear_error *= sqrt(1.0 - share)


cdef void estimate_wear(
    Assessment* assessment, const BatteryParams* battery, const BatteryState* state,
    const CrankHealth* health
) noexcept nogil:
    cdef const Kalman* kalman = &state.filter.kalman
    assessment.wear = log(kalman.x[INVERSE_SOH])
    assessment.wear_error = sqrt(kalman.p[INVERSE_SOH][INVERSE_SOH]) / kalman.x[INVERSE_SOH]
    if state.filter.capacity_unproven:
        assessment.wear, assessment.wear_error = 0.0, INVERSE_SOH_PRIOR
    if health.resistance.count == 0:
        if isnan(state.soh):  # the voltage alone is no ground for a verdict
            assessment.wear_error = INFINITY
        return
    cdef double new_ohm = RATED_V_PER_CELL * battery.cells / battery.cold_cranking_a
    cdef double error = RATED_RESISTANCE_ERROR
    if isnan(new_ohm):
        new_ohm = TYPICAL_OHM_AH * battery.cells / battery.capacity_ah
        error = TYPICAL_RESISTANCE_ERROR
    # A battery that is better than the reference is merely of another design.
    cdef double level = health.resistance.x[LEVEL] - RESISTANCE_PER_K * assessment.unseen_cold_k
    add_wear(
        assessment, fmax(level - log(new_ohm), 0.0), hypot(error, level_error(&health.resistance))
    )


cdef inline double rise(const CrankModel* model, double best) noexcept nogil:
    """The factor by which it has surely risen. NaN where that is not known."""
    return exp(model.x[LEVEL] - level_error(model) - best)


cdef inline double battery_rise(
    const Assessment* assessment, const CrankHealth* health
) noexcept nogil:
    """A worse starter or cable makes the dip shallower, so a deeper one is the battery's."""
    cdef double cold = RESISTANCE_PER_K * assessment.unseen_cold_k
    if health.resistance.count > 0:
        return rise(&health.resistance, health.best_resistance + cold)
    return rise(&health.dip, health.best_dip + cold + MISSED_ERROR_SHARE * health.missed_dip)


cdef inline bint starter_is_faulty(const CrankHealth* health) noexcept nogil:
    """A bad contact raises its resistance, and a shorted winding lowers it."""
    cdef double change = fabs(starter_level(health) - health.first_starter)
    return health.starter_dead or change - level_error(&health.dip) > log(STARTER_FAULT_FACTOR)


cdef double full_crank_margin(
    const StartForecast* forecast, const BatteryState* state, const Params* params, double temp_c
) noexcept nogil:
    """Of a cold start with a full battery, as a share of start.min_v. NaN before a few cranks."""
    if forecast.health.dip.count < BASELINE_CRANKS:
        return NAN
    cdef double min_v = cold_crank_min_v(forecast, state, &params.battery, 1.0, temp_c)
    return min_v / params.start.min_v - 1.0


cdef Finding reason_to_replace_now(
    const Assessment* assessment, const BatteryState* state, const Diagnosis* diagnosis,
    const CrankHealth* health
) noexcept nogil:
    if battery_has_failed(diagnosis):
        return FINDING_FAILED
    if assessment.wear - assessment.wear_error > -log(REPLACE_SOH):
        return FINDING_WORN if isnan(state.soh) else FINDING_SMALL_CAPACITY
    if battery_rise(assessment, health) > REPLACE_RESISTANCE_FACTOR:
        return FINDING_RESISTANCE_RISEN
    return FINDING_SOUND


cdef Finding reason_to_replace_soon(
    const Assessment* assessment, const Params* params, const BatteryState* state,
    const Diagnosis* diagnosis, const StartForecast* forecast
) noexcept nogil:
    cdef const CrankHealth* health = &forecast.health
    cdef const Kalman* kalman = &state.filter.kalman
    cdef double hysteresis = (
        WEAR_HYSTERESIS * (assessment.verdict in (VERDICT_REPLACE_SOON, VERDICT_REPLACE))
    )
    if diagnosis.imbalance.found:
        return FINDING_IMBALANCED
    if kalman.x[OFFSET_OFF] - sqrt(kalman.p[OFFSET_OFF][OFFSET_OFF]) > SELF_DISCHARGE_C_RATE:
        return FINDING_SELF_DISCHARGE
    if (
        assessment.wear + hysteresis > -log(REPLACE_SOON_SOH)
        and assessment.wear_error < MAX_WEAR_ERROR
    ):
        return FINDING_WORN if isnan(state.soh) else FINDING_SMALL_CAPACITY
    if battery_rise(assessment, health) + hysteresis > REPLACE_SOON_RESISTANCE_FACTOR:
        return FINDING_RESISTANCE_RISEN
    if not starter_is_faulty(health) and hysteresis / 2.0 > full_crank_margin(
        forecast, state, params, FULL_MUST_START_AT_C + assessment.unseen_cold_k
    ):
        return FINDING_WEAK_WHEN_FULL
    if accepts_too_little(&diagnosis.soc) and diagnosis.soc.acceptance_c > ACCEPTANCE_VALID_FROM_C:
        return FINDING_LOW_ACCEPTANCE
    return FINDING_SOUND


cdef void verdict_step(
    Assessment* assessment, const Params* params, const BatteryState* state,
    const Diagnosis* diagnosis, const StartForecast* forecast, const Faults* faults, double dt_s
) noexcept nogil:
    cdef const CrankHealth* health = &forecast.health
    assessment.waited_s -= dt_s
    if assessment.waited_s > 0.0:
        return
    assessment.waited_s = VERDICT_PERIOD_S
    assessment.unseen_cold_k = UNSEEN_COLD_K if health.temp_assumed else 0.0
    estimate_wear(assessment, &params.battery, state, health)
    cdef Finding now = reason_to_replace_now(assessment, state, diagnosis, health)
    cdef Finding soon = reason_to_replace_soon(assessment, params, state, diagnosis, forecast)
    cdef double low_soc = (
        CHARGE_UNDER_SOC + WEAR_HYSTERESIS * (assessment.verdict == VERDICT_CHARGE)
    )

    if now != FINDING_FAILED and (
        is_active(faults, BATTERY_DISCONNECTED) or diagnosis.mismatch.found
    ):
        assessment.verdict, assessment.finding = VERDICT_UNKNOWN, FINDING_OTHER_FAULT
    elif now != FINDING_SOUND:
        assessment.verdict, assessment.finding = VERDICT_REPLACE, now
    elif soon != FINDING_SOUND:
        assessment.verdict, assessment.finding = VERDICT_REPLACE_SOON, soon
    elif state.soc < low_soc or diagnosis.start.ocv_is_flat and at_least_or_nan(
        state.soc_sigma, UNCERTAIN_SIGMA
    ):
        assessment.verdict, assessment.finding = VERDICT_CHARGE, FINDING_LOW_CHARGE
    elif starter_is_faulty(health):
        assessment.verdict, assessment.finding = VERDICT_GOOD, FINDING_STARTER
    elif rise(&health.weakness, health.first_weakness) > SLOW_CRANK_FACTOR:
        assessment.verdict, assessment.finding = VERDICT_UNKNOWN, FINDING_SLOW_CRANKS
    elif diagnosis.start.alarming:
        assessment.verdict, assessment.finding = VERDICT_UNKNOWN, FINDING_LITTLE_RESERVE
    elif health.resistance.count >= BASELINE_CRANKS or not (
        isnan(state.soh) or state.filter.capacity_unproven
    ):
        assessment.verdict, assessment.finding = VERDICT_GOOD, FINDING_SOUND
    elif full_crank_margin(forecast, state, params, CRANKS_WELL_AT_C) > 0.0:
        assessment.verdict, assessment.finding = VERDICT_GOOD, FINDING_CRANKS_WELL
    elif health.dip.count >= BASELINE_CRANKS:
        assessment.verdict, assessment.finding = VERDICT_UNKNOWN, FINDING_LITTLE_RESERVE
    else:
        assessment.verdict, assessment.finding = VERDICT_UNKNOWN, FINDING_TOO_LITTLE_KNOWN
