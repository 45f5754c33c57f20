# The supervisor's responses to a discharge that was not meant.
# Offers: Discharge(drop_v, current_a, floor_v), estimate_drop, discharge_floor_step, deficits_step,
#   is_refilling

cdef const double DROP_RISE_V_PER_CELL_S = 0.015
cdef const double DROP_FALL_V_PER_CELL_S = 0.002
cdef const double MAX_DROP_V_PER_CELL = 0.15
cdef const double UNINTENDED_S = 3.0
cdef const double CURRENT_LAG_S = 0.5
cdef const double FLOOR_RISE_V_PER_CELL_S = 0.03
cdef const double FLOOR_FALL_V_PER_CELL_S = 0.005
cdef const double FLOOR_OVER_V_PER_CELL = 0.08  # the battery; if that is no help, it is an overload
# Lost charge, in nameplate capacities. An ordinary auto-stop is put back within the current limit.
cdef const double RUNNING_DEFICIT_FROM = 0.0002
cdef const double STOPS_DEFICIT_FROM = 0.01
cdef const double MAX_DEFICIT = 0.1


cdef struct Deficit:
    double charge  # lost, less what was put back
    bint refilling  # it is being put back


cdef struct Discharge:
    double drop_v  # in fallback: the cable's, as far as a discharge has shown it
    double current_a  # low-passed
    double discharging_s  # counted up and down
    double floor_v  # of the request
    Deficit running, stops  # lost with the engine running, and in auto-stops


cdef void estimate_drop(
    Discharge* discharge, const Params* params, const ControlInputs* now, bint fallback
) noexcept nogil:
    """With no voltage, only the current can show that too little of the request arrives."""
    cdef double c_rate = now.current_a / params.battery.capacity_ah, cells = params.battery.cells
    if c_rate < -LASTING_DISCHARGE_C_RATE:
        discharge.drop_v += DROP_RISE_V_PER_CELL_S * cells * now.dt_s
    elif at_least_or_nan(c_rate, LASTING_DISCHARGE_C_RATE):
        discharge.drop_v -= DROP_FALL_V_PER_CELL_S * cells * now.dt_s
    discharge.drop_v = clamp(discharge.drop_v, 0.0, MAX_DROP_V_PER_CELL * cells * fallback)


cdef void discharge_floor_step(
    Discharge* discharge, const Params* params, const ControlInputs* now, double request_v,
    double voltage_v, bint under_target, double limit_v, bint should_charge
) noexcept nogil:
    """The battery is at its target and still discharges: so that target, or the voltage, is wrong.
    The request then rises towards what a plain alternator would give."""
    cdef double cells = params.battery.cells, floor_v = discharge.floor_v
    discharge.current_a = low_pass(discharge.current_a, now.current_a, now.dt_s, CURRENT_LAG_S)
    # At a higher voltage the current is surface charge, or comes from another source.
    cdef bint discharging = (
        should_charge and voltage_v < params.battery.chemistry.surface_discharge_v * cells
        and (discharge.current_a < -LASTING_DISCHARGE_C_RATE * params.battery.capacity_ah)
    )
    # It counts up and down, since ripple would restart a timer.
    discharge.discharging_s = clamp(
        discharge.discharging_s + (now.dt_s if discharging else -now.dt_s), 0.0, UNINTENDED_S
    )
    if discharge.discharging_s >= UNINTENDED_S and not under_target:
        floor_v = fmax(floor_v, request_v) + FLOOR_RISE_V_PER_CELL_S * cells * now.dt_s
        floor_v = fmin(floor_v, voltage_v + FLOOR_OVER_V_PER_CELL * cells)
    discharge.floor_v = should_charge * clamp(
        floor_v - FLOOR_FALL_V_PER_CELL_S * cells * now.dt_s,
        0.0, fmin(params.generator.default_request_v, limit_v),
    )


cdef inline void deficit_step(
    Deficit* deficit, double charged, bint counts, double refill_from
) noexcept nogil:
    if counts or charged > 0.0:
        deficit.charge = clamp(deficit.charge - charged, 0.0, MAX_DEFICIT)
    deficit.refilling = deficit.charge > refill_from * (not deficit.refilling)


cdef void deficits_step(
    Discharge* discharge, const Params* params, const ControlInputs* now, bint should_charge,
    bint in_economy
) noexcept nogil:
    """A generator that fails or stands still part of the time must make up for it in the rest."""
    cdef double charged = charged_ah(now) / params.battery.capacity_ah
    if now.full:  # a sensor that reads too little would never show that the charge is back
        discharge.running.charge = discharge.stops.charge = 0.0
    deficit_step(
        &discharge.running, charged, should_charge and not now.bypassed, RUNNING_DEFICIT_FROM
    )
    deficit_step(&discharge.stops, charged, now.auto_stopped and not in_economy, STOPS_DEFICIT_FROM)


cdef inline bint is_refilling(const Discharge* discharge) noexcept nogil:
    """No current limit then holds the battery under what a plain alternator would give."""
    return discharge.running.refilling or discharge.stops.refilling
