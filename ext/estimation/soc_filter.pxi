# SOC and capacity by an extended Kalman filter. Coulomb counting predicts; the voltage at rest and
# on discharge, and the two ends of charge, correct.
# Offers: SOC_PRIOR, INVERSE_SOH_PRIOR, RESISTANCE_PRIOR, FULL_ERROR, SocFilter(kalman, lagged,
#   started, held_full, was_emptied, capacity_unproven, cut_off_weight, layer_v, smooth_cell_v,
#   diverged_s), reset_curve, soc_filter_init, soc_sigma, sensor_offset, align_drawn, predict_soc,
#   update_surface_charge, start_from_voltage, soc_filter_store, soc_filter_restore,
#   soc_filter_pass_untimed_outage, soc_filter_pass_outage

# What is known of a battery beforehand, as standard deviations.
cdef const double SOC_PRIOR = 0.3
cdef const double INVERSE_SOH_PRIOR = 0.35
cdef const double RESISTANCE_PRIOR = 0.6
# Design and wear move the quick and slow parts alike.
cdef const double SHARED_RESISTANCE_PRIOR = 0.8
# How far the curve's shape may be off, in units of battery.ocv_error_v. The slope near full is so
# uncertain that a partial cycle corrects the curve, and not the capacity.
cdef const double CURVE_TILT_ERRORS = 1.5
# From empty to full. A steeper curve's tilt is more uncertain.
cdef const double FLAT_CURVE_V = 0.17
cdef const double CURVE_BOW_ERRORS = 2.5
cdef const double CURVE_TOP_ERRORS = 1.0
cdef const double CURVE_PER_K_PRIOR_V = 0.0003
cdef const double CURVE_TILT_PER_K_PRIOR_V = 0.0006
cdef const double SURFACE_PRIOR_V = 0.005
cdef const double VOLTAGE_OFFSET_PRIOR_V = 0.005
cdef const double SUPPLY_OFFSET_PRIOR_V = 0.015

# How the uncertainty grows: for each whole capacity that passes, or each day.
cdef const double COUNT_ERROR = 0.007
cdef const double OVERCHARGE_ERROR = 0.06  # above overcharge_v, where an unknown share makes gas
cdef const double FADE_PER_CYCLE = 0.012
cdef const double FADE_PER_DAY = 0.008
cdef const double SOC_DRIFT_PER_DAY = 0.001
cdef const double OFFSET_DRIFT_PER_DAY = 0.05  # of its prior
cdef const double REST_OFFSET_LAG_S = 20.0 * 86400.0  # a drain past the sensor comes and goes
cdef const double RESISTANCE_DRIFT_PER_DAY = 0.02

# What an outage may have hidden, as standard deviations.
cdef const double UNSAVED_SOC = 0.005
cdef const double UNTIMED_OUTAGE_SOC = 0.015

cdef const double FULL_ERROR = 0.007
# The counted charge follows the estimate this slowly, so that it cannot drift away for good.
cdef const double DRAWN_DRIFT_S = 10.0 * 86400.0

# The double layer's own charge outlasts charging by about a minute, or a few seconds of load.
cdef const double LAYER_FADE_S = 120.0
cdef const double LAYER_FADE_SOC = 0.0005


cdef struct SocFilter:
    Kalman kalman
    Polarisation lagged  # the battery model's own state
    bint started  # there is a first estimate
    bint held_full  # it has been full, and has stayed near that
    bint was_emptied  # it has reached the cut-off, which shows the capacity
    bint capacity_unproven  # an older format's, from the voltage alone
    double cut_off_weight  # one over the variance of what this discharge's cut-off has shown
    double layer_v  # the double layer's voltage, per cell
    double smooth_cell_v  # low-passed, where there is no current
    double diverged_s  # with the voltage far from the model's


cdef void reset_curve(Kalman* kalman, const BatteryParams* battery) noexcept nogil:
    cdef double error_v = battery.ocv_error_v / battery.cells
    kalman_reset(kalman, CURVE_LEVEL, 0.0, error_v)
    cdef double steepness = fmax(volts_per_soc(battery, 0.5) / FLAT_CURVE_V, 1.0)
    kalman_reset(kalman, CURVE_TILT, 0.0, CURVE_TILT_ERRORS * error_v * steepness)
    kalman_reset(kalman, CURVE_TOP, 0.0, CURVE_TOP_ERRORS * error_v)
    kalman_reset(kalman, CURVE_BOW, 0.0, CURVE_BOW_ERRORS * error_v)
    kalman_couple(kalman, CURVE_TILT, CURVE_BOW, -1.0)  # so the bow leaves both ends where they are


cdef void soc_filter_init(SocFilter* soc, const Params* params) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    soc.smooth_cell_v = NAN
    kalman.x[SOC] = 0.5
    kalman.x[INVERSE_SOH] = 100.0 / params.battery.initial_soh_pct
    kalman.p[SOC][SOC] = square(SOC_PRIOR)
    kalman.p[INVERSE_SOH][INVERSE_SOH] = square(INVERSE_SOH_PRIOR)
    kalman.p[OFFSET_ON][OFFSET_ON] = square(offset_prior(params, OFFSET_ON))
    kalman.p[OFFSET_OFF][OFFSET_OFF] = square(offset_prior(params, OFFSET_OFF))
    reset_curve(kalman, &params.battery)
    kalman.p[CURVE_PER_K][CURVE_PER_K] = square(CURVE_PER_K_PRIOR_V)
    kalman.p[CURVE_TILT_PER_K][CURVE_TILT_PER_K] = square(CURVE_TILT_PER_K_PRIOR_V)
    kalman.p[RESISTANCE_TILT][RESISTANCE_TILT] = square(2.0 * RESISTANCE_PRIOR)
    kalman.p[DIFFUSION][DIFFUSION] = square(RESISTANCE_PRIOR)
    kalman.p[RESISTANCE][RESISTANCE] = square(SHARED_RESISTANCE_PRIOR)
    kalman_couple(kalman, DIFFUSION, RESISTANCE, 1.0)
    kalman.p[RESISTANCE][RESISTANCE] += square(RESISTANCE_PRIOR)
    kalman.p[SURFACE][SURFACE] = square(SURFACE_PRIOR_V)
    kalman.p[VOLTAGE_OFFSET_ON][VOLTAGE_OFFSET_ON] = square(VOLTAGE_OFFSET_PRIOR_V)
    kalman.p[SUPPLY_OFFSET][SUPPLY_OFFSET] = square(SUPPLY_OFFSET_PRIOR_V)


cdef inline double offset_prior(const Params* params, int offset) noexcept nogil:
    if offset == OFFSET_OFF:
        return params.sensor.rest_offset_c_rate
    return params.sensor.current_offset_a / params.battery.capacity_ah


cdef inline double soc_sigma(const SocFilter* soc) noexcept nogil:
    return sqrt(fmax(soc.kalman.p[SOC][SOC], 0.0))


cdef inline double sensor_offset(const SocFilter* soc, const BatterySample* sample) noexcept nogil:
    return soc.kalman.x[OFFSET_ON if sample.ignition_on else OFFSET_OFF]


cdef inline void align_drawn(Kalman* kalman, double share) noexcept nogil:
    kalman.drawn += ((1.0 - kalman.x[SOC]) / kalman.x[INVERSE_SOH] - kalman.drawn) * share


cdef void predict_soc(
    SocFilter* soc, const Params* params, const BatterySample* sample
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    cdef int offset = OFFSET_ON if sample.ignition_on else OFFSET_OFF
    cdef double hours = sample.flow_s / SECONDS_PER_HOUR
    cdef double days = sample.flow_s / SECONDS_PER_DAY
    cdef double c_rate = sample.flow_c_rate - kalman.x[offset]
    cdef double stored = hours * (
        c_rate - gassing_c_rate(&params.battery.chemistry, c_rate, sample.cell_v, sample.temp_c)
    )

    kalman.x[SOC] += stored * kalman.x[INVERSE_SOH]
    kalman.drawn -= stored
    align_drawn(kalman, lag_share(sample.flow_s, DRAWN_DRIFT_S))
    kalman_couple(kalman, SOC, INVERSE_SOH, stored)
    kalman_couple(kalman, SOC, offset, -hours * kalman.x[INVERSE_SOH])

    cdef double passed = fabs(c_rate) * hours
    cdef double error = (
        OVERCHARGE_ERROR if sample.cell_v > params.battery.chemistry.overcharge_v else COUNT_ERROR
    )
    kalman.p[SOC][SOC] += square(error) * passed + square(SOC_DRIFT_PER_DAY) * days
    kalman.p[INVERSE_SOH][INVERSE_SOH] += (
        square(FADE_PER_CYCLE) * passed + square(FADE_PER_DAY) * days
    )
    cdef double kept, offset_variance = square(offset_prior(params, offset))
    if offset == OFFSET_ON:
        kalman.p[offset][offset] += square(OFFSET_DRIFT_PER_DAY) * offset_variance * days
    else:
        kept = exp(-sample.flow_s / REST_OFFSET_LAG_S)
        kalman.x[offset] *= kept
        kalman_decay(kalman, offset, kept, (1.0 - square(kept)) * offset_variance)
    kalman.p[RESISTANCE][RESISTANCE] += square(RESISTANCE_DRIFT_PER_DAY) * days

    # Charge past full is lost, and the more of it, the less the count before it matters.
    cdef double overflow = kalman.x[SOC] - 1.0
    if overflow > 0.0:
        kept = exp(-overflow / fmax(2.0 * soc_sigma(soc), FULL_ERROR))
        kalman_decay(kalman, SOC, kept, (1.0 - square(kept)) * square(FULL_ERROR))
        kalman.x[SOC] = 1.0
        align_drawn(kalman, 1.0 - kept)
    polarisation_step(&soc.lagged, &params.battery, c_rate, sample.flow_s)


cdef void update_surface_charge(
    SocFilter* soc, const BatteryParams* battery, const BatterySample* sample, bint charging
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    cdef double above_ocv_v = 0.0
    if charging:
        above_ocv_v = sample.cell_v - learned_ocv_v(kalman, battery, kalman.x[SOC], sample.temp_c)
    cdef double settled_v = settled_surface_v(above_ocv_v)
    cdef double c_rate = known_or(sample.c_rate, 0.0)
    cdef bint building = settled_v > fmax(kalman.x[SURFACE], 0.0)
    cdef double kept = surface_kept(building, c_rate, sample.span_s)
    kalman.x[SURFACE] = settled_v + (kalman.x[SURFACE] - settled_v) * kept
    # How fast it fades is as uncertain as how much there is.
    cdef double error_v = fmax(settled_v, fabs(kalman.x[SURFACE]))
    kalman_decay(kalman, SURFACE, kept, (1.0 - square(kept)) * square(error_v))

    cdef double drawn_soc = fmax(-c_rate, 0.0) * sample.span_s / SECONDS_PER_HOUR
    soc.layer_v = fmax(
        soc.layer_v * exp(-sample.span_s / LAYER_FADE_S - drawn_soc / LAYER_FADE_SOC),
        above_ocv_v - SURFACE_ONSET_V,
    )


cdef void start_from_voltage(
    SocFilter* soc, const BatteryParams* battery, const BatterySample* sample
) noexcept nogil:
    """The curve is too bent for a linear correction from a guess, so begin near the answer."""
    cdef ExpectedVoltage expected
    cdef double load_v
    cdef Kalman* kalman = &soc.kalman
    # The load may have been on for a second or an hour.
    soc.lagged = Polarisation(sample.c_rate, sample.c_rate / 2.0)
    for _ in range(3):
        expect_voltage(kalman, battery, &soc.lagged, sample, &expected)
        load_v = expected.cell_v - ocv_cell_v(battery, kalman.x[SOC], sample.temp_c)
        kalman.x[SOC] = soc_from_ocv(battery, sample.cell_v - load_v, sample.temp_c)
        align_drawn(kalman, 1.0)
    kalman_decay(kalman, SOC, 0.0, square(SOC_PRIOR))
    expect_voltage(kalman, battery, &soc.lagged, sample, &expected)
    cdef double over_full_v = sample.cell_v - expected.cell_v
    if kalman.x[SOC] >= 1.0 and over_full_v > 0.0:  # it has probably just been charged
        kalman_reset(kalman, SURFACE, kalman.x[SURFACE] + over_full_v, over_full_v)
        expect_voltage(kalman, battery, &soc.lagged, sample, &expected)
    cdef double variance = expected.variance + square(expected.error_v + soc.layer_v)
    kalman_correct(kalman, expected.ph, sample.cell_v - expected.cell_v, variance)
    soc.started = True


cdef void soc_filter_store(const SocFilter* soc, StoredEstimates* stored) noexcept nogil:
    stored.started, stored.held_full = soc.started, soc.held_full
    stored.was_emptied = soc.was_emptied
    stored.curve_outdated, stored.capacity_unproven = False, soc.capacity_unproven
    memcpy(stored.x, soc.kalman.x, sizeof(stored.x))
    memcpy(stored.p, soc.kalman.p, sizeof(stored.p))
    stored.drawn, stored.layer_v = soc.kalman.drawn, soc.layer_v
    stored.electrode_c_rate, stored.diffusion_c_rate = soc.lagged.electrode, soc.lagged.diffusion


cdef void soc_filter_restore(
    SocFilter* soc, const BatteryParams* battery, const StoredEstimates* stored
) noexcept nogil:
    soc.started, soc.held_full = stored.started, stored.held_full
    soc.capacity_unproven, soc.was_emptied = stored.capacity_unproven, stored.was_emptied
    memcpy(soc.kalman.x, stored.x, sizeof(stored.x))
    memcpy(soc.kalman.p, stored.p, sizeof(stored.p))
    soc.kalman.drawn, soc.layer_v = stored.drawn, stored.layer_v
    soc.lagged = Polarisation(stored.electrode_c_rate, stored.diffusion_c_rate)
    if stored.curve_outdated:
        reset_curve(&soc.kalman, battery)
    soc.kalman.p[SOC][SOC] += square(UNSAVED_SOC)


cdef void soc_filter_pass_untimed_outage(SocFilter* soc) noexcept nogil:
    soc.kalman.p[SOC][SOC] += square(UNTIMED_OUTAGE_SOC)
    kalman_decay(&soc.kalman, SURFACE, 1.0, square(soc.kalman.x[SURFACE]))
    soc.held_full = False


cdef void soc_filter_pass_outage(
    SocFilter* soc, const BatteryParams* battery, double drained, double sigma, double outage_s
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    kalman.x[SOC] = fmax(kalman.x[SOC] - drained * kalman.x[INVERSE_SOH], 0.0)
    kalman.drawn = fmin(kalman.drawn + drained, 1.0 / kalman.x[INVERSE_SOH])
    kalman.p[SOC][SOC] += square(sigma)
    kalman.p[INVERSE_SOH][INVERSE_SOH] += square(FADE_PER_DAY) * outage_s / SECONDS_PER_DAY
    polarisation_step(&soc.lagged, battery, 0.0, outage_s)
    cdef double kept = surface_kept(False, 0.0, outage_s)
    cdef double surface_v = kalman.x[SURFACE]
    kalman.x[SURFACE] *= kept
    kalman_decay(kalman, SURFACE, kept, kept * (1.0 - kept) * square(surface_v))
    soc.layer_v *= exp(-outage_s / LAYER_FADE_S)
    soc.diverged_s = fmin(outage_s, DIVERGED_AFTER_S / 2.0)
