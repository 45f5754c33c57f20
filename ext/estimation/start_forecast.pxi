# State of function: the next crank's minimum, and the time left until a start is at risk.
# Offers: StartForecast(health, next_min_v, time_left_s, safe_left_s, period_s, margin_soc,
#   emptying_s, weak), forecast_init, forecast_after_crank, cold_crank_min_v, crank_min_v,
#   next_crank_sigma_v, start_limit_c, forecast_step, forecast_store, forecast_restore,
#   forecast_pass_outage

cdef const double LOAD_LAG_S = 30.0
cdef const double MIN_LOAD_C_RATE = 0.0001
cdef const double FORECAST_PERIOD_S = 0.5
# Of the voltage: more than one step of the temperature makes.
cdef const double WEAK_HYSTERESIS = 0.02
cdef const double RESERVE_COLDER_K = 20.0
cdef const double RESERVE_SOC = 0.55  # as low as fuel economy and its errors may leave it
cdef const double IGNITION_LOAD_C_RATE = -0.05  # brief, so only its ohmic share counts
cdef const double RESISTANCE_PER_SOC = 0.3  # for what an error in SOC does to a crank
cdef const double PROBE_SCATTER_SHARE = 0.5  # of a temperature's error; the rest is always the same
cdef const double JUST_CHARGED_V_PER_CELL = 0.03  # over the OCV
# With its acid used up, any battery has many times its resistance.
cdef const double EXHAUSTED_SOC = 0.1
cdef const double COLDEST_START_C = -50.0
cdef const double WARMEST_START_C = 50.0


cdef struct StartForecast:
    CrankHealth health
    double load_c_rate  # low-passed, with the engine off
    double load_s  # for which it has been measured
    double last_crank_s, forecast_time_s  # on the core's clock
    double next_min_v  # the next crank's minimum
    double time_left_s  # until a start is at risk, at this load
    double safe_left_s  # the same, from a lower SOC where that is not trusted
    bint was_running  # at the last forecast
    double period_s  # since the forecast before
    double margin_soc  # over the lowest SOC that starts the engine
    double emptying_s  # for this load to take the whole capacity. NaN with no load.
    # It would not start after a cold night with less charge than is thought, or a drain takes that
    # reserve. False while SOC is unknown.
    bint weak


cdef void forecast_init(StartForecast* forecast) noexcept nogil:
    crank_health_init(&forecast.health)
    forecast.load_c_rate = forecast.next_min_v = forecast.time_left_s = forecast.safe_left_s = NAN
    forecast.forecast_time_s = forecast.last_crank_s = -INFINITY


cdef double source_v(
    const BatteryState* state, const BatteryParams* battery, double soc, double temp_c,
    double c_rate
) noexcept nogil:
    """The voltage behind a crank that follows a steady load. Surface charge gives it nothing."""
    cdef const Kalman* kalman = &state.filter.kalman
    cdef double drive = polarising(c_rate)
    return battery.cells * (
        learned_ocv_v(kalman, battery, soc, temp_c)
        + learned_load_v(
            kalman, battery, soc, temp_c, (1.0 - DIFFUSION_SHARE) * drive, DIFFUSION_SHARE * drive
        )
    )


cdef void forecast_after_crank(
    StartForecast* forecast, const Crank* crank, const BatteryState* state,
    const BatteryParams* battery,
    double temp_c, double temp_error_k, bint on_source, bint alarming, double time_s
) noexcept nogil:
    # Near empty, SOC is often too uncertain to publish.
    if (
        state.likely_soc < EXHAUSTED_SOC
        or crank.before_v < battery.chemistry.cut_off_v * battery.cells
    ):
        return
    # Beside a battery that is known to start well, a source is a charger or solar panels.
    cdef bint assisted = on_source and (
        forecast.weak or alarming or isnan(state.soc) or forecast.health.dip.count == 0
    )
    cdef double from_v = fmin(crank.before_v, battery.chemistry.max_ocv_v * battery.cells)
    cdef double loaded_c_rate = fmax(
        fmin(crank.before_a / battery.capacity_ah, IGNITION_LOAD_C_RATE), -LINEAR_C_RATE
    )
    # A higher voltage is surface charge. A lower one is a weakness that the forecast must include.
    if not isnan(state.soc):
        from_v = fmin(
            fmax(from_v, source_v(state, battery, state.soc, temp_c, loaded_c_rate)),
            source_v(state, battery, state.soc, temp_c, 0.0),
        )
    cdef double conditions_error = sqrt(
        square(RESISTANCE_PER_K * PROBE_SCATTER_SHARE * temp_error_k)
        + square(RESISTANCE_PER_SOC * known_or(state.soc_sigma, SOC_PRIOR))
        # How much of a surface charge lasts until the minimum differs between batteries.
        + square(fmax((crank.before_v - from_v) / (crank.before_v - crank.min_v), 0.0) / 2.0)
    )
    learn_from_crank(
        &forecast.health, crank,
        crank_conditions(temp_c, known_or(state.soc, USUAL_SOC), forecast.health.engine_warmth),
        from_v, conditions_error, crank.time_s - forecast.last_crank_s, assisted,
        on_charge=crank.before_v > from_v + JUST_CHARGED_V_PER_CELL * battery.cells,
    )
    forecast.last_crank_s = crank.time_s
    forecast.forecast_time_s = fmin(forecast.forecast_time_s, time_s - FORECAST_PERIOD_S)  # due now
    forecast.health.temp_assumed = temp_error_k >= ASSUMED_ERROR_K


cdef double cold_crank_min_v(
    const StartForecast* forecast, const BatteryState* state, const BatteryParams* battery,
    double soc, double temp_c
) noexcept nogil:
    """After a night at this temperature."""
    cdef double dip = exp(expected_log_dip(&forecast.health, crank_conditions(temp_c, soc, 0.0)))
    return source_v(state, battery, soc, temp_c, OHMIC_SHARE * IGNITION_LOAD_C_RATE) / (1.0 + dip)


cdef double crank_min_v(
    const StartForecast* forecast, const BatteryState* state, const BatteryParams* battery,
    double soc, double temp_c
) noexcept nogil:
    """With the present load and engine."""
    cdef const CrankHealth* health = &forecast.health
    cdef double dip = exp(
        expected_log_dip(health, crank_conditions(temp_c, soc, health.engine_warmth))
    )
    cdef double c_rate = fmin(forecast.load_c_rate, OHMIC_SHARE * IGNITION_LOAD_C_RATE)
    return source_v(state, battery, soc, temp_c, c_rate) / (1.0 + dip)


cdef double next_crank_sigma_v(
    const StartForecast* forecast, const BatteryState* state, double temp_c, double temp_error_k
) noexcept nogil:
    cdef const CrankHealth* health = &forecast.health
    cdef CrankConditions conditions = crank_conditions(
        temp_c, state.likely_soc, health.engine_warmth
    )
    cdef double dip = exp(expected_log_dip(health, conditions))
    return forecast.next_min_v * dip / (1.0 + dip) * hypot(
        log_dip_error(health, conditions, temp_error_k),
        RESISTANCE_PER_SOC * known_or(state.soc_sigma, SOC_PRIOR),
    )


cdef double start_limit_c(
    const StartForecast* forecast, const BatteryState* state, const Params* params
) noexcept nogil:
    """The lowest temperature at which a cold crank stays over start.min_v."""
    cdef double low = COLDEST_START_C, high = WARMEST_START_C, middle
    for _ in range(11):
        middle = (low + high) / 2.0
        if cold_crank_min_v(
            forecast, state, &params.battery, state.likely_soc, middle
        ) >= params.start.min_v:
            high = middle
        else:
            low = middle
    return high


cdef double lowest_starting_soc(
    const StartForecast* forecast, const BatteryState* state, const Params* params, double temp_c
) noexcept nogil:
    """Below this, either the reserve is gone or the crank would dip too far."""
    cdef const BatteryParams* battery = &params.battery
    cdef double locked = locked_soc(battery, forecast.load_c_rate, temp_c)
    cdef double low = locked + (1.0 - locked) * params.start.reserve_pct / 100.0
    cdef double high = state.soc, middle
    if low >= high or crank_min_v(forecast, state, battery, low, temp_c) >= params.start.min_v:
        return low
    for _ in range(12):
        middle = (low + high) / 2.0
        if crank_min_v(forecast, state, battery, middle, temp_c) >= params.start.min_v:
            high = middle
        else:
            low = middle
    return high


cdef bint starts_when_cold(
    const StartForecast* forecast, const BatteryState* state, const Params* params, double temp_c
) noexcept nogil:
    return params.start.min_v * (1.0 + WEAK_HYSTERESIS * forecast.weak) < cold_crank_min_v(
        forecast, state, &params.battery, fmin(state.soc, RESERVE_SOC), temp_c - RESERVE_COLDER_K
    )


cdef bint forecast_step(
    StartForecast* forecast, const BatteryState* state, const Params* params,
    const BatterySample* sample,
    double power_mode, bint cranking, double parked_drain_a, double engine_c, double time_s
) noexcept nogil:
    """True when the forecast has been renewed."""
    cdef double c_rate = sample.flow_c_rate - sensor_offset(&state.filter, sample)
    if power_mode == RUNNING or isnan(sample.c_rate) and not cranking:
        forecast.load_c_rate, forecast.load_s = NAN, 0.0
    elif sample.flow_s > 0.0 and not cranking:
        # The trip's own loads go off soon after the engine, so the lag begins short.
        forecast.load_s += sample.flow_s
        forecast.load_c_rate = low_pass(
            forecast.load_c_rate, c_rate, sample.flow_s, fmin(forecast.load_s / 4.0, LOAD_LAG_S)
        )
    if time_s < forecast.forecast_time_s + FORECAST_PERIOD_S:
        return False
    cdef double dt_s = fmin(time_s - forecast.forecast_time_s, 1e7)
    forecast.forecast_time_s, forecast.period_s = time_s, dt_s
    crank_health_age(&forecast.health, dt_s)
    if not cranking:
        update_engine_warmth(&forecast.health, engine_c - sample.temp_c, forecast.was_running, dt_s)
    forecast.was_running = power_mode == RUNNING

    forecast.next_min_v = forecast.time_left_s = forecast.safe_left_s = forecast.emptying_s = NAN
    if not isnan(state.soc) or forecast.health.dip.count > 0:
        forecast.next_min_v = crank_min_v(
            forecast, state, &params.battery, state.likely_soc, sample.temp_c
        )
    if isnan(state.soc):
        forecast.weak = False
        return True
    forecast.margin_soc = state.soc - lowest_starting_soc(forecast, state, params, sample.temp_c)
    forecast.weak = parked_drain_a > params.parking.max_drain_a or not starts_when_cold(
        forecast, state, params, sample.temp_c
    )
    if forecast.load_c_rate < -MIN_LOAD_C_RATE:
        forecast.emptying_s = SECONDS_PER_HOUR * state.likely_soh / -forecast.load_c_rate
    cdef double untrusted = fmax(state.soc_sigma - params.estimator.trusted_sigma_pct / 100.0, 0.0)
    forecast.time_left_s = fmax(forecast.margin_soc, 0.0) * forecast.emptying_s
    forecast.safe_left_s = fmax(forecast.margin_soc - untrusted, 0.0) * forecast.emptying_s
    return True


cdef void forecast_store(const StartForecast* forecast, StoredCranks* stored) noexcept nogil:
    stored.health = forecast.health


cdef void forecast_restore(StartForecast* forecast, const StoredCranks* stored) noexcept nogil:
    forecast.health = stored.health


cdef void forecast_pass_outage(StartForecast* forecast, double outage_s) noexcept nogil:
    update_engine_warmth(&forecast.health, NAN, False, outage_s)
    crank_health_age(&forecast.health, outage_s)
