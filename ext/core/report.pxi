# The output fields, from the core's state.
# Offers: fill, report, report_loads


cdef void fill(Outputs* outputs, double value) noexcept nogil:
    cdef int i
    for i in range(<int>OUTPUT_COUNT):
        (<double*>outputs)[i] = value


cdef void report(const State* state, const Params* params, Outputs* out) noexcept nogil:
    fill(out, NAN)
    if isnan(state.time_s):
        return
    report_inputs(state.inputs, out)  # some are replaced below
    out.time_s = state.time_s
    out.voltage_v = state.feedback.voltage_v
    out.power_mode = state.power.mode
    out.sensor_mode = <int>state.power.sensor_mode
    out.faults = state.faults.active
    out.may_power_down = state.parking.may_power_down
    out.parked_wh = state.parking.used_wh
    out.engine_temp_c = state.temperatures.engine_c
    out.estimated_temp_c = state.temperatures.battery_c
    out.supply_offset_v = learned_offset_v(&state.supply_offset)
    if state.diagnosis.ripple.measured:
        out.ripple_v = state.diagnosis.ripple.height_v
    report_control(&state.control, params, out)
    report_loads(state, params, out)
    report_battery(state, params, out)
    report_forecast(state, params, out)
    report_history(state, params, out)


cdef void report_control(const Control* control, const Params* params, Outputs* out) noexcept nogil:
    cdef ModeSelection selected = control.modes.selected
    out.target_v = control.target_v
    out.request_v = control.limiter.request_v
    out.pwm_raw = control.limiter.pwm_raw
    out.mode = <int>selected.mode
    out.mode_reason = <int>selected.reason
    out.generator_a = control.generator.current_a
    out.generator_temp_c = control.generator.temp_c
    out.fuel_g_per_kwh = control.requests.charge.fuel_g_per_kwh if control.now.running else NAN

    if selected.reason == INPUT_MISSING and control.requests.enable.missing_input >= 0:
        out.missing_input = control.requests.enable.missing_input
    if selected.mode != MONITOR and isnan(params.generator.target_v):
        out.charge_stage = <int>control.charging.stage
    if params.economy.enabled and mode_saves_fuel(selected.mode) and not isnan(control.now.soc_pct):
        out.soc_region = <int>control.requests.economy.region
        out.charge_price_g_per_ah = control.least_cost.price_g_per_ah
    if params.economy.enabled and params.modes.strategy == LEAST_COST:
        out.load_exponent = control.least_cost.loads.exponent
    if mode_regulates(selected.mode):
        out.limited_by = <int>(
            BY_GENERATOR if control.regulator.saturated else control.current.limit
        )
        if isfinite(control.demand.current_a) and not isnan(control.now.current_a):
            out.target_a = control.demand.current_a


cdef void report_loads(const State* state, const Params* params, Outputs* out) noexcept nogil:
    cdef const Loads* loads = &state.control.loads
    if not params.loads.enabled:
        return
    if not isnan(state.control.now.current_a):
        out.net_loss_ah = loads.lost_ah
    out.idle_boost = loads.idle.level
    out.load_shed = max(loads.shed.level, loads.parked.level)
    out.engine_needed = (
        out.idle_boost + out.load_shed > 0.0 or is_active(&state.faults, START_AT_RISK)
        or state.diagnosis.connection.lost or battery_has_failed(&state.diagnosis)
        or state.control.now.soc_pct < params.economy.exit_below_soc_pct
        or state.control.requests.economy.region == STRONG_CHARGE or loads.charging_fully
        or state.control.modes.selected.mode == FUEL_ECONOMY and state.control.requests.test.active
    )


cdef void report_battery(const State* state, const Params* params, Outputs* out) noexcept nogil:
    cdef const BatteryState* battery = &state.battery
    out.soc_pct = 100.0 * battery.soc
    out.soc_sigma_pct = 100.0 * battery.soc_sigma
    out.soh_pct = 100.0 * battery.soh
    out.soh_sigma_pct = 100.0 * battery.soh_sigma
    out.nameplate_left_pct = 100.0 * battery.soc * battery.likely_soh
    out.charge_acceptance_a = charge_acceptance_a(
        battery, &params.battery, state.sample.temp_c, state.control.charging.target_v
    )
    if battery.filter.started and state.counters.started:
        out.current_offset_a = (
            sensor_offset(&battery.filter, &state.sample) * params.battery.capacity_ah
        )
    out.battery_verdict = <int>state.assessment.verdict
    out.battery_verdict_reason = <int>state.assessment.finding


cdef void report_forecast(const State* state, const Params* params, Outputs* out) noexcept nogil:
    cdef const StartForecast* forecast = &state.forecast
    cdef const CrankHealth* health = &forecast.health
    if health.resistance.count > 0:
        out.resistance_mohm = 1000.0 * exp(health.resistance.x[LEVEL])
    out.crank_trend_pct = 100.0 * exp(health.first_weakness - health.weakness.x[LEVEL])
    if not isnan(forecast.next_min_v):
        out.next_crank_sigma_v = next_crank_sigma_v(
            forecast, &state.battery, state.sample.temp_c, temp_error_k(state)
        )
        # Without a crank, or the temperature at which it was made, this would be a mere guess.
        # And behind a bad cable the voltage holds, but the engine does not turn.
        if health.dip.count > 0 and temp_error_k(state) < ASSUMED_ERROR_K and not (
            starter_is_faulty(health)
        ):
            out.start_limit_c = start_limit_c(forecast, &state.battery, params)
    out.next_crank_min_v = forecast.next_min_v
    out.start_margin_v = forecast.next_min_v - params.start.min_v
    out.silent_watch_s = forecast.safe_left_s


cdef void report_history(const State* state, const Params* params, Outputs* out) noexcept nogil:
    cdef const History* history = &state.history
    cdef const Counters* counters = &state.counters
    if counters.started:
        out.charge_in_ah = counters.in_ah
        out.charge_out_ah = counters.out_ah
        out.charge_balance_ah = counters.in_ah - counters.out_ah
        out.accessory_in_ah = counters.accessory_in_ah
        out.accessory_out_ah = counters.accessory_out_ah
        out.throughput_ah = counters.in_ah + counters.out_ah
        out.cycles = counters.out_ah / params.battery.capacity_ah
    out.crank_count = state.crank_count
    out.deepest_discharge_pct = 100.0 * (1.0 - history.lowest_soc)
    out.lowest_v = history.lowest_v
    out.highest_v = history.highest_v
    out.since_full_s = history.since_full_s
    out.parked_drain_a = history.parked_drain_a
    out.soc_0_20_s = history.band_s[0]
    out.soc_20_40_s = history.band_s[1]
    out.soc_40_60_s = history.band_s[2]
    out.soc_60_80_s = history.band_s[3]
    out.soc_80_100_s = history.band_s[4]
