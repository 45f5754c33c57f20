# A series-wound starter turning a five-cylinder truck diesel, after the cranking study.
#
# The study's own engine models did not verify, and its kappa draws 40 A where a truck draws
# hundreds. So the structure is the study's, with its starter resistance and friction, inertia and
# gear; kappa, the geometry and the friction coefficients are set to give a plausible crank.
# Model 1 has the starter's inductance and every friction term. Model 2 drops the inductance, and
# the valve train's and auxiliaries' friction.

cdef const double STARTER_OHM = 0.012
cdef const double STARTER_CABLE_OHM = 0.009
cdef const double STARTER_HENRY = 0.0001
cdef const double KAPPA = 0.00021
cdef const double STARTER_FRICTION_NM = 0.98
cdef const double GEAR = 158.0 / 12.0
cdef const double INERTIA_KG_M2 = 17.2

cdef const int CYLINDERS = 5
cdef const double BORE_M = 0.13
cdef const double CRANK_RADIUS_M = 0.07
cdef const double ROD_M = 0.255
cdef const double COMPRESSION_RATIO = 17.0
cdef const double POLYTROPIC_EXPONENT = 1.3
cdef const double RECIPROCATING_KG = 4.5
cdef const double AMBIENT_PA = 101325.0

# Rings rub, more so under gas pressure. The oil films follow Stribeck's square root of viscosity
# times speed.
cdef const double RING_NM = 90.0
cdef const double RING_GAS_SHARE = 0.04
cdef const double SKIRT_NM = 12.0
cdef const double BEARING_NM = 14.0
cdef const double VALVE_TRAIN_NM = 25.0
cdef const double AUXILIARY_NM = 3.0

# It fires after enough compressions at enough speed: more and faster in the cold.
cdef const double FIRING_RPM = 60.0
cdef const double RUN_UP_NM = 2500.0
cdef const double SELF_SUSTAINING_RPM = 520.0
cdef const double ENGINE_STEP_S = 0.0005


cdef struct Engine:
    int model
    double oil_c
    double angle_rad
    double speed_rad_s
    double current_a
    double compressions


cpdef double oil_viscosity_pa_s(double temp_c) noexcept nogil:
    return 7.849e-5 * exp((-8.670e-3 * temp_c**2 - 1.153 * temp_c + 1361.0) / (temp_c + 133.0))


cdef inline double rpm(double speed_rad_s) noexcept nogil:
    return speed_rad_s * 30.0 / M_PI


cdef double cylinder_nm(double angle_rad, double speed_rad_s) noexcept nogil:
    """One cylinder's torque against the crank. The angle is from its firing top dead centre."""
    cdef double a = CRANK_RADIUS_M
    cdef double root_m = sqrt(ROD_M * ROD_M - pow(a * sin(angle_rad), 2.0))
    cdef double lever_m = a * sin(angle_rad) + a * a * sin(2.0 * angle_rad) / (2.0 * root_m)
    cdef double area_m2 = M_PI * BORE_M * BORE_M / 4.0
    cdef double clearance_m = 2.0 * a / (COMPRESSION_RATIO - 1.0)
    cdef double height_m = clearance_m + a + ROD_M - a * cos(angle_rad) - root_m
    cdef double gas_n = 0.0
    if fabs(angle_rad) < M_PI:  # the valves are shut
        gas_n = area_m2 * AMBIENT_PA * (
            pow((clearance_m + 2.0 * a) / height_m, POLYTROPIC_EXPONENT) - 1.0
        )
    cdef double inertia_n = RECIPROCATING_KG * a * speed_rad_s * speed_rad_s * (
        cos(angle_rad) + a / ROD_M * cos(2.0 * angle_rad)
    )
    return (inertia_n - gas_n) * lever_m + RING_GAS_SHARE * gas_n * fabs(lever_m)


cdef double load_nm(const Engine* engine) noexcept nogil:
    cdef int cylinder
    cdef double film = sqrt(oil_viscosity_pa_s(engine.oil_c) * engine.speed_rad_s)
    cdef double torque_nm = RING_NM + (SKIRT_NM + BEARING_NM) * film
    if engine.model == 1:
        torque_nm += VALVE_TRAIN_NM + AUXILIARY_NM * film
    for cylinder in range(CYLINDERS):
        torque_nm += cylinder_nm(
            remainder(engine.angle_rad + 4.0 * M_PI * cylinder / CYLINDERS, 4.0 * M_PI),
            engine.speed_rad_s,
        )
    return torque_nm


cdef inline bint has_fired(const Engine* engine) noexcept nogil:
    return engine.compressions >= 4.0 + fmax(20.0 - engine.oil_c, 0.0) / 5.0


cdef void crank_step(Engine* engine, Thevenin supply, double dt_s) noexcept nogil:
    """L dI/dt = U - R I - kappa omega I, and a torque of kappa I squared."""
    cdef double copper = 1.0 + COPPER_PER_K * (engine.oil_c - 25.0)
    cdef double loop_ohm = (
        supply.resistance_ohm + (STARTER_OHM + STARTER_CABLE_OHM) * copper
        + KAPPA * GEAR * engine.speed_rad_s
    )
    cdef double share = 1.0 if engine.model != 1 else low_pass_gain(dt_s, STARTER_HENRY / loop_ohm)
    engine.current_a += (fmax(supply.voltage_v, 0.0) / loop_ohm - engine.current_a) * share

    cdef double drive_nm = GEAR * (KAPPA * engine.current_a**2 - STARTER_FRICTION_NM)
    if has_fired(engine):
        drive_nm += RUN_UP_NM
    engine.speed_rad_s = fmax(
        engine.speed_rad_s + (drive_nm - load_nm(engine)) / INERTIA_KG_M2 * dt_s, 0.0
    )
    engine.angle_rad += engine.speed_rad_s * dt_s
    if rpm(engine.speed_rad_s) >= FIRING_RPM:
        engine.compressions += engine.speed_rad_s * dt_s * CYLINDERS / (4.0 * M_PI)
