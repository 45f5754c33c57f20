# The SOC filter with no current to count.
# Offers: UNSEEN_ANY_C_RATE, step_without_current

# The C-rates that may be flowing unseen, and the least error to admit.
cdef const double UNSEEN_ANY_C_RATE = 0.08
cdef const double UNSEEN_IN_USE_C_RATE = 0.04
cdef const double UNSEEN_PARKED_C_RATE = 0.001
cdef const double VOLTAGE_ONLY_ERROR = 0.1
cdef const double VOLTAGE_ONLY_LAG_S = 120.0


cdef void step_without_current(
    SocFilter* soc, const BatteryParams* battery, const BatterySample* sample, double power_mode,
    double dt_s
) noexcept nogil:
    cdef Kalman* kalman = &soc.kalman
    cdef double unseen = UNSEEN_ANY_C_RATE
    if is_key_out(power_mode):
        unseen = UNSEEN_PARKED_C_RATE
    elif power_mode < RUNNING:
        unseen = UNSEEN_IN_USE_C_RATE
    cdef double sigma = fmin(soc_sigma(soc) + unseen * dt_s / SECONDS_PER_HOUR, SOC_PRIOR)
    kalman.p[SOC][SOC] = fmax(kalman.p[SOC][SOC], square(sigma))
    if power_mode >= RUNNING or sample.cell_v > battery.chemistry.max_ocv_v:
        soc.smooth_cell_v = NAN
        return
    if not sample.fresh:
        return

    # Every sample has the same unknown load, so many are no better than one: take the best.
    soc.smooth_cell_v = low_pass(
        soc.smooth_cell_v, sample.cell_v, sample.span_s, VOLTAGE_ONLY_LAG_S
    )
    cdef double load_v = unseen * discharge_v_per_c(battery, 0.5, sample.temp_c)
    cdef double ocv_v = soc.smooth_cell_v - kalman.x[SURFACE] - kalman.x[CURVE_LEVEL]
    if not isnan(power_mode):  # otherwise it may as well be charging
        ocv_v += load_v
    cdef double variance = square(VOLTAGE_ONLY_ERROR) + (
        kalman.p[CURVE_LEVEL][CURVE_LEVEL] + kalman.p[SURFACE][SURFACE] + square(load_v)
        + square(soc.layer_v)
    ) / square(volts_per_soc(battery, 0.5))
    if variance <= kalman.p[SOC][SOC] or not soc.started:
        kalman.x[SOC] = soc_from_ocv(battery, ocv_v, sample.temp_c)
        kalman_decay(kalman, SOC, 0.0, variance)
        align_drawn(kalman, 1.0)
        soc.started = True
