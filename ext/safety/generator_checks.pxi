# Why the battery is not at its target: an overload, a generator or ECU that does not follow, or
# nothing to worry about, such as a flat battery that takes all there is.
# Offers: GeneratorChecks(overloaded, not_following), generator_checks_init, generator_checks_step,
#   generator_store, generator_restore

cdef const double GENERATOR_LAG_S = 1.0
# How far under the target is too far: when more request had no effect, the same with a pulsing
# load, and otherwise, when the cable's drop may be uncorrected.
cdef const double SHORT_V_PER_CELL = 0.02
cdef const double PULSING_SHORT_V_PER_CELL = 0.05
cdef const double UNCORRECTED_SHORT_V_PER_CELL = 0.12
cdef const double ENOUGH_UNDER_CURVE_V = 0.03  # per cell
cdef const double LIMIT_MET_SHARE = 0.9
cdef const double EXCESS_V_PER_CELL = 0.02
cdef const double REACHED_S = 0.25  # longer than a load dump
cdef const double RAMP_S = 12.0  # longer than a load-response ramp
cdef const double SHORT_FOR_S = 15.0  # in sum, after such ramps
cdef const double FOLLOWS_AGAIN_S = 20.0
# A generator whose own voltage is near the target shows in this: it never quite gets there.
cdef const double NEVER_REACHED_V_PER_CELL = 0.005
cdef const double OVER_DEFAULT_V_PER_CELL = 0.035
cdef const double NEVER_REACHED_S = 300.0
cdef const double STEADY_FOR_S = 1.0  # on a load-response ramp, the voltage keeps rising
cdef const double STEADY_WITHIN_V_PER_CELL = 0.006
cdef const double EXCESS_FOR_S = 300.0
cdef const int EXCESS_TRIPS = 2

cdef const double DISCHARGE_C_RATE = -0.02
cdef const double CLEAR_DISCHARGE_C_RATE = -0.04
# A generator at its limit leaves at least this for the battery, unless the loads are very large.
cdef const double SPARE_C_RATE = 0.08
cdef const double ABOVE_IDLE_SHARE = 0.75  # of engine.cruising_rpm
cdef const double IDLE_BOOST_RPM = 150.0
# At a generator's limit, the voltage rises with the engine's speed and as the battery fills. Where
# an ECU holds it too low, it stays, and the current falls.
cdef const double FIXED_V_PER_CELL = 0.01
cdef const double FIXED_FALL_SHARE = 0.95
cdef const double FIXED_FOR_S = 30.0
cdef const double PEAK_FADE_V_PER_CELL_S = 0.001
cdef const double PEAK_FADE_PER_S = 0.003  # of the current
cdef const double FIXED_SPEED_RATIO = 1.4
cdef const double FIXED_OVER_SPEED_S = 5.0


cdef struct GeneratorChecks:
    OperatingPoint point  # low-passed, per cell and as a C-rate
    OperatingPoint peak  # of that, fading
    OperatingPoint fixed_from  # the peak when its voltage last moved
    double fixed_s  # since then
    double held_v, held_s  # a voltage under the target, and for how long it has been steady
    double low_rpm, high_rpm  # in that time
    double reached_s  # at the target
    double short_s  # under the target without a break
    double at_fault_s  # and the time in which nothing but the generator explained that
    double following_s  # with nothing against the generator
    double steady_s  # with the voltage not rising or falling
    double unreached_s  # with output to spare
    bint no_response  # in that time
    double excess_s  # over the target, in this trip
    int excess_trips  # with too much of that
    double lowered_s  # at a target well under the default
    bint overloaded, not_following  # the results


cdef void generator_checks_init(GeneratorChecks* checks) noexcept nogil:
    checks.point = checks.peak = checks.fixed_from = OperatingPoint(NAN, NAN)
    checks.held_v = NAN


cdef inline bint stays_on_ramp(const AntiWindup* windup) noexcept nogil:
    """Each pulse of a load begins the generator's load-response ramp again."""
    return windup.pulsing_s > 0.0 and windup.has_ramp


cdef bint ignores_speed(
    GeneratorChecks* checks, const Params* params, double engine_rpm, bint short, double dt_s
) noexcept nogil:
    cdef bint held = short and fabs(checks.point.voltage_v - checks.held_v) < FIXED_V_PER_CELL
    checks.held_s = on_delay_s(checks.held_s, held, dt_s)
    if not held:
        checks.held_v = checks.point.voltage_v
        checks.low_rpm = checks.high_rpm = engine_rpm
    checks.low_rpm = fmin(checks.low_rpm, engine_rpm)
    checks.high_rpm = fmax(checks.high_rpm, engine_rpm)
    return (
        checks.held_s > FIXED_OVER_SPEED_S and checks.point.current_a > 0.0
        and checks.low_rpm < fmin(checks.high_rpm / FIXED_SPEED_RATIO, params.engine.cruising_rpm)
    )


cdef bint stays_as_current_falls(GeneratorChecks* checks, bint short, double dt_s) noexcept nogil:
    """Measured at the peaks, which are those between the pulses of a load."""
    cdef OperatingPoint* peak = &checks.peak
    cdef OperatingPoint* start = &checks.fixed_from
    peak.voltage_v = fmax(checks.point.voltage_v, peak.voltage_v - PEAK_FADE_V_PER_CELL_S * dt_s)
    peak.current_a = fmax(checks.point.current_a, peak.current_a * (1.0 - PEAK_FADE_PER_S * dt_s))
    cdef bint held = short and fabs(peak.voltage_v - start.voltage_v) < FIXED_V_PER_CELL
    checks.fixed_s = on_delay_s(checks.fixed_s, held, dt_s)
    if not held:
        start[0] = peak[0]
    start.current_a = fmax(start.current_a, peak.current_a)
    return checks.fixed_s > FIXED_FOR_S and peak.current_a < FIXED_FALL_SHARE * start.current_a


cdef inline bint is_above_idle(const Params* params, const Control* control) noexcept nogil:
    return control.now.engine_rpm > (
        ABOVE_IDLE_SHARE * params.engine.cruising_rpm + IDLE_BOOST_RPM * control.loads.idle.level
    )


cdef bint never_reaches_target(
    GeneratorChecks* checks, const Params* params, const Control* control, double enough_v,
    double ripple_v, double dt_s
) noexcept nogil:
    cdef const AntiWindup* windup = &control.regulator.windup
    # Whatever its limits, a generator that follows can be raised over its own default.
    cdef double cells = params.battery.cells
    cdef double raised_v = params.generator.default_request_v + OVER_DEFAULT_V_PER_CELL * cells
    enough_v = fmax(enough_v, fmin(control.target_v, raised_v) / cells)
    checks.steady_s = on_delay_s(checks.steady_s, fabs(windup.voltage_v - windup.slow_v) < (
        STEADY_WITHIN_V_PER_CELL * cells + ripple_v / 2.0
    ), dt_s)
    if checks.point.voltage_v > enough_v - NEVER_REACHED_V_PER_CELL:
        checks.unreached_s, checks.no_response = 0.0, False
    elif (
        is_above_idle(params, control) and checks.steady_s > STEADY_FOR_S
        and DISCHARGE_C_RATE < known_or(checks.point.current_a, 0.0) < SPARE_C_RATE
        and windup.voltage_v / cells < enough_v - NEVER_REACHED_V_PER_CELL
        and checks.point.voltage_v > enough_v - UNCORRECTED_SHORT_V_PER_CELL
    ):
        checks.unreached_s += dt_s
        # Between quick pulses the regulator may not try for more. Then only the gap is evidence.
        checks.no_response |= windup.saturated and windup.since_load_s > RAMP_S or (
            control.limiter.limited_v - windup.voltage_v > params.regulator.max_drop_v
        )
    return checks.no_response and checks.unreached_s > NEVER_REACHED_S


cdef bint stays_under_target(
    GeneratorChecks* checks, const Params* params, const Control* control,
    bint short, bint far_short, double dt_s
) noexcept nogil:
    cdef OperatingPoint point = checks.point
    cdef double engine_rpm = control.now.engine_rpm
    cdef bint discharging = (
        point.voltage_v < params.battery.chemistry.generator_low_v if isnan(point.current_a)
        else point.current_a < DISCHARGE_C_RATE
        and point.voltage_v < params.battery.chemistry.on_charge_v
    )
    cdef bint above_idle = is_above_idle(params, control)
    cdef bint fixed = stays_as_current_falls(checks, short, dt_s) and above_idle
    fixed |= ignores_speed(checks, params, engine_rpm, short, dt_s)
    cdef bint testable = engine_rpm > params.engine.cruising_rpm if discharging else above_idle
    cdef bint on_ramp = stays_on_ramp(&control.regulator.windup)
    cdef bint at_fault = short and (far_short and not on_ramp or discharging) and testable and (
        fixed or at_most_or_nan(point.current_a, SPARE_C_RATE)
    )
    checks.overloaded = short and discharging and not testable

    checks.short_s = on_delay_s(checks.short_s, short, dt_s)
    checks.at_fault_s += dt_s * (at_fault and checks.short_s > RAMP_S)
    if not short or testable:
        checks.following_s = on_delay_s(checks.following_s, not at_fault, dt_s)
    if checks.following_s > (FIXED_FOR_S + FOLLOWS_AGAIN_S if short else FOLLOWS_AGAIN_S):
        checks.at_fault_s = 0.0
    return at_fault or checks.at_fault_s > SHORT_FOR_S


cdef bint stays_over_target(
    GeneratorChecks* checks, const Diagnosis* diagnosis, bint excess, double dt_s
) noexcept nogil:
    """Solar panels do the same. But they would also show with the engine off, between two trips."""
    if has_external_source(&diagnosis.source):
        checks.excess_trips = 0
        return False
    cdef bint was_counted = checks.excess_s > EXCESS_FOR_S
    checks.excess_s += dt_s * excess
    checks.excess_trips += checks.excess_s > EXCESS_FOR_S and not was_counted
    return excess and (isnan(checks.point.current_a) or checks.excess_trips >= EXCESS_TRIPS)


cdef void generator_checks_step(
    GeneratorChecks* checks, const Params* params, const Control* control,
    const Diagnosis* diagnosis
) noexcept nogil:
    cdef const ControlInputs* now = &control.now
    cdef double cells = params.battery.cells, dt_s = fmin(now.dt_s, RAMP_S)
    if isnan(now.trip_s):
        checks.not_following = False
        checks.at_fault_s = checks.excess_s = 0.0
    if not (now.running and control.regulating):
        checks.overloaded, checks.short_s = checks.overloaded and now.running, 0.0
        checks.not_following &= now.running or checks.at_fault_s > SHORT_FOR_S
        generator_checks_init(checks)
        return
    cdef OperatingPoint* point = &checks.point
    cdef double c_rate = now.current_a / params.battery.capacity_ah
    low_pass_point(point, now.voltage_v / cells, c_rate, dt_s, GENERATOR_LAG_S)

    # A current limit keeps the target near the voltage, and so would hide a shortfall.
    cdef double target_v = control.target_v
    if control.current.limiting and (
        point.current_a < LIMIT_MET_SHARE * control.demand.current_a / params.battery.capacity_ah
    ):
        target_v = control.demand.target_v
    # In frost the target may be beyond the request's limit or the ECU's, and that does no harm.
    cdef double enough_v = fmin(target_v / cells, fmax(
        params.generator.default_request_v / cells,
        y_at(&params.generator.charge_curve, REFERENCE_TEMP_C) / cells - ENOUGH_UNDER_CURVE_V,
    ))
    cdef bint corrects = corrects_drop(params) and not is_open_loop(&control.supervisor, diagnosis)
    cdef const AntiWindup* windup = &control.regulator.windup
    cdef double margin_v = UNCORRECTED_SHORT_V_PER_CELL
    if corrects and control.regulator.saturated:
        margin_v = PULSING_SHORT_V_PER_CELL if windup.pulsing_s > 0.0 else SHORT_V_PER_CELL
    # Between the pulses of a load, a generator on its ramp reaches the target only for a moment.
    cdef double reached_v = enough_v - SHORT_V_PER_CELL
    if stays_on_ramp(windup):  # and the cable's drop may be uncorrected
        reached_v = fmin(
            reached_v,
            fmax(enough_v - UNCORRECTED_SHORT_V_PER_CELL, params.battery.chemistry.on_charge_v)
        )
    checks.reached_s = on_delay_s(checks.reached_s, now.voltage_v / cells > reached_v, dt_s)
    cdef double cell_v = enough_v if checks.reached_s > REACHED_S else point.voltage_v
    cdef bint short = not diagnosis.connection.lost and (
        cell_v < enough_v - SHORT_V_PER_CELL
        or cell_v < fmin(enough_v, params.battery.chemistry.max_settled_ocv_v)
        and point.current_a < CLEAR_DISCHARGE_C_RATE
    )
    # An ECU may refuse a low request, and a battery may rest above it.
    cdef bint excess = corrects and at_least_or_nan(point.current_a, 0.0) and point.voltage_v > (
        fmax(control.target_v / cells, params.battery.chemistry.generator_floor_v)
        + EXCESS_V_PER_CELL
    )
    # A generator that has been brought down to a low target does follow.
    checks.lowered_s = on_delay_s(checks.lowered_s, not short and point.voltage_v < fmin(
        control.target_v / cells + EXCESS_V_PER_CELL,
        params.generator.default_request_v / cells - UNCORRECTED_SHORT_V_PER_CELL,
    ), dt_s)
    if checks.lowered_s > RAMP_S:
        checks.excess_trips, checks.excess_s = 0, 0.0
    cdef bint under = checks.at_fault_s > SHORT_FOR_S
    if not unloads_generator(control, params):
        under = stays_under_target(
            checks, params, control, short, cell_v < enough_v - margin_v, dt_s
        )
        under |= never_reaches_target(
            checks, params, control, enough_v, diagnosis.ripple.noise_v, dt_s
        )
    else:
        checks.overloaded = False
    checks.not_following = stays_over_target(checks, diagnosis, excess, dt_s) or under


cdef void generator_store(const GeneratorChecks* checks, StoredDiagnosis* stored) noexcept nogil:
    stored.excess_trips = checks.excess_trips


cdef void generator_restore(GeneratorChecks* checks, const StoredDiagnosis* stored) noexcept nogil:
    checks.excess_trips = stored.excess_trips
