# The parked vehicle: its drain, and when the gateway should take itself off the battery.
# Offers: Parking(used_wh, may_power_down, reason), parking_step, parking_store, parking_restore

cdef const double PARKED_LOW_S = 60.0


cpdef enum PowerDownReason:
    STAYING_ON = 0
    FOR_BUDGET_USED = 1
    FOR_LOW_VOLTAGE = 2
    FOR_START_AT_RISK = 3


cdef struct Parking:
    double parked_s  # without a charger
    double used_wh  # since it was parked
    double low_s  # under parking.min_v
    bint may_power_down  # the gateway may switch itself off
    PowerDownReason reason  # the most serious one when that began


cdef PowerDownReason power_down_reason(
    const Parking* parking, const Faults* faults, const ParkingParams* limits
) noexcept nogil:
    if is_active(faults, START_AT_RISK):
        return FOR_START_AT_RISK
    if parking.low_s >= PARKED_LOW_S:
        return FOR_LOW_VOLTAGE
    if parking.used_wh >= limits.budget_wh:
        return FOR_BUDGET_USED
    return STAYING_ON


cdef void parking_step(
    Parking* parking, Faults* faults, const Params* params, const Power* power,
    const ControlInputs* now, const BatteryState* battery, Flow flow
) noexcept nogil:
    cdef const ParkingParams* limits = &params.parking
    cdef bint parked = is_parked(power, now.bus_silent)
    cdef bint settled = parked and run_on_is_over(power, params)
    set_condition(
        faults, PARKED_DRAIN, settled and now.current_a < -limits.max_drain_a,
        settled and isnan(now.current_a),
    )
    cdef bint on_charger = battery.full_empty.charging and above_or_nan(now.current_a, 0.0)
    if not parked or on_charger:
        memset(parking, 0, sizeof(Parking))
        return

    cdef double voltage_v = known_or(
        now.voltage_v, params.battery.chemistry.nominal_v * params.battery.cells
    )
    # The gateway's own supply may bypass the sensor.
    parking.used_wh += fmax(
        -charge_ah(flow) * voltage_v, limits.gateway_w * now.dt_s / SECONDS_PER_HOUR
    )
    parking.parked_s += now.dt_s
    parking.low_s = on_delay_s(parking.low_s, now.voltage_v < limits.min_v, now.dt_s)
    if parking.parked_s >= limits.least_awake_s and not parking.may_power_down:
        parking.reason = power_down_reason(parking, faults, limits)
        parking.may_power_down = parking.reason != STAYING_ON


cdef void parking_store(const Parking* parking, StoredCoreState* stored) noexcept nogil:
    stored.parked_wh = parking.used_wh


cdef void parking_restore(Parking* parking, const StoredCoreState* stored) noexcept nogil:
    parking.used_wh = stored.parked_wh
