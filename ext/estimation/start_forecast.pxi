# State of function: the next crank's minimum, and the time left until a start is at risk.

cdef const double LOAD_LAG_S = 30.0
cdef const double MIN_LOAD_C_RATE = 0.0001
cdef const double OUTLOOK_PERIOD_S = 0.5
# Of the voltage: more than one step of the temperature makes.
cdef const double WEAK_HYSTERESIS = 0.02
cdef const double RESERVE_COLDER_K = 20.0
cdef const double RESERVE_SOC = 0.55  # as low as fuel economy and its errors may leave it
cdef const double IGNITION_LOAD_C_RATE = -0.05  # brief, so only its ohmic share counts
cdef const double RESISTANCE_PER_SOC = 0.3  # for what an error in SOC does to a crank
cdef const double PROBE_SCATTER_SHARE = 0.5  # of a temperature's error; the rest is always the same
cdef const double COLDEST_START_C = -50.0
cdef const double WARMEST_START_C = 50.0


cdef struct Starting:
    CrankHealth health
    double load_c_rate
    double load_s  # for which it has been measured
    double last_crank_s
    double outlook_time_s
    double next_min_v
    double time_left_s
    double sure_left_s   # the same, from a lower SOC where that is not trusted
    bint was_running
    double period_s
    double margin_soc
    double emptying_s
    # It would not start after a cold night with less charge than is thought, or a drain takes that
    # reserve. False while SOC is unknown.
    bint weak


cdef void starting_init(Starting* starting) noexcept nogil:
    crank_health_init(&starting.health)
    starting.load_c_rate = starting.next_min_v = starting.time_left_s = starting.sure_left_s = NAN
    starting.outlook_time_s = starting.last_crank_s = -INFINITY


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


cdef void starting_after_crank(
    Starting* starting, const Crank* crank, const BatteryState* state, const BatteryParams* battery,
    double temp_c, double temp_error_k, bint on_source, bint alarming, double time_s
) noexcept nogil:
    # Beside a battery that is known to start well, a source is a charger or solar panels.
    cdef bint helped = on_source and (
        starting.weak or alarming or isnan(state.soc) or starting.health.dip.count == 0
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
        &starting.health, crank,
        CrankConditions(temp_c, known_or(state.soc, USUAL_SOC), starting.health.engine_warmth),
        from_v, conditions_error, crank.time_s - starting.last_crank_s, helped,
        on_charge=crank.before_v > battery.chemistry.max_ocv_v * battery.cells,
    )
    starting.last_crank_s = crank.time_s
    starting.outlook_time_s = fmin(starting.outlook_time_s, time_s - OUTLOOK_PERIOD_S)  # due now
    starting.health.temp_assumed = temp_error_k >= ASSUMED_ERROR_K


cdef double cold_crank_min_v(
    const Starting* starting, const BatteryState* state, const BatteryParams* battery, double soc,
    double temp_c
) noexcept nogil:
    """After a night at this temperature."""
    cdef double dip = exp(expected_log_dip(&starting.health, CrankConditions(temp_c, soc, 0.0)))
    return source_v(state, battery, soc, temp_c, OHMIC_SHARE * IGNITION_LOAD_C_RATE) / (1.0 + dip)


cdef double crank_min_v(
    const Starting* starting, const BatteryState* state, const BatteryParams* battery, double soc,
    double temp_c
) noexcept nogil:
    """With the present load and engine."""
    cdef const CrankHealth* health = &starting.health
    cdef double dip = exp(
        expected_log_dip(health, CrankConditions(temp_c, soc, health.engine_warmth))
    )
    cdef double c_rate = fmin(starting.load_c_rate, OHMIC_SHARE * IGNITION_LOAD_C_RATE)
    return source_v(state, battery, soc, temp_c, c_rate) / (1.0 + dip)


cdef double next_crank_sigma_v(
    const Starting* starting, const BatteryState* state, const BatteryParams* battery,
    double temp_c, double temp_error_k
) noexcept nogil:
    cdef const CrankHealth* health = &starting.health
    cdef CrankConditions conditions = CrankConditions(
        temp_c, state.likely_soc, health.engine_warmth
    )
    cdef double dip = exp(expected_log_dip(health, conditions))
    return starting.next_min_v * dip / (1.0 + dip) * hypot(
        log_dip_error(health, conditions, temp_error_k),
        RESISTANCE_PER_SOC * known_or(state.soc_sigma, SOC_PRIOR),
    )


cdef double start_limit_c(
    const Starting* starting, const BatteryState* state, const Params* params
) noexcept nogil:
    """The lowest temperature at which a cold crank stays over start.min_v."""
    cdef double low = COLDEST_START_C, high = WARMEST_START_C, middle
    for _ in range(11):
        middle = (low + high) / 2.0
        if cold_crank_min_v(
            starting, state, &params.battery, state.likely_soc, middle
        ) >= params.start.min_v:
            high = middle
        else:
            low = middle
    return high


cdef double lowest_starting_soc(
    const Starting* starting, const BatteryState* state, const Params* params, double temp_c
) noexcept nogil:
    """Below this, either the reserve is gone or the crank would dip too far."""
    cdef const BatteryParams* battery = &params.battery
    cdef double locked = locked_soc(battery, starting.load_c_rate, temp_c)
    cdef double low = locked + (1.0 - locked) * params.start.reserve_pct / 100.0
    cdef double high = state.soc, middle
    if low >= high or crank_min_v(starting, state, battery, low, temp_c) >= params.start.min_v:
        return low
    for _ in range(12):
        middle = (low + high) / 2.0
        if crank_min_v(starting, state, battery, middle, temp_c) >= params.start.min_v:
            high = middle
        else:
            low = middle
    return high


cdef bint starts_when_cold(
    const Starting* starting, const BatteryState* state, const Params* params, double temp_c
) noexcept nogil:
    return params.start.min_v * (1.0 + WEAK_HYSTERESIS * starting.weak) < cold_crank_min_v(
        starting, state, &params.battery, fmin(state.soc, RESERVE_SOC), temp_c - RESERVE_COLDER_K
    )


cdef bint starting_step(
    Starting* starting, const BatteryState* state, const Params* params, const Reading* reading,
    double power_mode, bint cranking, double parked_drain_a, double engine_c, double time_s
) noexcept nogil:
    """True when the forecast has been renewed."""
    cdef double c_rate = reading.flow_c_rate - sensor_offset(&state.filter, reading)
    if power_mode == RUNNING or isnan(reading.c_rate) and not cranking:
        starting.load_c_rate, starting.load_s = NAN, 0.0
    elif reading.flow_s > 0.0 and not cranking:
        # The trip's own loads go off soon after the engine, so the lag begins short.
        starting.load_s += reading.flow_s
        starting.load_c_rate = low_pass(
            starting.load_c_rate, c_rate, reading.flow_s, fmin(starting.load_s / 4.0, LOAD_LAG_S)
        )
    if time_s < starting.outlook_time_s + OUTLOOK_PERIOD_S:
        return False
    cdef double dt_s = fmin(time_s - starting.outlook_time_s, 1e7)
    starting.outlook_time_s, starting.period_s = time_s, dt_s
    crank_health_age(&starting.health, dt_s)
    if not cranking:
        follow_engine(&starting.health, engine_c - reading.temp_c, starting.was_running, dt_s)
    starting.was_running = power_mode == RUNNING

    starting.next_min_v = starting.time_left_s = starting.sure_left_s = starting.emptying_s = NAN
    if not isnan(state.soc) or starting.health.dip.count > 0:
        starting.next_min_v = crank_min_v(
            starting, state, &params.battery, state.likely_soc, reading.temp_c
        )
    if isnan(state.soc):
        starting.weak = False
        return True
    starting.margin_soc = state.soc - lowest_starting_soc(starting, state, params, reading.temp_c)
    starting.weak = parked_drain_a > params.parking.max_drain_a or not starts_when_cold(
        starting, state, params, reading.temp_c
    )
    if starting.load_c_rate < -MIN_LOAD_C_RATE:
        starting.emptying_s = SECONDS_PER_HOUR * state.likely_soh / -starting.load_c_rate
    cdef double untrusted = fmax(state.soc_sigma - params.estimator.trusted_sigma_pct / 100.0, 0.0)
    starting.time_left_s = fmax(starting.margin_soc, 0.0) * starting.emptying_s
    starting.sure_left_s = fmax(starting.margin_soc - untrusted, 0.0) * starting.emptying_s
    return True
