# The engine's temperature, and an estimate of the battery's for a vehicle with no probe on it.
# Kjelldal 2011 charges by such an estimate. The lag and the errors are assumptions.
# Offers: ASSUMED_ERROR_K, Temperatures(engine_c, battery_c), temperatures_init, temperatures_step,
#   battery_temp_error_k, temperatures_pass_outage

cdef const double BATTERY_LAG_S = 3.0 * 3600.0
cdef const double RUNNING_ENGINE_RISE_K = 60.0  # over the air, where its temperature is not known
cdef const double SOAKED_S = 8.0 * 3600.0  # after this, the engine is as warm as the air

cdef const double PROBE_ERROR_K = 2.0
cdef const double ESTIMATE_ERROR_K = 6.0
cdef const double WEATHER_K = 15.0  # its change while the ECUs sleep
cdef const double ASSUMED_ERROR_K = 20.0


cdef struct Temperatures:
    double engine_c  # NaN unless it is being received
    double air_c  # the last measured, else a guess from the engine's
    double battery_c  # NaN until one of them has been received
    double since_received_s  # since either was last received


cdef void temperatures_init(Temperatures* known) noexcept nogil:
    known[0] = Temperatures(NAN, NAN, NAN, 0.0)


cdef void temperatures_step(
    Temperatures* known, const BatteryParams* battery, const Channel* inputs, bint running,
    double dt_s
) noexcept nogil:
    cdef const Channel* ambient = &inputs[<int>AMBIENT_TEMPERATURE]
    cdef const Channel* engine = &inputs[<int>ENGINE_TEMPERATURE]
    if isnan(engine.value):
        engine = &inputs[<int>COOLANT_TEMPERATURE]
    known.engine_c = engine.value
    known.since_received_s += dt_s
    if not (ambient.fresh or engine.fresh):
        if isnan(ambient.value) and isnan(engine.value) and not isnan(known.air_c):
            known.battery_c = low_pass(known.battery_c, known.air_c, dt_s, BATTERY_LAG_S)
        return

    if not isnan(ambient.last_valid):
        known.air_c = ambient.last_valid
    elif known.since_received_s > SOAKED_S and not running:
        known.air_c = engine.value
    else:
        known.air_c = fmin(known_or(known.air_c, battery.assumed_temp_c), engine.value)
    cdef double engine_c = known_or(engine.value, known.air_c + running * RUNNING_ENGINE_RISE_K)
    # In the morning the air warms first, and the engine shows what the night has left.
    cdef double settles_at_c = fmin(
        engine_c, known.air_c + battery.engine_heat_share * (engine_c - known.air_c)
    )
    known.battery_c = low_pass(known.battery_c, settles_at_c, known.since_received_s, BATTERY_LAG_S)
    known.since_received_s = 0.0


cdef double battery_temp_error_k(const Temperatures* known, const Channel* probe) noexcept nogil:
    if not isnan(probe.last_valid):
        return PROBE_ERROR_K
    if isnan(known.battery_c):
        return ASSUMED_ERROR_K
    return hypot(ESTIMATE_ERROR_K, WEATHER_K * lag_share(known.since_received_s, SECONDS_PER_DAY))


cdef void temperatures_pass_outage(Temperatures* known, double outage_s) noexcept nogil:
    known.since_received_s += outage_s
    if isnan(outage_s):
        temperatures_init(known)
