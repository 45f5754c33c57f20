# What the voltage says about SOC: the filter's measurement, at rest and on discharge.
# On charge it says little. It then depends more on the battery's recent past than on its SOC.
# Offers: KNEE_V, DIVERGED_AFTER_S, ExpectedVoltage(cell_v, error_v, h, ph, variance),
#   volts_per_soc, curve_v, knee_share, learned_ocv_v, learned_load_v, expect_voltage, has_diverged,
#   correct_from_voltage

cdef const double SLOPE_HALF_WIDTH = 0.05
# A measured curve's last upturn is surface charge, which the filter tracks apart.
cdef const double STRAIGHT_ABOVE_SOC = 0.96
cdef const double TOP_WIDTH = 0.2  # in nameplate capacities

# The model's errors, in volts per cell or as shares of the terms that they come from.
cdef const double OCV_ERROR_V = 0.001
cdef const double SHAPE_ERROR_SHARE = 0.15  # of battery.ocv_error_v
cdef const double LOAD_ERROR_SHARE = 0.2
cdef const double SURFACE_ERROR_SHARE = 0.3
# Under load the voltage bends down near empty, and batteries differ most there.
cdef const double KNEE_V = 0.1
cdef const double KNEE_ERROR_V = 0.15
cdef const double KNEE_WIDTH_SOC = 0.08
# Samples closer together than this share their error, and so count as a fraction of one.
cdef const double ERROR_LASTS_S = 3600.0
cdef const double OUTLIER_SIGMAS = 2.5
# A voltage that stays this far off means that charge has bypassed the sensor, or that the battery
# has changed.
cdef const double DIVERGED_SIGMAS = 4.0
cdef const double DIVERGED_AFTER_S = 1200.0


cdef struct ExpectedVoltage:
    double cell_v, error_v  # the model's voltage and its standard deviation
    double h[STATES]  # its derivative by each state
    double ph[STATES]  # the covariance times h
    double variance  # of cell_v, from the states' errors alone


cdef double volts_per_soc(const BatteryParams* battery, double soc) noexcept nogil:
    cdef double middle = clamp(soc, SLOPE_HALF_WIDTH, STRAIGHT_ABOVE_SOC - SLOPE_HALF_WIDTH)
    return (
        ocv_cell_v(battery, middle + SLOPE_HALF_WIDTH, REFERENCE_TEMP_C)
        - ocv_cell_v(battery, middle - SLOPE_HALF_WIDTH, REFERENCE_TEMP_C)
    ) / (2.0 * SLOPE_HALF_WIDTH)


cdef double curve_v(const BatteryParams* battery, double soc, double temp_c) noexcept nogil:
    """The OCV, continued straight beyond the range where the curve is valid."""
    cdef double valid_soc = clamp(soc, 0.0, STRAIGHT_ABOVE_SOC)
    cdef double ocv_v = ocv_cell_v(battery, valid_soc, temp_c)
    return ocv_v if soc == valid_soc else ocv_v + volts_per_soc(battery, soc) * (soc - valid_soc)


cdef inline double top_share(double drawn) noexcept nogil:
    return exp(-fmax(drawn, 0.0) / TOP_WIDTH)


cdef inline double knee_share(double soc) noexcept nogil:
    return exp(-fmax(soc, 0.0) / KNEE_WIDTH_SOC)


cdef double learned_ocv_v(
    const Kalman* kalman, const BatteryParams* battery, double soc, double temp_c
) noexcept nogil:
    cdef double drawn = kalman.drawn + (kalman.x[SOC] - soc) / kalman.x[INVERSE_SOH]
    return (
        curve_v(battery, soc, temp_c)
        + kalman.x[CURVE_LEVEL]
        + kalman.x[CURVE_TILT] * drawn
        + kalman.x[CURVE_BOW] * square(drawn)
        + kalman.x[CURVE_TOP] * top_share(drawn)
        + (kalman.x[CURVE_PER_K] + kalman.x[CURVE_TILT_PER_K] * drawn) * (temp_c - REFERENCE_TEMP_C)
    )


cdef double learned_load_v(
    const Kalman* kalman, const BatteryParams* battery, double soc, double temp_c,
    double quick_c_rate, double slow_c_rate
) noexcept nogil:
    cdef double depth = 1.0 - clamp(soc, 0.0, 1.0)
    cdef double extra = (
        (kalman.x[RESISTANCE] + kalman.x[RESISTANCE_TILT] * (depth - 0.5)) * quick_c_rate
        + kalman.x[DIFFUSION] * slow_c_rate
    )
    return (
        discharge_v_per_c(battery, soc, temp_c) * (quick_c_rate + slow_c_rate)
        + discharge_v_per_c(battery, 0.5, temp_c) * extra
    )


cdef inline double likely_resistance(const Kalman* kalman, int state) noexcept nogil:
    """Over the model's, as a root mean square."""
    return sqrt(square(1.0 + kalman.x[state]) + fmax(kalman.p[state][state], 0.0))


cdef void expect_voltage(
    const Kalman* kalman, const BatteryParams* battery, const Polarisation* lagged,
    const BatterySample* sample, ExpectedVoltage* expected
) noexcept nogil:
    cdef double soc = kalman.x[SOC]
    cdef double depth = 1.0 - clamp(soc, 0.0, 1.0)
    cdef double quick = quick_c_rate(lagged, sample.c_rate)
    cdef double slow = DIFFUSION_SHARE * lagged.diffusion
    cdef double typical_v_per_c = discharge_v_per_c(battery, 0.5, sample.temp_c)
    cdef double* h = expected.h

    memset(h, 0, sizeof(expected.h))
    # The curve's corrections go by the charge counted out, not by the estimated SOC. That keeps
    # them linear: a steeper curve looks exactly like a smaller battery, and a higher one like a
    # fuller battery, and the filter cannot seem to tell them apart.
    cdef double drawn = kalman.drawn
    cdef double warmer_k = sample.temp_c - REFERENCE_TEMP_C
    h[SOC] = volts_per_soc(battery, soc)
    h[CURVE_LEVEL] = h[SURFACE] = 1.0
    h[CURVE_TILT] = drawn
    h[CURVE_BOW] = square(drawn)
    h[CURVE_TOP] = top_share(drawn)
    h[CURVE_PER_K] = warmer_k
    h[CURVE_TILT_PER_K] = warmer_k * drawn
    h[RESISTANCE] = typical_v_per_c * quick
    h[RESISTANCE_TILT] = typical_v_per_c * quick * (depth - 0.5)
    h[DIFFUSION] = typical_v_per_c * slow
    h[SUPPLY_OFFSET] = sample.from_supply
    h[VOLTAGE_OFFSET_ON] = sample.ignition_on and not sample.from_supply

    expected.cell_v = (
        learned_ocv_v(kalman, battery, soc, sample.temp_c)
        + learned_load_v(kalman, battery, soc, sample.temp_c, quick, slow)
        + kalman.x[SURFACE]
        + kalman.x[SUPPLY_OFFSET] * h[SUPPLY_OFFSET]
        + kalman.x[VOLTAGE_OFFSET_ON] * h[VOLTAGE_OFFSET_ON]
    )
    cdef bint loaded = sample.c_rate < -IN_USE_C_RATE
    cdef double usable_soc = soc
    if loaded:
        usable_soc -= locked_soc(battery, lagged.diffusion, sample.temp_c)
    cdef double knee = knee_share(usable_soc)
    if loaded:
        expected.cell_v -= KNEE_V * knee
        h[SOC] += KNEE_V * knee / KNEE_WIDTH_SOC
    expected.error_v = (
        OCV_ERROR_V + SHAPE_ERROR_SHARE * battery.ocv_error_v / battery.cells
        + LOAD_ERROR_SHARE * typical_v_per_c * (
            fabs(quick) * likely_resistance(kalman, RESISTANCE)
            + fabs(slow) * likely_resistance(kalman, DIFFUSION)
        )
        + SURFACE_ERROR_SHARE * fabs(kalman.x[SURFACE])
        + KNEE_ERROR_V * knee
    )
    expected.variance = kalman_variance(kalman, h, expected.ph)


cdef bint has_diverged(
    const ExpectedVoltage* expected, const BatterySample* sample, double* diverged_s
) noexcept nogil:
    cdef double variance = expected.variance + square(expected.error_v)
    diverged_s[0] = on_delay_s(
        diverged_s[0],
        square(sample.cell_v - expected.cell_v) >= square(DIVERGED_SIGMAS) * variance,
        fmin(sample.span_s, DIVERGED_AFTER_S / 2.0),
    )
    return diverged_s[0] >= DIVERGED_AFTER_S


cdef void correct_from_voltage(
    Kalman* kalman, const ExpectedVoltage* expected, const BatterySample* sample
) noexcept nogil:
    cdef double innovation_v = sample.cell_v - expected.cell_v
    cdef double sigmas = fabs(innovation_v) / sqrt(expected.variance + square(expected.error_v))
    cdef double variance = (
        square(expected.error_v) * fmax(ERROR_LASTS_S / sample.span_s, 1.0)
        * square(square(fmax(sigmas / OUTLIER_SIGMAS, 1.0)))
    )
    kalman_correct(kalman, expected.ph, innovation_v, expected.variance + variance)
