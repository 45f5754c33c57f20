# Battery-current control, as an outer loop that sets the voltage regulator's target. One regulator
# serves both, so a change between them has no bump.
#
# The voltage at which the battery would take the wanted current is V + R (wanted - I). V and I are
# measured at the same instant, so the generator's delay does not enter, and nothing can wind up.
# Offers: LASTING_DISCHARGE_C_RATE, CurrentControl(ocv_v, setpoint_v, limiting, limit),
#   current_control_reset, current_control_step

cdef const double MEASURE_LAG_S = 0.1
cdef const double SETPOINT_LAG_S = 0.3
cdef const double OVER_LIMIT_S = 0.3  # outlasts a load dump
# A limit this low, or one just met, would be passed by a step: the voltage rises by the current.
cdef const double LOW_LIMIT_C_RATE = 0.6
cdef const double LIMIT_REMEMBERED_S = 600.0
# A discharge that lasts asks for ever more: the battery's resistance may be higher than assumed, or
# the request under the ECU's clamp.
cdef const double LASTING_DISCHARGE_C_RATE = 0.005
cdef const double DISCHARGE_RISE_V_PER_CELL_S = 0.006
cdef const double MAX_DISCHARGE_RISE_V_PER_CELL = 0.04
cdef const double SMALL_C_RATE = 0.03
cdef const double ABOVE_OCV_V_PER_CELL = 0.02

# On charge, R is many times the ohmic resistance. It is measured from each quick change, and too
# high a value would make the loop swing, so it is accepted slowly and only in part.
cdef const double SLOPE_STEP_V_PER_CELL = 0.012
cdef const double SLOPE_WITHIN_S = 2.0
cdef const double SLOPE_SAFETY_FACTOR = 0.7
cdef const double SLOPE_GROWTH = 1.5
cdef const double HIGHEST_SLOPE = 10.0  # over regulator.battery_mohm

# The battery accepts no more when this rise brings less than that current (Liberatti 2013, 7.3).
cdef const double ACCEPTANCE_RISE_V_PER_CELL = 0.05
cdef const double ACCEPTED_C_RATE = 0.01
cdef const double SHORT_SHARE = 0.8
cdef const double ACCEPTANCE_RETRY_S = 60.0


cdef struct CurrentControl:
    OperatingPoint smooth  # low-passed
    OperatingPoint slope_from  # where the slope's measurement began
    OperatingPoint rise_from  # where the voltage's last rise began
    OperatingPoint accepted  # beyond which the battery took no more
    double slope_s  # since slope_from
    double charge_ohm  # the measured slope
    double ocv_v  # the estimated voltage at no current
    double accepted_s  # since `accepted` was found
    double over_limit_s  # with the current over its limit
    double discharging_s  # without a break, under current control
    double setpoint_v  # the result: the voltage to hold at the battery
    bint limiting  # the current limit sets the voltage
    double soft_rise_left_s  # until the voltage may step again
    Limit limit  # what decides the setpoint


cdef void current_control_reset(CurrentControl* control, double setpoint_v) noexcept nogil:
    control.smooth = control.slope_from = control.rise_from = OperatingPoint(NAN, NAN)
    control.accepted = OperatingPoint(NAN, NAN)
    control.ocv_v, control.setpoint_v = NAN, setpoint_v
    control.charge_ohm = control.over_limit_s = 0.0
    control.limiting, control.limit = False, BY_VOLTAGE


cdef void measure_battery(
    CurrentControl* control, const Params* params, double dt_s
) noexcept nogil:
    cdef OperatingPoint point = control.smooth
    cdef double ohm = params.regulator.battery_mohm / 1000.0
    cdef double unloaded_v = point.voltage_v - ohm * point.current_a
    cdef bint charging = point.current_a > SMALL_C_RATE * params.battery.capacity_ah
    control.ocv_v = fmin(control.ocv_v, unloaded_v) if charging else unloaded_v

    cdef double change_v = point.voltage_v - control.slope_from.voltage_v
    cdef double change_a = point.current_a - control.slope_from.current_a
    cdef bint moved = fabs(change_v) > SLOPE_STEP_V_PER_CELL * params.battery.cells
    control.slope_s += dt_s
    if moved and charging and change_v * change_a > 0.0:
        control.charge_ohm = fmin(
            SLOPE_SAFETY_FACTOR * change_v / change_a, SLOPE_GROWTH * control.charge_ohm
        )
    control.charge_ohm = clamp(control.charge_ohm, ohm, HIGHEST_SLOPE * ohm)
    if moved or isnan(change_v + change_a) or control.slope_s > SLOPE_WITHIN_S:
        control.slope_from, control.slope_s = point, 0.0


cdef void detect_acceptance_limit(
    CurrentControl* control, const Params* params, double dt_s
) noexcept nogil:
    cdef OperatingPoint point = control.smooth
    cdef double rise_v = point.voltage_v - control.rise_from.voltage_v
    cdef double rise_a = point.current_a - control.rise_from.current_a
    control.accepted_s += dt_s
    if control.accepted_s > ACCEPTANCE_RETRY_S:
        control.accepted.voltage_v = NAN
    if point.voltage_v > params.battery.chemistry.acceptance_limit_v * params.battery.cells:
        if 0.0 <= rise_v < ACCEPTANCE_RISE_V_PER_CELL * params.battery.cells:
            return
        if rise_v > 0.0 and rise_a < ACCEPTED_C_RATE * params.battery.capacity_ah:
            if at_least_or_nan(control.accepted.voltage_v, control.rise_from.voltage_v):
                control.accepted, control.accepted_s = control.rise_from, 0.0
    control.rise_from = point


cdef double soft_rise_v(
    const CurrentControl* control, const Params* params, const Demand* demand
) noexcept nogil:
    """The target, or as far towards it as the current limit is sure to allow."""
    if control.soft_rise_left_s <= 0.0 and (
        demand.current_a >= LOW_LIMIT_C_RATE * params.battery.capacity_ah
    ):
        return demand.target_v
    cdef double room_a = demand.current_a - control.smooth.current_a
    cdef double allowed_v = control.smooth.voltage_v + control.charge_ohm * room_a
    if not isfinite(allowed_v):
        return demand.target_v
    return fmin(demand.target_v, fmax(control.setpoint_v, allowed_v))


cdef double current_control_step(
    CurrentControl* control, const Params* params, const ControlInputs* now, const Demand* demand
) noexcept nogil:
    """The voltage to hold at the battery."""
    cdef OperatingPoint* point = &control.smooth
    low_pass_point(point, now.voltage_v, now.current_a, now.dt_s, MEASURE_LAG_S)
    measure_battery(control, params, now.dt_s)
    cdef bint to_charge = demand.by_current and demand.current_a > 0.0
    detect_acceptance_limit(control, params, now.dt_s)
    control.over_limit_s = on_delay_s(
        control.over_limit_s, not demand.by_current and point.current_a > demand.current_a, now.dt_s
    )
    cdef bint discharging = point.current_a < -LASTING_DISCHARGE_C_RATE * params.battery.capacity_ah
    control.discharging_s = on_delay_s(
        control.discharging_s, discharging and (demand.by_current or control.limiting), now.dt_s
    )

    if demand.by_current or not isfinite(demand.current_a):
        control.limiting = False
    elif control.over_limit_s > OVER_LIMIT_S:
        control.limiting = True
    elif control.limit != BY_CURRENT:  # the voltage is back at its target
        control.limiting = False
    control.soft_rise_left_s = (
        LIMIT_REMEMBERED_S if control.limiting else control.soft_rise_left_s - now.dt_s
    )
    if not (demand.by_current or control.limiting) or isnan(point.current_a):
        control.setpoint_v = soft_rise_v(control, params, demand)
        control.limit = BY_VOLTAGE if control.setpoint_v == demand.target_v else BY_CURRENT
        return control.setpoint_v

    cdef double ohm = params.regulator.battery_mohm / 1000.0
    cdef double highest_v = demand.target_v
    if demand.current_a == 0.0:
        highest_v = fmin(highest_v, control.ocv_v + ABOVE_OCV_V_PER_CELL * params.battery.cells)
    if point.current_a > (-SMALL_C_RATE * params.battery.capacity_ah if to_charge else 0.0):
        ohm = control.charge_ohm
    cdef double wanted_v = point.voltage_v + ohm * (demand.current_a - point.current_a)
    wanted_v += params.battery.cells * fmin(
        DISCHARGE_RISE_V_PER_CELL_S * control.discharging_s, MAX_DISCHARGE_RISE_V_PER_CELL
    )
    wanted_v = low_pass(control.setpoint_v, wanted_v, now.dt_s, SETPOINT_LAG_S)

    if control.limiting:  # a limit on charging is no reason to discharge
        wanted_v = fmax(wanted_v, control.ocv_v)
        if point.current_a < demand.current_a:  # the generator may be on a ramp, or at its limit
            wanted_v = fmax(wanted_v, control.setpoint_v)
    control.limit = BY_VOLTAGE if wanted_v >= demand.target_v else BY_CURRENT
    # Under a current that is being held, a filling battery's voltage rises too.
    if (
        to_charge and control.accepted.voltage_v < fmin(wanted_v, highest_v)
        and control.accepted.current_a < SHORT_SHARE * demand.current_a
    ):
        highest_v, control.limit = control.accepted.voltage_v, BY_ACCEPTANCE
    control.setpoint_v = fmin(fmax(fmin(wanted_v, highest_v), demand.floor_v), demand.target_v)
    return control.setpoint_v
