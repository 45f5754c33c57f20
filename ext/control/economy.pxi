# Fuel economy: the five regions of SOC, and whether the battery or the generator feeds the loads.
# Liberatti 2013, section 6.4; the stock logic is his section 6.1.
# Offers: Economy(region, discharging, hold_a, restart_v, phase_s, c_rate), floor_v,
#   is_charge_region, must_end_discharge, watch_discharge, economy_step

cdef const double REGION_PERIOD_S = 1.0
cdef const double REGION_HYSTERESIS_PCT = 0.5
cdef const double AT_FLOOR_V_PER_CELL = 0.01
cdef const double AT_FLOOR_S = 2.0
cdef const double MIN_SUPPLY_S = 10.0

# A discharge hides a broken belt, so it pauses until the generator has carried the loads.
cdef const double MAX_UNPROVEN_S = 180.0
cdef const double PROOF_S = 20.0
cdef const double PROOF_C_RATE = -0.04
cdef const double PROOF_LAG_S = 2.0


cdef struct Economy:
    Region region
    bint discharging  # the battery is to feed the loads
    bint window_used  # this trip has taken economy.window_pct
    bint recharging  # until the middle SOC
    double hold_a  # the current that stands for "neither charge nor discharge"
    double restart_v  # the target through an auto-stop; 0 is the lowest
    double trip_ah  # net
    double waited_s  # since the region was chosen
    double phase_s  # since `discharging` changed
    double at_floor_s  # at the lowest voltage
    double below_middle_s  # under the middle SOC
    double c_rate  # low-passed
    double carried_s  # with the generator carrying the loads
    double unproven_s  # since it last did so for long enough


cdef inline double floor_v(const Params* params) noexcept nogil:
    if params.modes.strategy == STOCK:
        return params.battery.chemistry.stock_floor_v * params.battery.cells
    return params.economy.min_v


cdef inline bint is_charge_region(Region region) noexcept nogil:
    return region in (LIGHT_CHARGE, STRONG_CHARGE)


cdef inline bint above(double soc_pct, double threshold_pct, bint was_above) noexcept nogil:
    return soc_pct > threshold_pct + (0.0 if was_above else REGION_HYSTERESIS_PCT)


cdef void choose_region(
    Economy* economy, const Params* params, double soc_pct, double dt_s
) noexcept nogil:
    cdef const EconomyParams* limits = &params.economy
    cdef double used_pct = -100.0 * economy.trip_ah / params.battery.capacity_ah
    economy.window_used = not above(limits.window_pct, used_pct, not economy.window_used)
    cdef bint above_middle = above(
        soc_pct, limits.middle_soc_pct, economy.region in (DISCHARGE, SLOW_DISCHARGE)
    )
    economy.below_middle_s = on_delay_s(economy.below_middle_s, not above_middle, dt_s)
    economy.recharging = not above_middle and (
        economy.recharging or soc_pct < limits.charge_below_soc_pct
        or economy.below_middle_s > limits.below_middle_s
    )

    if params.modes.strategy == STOCK:
        economy.region = DISCHARGE if above_middle else SUPPLY
    elif above(soc_pct, limits.discharge_above_soc_pct, economy.region == DISCHARGE):
        economy.region = DISCHARGE
    elif above_middle and not economy.window_used:
        economy.region = SLOW_DISCHARGE
    elif not economy.recharging:
        economy.region = SUPPLY
    elif above(soc_pct, limits.strong_charge_below_soc_pct, economy.region != STRONG_CHARGE):
        economy.region = LIGHT_CHARGE
    else:
        economy.region = STRONG_CHARGE


cdef inline bint is_unproven(const Economy* economy) noexcept nogil:
    return economy.unproven_s > MAX_UNPROVEN_S


cdef inline bint must_end_discharge(const Economy* economy) noexcept nogil:
    return is_unproven(economy) or economy.at_floor_s >= AT_FLOOR_S


cdef bint should_discharge(
    const Economy* economy, const Params* params, bint inefficient
) noexcept nogil:
    cdef const EconomyParams* limits = &params.economy
    if is_unproven(economy):
        return False
    if params.modes.strategy == STOCK:
        return economy.region == DISCHARGE
    if is_charge_region(economy.region) or economy.region == SUPPLY and economy.window_used:
        return False
    if economy.discharging:
        return economy.at_floor_s < AT_FLOOR_S and (
            economy.region == DISCHARGE or economy.phase_s < limits.discharge_s
        )
    if inefficient and economy.phase_s >= MIN_SUPPLY_S:
        return True
    return economy.region != SUPPLY and economy.phase_s >= limits.supply_s


cdef void watch_discharge(
    Economy* economy, const Params* params, const ControlInputs* now
) noexcept nogil:
    """For every strategy: whether the generator still works, and the battery holds its voltage."""
    if now.trip_begins:
        economy.unproven_s, economy.discharging = 0.0, False
        economy.phase_s = params.economy.supply_s
    if not now.running:
        return
    economy.c_rate = low_pass(
        economy.c_rate, now.current_a / params.battery.capacity_ah, now.dt_s, PROOF_LAG_S
    )
    economy.carried_s = on_delay_s(economy.carried_s, economy.c_rate > PROOF_C_RATE, now.dt_s)
    economy.unproven_s = on_delay_s(economy.unproven_s, economy.carried_s < PROOF_S, now.dt_s)
    cdef double low_v = floor_v(params) + AT_FLOOR_V_PER_CELL * params.battery.cells
    economy.at_floor_s = on_delay_s(economy.at_floor_s, now.voltage_v < low_v, now.dt_s)


cdef void economy_step(
    Economy* economy, const Params* params, const ControlInputs* now, const Generator* generator,
    const Channel* inputs
) noexcept nogil:
    if now.trip_begins:
        economy.trip_ah = economy.below_middle_s = 0.0
        economy.recharging = now.soc_pct < params.economy.middle_soc_pct
    economy.trip_ah += charged_ah(now)
    if not now.running:
        return
    economy.waited_s += now.dt_s
    if isnan(now.soc_pct) or economy.waited_s < REGION_PERIOD_S and not now.trip_begins:
        return

    choose_region(economy, params, now.soc_pct, economy.waited_s)
    economy.phase_s += economy.waited_s
    economy.waited_s = 0.0
    cdef bint discharging = should_discharge(
        economy, params, is_inefficient(generator, params, inputs)
    )
    if discharging != economy.discharging:
        economy.discharging, economy.phase_s = discharging, 0.0
