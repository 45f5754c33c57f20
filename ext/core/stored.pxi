# What outlives the process. `Stored` is the state file's format: changing it, or the order of the
# Kalman states, needs a new version in emsd/common/storage/format.py.

# What an outage may have hidden, as standard deviations.
cdef const double UNSAVED_SOC = 0.005
cdef const double UNTIMED_OUTAGE_SOC = 0.015
cdef const double USUAL_DRAIN_C_RATE = 0.0003


cdef struct StoredEstimates:
    bint started
    bint held_full
    bint curve_outdated  # its corrections are to an older default curve
    bint capacity_unproven
    bint was_emptied
    double x[STATES]
    double p[STATES][STATES]
    double drawn
    double tail_s
    double slow_taper_soc
    double electrode_c_rate
    double diffusion_c_rate
    double layer_v
    double counted_soc


cdef struct StoredCranks:
    long count
    CrankHealth health


cdef struct StoredCharging:
    int stage
    double stage_s
    double reached_s
    double drawn_ah
    double since_refresh_s
    double good_temp_c
    double refused_temp_c


cdef struct StoredDiagnosis:
    bint shorted_cell
    bint thermal_runaway
    bint mismatch
    bint imbalance
    bint disconnected
    bint soc_unconfirmed
    double reconnected_c_rate
    double reference_cell_v
    double reference_drawn
    double flat_start_cell_v
    double acceptance
    double acceptance_c
    double unseen_loss_s
    double polarity_proven_s
    double since_source_s
    int excess_trips


cdef struct StoredLoads:
    double lost_ah
    int idle_boost
    int running_shed
    int parked_shed
    double full_charge_s


cdef struct Stored:
    StoredEstimates estimates
    StoredCranks cranks
    StoredCharging charging
    StoredDiagnosis diagnosis
    StoredLoads loads
    Counters counters
    History history
    SupplyOffset supply_offset
    double parked_wh


cdef StoredDiagnosis stored_diagnosis(const State* state) noexcept nogil:
    cdef const Diagnosis* diagnosis = &state.diagnosis
    cdef const ExternalSource* source = &diagnosis.source
    cdef double since_source_s = fmin(source.since_seen_s, source.since_bypass_s)
    return StoredDiagnosis(
        shorted_cell=diagnosis.shorted.found,
        thermal_runaway=diagnosis.runaway.found,
        mismatch=diagnosis.mismatch.found,
        imbalance=diagnosis.imbalanced,
        disconnected=diagnosis.connection.lost,
        soc_unconfirmed=not diagnosis.soc.confirmed,
        reconnected_c_rate=diagnosis.connection.expected.current_a,
        reference_cell_v=diagnosis.shorted.reference_v,
        reference_drawn=diagnosis.shorted.drawn,
        flat_start_cell_v=diagnosis.shorted.earlier_start_v,
        acceptance=diagnosis.soc.acceptance,
        acceptance_c=diagnosis.soc.acceptance_c,
        unseen_loss_s=diagnosis.soc.unseen_loss_s,
        polarity_proven_s=state.checks.current.polarity.proven_s,
        since_source_s=since_source_s if since_source_s < SOURCE_REMEMBERED_S else NAN,
        excess_trips=state.generator.excess_trips,
    )


cdef void restore_diagnosis(State* state, const StoredDiagnosis* stored) noexcept nogil:
    cdef Diagnosis* diagnosis = &state.diagnosis
    diagnosis.shorted.found, diagnosis.runaway.found = stored.shorted_cell, stored.thermal_runaway
    diagnosis.mismatch.found, diagnosis.imbalanced = stored.mismatch, stored.imbalance
    diagnosis.imbalance_share = NAN if stored.imbalance else 0.0
    diagnosis.connection.lost = diagnosis.connection.open = stored.disconnected
    diagnosis.connection.expected = OperatingPoint(INFINITY, stored.reconnected_c_rate)
    diagnosis.shorted.reference_v = stored.reference_cell_v
    diagnosis.shorted.drawn = stored.reference_drawn
    diagnosis.shorted.earlier_start_v = stored.flat_start_cell_v
    shorted_cell_lose_sight(&diagnosis.shorted)
    diagnosis.soc.confirmed = not stored.soc_unconfirmed
    diagnosis.soc.acceptance, diagnosis.soc.unseen_loss_s = stored.acceptance, stored.unseen_loss_s
    diagnosis.soc.acceptance_c = stored.acceptance_c
    diagnosis.source.since_seen_s = known_or(stored.since_source_s, INFINITY)
    state.checks.current.polarity.proven_s = stored.polarity_proven_s
    state.generator.excess_trips = stored.excess_trips


cdef void store(const State* state, Stored* out) noexcept nogil:
    cdef const SocFilter* soc = &state.battery.filter
    cdef const Charging* charging = &state.control.charging
    out.estimates.curve_outdated, out.estimates.capacity_unproven = False, soc.capacity_unproven
    out.estimates.was_emptied = soc.was_emptied
    out.estimates.drawn, out.estimates.tail_s = soc.kalman.drawn, state.battery.ends.tail_s
    out.estimates.slow_taper_soc = state.battery.ends.slow_taper_soc
    out.estimates.started, out.estimates.held_full = soc.started, soc.held_full
    memcpy(out.estimates.x, soc.kalman.x, sizeof(out.estimates.x))
    memcpy(out.estimates.p, soc.kalman.p, sizeof(out.estimates.p))
    out.estimates.electrode_c_rate = soc.lagged.electrode
    out.estimates.diffusion_c_rate = soc.lagged.diffusion
    out.estimates.layer_v = soc.layer_v
    out.estimates.counted_soc = state.battery.counted.soc

    out.cranks = StoredCranks(state.crank_count, state.starting.health)
    out.charging = StoredCharging(
        <int>charging.stage, charging.stage_s, charging.reached_s, charging.drawn_ah,
        charging.since_refresh_s, state.checks.probe.good_c, state.checks.probe.jumped_c,
    )
    out.diagnosis = stored_diagnosis(state)
    cdef const Loads* loads = &state.control.loads
    out.loads = StoredLoads(
        loads.lost_ah, loads.idle.level, loads.shed.level, loads.parked.level, loads.full_charge_s
    )
    out.supply_offset = state.supply_offset
    out.counters = state.counters
    out.history = state.history
    out.parked_wh = state.parking.used_wh


cdef void restore_estimates(
    BatteryState* battery, const BatteryParams* params, const StoredEstimates* stored
) noexcept nogil:
    cdef SocFilter* soc = &battery.filter
    soc.started, soc.held_full = stored.started, stored.held_full
    memcpy(soc.kalman.x, stored.x, sizeof(stored.x))
    memcpy(soc.kalman.p, stored.p, sizeof(stored.p))
    soc.kalman.drawn, battery.ends.tail_s = stored.drawn, stored.tail_s
    battery.ends.slow_taper_soc = stored.slow_taper_soc
    soc.capacity_unproven, soc.was_emptied = stored.capacity_unproven, stored.was_emptied
    if stored.curve_outdated:
        forget_curve(&soc.kalman, params)
    soc.lagged = Polarisation(stored.electrode_c_rate, stored.diffusion_c_rate)
    soc.layer_v = stored.layer_v
    soc.kalman.p[SOC][SOC] += square(UNSAVED_SOC)
    battery.counted.soc = stored.counted_soc


cdef void restore_records(State* state, const Stored* stored) noexcept nogil:
    cdef Charging* charging = &state.control.charging
    state.crank_count, state.starting.health = stored.cranks.count, stored.cranks.health
    state.supply_offset = stored.supply_offset

    charging.stage = <Stage>stored.charging.stage
    charging.stage_s, charging.reached_s = stored.charging.stage_s, stored.charging.reached_s
    charging.drawn_ah = stored.charging.drawn_ah
    charging.since_refresh_s = stored.charging.since_refresh_s
    state.checks.probe = Probe(
        stored.charging.good_temp_c, 0.0, stored.charging.refused_temp_c, 0.0
    )
    restore_diagnosis(state, &stored.diagnosis)
    cdef Loads* loads = &state.control.loads
    loads.lost_ah, loads.idle.level = stored.loads.lost_ah, stored.loads.idle_boost
    loads.shed.level, loads.parked.level = stored.loads.running_shed, stored.loads.parked_shed
    loads.full_charge_s, loads.refreshing = stored.loads.full_charge_s, charging.stage == REFRESH
    state.counters = stored.counters
    state.history = stored.history
    state.parking.used_wh = stored.parked_wh


cdef void pass_untimed_outage(State* state) noexcept nogil:
    """It may have been a second or a month. Nothing ages, and nothing counts as rest."""
    cdef SocFilter* soc = &state.battery.filter
    soc.kalman.p[SOC][SOC] += square(UNTIMED_OUTAGE_SOC)
    kalman_forget(&soc.kalman, SURFACE, 1.0, square(soc.kalman.x[SURFACE]))
    soc.held_full, state.battery.unverified = False, True
    state.battery.ends.tail_s /= 2.0
    state.checks.probe.good_s = INFINITY
    temperatures_init(&state.temperatures)


cdef void pass_timed_outage(State* state, const Params* params, double outage_s) noexcept nogil:
    """The vehicle is taken to have stood, with its usual drain."""
    cdef SocFilter* soc = &state.battery.filter
    cdef Kalman* kalman = &soc.kalman
    cdef double hours = outage_s / SECONDS_PER_HOUR
    cdef double drain_c_rate = fmax(state.history.parked_drain_a / params.battery.capacity_ah, 0.0)
    cdef double drained = fmin(fmin(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, 1.0)
    cdef double doubt = fmin(fmax(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, SOC_PRIOR)
    kalman.x[SOC] = fmax(kalman.x[SOC] - drained * kalman.x[INVERSE_SOH], 0.0)
    kalman.drawn = fmin(kalman.drawn + drained, 1.0 / kalman.x[INVERSE_SOH])
    kalman.p[SOC][SOC] += square(doubt)
    kalman.p[INVERSE_SOH][INVERSE_SOH] += square(FADE_PER_DAY) * outage_s / SECONDS_PER_DAY
    polarisation_step(&soc.lagged, &params.battery, 0.0, outage_s)
    cdef double kept = surface_kept(False, 0.0, outage_s)
    cdef double surface_v = kalman.x[SURFACE]
    kalman.x[SURFACE] *= kept
    kalman_forget(kalman, SURFACE, kept, kept * (1.0 - kept) * square(surface_v))
    soc.layer_v *= exp(-outage_s / LAYER_FADE_S)
    soc.lost_s = fmin(outage_s, LOST_AFTER_S / 2.0)
    state.rested_s = outage_s

    state.power.engine_off_s += outage_s
    state.battery.ends.tail_s *= exp(-doubt / TAIL_FADE_SOC)
    follow_engine(&state.starting.health, NAN, False, outage_s)
    crank_health_age(&state.starting.health, outage_s)
    state.temperatures.unheard_s += outage_s
    state.history.since_full_s += outage_s
    state.control.charging.since_refresh_s += outage_s
    state.control.charging.drawn_ah += drained * params.battery.capacity_ah
    state.checks.probe.good_s += outage_s
    if outage_s > LOADS_OUTAGE_S:
        end_running_requests(&state.control.loads)


cdef void forget_samples(State* state) noexcept nogil:
    """After a suspend they look new on the monotonic clock."""
    cdef int i
    for i in range(<int>INPUT_COUNT):
        state.inputs[i].sample = NAN
        state.inputs[i].pending = False
