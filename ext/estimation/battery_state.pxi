# The battery's state, from whichever method is chosen.

# Less sure than this, an estimate is published as unknown.
cdef const double MAX_SOC_SIGMA = 0.25
cdef const double MAX_SOH_SIGMA = 0.12
# On another curve, only an empty battery shows capacity.
cdef const double KNOWN_CURVE_V_PER_CELL = 0.01
cdef const double UNSHOWN_INVERSE_SOH_SIGMA = 0.23
# No battery is outside these. An estimate that reaches one is wrong, and is not published.
cdef const double MIN_SOH = 0.2
cdef const double MAX_SOH = 1.65
cdef const double MIN_COUNTED_SOC = -0.5  # lower, the count is wrong and teaches nothing

cdef const double DOUBT_SIGMA = 0.2
cdef const double USUAL_DRAIN_C_RATE = 0.0003


cdef struct BatteryState:
    ChargeEnds ends
    SocFilter filter
    CountingSoc counted
    bint full
    bint unverified  # since an outage of unknown length, or because it is another kind of battery
    # Fractions, NaN where unknown.
    double soc
    double soc_sigma
    double filter_sigma  # without that doubt
    double soh
    double soh_sigma
    # The best guesses, also while they are not worth publishing.
    double likely_soc
    double likely_soh


cdef void battery_state_init(BatteryState* state, const Params* params) noexcept nogil:
    charge_ends_init(&state.ends)
    state.counted.soc = state.likely_soc = NAN
    state.soc = state.soc_sigma = state.filter_sigma = state.soh = state.soh_sigma = NAN
    soc_filter_init(&state.filter, params)


cdef void doubt_soc(BatteryState* state) noexcept nogil:
    """What was counted, or taken for a full charge, cannot be relied on."""
    state.filter.kalman.p[SOC][SOC] = fmax(state.filter.kalman.p[SOC][SOC], square(DOUBT_SIGMA))
    align_drawn(&state.filter.kalman, 1.0)
    state.filter.held_full = False
    forget_tail(&state.ends)


cdef void forget_capacity(SocFilter* soc, const BatteryParams* battery) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    kalman.p[SOC][SOC] += square((1.0 - kalman.x[SOC]) * INVERSE_SOH_PRIOR)
    kalman_reset(kalman, INVERSE_SOH, 100.0 / battery.initial_soh_pct, INVERSE_SOH_PRIOR)
    forget_curve(kalman, battery)
    soc.capacity_unproven = soc.was_emptied = False


cdef inline bint shows_capacity(const SocFilter* soc, const BatteryParams* battery) noexcept nogil:
    return soc.was_emptied or battery.ocv_error_v < KNOWN_CURVE_V_PER_CELL * battery.cells


cdef void keep_capacity_uncertain(Kalman* kalman, const BatteryParams* battery) noexcept nogil:
    """A smaller battery on a flatter curve gives the same voltages, however many are seen.

    The priors alone leave too little, 0.19: they take the slope's error per ampere-hour as fixed,
    but it grows as the capacity falls.
    """
    cdef double variance = square(UNSHOWN_INVERSE_SOH_SIGMA) - kalman.p[INVERSE_SOH][INVERSE_SOH]
    if at_most_or_nan(variance, 0.0):
        return
    cdef int[3] states = [SOC, INVERSE_SOH, CURVE_TILT]
    cdef double[3] moves = [-kalman.drawn, 1.0, volts_per_soc(battery, 0.5)]
    cdef int i, j
    for i in range(3):
        for j in range(3):
            kalman.p[states[i]][states[j]] += variance * moves[i] * moves[j]


cdef inline double learned_steepness(
    const Kalman* kalman, const BatteryParams* battery
) noexcept nogil:
    """The share by which the voltage has fallen faster than the curve and the capacity explain."""
    cdef double tilt_v = kalman.x[CURVE_TILT] + kalman.x[CURVE_BOW] * kalman.drawn
    return -tilt_v / (volts_per_soc(battery, 0.5) * kalman.x[INVERSE_SOH])


cdef void reopen_estimates(
    SocFilter* soc, const Expected* expected, const Reading* reading
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    kalman.p[SOC][SOC] += 4.0 * square((reading.cell_v - expected.cell_v) / expected.h[SOC])
    if reading.c_rate > -IN_USE_C_RATE:
        return
    # In a discharge, the cause may as well be the capacity or the resistance.
    kalman.p[RESISTANCE][RESISTANCE] += square(RESISTANCE_PRIOR)
    kalman.p[DIFFUSION][DIFFUSION] += square(RESISTANCE_PRIOR)
    kalman.p[INVERSE_SOH][INVERSE_SOH] += square(INVERSE_SOH_PRIOR)
    kalman.p[SOC][SOC] += square(kalman.drawn * INVERSE_SOH_PRIOR)
    kalman.p[SOC][INVERSE_SOH] -= kalman.drawn * square(INVERSE_SOH_PRIOR)
    kalman.p[INVERSE_SOH][SOC] = kalman.p[SOC][INVERSE_SOH]
    soc.was_emptied = False


cdef void soc_filter_step(
    SocFilter* soc, const Params* params, const Reading* reading, const ChargeEnds* ends,
    double power_mode, double wear, double dt_s
) noexcept nogil:
    cdef const BatteryParams* battery = &params.battery
    cdef Kalman* kalman = &soc.kalman
    cdef Expected expected
    cdef bint charging = ends.charging or isnan(reading.c_rate) and power_mode == RUNNING
    if charging and kalman.x[SOC] > RECHARGED_SOC:
        soc.cut_off_weight = 0.0
    if soc.capacity_unproven and (ends.charging or ends.load_s >= STEADY_LOAD_S):
        forget_capacity(soc, battery)
    if soc.started and reading.flow_s > 0.0:
        count_charge(soc, params, reading)
    if kalman.x[SOC] < MIN_COUNTED_SOC:
        kalman_reset(kalman, SOC, 0.0, SOC_PRIOR)
        align_drawn(kalman, 1.0)
    if reading.fresh:
        follow_surface(soc, battery, reading, charging)

    if isnan(reading.c_rate):
        step_without_current(soc, battery, reading, power_mode, dt_s)
    elif not reading.fresh:
        return
    elif believes_full(soc, ends):
        reach_full(soc, ends)
    elif ends.empty:
        reach_empty(soc, battery, reading)
    else:
        soc.held_full = soc.held_full and kalman.x[SOC] > NO_LONGER_FULL_SOC
        near_full(soc, ends, wear)
        if charging or reading.c_rate < -LINEAR_C_RATE:
            return
        if not soc.started:
            start_from_voltage(soc, battery, reading)
        elif reading.span_s > 0.0:
            expect_voltage(kalman, battery, &soc.lagged, reading, &expected)
            expected.error_v += soc.layer_v
            if stays_far_off(kalman, &expected, reading, &soc.lost_s):
                reopen_estimates(soc, &expected, reading)
            correct_from_voltage(kalman, &expected, reading)
            if not reading.ignition_on:
                # With no charger, no offset can turn a discharge into a charge.
                kalman_limit(kalman, OFFSET_OFF, fmin(reading.c_rate, 0.0), INFINITY)
    if not shows_capacity(soc, battery):
        keep_capacity_uncertain(kalman, battery)
    # A battery that still gives current over the cut-off is not empty.
    kalman_limit(
        kalman, SOC, 0.0 if reading.cell_v > battery.chemistry.cut_off_v else -INFINITY, 1.0
    )
    if (
        at_most_or_nan(1.0 / kalman.x[INVERSE_SOH], MIN_SOH)
        or 1.0 / kalman.x[INVERSE_SOH] >= MAX_SOH
    ):
        kalman_reset(
            kalman, INVERSE_SOH, clamp(kalman.x[INVERSE_SOH], 1.01 / MAX_SOH, 0.99 / MIN_SOH),
            fmax(INVERSE_SOH_PRIOR, SOC_PRIOR * kalman.x[INVERSE_SOH]),
        )


cdef void battery_state_step(
    BatteryState* state, const Params* params, const Power* power, const Reading* reading,
    bint ignore_tail, double wear, double dt_s
) noexcept nogil:
    cdef const Kalman* kalman = &state.filter.kalman
    charge_ends_step(&state.ends, &params.battery, reading)
    if ignore_tail:
        forget_tail(&state.ends)
    if params.estimator.method == COUNTING:
        counting_soc_step(&state.counted, &params.battery, power, reading, dt_s)
        state.soc = state.likely_soc = state.counted.soc
        state.full = state.ends.full
        state.likely_soh = params.battery.initial_soh_pct / 100.0
        return

    soc_filter_step(&state.filter, params, reading, &state.ends, power.mode, wear, dt_s)
    state.full = believes_full(&state.filter, &state.ends)
    state.soc = clamp(kalman.x[SOC], 0.0, 1.0)
    state.likely_soc = state.soc if state.filter.started else NAN
    # The cranks, or a steep curve, may be more wear than the filter has found. Neither measures the
    # capacity, so they only make SOC less certain, and the cranks the time left shorter.
    cdef double unfound = 0.0, doubt = DOUBT_SIGMA * state.filter.capacity_unproven
    if not shows_capacity(&state.filter, &params.battery):
        unfound = fmax(exp(wear) / kalman.x[INVERSE_SOH] - 1.0, 0.0)
        doubt = fmax(unfound, learned_steepness(kalman, &params.battery) / 2.0)
    state.filter_sigma = hypot(soc_sigma(&state.filter), doubt * (1.0 - state.soc))
    state.soc_sigma = fmax(state.filter_sigma, DOUBT_SIGMA * state.unverified)
    if not state.filter.started or above_or_nan(state.soc_sigma, MAX_SOC_SIGMA):
        state.soc = state.soc_sigma = NAN
    state.soh = 1.0 / kalman.x[INVERSE_SOH]
    state.likely_soh = state.soh / (1.0 + unfound)
    state.soh_sigma = sqrt(kalman.p[INVERSE_SOH][INVERSE_SOH]) * square(state.soh)
    if not shows_capacity(&state.filter, &params.battery) or above_or_nan(
        state.soh_sigma, MAX_SOH_SIGMA * state.soh
    ):
        state.soh = state.soh_sigma = NAN


cdef double charge_acceptance_a(
    const BatteryState* state, const BatteryParams* battery, double temp_c, double voltage_v
) noexcept nogil:
    """The current that the battery would settle to at this voltage."""
    if isnan(state.soc):
        return NAN
    cdef double rest_v = learned_rested_v(&state.filter.kalman, battery, state.soc, temp_c)
    cdef double above_rest_v = fmax(voltage_v / battery.cells - rest_v, 0.0)
    return battery.capacity_ah * above_rest_v / charge_v_per_c(battery, state.soc, temp_c)


cdef void battery_state_store(const BatteryState* state, StoredEstimates* stored) noexcept nogil:
    soc_filter_store(&state.filter, stored)
    stored.tail_s, stored.slow_taper_soc = state.ends.tail_s, state.ends.slow_taper_soc
    stored.counted_soc = state.counted.soc


cdef void battery_state_restore(
    BatteryState* state, const BatteryParams* battery, const StoredEstimates* stored
) noexcept nogil:
    soc_filter_restore(&state.filter, battery, stored)
    state.ends.tail_s, state.ends.slow_taper_soc = stored.tail_s, stored.slow_taper_soc
    state.counted.soc = stored.counted_soc


cdef double battery_state_pass_outage(
    BatteryState* state, const BatteryParams* battery, double parked_drain_a, double outage_s
) noexcept nogil:
    """The vehicle is taken to have stood. Returns what its usual drain took, in Ah."""
    if isnan(outage_s):
        soc_filter_pass_untimed_outage(&state.filter)
        state.unverified, state.ends.tail_s = True, state.ends.tail_s / 2.0
        return 0.0
    cdef double hours = outage_s / SECONDS_PER_HOUR
    cdef double drain_c_rate = fmax(parked_drain_a / battery.capacity_ah, 0.0)
    cdef double drained = fmin(fmin(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, 1.0)
    cdef double sigma = fmin(fmax(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, SOC_PRIOR)
    soc_filter_pass_outage(&state.filter, battery, drained, sigma, outage_s)
    state.ends.tail_s *= exp(-sigma / TAIL_FADE_SOC)
    return drained * battery.capacity_ah
