# The open-circuit voltage (OCV), as far as the newest sample with the engine off shows it.
# Offers: REST_MAX_LOAD_C_RATE, REST_V_PER_C, Ocv(fresh, cell_v, settled), ocv_step,
#   ocv_before_start

cdef const double REST_MAX_LOAD_C_RATE = 0.3
cdef const double REST_V_PER_C = 0.12  # about the ohmic drop, which a longer load exceeds
cdef const double SURFACE_GONE_S = 1800.0  # the greater part of it
cdef const double BEFORE_START_S = 20.0    # the longest crank, and a little more


cdef struct Ocv:
    bint fresh  # measured in this step, and through a good contact
    double cell_v  # the last that was measured, less the ohmic drop
    double age_s  # of that measurement
    double charged_left_s  # until the surface charge has gone
    bint settled  # neither the engine nor another source had charged it for a while


cdef void ocv_step(
    Ocv* ocv, const BatterySample* sample, const Power* power, bint turning, bint on_source,
    bint bad_contact, double dt_s
) noexcept nogil:
    ocv.age_s += dt_s
    ocv.charged_left_s -= dt_s
    if sample.c_rate > SOURCE_MIN_C_RATE:
        ocv.charged_left_s = SURFACE_GONE_S
    cdef bint measured = (
        sample.fresh and not (turning or on_source)
        and -REST_MAX_LOAD_C_RATE < sample.c_rate < SOURCE_MIN_C_RATE
    )
    # A shorted cell can pass for a bad contact. With no load, the contact drops no voltage.
    ocv.fresh = measured and not (bad_contact and fabs(sample.c_rate) > UNLOADED_C_RATE)
    if measured:
        ocv.cell_v = sample.cell_v - REST_V_PER_C * sample.c_rate
        ocv.age_s = 0.0
        ocv.settled = power.engine_off_s > SURFACE_GONE_S and ocv.charged_left_s <= 0.0


cdef inline double ocv_before_start(const Ocv* ocv) noexcept nogil:
    """Behind a bad contact it is too low, but then no strong crank follows."""
    return ocv.cell_v if ocv.settled and ocv.age_s < BEFORE_START_S else NAN
