# Charging where the engine makes electricity cheaply (Liberatti 2013, section 6.4).
# Offers: EfficientCharge(wanted, current_a, fuel_g_per_kwh), efficient_charge_step

cdef const double CHARGE_PERIOD_S = 0.1
cdef const double MAP_HYSTERESIS = 1.05
cdef const double CHEAP_FOR_S = 0.5
cdef const double COSTLY_FOR_S = 1.5  # outlasts a gear change


cdef struct EfficientCharge:
    bint wanted  # it requests its mode
    double current_a  # the battery's target
    double fuel_g_per_kwh  # by the engine's map
    double waited_s  # since the last decision
    double contrary_s  # for how long the map has disagreed with `wanted`


cdef void efficient_charge_step(
    EfficientCharge* charge, const Params* params, const ControlInputs* now, const Channel* inputs,
    const Driving* driving, const Generator* generator, Region region
) noexcept nogil:
    cdef const EfficientChargeParams* limits = &params.efficient_charge
    charge.waited_s += now.dt_s
    if charge.waited_s < CHARGE_PERIOD_S:
        return
    cdef double engine_rpm = inputs[<int>ENGINE_SPEED].value
    cdef double torque_pct = inputs[<int>ENGINE_TORQUE].value
    charge.current_a = step_at(&limits.currents, known_or(now.soc_pct, 100.0))
    cdef double generator_a = charge.current_a + params.generator.mean_load_a
    if charge.wanted:
        generator_a = generator.current_a
    charge.fuel_g_per_kwh = grid_at(&limits.engine_map, engine_rpm, torque_pct, generator_a)

    cdef double max_g_per_kwh = (
        limits.strong_g_per_kwh if region == STRONG_CHARGE else limits.light_g_per_kwh
    )
    cdef bint cheap = (
        0.0 < charge.fuel_g_per_kwh < max_g_per_kwh * (MAP_HYSTERESIS if charge.wanted else 1.0)
        and inputs[<int>VEHICLE_SPEED].value > limits.min_speed_kmh
        and (torque_pct > 0.0 or charge.wanted and driving.upshifting)
    )
    cdef bint possible = (
        is_charge_region(region) and engine_rpm > limits.min_rpm
        and inputs[<int>ACCELERATOR_PEDAL].value < limits.max_pedal_pct
    )
    charge.contrary_s = on_delay_s(
        charge.contrary_s, possible and cheap != charge.wanted, charge.waited_s
    )
    charge.waited_s = 0.0
    if not possible:
        charge.wanted = False
    elif charge.contrary_s >= (CHEAP_FOR_S if cheap else COSTLY_FOR_S):
        charge.wanted, charge.contrary_s = cheap, 0.0
