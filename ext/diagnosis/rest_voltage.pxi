# The open-circuit voltage (OCV), as far as the newest sample with the engine off shows it.

cdef const double REST_MAX_LOAD_C_RATE = 0.3
cdef const double REST_V_PER_C = 0.12  # about the ohmic drop, which a longer load exceeds
cdef const double SURFACE_GONE_S = 1800.0  # the greater part of it
cdef const double BEFORE_START_S = 20.0    # the longest crank, and a little more


cdef struct RestVoltage:
    bint fresh
    double cell_v
    double age_s
    double charged_left_s
    bint settled  # neither the engine nor another source had charged it for a while


cdef void rest_voltage_step(
    RestVoltage* rest, const Reading* reading, const Power* power, bint turning, bint on_source,
    double dt_s
) noexcept nogil:
    rest.age_s += dt_s
    rest.charged_left_s -= dt_s
    if reading.c_rate > SOURCE_MIN_C_RATE:
        rest.charged_left_s = SURFACE_GONE_S
    rest.fresh = (
        reading.fresh and not (turning or on_source)
        and -REST_MAX_LOAD_C_RATE < reading.c_rate < SOURCE_MIN_C_RATE
    )
    if rest.fresh:
        rest.cell_v = reading.cell_v - REST_V_PER_C * reading.c_rate
        rest.age_s = 0.0
        rest.settled = power.engine_off_s > SURFACE_GONE_S and rest.charged_left_s <= 0.0


cdef inline double ocv_before_start(const RestVoltage* rest) noexcept nogil:
    return rest.cell_v if rest.settled and rest.age_s < BEFORE_START_S else NAN
