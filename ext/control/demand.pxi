# What each mode wants of the battery.
# Offers: Demand(target_v, current_a, floor_v, by_current), raised_v, demand_of

cdef struct Demand:
    double target_v  # the most, under current control
    double current_a  # a limit, unless by_current
    double floor_v  # the least that current control may set
    bint by_current  # the current is a target


cdef double ramped_v(
    const Params* params, const ControlInputs* now, double target_v
) noexcept nogil:
    """A cold engine and its belt take the load little by little."""
    cdef double past_warm_up_s = now.trip_s - params.charging.warm_up_s
    if not now.key_started or at_least_or_nan(past_warm_up_s, params.charging.ramp_s):
        return target_v
    cdef double from_v = params.battery.chemistry.ramp_from_v * params.battery.cells
    return fmin(from_v + (target_v - from_v) * past_warm_up_s / params.charging.ramp_s, target_v)


cdef double boosted_v(
    const Params* params, const ControlInputs* now, const Charging* charging
) noexcept nogil:
    """The most that any mode may give the battery at its present temperature."""
    cdef double boost_v = params.recuperation.boost_v * boost_share(params, now)
    return fmax(fmin(charging.curve_v + boost_v, params.charging.max_v), charging.target_v)


cdef inline double raised_v(
    const Params* params, const ControlInputs* now, const Charging* charging
) noexcept nogil:
    """For the short charges of recuperation and fuel economy."""
    return charging.target_v if charging.stage == FLOAT else boosted_v(params, now, charging)


cdef Demand demand_of(
    Mode mode, const Params* params, const ControlInputs* now, const Charging* charging,
    const ModeRequests* requests, double limit_v
) noexcept nogil:
    # Whatever the current sensor says, a current limit leaves the battery on charge: or, if it is
    # hot, fit to start the engine.
    cdef double lowest_v = params.battery.cells * (
        params.battery.chemistry.hot_floor_v if charging.hot or mode == EFFICIENT_CHARGE
        else params.battery.chemistry.charging_floor_v
    )
    cdef double target_v = charging.target_v
    if charging.runaway:  # a cell may have shorted
        lowest_v = params.battery.chemistry.failed_floor_v * params.battery.cells
        return Demand(target_v, charging.limit_a, lowest_v, False)
    if mode == FIXED:
        return Demand(target_v, INFINITY, target_v, False)
    if mode == AUTO_STOP:
        target_v = fmax(fmin(requests.economy.restart_v, target_v), floor_v(params))
        return Demand(target_v, INFINITY, target_v, False)
    if mode == WARM_UP or mode == FUEL_ECONOMY and battery_feeds_loads(requests):
        return Demand(floor_v(params), INFINITY, floor_v(params), False)
    if mode == FUEL_ECONOMY:
        return Demand(target_v, requests.economy.hold_a, floor_v(params), True)

    cdef double current_a = charging.limit_a
    if mode == CUSTOM:
        target_v = known_or(requests.proposed_v, target_v)  # it may be withdrawn before the mode
        target_v = clamp(target_v, floor_v(params), fmin(boosted_v(params, now, charging), limit_v))
        return Demand(target_v, current_a, fmin(lowest_v, target_v), False)
    if mode == EFFICIENT_CHARGE:
        current_a = fmin(current_a, requests.charge.current_a)
    if mode == EFFICIENT_CHARGE or mode == RECUPERATION:
        target_v = raised_v(params, now, charging)
    elif mode == HEADLAMPS or mode == WIPERS:
        target_v = fmax(target_v, fmin(
            params.modes.headlamps_v if mode == HEADLAMPS else params.modes.wipers_v,
            fmin(charging.curve_v, params.charging.max_v),
        ))
    target_v = ramped_v(params, now, fmin(target_v, limit_v))
    return Demand(target_v, current_a, lowest_v, mode == EFFICIENT_CHARGE)
