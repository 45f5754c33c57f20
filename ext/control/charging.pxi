# Charging for the battery's life: the stage, and the voltage and current that it allows.
# The stages are those of common alternator regulators. Their thresholds are assumptions.
# Offers: Charging(stage, stage_s, hot, runaway, curve_v, target_v, limit_a), enter_stage,
#   boost_share, float_v, charging_step, charging_store, charging_restore, charging_pass_outage

cdef const double BOOST_FADES_OVER_PCT = 15.0
cdef const double BOOST_FADES_OVER_K = 15.0  # and is gone a third of that under charging.hot_c
# Slow enough that lamps do not show a change of stage.
cdef const double STAGE_RAMP_V_PER_CELL_S = 0.01

cdef const double AT_TARGET_V_PER_CELL = 0.02
cdef const double AT_TARGET_S = 30.0
cdef const double SAGGING_S = 30.0
# A full battery does not take this much at a float voltage.
cdef const double REBULK_C_RATE = 0.05
cdef const double REBULK_RISE = 1.5
cdef const double HIGH_CURRENT_S = 300.0
cdef const double RUNAWAY_LIMIT_C_RATE = 0.02
cdef const double RUNAWAY_LIMIT_FROM_C = 35.0
cdef const double STILL_FILLING_TAILS = 2.0
cdef const double STILL_FILLING_SLOWNESS = 2.0
# With no current, a battery that is still charged at the start needs only this long at the target.
cdef const double TOP_UP_S = 3600.0


cdef struct Charging:
    Stage stage
    bint hot  # as diagnosed
    bint runaway  # and still warm
    bint plain  # the battery has a fault, and gets no boost
    bint no_float  # a full battery stays on the curve
    double curve_v  # the charge curve's, at this temperature
    double offset_v  # the stage's, on top of the curve
    double target_v  # the curve and the offset, or the configured one
    double limit_a  # of the charge current
    double stage_s  # of charging, towards the stage's time limit
    double reached_s  # at the target
    double sagging_s  # discharging with the engine running
    double high_current_s  # taking more than a full battery would
    double leak_a  # more than it still took when the float began
    double drawn_ah  # since the float began
    double since_refresh_s  # since the last refresh charge ended


cdef void enter_stage(Charging* charging, Stage stage) noexcept nogil:
    charging.stage = stage
    charging.stage_s = charging.reached_s = charging.drawn_ah = 0.0


cdef inline bint needs_bulk(
    const Charging* charging, const Params* params, const ControlInputs* now
) noexcept nogil:
    cdef double rebulk_pct = params.charging.rebulk_pct
    return (
        100.0 * charging.drawn_ah > rebulk_pct * params.battery.capacity_ah
        or now.soc_pct < 100.0 - 2.0 * rebulk_pct
        or charging.sagging_s > SAGGING_S or charging.high_current_s > HIGH_CURRENT_S
    )


cdef void begin_uncounted_trip(
    Charging* charging, const Params* params, double before_trip_v
) noexcept nogil:
    """Nothing has counted what the stop took. But a full absorption on each trip of a long day
    would overcharge the battery."""
    cdef double absorbed_s = (
        params.charging.longest_absorption_s if charging.stage == FLOAT else charging.stage_s
    )
    enter_stage(charging, BULK)
    if before_trip_v > params.battery.chemistry.still_charged_v:
        charging.stage_s = fmax(absorbed_s - TOP_UP_S, 0.0)


cdef void absorption_step(
    Charging* charging, const Params* params, const ControlInputs* now, bint at_target
) noexcept nogil:
    cdef double tail_a = params.battery.tail_c_rate * params.battery.capacity_ah
    if at_target and at_least_or_nan(now.soc_pct, 100.0 - params.charging.rebulk_pct):
        # A large current is a battery still filling, or one with a shorted cell.
        if isnan(now.soc_pct) and now.current_a > STILL_FILLING_TAILS * tail_a:
            charging.stage_s += now.dt_s / STILL_FILLING_SLOWNESS
        else:
            charging.stage_s += now.dt_s
    if now.full or charging.stage_s >= params.charging.longest_absorption_s:
        enter_stage(charging, FLOAT)
    elif (
        now.max_soc_pct < params.charging.boost_until_soc_pct - params.charging.rebulk_pct
        or charging.sagging_s > SAGGING_S
    ):
        enter_stage(charging, BULK)


cdef void refresh_step(
    Charging* charging, const Params* params, const ControlInputs* now, bint at_target
) noexcept nogil:
    charging.stage_s += at_target * now.dt_s
    # A short trip is over before a tail can show.
    cdef bint filled = now.full or now.soc_pct >= 100.0 - params.charging.rebulk_pct
    charging.reached_s += (at_target and filled) * now.dt_s
    cdef bint done = charging.reached_s >= params.charging.refresh_s
    # A battery that never shows a tail must not be held at this voltage for ever.
    if done or charging.stage_s >= params.charging.longest_absorption_s + params.charging.refresh_s:
        charging.since_refresh_s = 0.0
        enter_stage(charging, FLOAT)


cdef void stage_step(
    Charging* charging, const Params* params, const ControlInputs* now
) noexcept nogil:
    cdef double cells = params.battery.cells
    cdef bint at_target = (
        now.running and now.voltage_v > charging.target_v - AT_TARGET_V_PER_CELL * cells
    )
    cdef bint sagging = now.running and now.voltage_v < params.battery.chemistry.sagging_v * cells
    charging.sagging_s = on_delay_s(charging.sagging_s, sagging, now.dt_s)
    if charging.stage != FLOAT:
        charging.leak_a = REBULK_RISE * now.current_a
    cdef double rebulk_a = fmax(REBULK_C_RATE * params.battery.capacity_ah, charging.leak_a)
    charging.high_current_s = on_delay_s(
        charging.high_current_s, now.current_a > rebulk_a, now.dt_s
    )
    charging.since_refresh_s += now.dt_s
    cdef bint refresh_due = 0.0 < params.charging.refresh_period_s <= charging.since_refresh_s

    if charging.stage == REFRESH:
        refresh_step(charging, params, now, at_target and not charging.hot)
    elif refresh_due and not isnan(now.current_a):
        enter_stage(charging, REFRESH)
    elif charging.stage == BULK:
        charging.reached_s = on_delay_s(charging.reached_s, at_target, now.dt_s)
        if now.full or (
            charging.reached_s >= AT_TARGET_S
            and at_least_or_nan(now.max_soc_pct, params.charging.boost_until_soc_pct)
        ):
            charging.stage = ABSORPTION  # with the time that an earlier trip has left it
    elif charging.stage == ABSORPTION:
        absorption_step(charging, params, now, at_target)
    else:
        charging.drawn_ah = fmax(charging.drawn_ah - charged_ah(now), 0.0)
        if needs_bulk(charging, params, now) and not now.full:
            enter_stage(charging, BULK)


cdef double boost_share(const Params* params, const ControlInputs* now) noexcept nogil:
    """How much of a raised voltage the temperature allows. None, while it is unknown."""
    cdef double margin_k = known_or(params.charging.hot_c - now.temp_c, 0.0)
    return clamp(margin_k / BOOST_FADES_OVER_K - 1.0 / 3.0, 0.0, 1.0)


cdef inline double float_v(const Params* params, double curve_v) noexcept nogil:
    cdef double lowest_v = params.battery.chemistry.min_float_v * params.battery.cells
    return curve_v - clamp(curve_v - lowest_v, 0.0, params.charging.float_drop_v)


cdef double stage_offset_v(
    const Charging* charging, const Params* params, const ControlInputs* now
) noexcept nogil:
    if charging.stage == FLOAT and not charging.no_float or charging.hot:
        return float_v(params, charging.curve_v) - charging.curve_v
    if charging.stage == FLOAT or charging.plain:
        return 0.0
    if charging.stage == REFRESH:
        return params.charging.refresh_boost_v * boost_share(params, now)
    # A part-charged battery makes little gas, so it can take more (Jones et al. 2012).
    cdef double missing_pct = known_or(params.charging.boost_until_soc_pct - now.max_soc_pct, 0.0)
    if isnan(now.current_a):  # nothing would see the battery fill
        return 0.0
    return (
        params.charging.boost_v * clamp(missing_pct / BOOST_FADES_OVER_PCT, 0.0, 1.0)
        * boost_share(params, now)
    )


cdef void charging_step(
    Charging* charging, const Params* params, const ControlInputs* now, const Diagnosis* diagnosis,
    Reason inhibit, bint weak
) noexcept nogil:
    """`inhibit` is the supervisor's reason against a discharge. A float is less than a plain
    alternator gives, so the same reasons bar it, and so does a `weak` start."""
    cdef const ChargingParams* limits = &params.charging
    cdef double temp_c = diagnosis.temp_c
    charging.hot, charging.plain = diagnosis.hot, inhibit == BATTERY_FAULT
    charging.no_float = weak or inhibit != ALLOWED and inhibit != SOC_UNCONFIRMED
    charging.runaway = diagnosis.runaway.found and at_least_or_nan(now.temp_c, RUNAWAY_LIMIT_FROM_C)
    charging.curve_v = y_at(&params.generator.charge_curve, temp_c)
    charging.limit_a = limits.max_current_a * y_at(&limits.current_derating, temp_c) / 100.0
    if charging.runaway:
        charging.limit_a = fmin(charging.limit_a, RUNAWAY_LIMIT_C_RATE * params.battery.capacity_ah)
    if now.trip_begins and isnan(now.current_a) and charging.stage != REFRESH:
        begin_uncounted_trip(charging, params, diagnosis.shorted.before_trip_v)
    stage_step(charging, params, now)
    charging.offset_v = slew_limit(
        charging.offset_v, stage_offset_v(charging, params, now),
        STAGE_RAMP_V_PER_CELL_S * params.battery.cells * now.dt_s,
    )
    charging.target_v = known_or(
        params.generator.target_v, fmin(charging.curve_v + charging.offset_v, limits.max_v)
    )


cdef void charging_store(const Charging* charging, StoredCharging* stored) noexcept nogil:
    stored.stage, stored.since_refresh_s = <int>charging.stage, charging.since_refresh_s
    stored.stage_s, stored.reached_s = charging.stage_s, charging.reached_s
    stored.drawn_ah = charging.drawn_ah


cdef void charging_restore(Charging* charging, const StoredCharging* stored) noexcept nogil:
    charging.stage, charging.since_refresh_s = <Stage>stored.stage, stored.since_refresh_s
    charging.stage_s, charging.reached_s = stored.stage_s, stored.reached_s
    charging.drawn_ah = stored.drawn_ah


cdef void charging_pass_outage(
    Charging* charging, double drained_ah, double outage_s
) noexcept nogil:
    charging.since_refresh_s += outage_s
    charging.drawn_ah += drained_ah
