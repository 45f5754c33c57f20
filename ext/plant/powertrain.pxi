# Road load, and a diesel's fuel on a Willans line. Every constant is an assumption.

cpdef enum:
    MAX_GEARS = 8

cdef const double GRAVITY_M_S2 = 9.81
cdef const double AIR_KG_M3 = 1.2
cdef const double ROTATING_MASS = 1.04
cdef const double DRIVELINE_EFFICIENCY = 0.93

cdef const double G_PER_L = 835.0
cdef const double J_PER_G = 42700.0
DIESEL_G_PER_L = G_PER_L
DIESEL_J_PER_G = J_PER_G

# Friction as a share of the full torque. The indicated efficiency falls near idle (heat loses more
# of each slow cycle), at high speed and at high load.
cdef const double FRICTION_AT_REST = 0.05
cdef const double FRICTION_AT_RATED = 0.11
cdef const double BEST_EFFICIENCY = 0.46
cdef const double IDLE_LOSS = 0.35
cdef const double IDLE_LOSS_WIDTH = 0.1  # of the rated speed
cdef const double SPEED_LOSS = 0.15
cdef const double LOAD_LOSS = 0.1

cdef const double MAP_TEMP_C = 85.0


cdef struct Powertrain:
    double mass_kg
    double drag_m2  # the drag coefficient times the frontal area
    double rolling
    double full_torque_nm
    double idle_rpm
    double rated_rpm
    double upshift_rpm
    double downshift_rpm
    double fuel_cut_rpm  # slower, the idle governor feeds the engine again
    int gears
    double kmh_per_1000_rpm[MAX_GEARS]
    bint manual
    bint stop_start
    double running_load_a
    double stopped_load_a


cdef inline double rad_s(double speed_rpm) noexcept nogil:
    return speed_rpm * M_PI / 30.0


cdef double wheel_w(
    const Powertrain* train, double speed_m_s, double acceleration_m_s2, double grade_pct
) noexcept nogil:
    cdef double weight_n = train.mass_kg * GRAVITY_M_S2
    return speed_m_s * (
        ROTATING_MASS * train.mass_kg * acceleration_m_s2
        + weight_n * (train.rolling + grade_pct / 100.0)
        + 0.5 * AIR_KG_M3 * train.drag_m2 * speed_m_s * speed_m_s
    )


cdef inline double friction_nm(const Powertrain* train, double engine_rpm) noexcept nogil:
    return train.full_torque_nm * (
        FRICTION_AT_REST + (FRICTION_AT_RATED - FRICTION_AT_REST) * engine_rpm / train.rated_rpm
    )


cdef inline double fuel_g_per_s(
    const Powertrain* train, double engine_rpm, double indicated_nm
) noexcept nogil:
    if indicated_nm <= 0.0:
        return 0.0
    cdef double above_idle = fmax(engine_rpm - train.idle_rpm, 0.0) / train.rated_rpm
    cdef double load = fmin(indicated_nm / train.full_torque_nm, 1.5)
    cdef double efficiency = BEST_EFFICIENCY * (
        1.0 - IDLE_LOSS * exp(-above_idle / IDLE_LOSS_WIDTH)
        - SPEED_LOSS * fmin(above_idle * above_idle, 1.0) - LOAD_LOSS * load * load
    )
    return indicated_nm * rad_s(engine_rpm) / efficiency / J_PER_G


cdef double extra_fuel_g_per_s(
    const Powertrain* train, double engine_rpm, double indicated_nm, double extra_w
) noexcept nogil:
    """A negative torque is what the brakes would have taken, and is free."""
    cdef double with_extra_nm = indicated_nm + extra_w / rad_s(engine_rpm)
    return (
        fuel_g_per_s(train, engine_rpm, with_extra_nm)
        - fuel_g_per_s(train, engine_rpm, indicated_nm)
    )


def fuel_g_per_electric_kwh(
    powertrain: Mapping[str, Any], machine: Mapping[str, float], double engine_rpm,
    double torque_pct, double current_a
) -> float:
    cdef Powertrain train = powertrain
    cdef Machine m = machine
    cdef double extra_g_per_s = extra_fuel_g_per_s(
        &train, engine_rpm, train.full_torque_nm * torque_pct / 100.0,
        shaft_w(&m, engine_rpm, m.default_v, current_a, MAP_TEMP_C),
    )
    return extra_g_per_s * 3.6e6 / (m.default_v * current_a)
