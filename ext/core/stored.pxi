# What outlives the process, put together from the parts. The build writes the Stored structs from
# emsd/common/storage/format.py. A change to the order of the Kalman states needs a new version too.
# Offers: store, restore, pass_outage


cdef StoredCoreState store(const State* state) noexcept nogil:
    cdef StoredCoreState stored
    battery_state_store(&state.battery, &stored.estimates)
    charging_store(&state.control.charging, &stored.charging)
    diagnosis_store(&state.diagnosis, &stored.diagnosis)
    checks_store(&state.checks, &stored)
    stored.loads = loads_store(&state.control.loads)
    forecast_store(&state.forecast, &stored.cranks)
    generator_store(&state.generator, &stored.diagnosis)
    parking_store(&state.parking, &stored)
    stored.counters, stored.history = state.counters, state.history
    stored.supply_offset, stored.cranks.count = state.supply_offset, state.crank_count
    return stored


cdef void restore(
    State* state, const Params* params, const StoredCoreState* stored, bint estimates
) noexcept nogil:
    if estimates:
        battery_state_restore(&state.battery, &params.battery, &stored.estimates)
    charging_restore(&state.control.charging, &stored.charging)
    diagnosis_restore(&state.diagnosis, &stored.diagnosis)
    checks_restore(&state.checks, stored)
    loads_restore(&state.control.loads, &stored.loads, state.control.charging.stage)
    forecast_restore(&state.forecast, &stored.cranks)
    generator_restore(&state.generator, &stored.diagnosis)
    parking_restore(&state.parking, stored)
    state.counters, state.history = stored.counters, stored.history
    state.supply_offset, state.crank_count = stored.supply_offset, stored.cranks.count


cdef void pass_outage(State* state, const Params* params, double outage_s) noexcept nogil:
    """NaN is an unknown length. Nothing then ages, and nothing counts as rest."""
    cdef int i
    for i in range(<int>INPUT_COUNT):
        channel_pass_outage(&state.inputs[i])
    diagnosis_pass_outage(&state.diagnosis, outage_s)
    checks_pass_outage(&state.checks, outage_s)
    temperatures_pass_outage(&state.temperatures, outage_s)
    cdef double drained_ah = battery_state_pass_outage(
        &state.battery, &params.battery, state.history.parked_drain_a, outage_s
    )
    if isnan(outage_s):
        return
    forecast_pass_outage(&state.forecast, outage_s)
    charging_pass_outage(&state.control.charging, drained_ah, outage_s)
    loads_pass_outage(&state.control.loads, outage_s)
    state.outage_s = outage_s
    state.power.engine_off_s += outage_s
    state.history.since_full_s += outage_s
