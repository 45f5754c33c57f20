# When the generator can run on the vehicle's momentum (Liberatti 2013, section 5.2).

cdef double PEDAL_PRESSED_AGAIN_PCT = 1.0


cdef struct Recuperation:
    bint wanted
    double lowest_pedal_pct
    double fuelled_s


cdef bint mandatory_holds(
    const RecuperationParams* limits, const Driving* driving, const Channel* inputs
) noexcept nogil:
    return (
        inputs[<int>ENGINE_SPEED].value > limits.min_rpm
        and inputs[<int>HEADLAMP_SWITCH].value != 1.0
        and inputs[<int>VEHICLE_SPEED].value > limits.min_speed_kmh
        and driving.clutch_s <= limits.max_clutch_s
    )


cdef bint entry_holds(
    const RecuperationParams* limits, const Driving* driving, const Channel* inputs
) noexcept nogil:
    """It does not wait for the fuel to reach zero: the generator needs that time to come up."""
    return (
        inputs[<int>FUEL_RATE].value < limits.max_fuel_l_per_h
        and (driving.fuel_falling or driving.no_fuel)
        and (driving.braking or driving.decelerating or driving.no_fuel)
        and (driving.pedal_falling or driving.pedal_released)
        and not driving.upshifting
    )


cdef bint keep_holds(
    const Recuperation* recuperation, const RecuperationParams* limits, const Driving* driving,
    const Channel* inputs
) noexcept nogil:
    return (
        inputs[<int>ACCELERATOR_PEDAL].value
        <= recuperation.lowest_pedal_pct + PEDAL_PRESSED_AGAIN_PCT
        and (driving.braking or driving.decelerating or driving.no_fuel)
        and recuperation.fuelled_s <= limits.max_fuelled_s
        and (driving.clutch or inputs[<int>FUEL_RATE].value < limits.max_fuel_l_per_h)
    )


cdef void recuperation_step(
    Recuperation* recuperation, const Params* params, const Driving* driving, const Channel* inputs,
    bint active, double dt_s
) noexcept nogil:
    cdef const RecuperationParams* limits = &params.recuperation
    cdef double pedal_pct = inputs[<int>ACCELERATOR_PEDAL].value
    recuperation.lowest_pedal_pct = (
        fmin(recuperation.lowest_pedal_pct, pedal_pct) if active else pedal_pct
    )
    # A downshift brings the fuel back, and the wait for the cut begins anew.
    recuperation.fuelled_s = lasted_s(
        recuperation.fuelled_s, active and not (driving.no_fuel or driving.clutch), dt_s
    )
    if not (limits.enabled and mandatory_holds(limits, driving, inputs)):
        recuperation.wanted = False
    elif params.modes.strategy == STOCK:
        recuperation.wanted = driving.no_fuel and not driving.clutch
    elif active:
        recuperation.wanted = keep_holds(recuperation, limits, driving, inputs)
    else:
        recuperation.wanted = entry_holds(limits, driving, inputs)
