# The battery's state, from whichever method is chosen.
# Offers: BatteryState(full_empty, filter, full, unverified, soc, soc_sigma, filter_sigma, soh,
#   soh_sigma, likely_soc, likely_soh), battery_state_init, invalidate_soc, battery_state_step,
#   charge_acceptance_a, battery_state_store, battery_state_restore, battery_state_pass_outage

# Less sure than this, an estimate is published as unknown.
cdef const double MAX_SOC_SIGMA = 0.25
cdef const double MAX_SOH_SIGMA = 0.12
# On another curve, only an empty battery shows capacity.
cdef const double KNOWN_CURVE_V_PER_CELL = 0.01
cdef const double UNOBSERVED_INVERSE_SOH_SIGMA = 0.23
# No battery is outside these. An estimate that reaches one is wrong, and is not published.
cdef const double MIN_SOH = 0.2
cdef const double MAX_SOH = 1.65
cdef const double MIN_COUNTED_SOC = -0.5  # lower, the count is wrong and gives no information

cdef const double INVALID_SOC_SIGMA = 0.2
cdef const double USUAL_DRAIN_C_RATE = 0.0003


cdef struct BatteryState:
    FullEmpty full_empty
    SocFilter filter
    CoulombCounter counter  # the baseline method's
    bint full  # a full charge has been accepted
    bint unverified  # since an outage of unknown length, or because it is another kind of battery
    # Fractions, NaN where unknown.
    double soc, soc_sigma
    double filter_sigma  # soc_sigma without the part for `unverified`
    double soh, soh_sigma
    # The best guesses, also while they are not worth publishing.
    double likely_soc, likely_soh


cdef void battery_state_init(BatteryState* state, const Params* params) noexcept nogil:
    full_empty_init(&state.full_empty)
    state.counter.soc = state.likely_soc = NAN
    state.soc = state.soc_sigma = state.filter_sigma = state.soh = state.soh_sigma = NAN
    soc_filter_init(&state.filter, params)


cdef void invalidate_soc(BatteryState* state) noexcept nogil:
    """What was counted, or taken for a full charge, cannot be relied on."""
    state.filter.kalman.p[SOC][SOC] = fmax(
        state.filter.kalman.p[SOC][SOC], square(INVALID_SOC_SIGMA)
    )
    align_drawn(&state.filter.kalman, 1.0)
    state.filter.held_full = False
    reset_tail(&state.full_empty)


cdef void reset_capacity(SocFilter* soc, const BatteryParams* battery) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    kalman.p[SOC][SOC] += square((1.0 - kalman.x[SOC]) * INVERSE_SOH_PRIOR)
    kalman_reset(kalman, INVERSE_SOH, 100.0 / battery.initial_soh_pct, INVERSE_SOH_PRIOR)
    reset_curve(kalman, battery)
    soc.capacity_unproven = soc.was_emptied = False


cdef inline bint capacity_is_observable(
    const SocFilter* soc, const BatteryParams* battery
) noexcept nogil:
    return soc.was_emptied or battery.ocv_error_v < KNOWN_CURVE_V_PER_CELL * battery.cells


cdef void keep_capacity_uncertain(Kalman* kalman, const BatteryParams* battery) noexcept nogil:
    """A smaller battery on a flatter curve gives the same voltages, however many are seen.

    The priors alone leave too little, 0.19: they take the slope's error per ampere-hour as fixed,
    but it grows as the capacity falls.
    """
    cdef double variance = square(UNOBSERVED_INVERSE_SOH_SIGMA) - kalman.p[INVERSE_SOH][INVERSE_SOH]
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


cdef void inflate_covariance(
    SocFilter* soc, const ExpectedVoltage* expected, const BatterySample* sample
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    kalman.p[SOC][SOC] += 4.0 * square((sample.cell_v - expected.cell_v) / expected.h[SOC])
    if sample.c_rate > -IN_USE_C_RATE:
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
    SocFilter* soc, const Params* params, const BatterySample* sample, const FullEmpty* full_empty,
    double power_mode, double wear, double dt_s
) noexcept nogil:
    cdef const BatteryParams* battery = &params.battery
    cdef Kalman* kalman = &soc.kalman
    cdef ExpectedVoltage expected
    cdef bint charging = full_empty.charging or isnan(sample.c_rate) and power_mode == RUNNING
    if charging and kalman.x[SOC] > RECHARGED_SOC:
        soc.cut_off_weight = 0.0
    if soc.capacity_unproven and (full_empty.charging or full_empty.load_s >= STEADY_LOAD_S):
        reset_capacity(soc, battery)
    if soc.started and sample.flow_s > 0.0:
        predict_soc(soc, params, sample)
    if kalman.x[SOC] < MIN_COUNTED_SOC:
        kalman_reset(kalman, SOC, 0.0, SOC_PRIOR)
        align_drawn(kalman, 1.0)
    if sample.fresh:
        update_surface_charge(soc, battery, sample, charging)

    if isnan(sample.c_rate):
        step_without_current(soc, battery, sample, power_mode, dt_s)
    elif not sample.fresh:
        return
    elif accepts_full(soc, full_empty):
        recalibrate_at_full(soc, full_empty)
    elif full_empty.empty:
        recalibrate_at_empty(soc, battery, sample)
    else:
        soc.held_full = soc.held_full and kalman.x[SOC] > NO_LONGER_FULL_SOC
        correct_near_full(soc, full_empty, wear)
        if charging or sample.c_rate < -LINEAR_C_RATE:
            return
        if not soc.started:
            start_from_voltage(soc, battery, sample)
        elif sample.span_s > 0.0:
            expect_voltage(kalman, battery, &soc.lagged, sample, &expected)
            expected.error_v += soc.layer_v
            if has_diverged(&expected, sample, &soc.diverged_s):
                inflate_covariance(soc, &expected, sample)
                expected.variance = kalman_variance(kalman, expected.h, expected.ph)
            correct_from_voltage(kalman, &expected, sample)
            if not sample.ignition_on:
                # With no charger, no offset can turn a discharge into a charge.
                kalman_limit(kalman, OFFSET_OFF, fmin(sample.c_rate, 0.0), INFINITY)
    if not capacity_is_observable(soc, battery):
        keep_capacity_uncertain(kalman, battery)
    # A battery that still gives current over the cut-off is not empty.
    kalman_limit(
        kalman, SOC, 0.0 if sample.cell_v > battery.chemistry.cut_off_v else -INFINITY, 1.0
    )
    cdef double soh = 1.0 / kalman.x[INVERSE_SOH]
    if isnan(soh) or soh <= MIN_SOH or soh >= MAX_SOH:
        kalman_reset(
            kalman, INVERSE_SOH, clamp(kalman.x[INVERSE_SOH], 1.01 / MAX_SOH, 0.99 / MIN_SOH),
            fmax(INVERSE_SOH_PRIOR, SOC_PRIOR * kalman.x[INVERSE_SOH]),
        )


cdef void battery_state_step(
    BatteryState* state, const Params* params, const Power* power, const BatterySample* sample,
    bint ignore_tail, double wear, double dt_s
) noexcept nogil:
    cdef const Kalman* kalman = &state.filter.kalman
    full_empty_step(&state.full_empty, &params.battery, sample)
    if ignore_tail:
        reset_tail(&state.full_empty)
    if params.estimator.method == COUNTING:
        coulomb_counter_step(&state.counter, &params.battery, power, sample, dt_s)
        state.soc = state.likely_soc = state.counter.soc
        state.full = state.full_empty.full
        state.likely_soh = params.battery.initial_soh_pct / 100.0
        return

    soc_filter_step(&state.filter, params, sample, &state.full_empty, power.mode, wear, dt_s)
    state.full = accepts_full(&state.filter, &state.full_empty)
    state.soc = clamp(kalman.x[SOC], 0.0, 1.0)
    state.likely_soc = state.soc if state.filter.started else NAN
    # The cranks, or a steep curve, may be more wear than the filter has found. Neither measures the
    # capacity, so they only make SOC less certain, and the cranks the time left shorter.
    cdef double extra_wear = 0.0, allowance = INVALID_SOC_SIGMA * state.filter.capacity_unproven
    if not capacity_is_observable(&state.filter, &params.battery):
        extra_wear = fmax(exp(wear) / kalman.x[INVERSE_SOH] - 1.0, 0.0)
        allowance = fmax(extra_wear, learned_steepness(kalman, &params.battery) / 2.0)
    state.filter_sigma = hypot(soc_sigma(&state.filter), allowance * (1.0 - state.soc))
    state.soc_sigma = fmax(state.filter_sigma, INVALID_SOC_SIGMA * state.unverified)
    if not state.filter.started or above_or_nan(state.soc_sigma, MAX_SOC_SIGMA):
        state.soc = state.soc_sigma = NAN
    state.soh = 1.0 / kalman.x[INVERSE_SOH]
    state.likely_soh = state.soh / (1.0 + extra_wear)
    state.soh_sigma = sqrt(kalman.p[INVERSE_SOH][INVERSE_SOH]) * square(state.soh)
    if not capacity_is_observable(&state.filter, &params.battery) or above_or_nan(
        state.soh_sigma, MAX_SOH_SIGMA * state.soh
    ):
        state.soh = state.soh_sigma = NAN


cdef double charge_acceptance_a(
    const BatteryState* state, const BatteryParams* battery, double temp_c, double voltage_v
) noexcept nogil:
    """The current that the battery would settle to at this voltage."""
    if isnan(state.soc):
        return NAN
    cdef double ocv_v = learned_ocv_v(&state.filter.kalman, battery, state.soc, temp_c)
    cdef double above_ocv_v = fmax(voltage_v / battery.cells - ocv_v, 0.0)
    return battery.capacity_ah * above_ocv_v / charge_v_per_c(battery, state.soc, temp_c)


cdef void battery_state_store(const BatteryState* state, StoredEstimates* stored) noexcept nogil:
    soc_filter_store(&state.filter, stored)
    stored.tail_s, stored.slow_taper_soc = state.full_empty.tail_s, state.full_empty.slow_taper_soc
    stored.counted_soc = state.counter.soc


cdef void battery_state_restore(
    BatteryState* state, const BatteryParams* battery, const StoredEstimates* stored
) noexcept nogil:
    soc_filter_restore(&state.filter, battery, stored)
    state.full_empty.tail_s, state.full_empty.slow_taper_soc = stored.tail_s, stored.slow_taper_soc
    state.counter.soc = stored.counted_soc


cdef double battery_state_pass_outage(
    BatteryState* state, const BatteryParams* battery, double parked_drain_a, double outage_s
) noexcept nogil:
    """The vehicle is taken to have stood. Returns what its usual drain took, in Ah."""
    if isnan(outage_s):
        soc_filter_pass_untimed_outage(&state.filter)
        state.unverified, state.full_empty.tail_s = True, state.full_empty.tail_s / 2.0
        return 0.0
    cdef double hours = outage_s / SECONDS_PER_HOUR
    cdef double drain_c_rate = fmax(parked_drain_a / battery.capacity_ah, 0.0)
    cdef double drained = fmin(fmin(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, 1.0)
    cdef double sigma = fmin(fmax(drain_c_rate, USUAL_DRAIN_C_RATE) * hours, SOC_PRIOR)
    soc_filter_pass_outage(&state.filter, battery, drained, sigma, outage_s)
    state.full_empty.tail_s *= exp(-sigma / TAIL_FADE_SOC)
    return drained * battery.capacity_ah
