# What outlives the process. `Stored` is the state file's format: changing it, or the order of the
# Kalman states, needs a new version in emsd/storage/format.py.

cdef enum:
    DIP_STATES = 4

# What an outage may have hidden, as standard deviations.
cdef double UNSAVED_SOC = 0.005
cdef double UNTIMED_OUTAGE_SOC = 0.015
cdef double USUAL_DRAIN_C_RATE = 0.0003


cdef struct StoredEstimates:
    bint started
    bint held_full
    double x[STATES]
    double p[STATES][STATES]
    double electrode_c_rate
    double diffusion_c_rate
    double layer_v
    double counted_soc


cdef struct StoredMean:
    double mean
    double variance
    double age_s


cdef struct StoredCranks:
    long count
    StoredMean resistance
    StoredMean vigour
    double dip_x[DIP_STATES]
    double dip_p[DIP_STATES][DIP_STATES]
    double engine_warmth
    double heaviest_a
    double baseline_vigour
    int trend_count
    int trend_kind


cdef struct StoredCharging:
    int stage
    double stage_s
    double reached_s
    double drawn_ah
    double since_refresh_s
    double good_temp_c
    double refused_temp_c


cdef struct Stored:
    StoredEstimates estimates
    StoredCranks cranks
    StoredCharging charging
    Counters counters
    History history


cdef inline StoredMean stored_mean(LogMean mean, double time_s) noexcept nogil:
    cdef double variance = NAN if isnan(mean.mean) else mean.variance
    return StoredMean(mean.mean, variance, time_s - mean.time_s)


cdef inline LogMean restored_mean(StoredMean mean, double time_s) noexcept nogil:
    return LogMean(mean.mean, known_or(mean.variance, INFINITY), time_s - mean.age_s)


cdef void store(const State* state, Stored* out) noexcept nogil:
    cdef const SocFilter* soc = &state.battery.filter
    cdef const Starting* starting = &state.starting
    cdef const Charging* charging = &state.control.charging
    cdef int i, j
    out.estimates.started, out.estimates.held_full = soc.started, soc.held_full
    memcpy(out.estimates.x, soc.kalman.x, sizeof(out.estimates.x))
    memcpy(out.estimates.p, soc.kalman.p, sizeof(out.estimates.p))
    out.estimates.electrode_c_rate = soc.lagged.electrode
    out.estimates.diffusion_c_rate = soc.lagged.diffusion
    out.estimates.layer_v = soc.layer_v
    out.estimates.counted_soc = state.battery.counted.soc

    out.cranks.count = state.crank_count
    out.cranks.resistance = stored_mean(starting.resistance, state.time_s)
    out.cranks.vigour = stored_mean(starting.vigour, state.time_s)
    for i in range(<int>DIP_STATES):
        out.cranks.dip_x[i] = starting.dip.x[i]
        for j in range(<int>DIP_STATES):
            out.cranks.dip_p[i][j] = starting.dip.p[i][j]
    out.cranks.engine_warmth, out.cranks.heaviest_a = starting.engine_warmth, starting.heaviest_a
    out.cranks.baseline_vigour = starting.baseline_vigour
    out.cranks.trend_count, out.cranks.trend_kind = starting.trend_count, starting.trend_kind

    out.charging = StoredCharging(
        <int>charging.stage, charging.stage_s, charging.reached_s, charging.drawn_ah,
        charging.since_refresh_s, state.checks.probe.good_c, state.checks.probe.jumped_c,
    )
    out.counters = state.counters
    out.history = state.history


cdef void restore_estimates(BatteryState* battery, const StoredEstimates* stored) noexcept nogil:
    cdef SocFilter* soc = &battery.filter
    soc.started, soc.held_full = stored.started, stored.held_full
    memcpy(soc.kalman.x, stored.x, sizeof(stored.x))
    memcpy(soc.kalman.p, stored.p, sizeof(stored.p))
    soc.lagged = Polarisation(stored.electrode_c_rate, stored.diffusion_c_rate)
    soc.layer_v = stored.layer_v
    soc.kalman.p[SOC][SOC] += square(UNSAVED_SOC)
    battery.counted.soc = stored.counted_soc


cdef void restore_records(State* state, const Stored* stored, double time_s) noexcept nogil:
    cdef Starting* starting = &state.starting
    cdef Charging* charging = &state.control.charging
    cdef int i, j
    state.crank_count = stored.cranks.count
    starting.resistance = restored_mean(stored.cranks.resistance, time_s)
    starting.vigour = restored_mean(stored.cranks.vigour, time_s)
    for i in range(<int>DIP_STATES):
        starting.dip.x[i] = stored.cranks.dip_x[i]
        for j in range(<int>DIP_STATES):
            starting.dip.p[i][j] = stored.cranks.dip_p[i][j]
    starting.engine_warmth = stored.cranks.engine_warmth
    starting.heaviest_a = stored.cranks.heaviest_a
    starting.baseline_vigour = stored.cranks.baseline_vigour
    starting.trend_count, starting.trend_kind = stored.cranks.trend_count, stored.cranks.trend_kind

    charging.stage = <Stage>stored.charging.stage
    charging.stage_s, charging.reached_s = stored.charging.stage_s, stored.charging.reached_s
    charging.drawn_ah = stored.charging.drawn_ah
    charging.since_refresh_s = stored.charging.since_refresh_s
    state.checks.probe = Probe(
        stored.charging.good_temp_c, 0.0, stored.charging.refused_temp_c, 0.0
    )
    state.counters = stored.counters
    state.history = stored.history


cdef void pass_untimed_outage(State* state) noexcept nogil:
    """It may have been a second or a month. Nothing ages, and nothing counts as rest."""
    cdef SocFilter* soc = &state.battery.filter
    soc.kalman.p[SOC][SOC] += square(UNTIMED_OUTAGE_SOC)
    kalman_forget(&soc.kalman, SURFACE, 1.0, square(soc.kalman.x[SURFACE]))
    soc.held_full = False
    state.checks.probe.good_s = INFINITY


cdef void pass_timed_outage(State* state, const Params* params, double outage_s) noexcept nogil:
    """The vehicle is taken to have stood, with its usual drain."""
    cdef SocFilter* soc = &state.battery.filter
    cdef Kalman* kalman = &soc.kalman
    cdef double hours = outage_s / SECONDS_PER_HOUR
    cdef double drain_c_rate = fmax(state.history.parked_drain_a / params.battery.capacity_ah, 0.0)
    cdef double drained = fmin(fmin(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, 1.0)
    cdef double doubt = fmin(fmax(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, SOC_PRIOR)
    kalman.x[SOC] = fmax(kalman.x[SOC] - drained * kalman.x[INVERSE_SOH], 0.0)
    kalman.x[DRAWN] = fmin(kalman.x[DRAWN] + drained, 1.0 / kalman.x[INVERSE_SOH])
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
    state.starting.engine_warmth *= exp(-outage_s / ENGINE_COOLING_S)
    state.starting.resistance.time_s -= outage_s
    state.starting.vigour.time_s -= outage_s
    state.history.since_full_s += outage_s
    state.control.charging.since_refresh_s += outage_s
    state.control.charging.drawn_ah += drained * params.battery.capacity_ah
    state.checks.probe.good_s += outage_s


cdef void forget_samples(State* state) noexcept nogil:
    """After a suspend they look new on the monotonic clock."""
    cdef int i
    for i in range(<int>INPUT_COUNT):
        state.inputs[i].sample = NAN
        state.inputs[i].pending = False
