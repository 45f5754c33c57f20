# Whether the battery behaves as its SOC says. This is apart from the estimator, which learns slowly
# and can be wrong with confidence after an outage, a current offset or sulphation.
# Offers: Contradiction, Confirmation, SocCheck(state, acceptance, acceptance_c, unseen_loss_s),
#   voltage_contradicts_soc, takes_too_much, acceptance_step, accepts_too_little, soc_check_store,
#   soc_check_restore

cdef const double SOC_CHECK_MARGIN = 0.15
cdef const double SOC_CHECK_MIN_SOC = 0.2  # lower, batteries differ too much
cdef const double SOC_CHECK_LOAD_FACTOR = 2.0  # a worn battery sags more than the model
cdef const double SOC_CHECK_S = 10.0
cdef const double SOC_CHECK_PERIOD_S = 0.25

# A sound battery takes at least this C-rate, for each capacity that it lacks, at 0.3 V over OCV.
cdef const double MIN_ACCEPTANCE = 0.2
cdef const double ACCEPTANCE_AT_V_PER_CELL = 0.3
cdef const double ACCEPTANCE_MAX_SOC_PCT = 88.0
cdef const double ACCEPTANCE_LAG_S = 30.0
cdef const double ACCEPTANCE_FADE_S = 20.0 * 3600.0  # of running with a fuller battery

# And net, over minutes, it takes no more than this: some gassing, and so much for what it lacks.
cdef const double MAX_FULL_C_RATE = 0.06
cdef const double MAX_ACCEPTANCE = 2.5
cdef const double NET_CURRENT_LAG_S = 240.0
cdef const double UNSEEN_LOSS_S = 16.0 * 3600.0  # of running; a drain comes back each night


cdef enum Contradiction:
    NO_CONTRADICTION
    WRONG_SOC
    CHANGED_IN_OUTAGE


cdef enum Confirmation:  # of SOC, after an outage
    BY_FULL_CHARGE  # or there was no outage
    UNCONFIRMED
    BY_OCV  # the voltage has been compared, and the charge current is still being checked


cdef struct SocCheck:
    Confirmation state
    double waited_s  # since the last comparison
    double too_low_s  # with the voltage too low for the SOC
    double acceptance  # in the unit of MIN_ACCEPTANCE. NaN until it has been seen.
    double acceptance_c  # the battery's temperature then
    double net_c_rate  # low-passed
    double unseen_loss_s  # left, after charge was lost in an outage


cdef double lowest_agreeing_v(
    const BatteryState* state, const BatteryParams* battery, const BatterySample* sample
) noexcept nogil:
    """Per cell. NaN where SOC is too low or too uncertain for any voltage to contradict it."""
    cdef const SocFilter* estimate = &state.filter
    cdef double soc = state.soc - SOC_CHECK_MARGIN - 2.0 * known_or(state.filter_sigma, 0.0)
    if at_most_or_nan(soc, SOC_CHECK_MIN_SOC):
        return NAN
    # The filter may have learned a low curve from the very error that is being looked for.
    cdef double ocv_v = fmax(
        learned_ocv_v(&estimate.kalman, battery, soc, sample.temp_c)
        - sqrt(fmax(estimate.kalman.p[CURVE_LEVEL][CURVE_LEVEL], 0.0)),
        curve_v(battery, soc, sample.temp_c) - 2.0 * battery.ocv_error_v / battery.cells,
    )
    cdef double load = (
        quick_c_rate(&estimate.lagged, known_or(sample.c_rate, -UNSEEN_ANY_C_RATE))
        + DIFFUSION_SHARE * estimate.lagged.diffusion
    )
    return ocv_v + (
        SOC_CHECK_LOAD_FACTOR * discharge_v_per_c(battery, 0.5, sample.temp_c) * fmin(load, 0.0)
    )


cdef bint changed_in_outage(
    const BatteryState* state, const BatteryParams* battery, const BatterySample* sample
) noexcept nogil:
    """However uncertain SOC is, the filter knows at what voltage it left the battery."""
    cdef const SocFilter* estimate = &state.filter
    cdef ExpectedVoltage expected
    expect_voltage(&estimate.kalman, battery, &estimate.lagged, sample, &expected)
    cdef double error_v = sqrt(expected.variance) + expected.error_v
    return estimate.started and fabs(sample.cell_v - expected.cell_v) > (
        SOC_CHECK_MARGIN * expected.h[SOC] + error_v + estimate.layer_v
    )


cdef Contradiction voltage_contradicts_soc(
    SocCheck* check, const BatteryState* state, const BatteryParams* battery,
    const BatterySample* sample, const ControlInputs* now, bint cranking
) noexcept nogil:
    if check.state == UNCONFIRMED and state.full:
        check.state = BY_OCV  # the next step completes it
    check.waited_s += now.dt_s
    if now.running:
        check.unseen_loss_s = fmax(check.unseen_loss_s - now.dt_s, 0.0)
    if not sample.fresh or check.state != UNCONFIRMED and check.waited_s < SOC_CHECK_PERIOD_S:
        return NO_CONTRADICTION
    # A long discharge with the engine off is how the estimator learns the curve and the capacity.
    cdef bint comparable = not cranking and (
        at_least_or_nan(sample.c_rate, -LINEAR_C_RATE) if check.state == UNCONFIRMED
        else sample.c_rate > -(LINEAR_C_RATE if now.running else IN_USE_C_RATE)
    )
    cdef bint too_low = comparable and sample.cell_v < lowest_agreeing_v(state, battery, sample)
    check.too_low_s = on_delay_s(check.too_low_s, too_low, fmin(check.waited_s, SOC_CHECK_S / 2.0))
    check.waited_s = 0.0
    # A start follows the key within a second or two, so after an outage one sample decides.
    cdef bint first_check = check.state == UNCONFIRMED and comparable and not (
        now.running or state.full_empty.charging
    )
    if first_check:
        check.state = BY_OCV
    if first_check and (too_low or changed_in_outage(state, battery, sample)):
        if too_low:
            check.unseen_loss_s = UNSEEN_LOSS_S
        return CHANGED_IN_OUTAGE
    if check.too_low_s < SOC_CHECK_S:
        return NO_CONTRADICTION
    check.too_low_s = 0.0
    return WRONG_SOC


cdef bint takes_too_much(
    SocCheck* check, const BatteryState* state, const BatterySample* sample,
    const ControlInputs* now
) noexcept nogil:
    """On a flat curve the voltage misses a loss in an outage. The charge that follows shows it."""
    if check.state == BY_OCV and state.full:
        check.state = BY_FULL_CHARGE
    if check.state == BY_FULL_CHARGE:
        check.net_c_rate = 0.0
        return False
    check.net_c_rate = low_pass(
        check.net_c_rate, known_or(sample.c_rate, 0.0), now.dt_s, NET_CURRENT_LAG_S
    )
    if check.net_c_rate > MAX_FULL_C_RATE + MAX_ACCEPTANCE * (1.0 - now.soc_pct / 100.0):
        check.unseen_loss_s = UNSEEN_LOSS_S
        return True
    return False


cdef void acceptance_step(
    SocCheck* check, const Chemistry* chemistry, const FullEmpty* full_empty,
    const BatterySample* sample, const ControlInputs* now
) noexcept nogil:
    if now.running and now.soc_pct >= ACCEPTANCE_MAX_SOC_PCT and accepts_too_little(check):
        check.acceptance += MIN_ACCEPTANCE * now.dt_s / ACCEPTANCE_FADE_S
    if (
        not full_empty.settled or at_most_or_nan(full_empty.tail_v, chemistry.acceptance_test_v)
        or at_least_or_nan(now.soc_pct, ACCEPTANCE_MAX_SOC_PCT) or isnan(sample.c_rate)
    ):
        return
    cdef double drive = (full_empty.tail_v - chemistry.acceptance_ocv_v) / ACCEPTANCE_AT_V_PER_CELL
    cdef double acceptance = full_empty.tail_c_rate / drive / (1.0 - now.soc_pct / 100.0)
    check.acceptance_c = sample.temp_c
    # It begins over the limit, so that neither an inrush nor one sample decides.
    check.acceptance = low_pass(
        known_or(check.acceptance, 2.0 * MIN_ACCEPTANCE), fmin(acceptance, 4.0 * MIN_ACCEPTANCE),
        now.dt_s, ACCEPTANCE_LAG_S,
    )


cdef inline bint accepts_too_little(const SocCheck* check) noexcept nogil:
    return check.acceptance < MIN_ACCEPTANCE


cdef void soc_check_store(const SocCheck* check, StoredDiagnosis* stored) noexcept nogil:
    stored.soc_unconfirmed, stored.unseen_loss_s = check.state == UNCONFIRMED, check.unseen_loss_s
    stored.acceptance, stored.acceptance_c = check.acceptance, check.acceptance_c


cdef void soc_check_restore(SocCheck* check, const StoredDiagnosis* stored) noexcept nogil:
    check.state = UNCONFIRMED if stored.soc_unconfirmed else BY_FULL_CHARGE
    check.acceptance, check.acceptance_c = stored.acceptance, stored.acceptance_c
    check.unseen_loss_s = stored.unseen_loss_s
