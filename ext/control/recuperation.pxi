# When the generator can run on the vehicle's momentum (Liberatti 2013, section 5.2).
# Offers: Recuperation(wanted), recuperation_step

cdef const double PEDAL_PRESSED_AGAIN_PCT = 1.5
cdef const double ENTRY_MARGIN = 1.1  # over the least engine and road speeds

# Each entry moves the whole vehicle's voltage. One that brought next to no fuel cut makes the next
# wait: for this long, and twice as long with each further miss.
cdef const double WORTHWHILE_CUT_S = 0.5
cdef const double FIRST_PAUSE_S = 4.0
cdef const double MAX_PAUSE_S = 60.0
cdef const double SURE_CUT_S = 0.5  # of zero fuel, which ends a pause
cdef const double NOTICE_SHARE = 0.2  # of each new observation


cdef struct Recuperation:
    bint wanted  # it requests its mode
    double lowest_pedal_pct  # since it began
    double fuelled_s  # active with no fuel cut
    double cut_s  # active with one
    double ready_s  # with the entry conditions met and no fuel
    double foreseen_s  # with the entry conditions met, before the cut
    double notice_s  # how long that usually lasts
    double pause_s, paused_left_s  # the wait before the next entry


cdef bint mandatory_holds(
    const RecuperationParams* limits, const Driving* driving, const Channel* inputs, double margin
) noexcept nogil:
    return (
        inputs[<int>ENGINE_SPEED].value > margin * limits.min_rpm
        and differs_or_nan(inputs[<int>HEADLAMP_SWITCH].value, 1.0)
        and inputs[<int>VEHICLE_SPEED].value > margin * limits.min_speed_kmh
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


cdef void note_exit(Recuperation* recuperation) noexcept nogil:
    recuperation.pause_s = clamp(2.0 * recuperation.pause_s, FIRST_PAUSE_S, MAX_PAUSE_S)
    if recuperation.cut_s >= WORTHWHILE_CUT_S:
        recuperation.pause_s = 0.0
    recuperation.paused_left_s = recuperation.pause_s
    recuperation.cut_s = recuperation.ready_s = 0.0


cdef bint is_time_to_enter(
    const Recuperation* recuperation, const Params* params, const Driving* driving
) noexcept nogil:
    """A raised voltage costs fuel until the cut, so least-cost lets it arrive only then."""
    cdef double rise_s = params.regulator.dead_time_s + params.regulator.lag_s
    return params.modes.strategy != LEAST_COST or not driving.clutch and (
        driving.no_fuel or recuperation.foreseen_s >= recuperation.notice_s - rise_s
    )


cdef void learn_notice(
    Recuperation* recuperation, const Driving* driving, bint expected, double dt_s
) noexcept nogil:
    if driving.no_fuel and recuperation.foreseen_s > 0.0:
        recuperation.notice_s += NOTICE_SHARE * (recuperation.foreseen_s - recuperation.notice_s)
    recuperation.foreseen_s = on_delay_s(
        recuperation.foreseen_s, expected and not (driving.no_fuel or driving.clutch), dt_s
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
    recuperation.fuelled_s = on_delay_s(
        recuperation.fuelled_s, active and not (driving.no_fuel or driving.clutch), dt_s
    )
    recuperation.cut_s += (active and driving.no_fuel) * dt_s
    recuperation.paused_left_s -= dt_s
    cdef bint allowed = limits.enabled and mandatory_holds(
        limits, driving, inputs, 1.0 if active else ENTRY_MARGIN
    )
    learn_notice(
        recuperation, driving, active or allowed and entry_holds(limits, driving, inputs), dt_s
    )
    if params.modes.strategy == STOCK:
        recuperation.wanted = allowed and driving.no_fuel and not driving.clutch
    elif active:
        recuperation.wanted = allowed and keep_holds(recuperation, limits, driving, inputs) and (
            params.modes.strategy != LEAST_COST or not driving.clutch
        )
        if not recuperation.wanted:
            note_exit(recuperation)
    else:
        allowed = allowed and entry_holds(limits, driving, inputs)
        recuperation.ready_s = on_delay_s(recuperation.ready_s, allowed and driving.no_fuel, dt_s)
        recuperation.wanted = allowed and is_time_to_enter(recuperation, params, driving) and (
            recuperation.paused_left_s <= 0.0 or recuperation.ready_s >= SURE_CUT_S
        )
