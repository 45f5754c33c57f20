# The supervisor. Whatever the strategy and the regulator want, it holds these rules:
#
# 1. A battery that is under its target is not left with a request under that target.
# 2. Deliberate discharge needs present evidence that it is safe. Any other raises the request:
#    see discharge.pxi.
# 3. The limits for heat and for a failed battery hold in every mode.
# 4. A loop that oscillates is slowed, then opened.
# 5. An alarm does not clear because its input was lost: see `set_condition` in base/faults.pxi.
#
# It reads the measurements and the diagnosis, and none of the regulator's state.
# Offers: OFF_TARGET_S, LoopState, Supervisor(inhibit, limit_v, voltage_v, discharge, under_s,
#   oscillation, loop), Bounds(low_v, high_v), supervisor_init, supervisor_step, is_open_loop,
#   supervised_target_v, supervised_demand, request_bounds, supervise_loop

cdef const double OFF_TARGET_V_PER_CELL = 0.01
cdef const double OFF_TARGET_S = 2.0
cdef const double OFF_TARGET_LAG_S = 0.3  # against ripple
cdef const double LOOP_RETRY_S = 10.0 * 3600.0  # of regulating; the ECU may have been repaired

cdef enum LoopState:
    AS_TUNED
    SLOWED
    OPENED


cdef struct Supervisor:
    Reason inhibit  # of deliberate discharge. ALLOWED: there is none.
    double limit_v  # at the battery
    double voltage_v  # low-passed
    Discharge discharge
    double under_s, over_s  # under the target, and over the limit
    Oscillation oscillation
    LoopState loop
    double loop_s  # of regulating, since that changed


cdef struct Bounds:
    double low_v, high_v  # of the request


cdef void supervisor_init(Supervisor* supervisor) noexcept nogil:
    supervisor.voltage_v = supervisor.discharge.current_a = NAN
    oscillation_reset(&supervisor.oscillation, Reference(NAN, NAN, False, NAN))


cdef Reason discharge_inhibit(
    const Diagnosis* diagnosis, const Channel* keep_charging
) noexcept nogil:
    if diagnosis.connection.lost or battery_has_failed(diagnosis):
        return BATTERY_FAULT
    if diagnosis.mismatch.found or diagnosis.imbalance.found:
        return BATTERY_FAULT
    if diagnosis.start.at_risk:
        return WEAK_START
    if keep_charging.mapped and differs_or_nan(keep_charging.value, 0.0):
        return KEEP_CHARGING_SET
    if diagnosis.soc.state == UNCONFIRMED:
        return SOC_UNCONFIRMED
    return ALLOWED


cdef double voltage_limit_v(const Params* params, const Diagnosis* diagnosis) noexcept nogil:
    cdef double cells = params.battery.cells, limit_v = INFINITY
    cdef double curve_v = y_at(&params.generator.charge_curve, diagnosis.temp_c)
    if diagnosis.hot:
        limit_v = float_v(params, curve_v)
    if diagnosis.shorted.found:  # the right voltage for the cells that are left
        limit_v = fmin(limit_v, fmax(
            fmin(curve_v * (cells - 1.0) / cells, params.battery.chemistry.min_float_v * cells),
            params.battery.chemistry.failed_floor_v * cells,
        ))
    if diagnosis.runaway.found:
        limit_v = fmin(limit_v, params.battery.chemistry.runaway_limit_v * cells)
    if diagnosis.mismatch.found or diagnosis.shorted.possible:  # what it would get with no control
        limit_v = fmin(limit_v, params.generator.default_request_v)
    if diagnosis.mismatch.found or not isnan(diagnosis.mismatch.high_ocv_v):  # no cold boost
        limit_v = fmin(limit_v, y_at(&params.generator.charge_curve, REFERENCE_TEMP_C))
    return limit_v


cdef void supervisor_step(
    Supervisor* supervisor, const Params* params, const Channel* inputs,
    const Diagnosis* diagnosis
) noexcept nogil:
    """Before the strategy, so that the mode and its reason are the true ones."""
    supervisor.inhibit = discharge_inhibit(diagnosis, &inputs[<int>KEEP_CHARGING])
    supervisor.limit_v = voltage_limit_v(params, diagnosis)


cdef inline bint is_open_loop(
    const Supervisor* supervisor, const Diagnosis* diagnosis
) noexcept nogil:
    return supervisor.loop == OPENED or diagnosis.shorted.possible


cdef double supervised_target_v(
    const Supervisor* supervisor, const Params* params, const Diagnosis* diagnosis, double target_v
) noexcept nogil:
    # Only the current limit of a hot or failed battery may hold it under a charging voltage.
    if isfinite(target_v) and supervisor.inhibit != ALLOWED and not (
        diagnosis.hot or diagnosis.runaway.found
    ):
        target_v = fmax(target_v, params.battery.chemistry.charging_floor_v * params.battery.cells)
    return fmin(target_v, supervisor.limit_v)


cdef Demand supervised_demand(
    const Supervisor* supervisor, const Params* params, const Diagnosis* diagnosis, Demand demand
) noexcept nogil:
    cdef double default_v = params.generator.default_request_v
    if diagnosis.shorted.possible and isnan(params.generator.target_v):
        demand.target_v = fmin(default_v, params.charging.max_v)
    demand.target_v = supervised_target_v(supervisor, params, diagnosis, demand.target_v)
    if is_refilling(&supervisor.discharge) and not (
        demand.by_current or battery_has_failed(diagnosis)
    ):
        demand.floor_v = fmax(demand.floor_v, default_v)
    if is_open_loop(supervisor, diagnosis):  # the current's loop closes through the same generator
        demand.current_a, demand.by_current = INFINITY, False
    return demand


cdef Bounds request_bounds(
    Supervisor* supervisor, const Params* params, const ControlInputs* now, double target_v,
    double ripple_v, bint regulating
) noexcept nogil:
    """With no feedback the limit holds for the request itself, and otherwise for the battery."""
    cdef double margin_v = OFF_TARGET_V_PER_CELL * params.battery.cells + ripple_v / 3.0
    supervisor.voltage_v = low_pass(supervisor.voltage_v, now.voltage_v, now.dt_s, OFF_TARGET_LAG_S)
    supervisor.under_s = on_delay_s(
        supervisor.under_s,
        regulating and now.running and supervisor.voltage_v < target_v - margin_v < INFINITY,
        now.dt_s,
    )
    supervisor.over_s = on_delay_s(
        supervisor.over_s, supervisor.voltage_v > supervisor.limit_v + margin_v, now.dt_s
    )
    cdef bint limited = not regulating or supervisor.over_s >= OFF_TARGET_S
    cdef double low_v = fmax(
        supervisor.discharge.floor_v, target_v if supervisor.under_s >= OFF_TARGET_S else 0.0
    )
    cdef double high_v = supervisor.limit_v + supervisor.discharge.drop_v if limited else INFINITY
    cdef double held_v = clamp(supervisor.oscillation.hold.request_v, low_v, high_v)
    return Bounds(held_v, held_v) if regulating and isfinite(held_v) else Bounds(low_v, high_v)


cdef void supervise_loop(
    Supervisor* supervisor, const Params* params, const ControlInputs* now,
    const Feedback* feedback, Reference reference, double request_v, double ripple_v
) noexcept nogil:
    """For each new voltage sample while the loop regulates."""
    cdef double span_s = fmin(feedback.span_s, OFF_TARGET_S)
    supervisor.loop_s += span_s
    # That swing is rule 2's.
    if supervisor.discharge.floor_v >= fmin(request_v, reference.setpoint_v):
        oscillation_reset(&supervisor.oscillation, reference)
    supervisor.oscillation.slowed = supervisor.loop == SLOWED
    if oscillates(
        &supervisor.oscillation, params.battery.cells, reference, request_v, feedback.voltage_v,
        ripple_v, now.engine_rpm, span_s
    ):
        supervisor.loop, supervisor.loop_s = SLOWED if supervisor.loop == AS_TUNED else OPENED, 0.0
    elif supervisor.loop_s > LOOP_RETRY_S:
        supervisor.loop, supervisor.loop_s = SLOWED if supervisor.loop == OPENED else AS_TUNED, 0.0
