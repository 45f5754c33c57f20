# The battery current that costs least now: fuel, less the worth of the charge that is stored, plus
# the wear from the charge that is drawn. This is equivalent-consumption minimisation, as in Koot et
# al. 2005. The worth of charge follows SOC, and so keeps SOC near its target.
# Offers: LeastCost(loads, price_g_per_ah), least_cost_init, least_cost_step

cdef const double COST_PERIOD_S = 0.1
cdef const double USUAL_G_PER_KWH = 280.0  # with no map
cdef const double GENERATOR_DIODES_V = 1.8  # its losses go with the current as if by this voltage
# The means are over this much driving, and the SOC is foreseen as far ahead.
cdef const double MEAN_OVER_S = 1800.0
cdef const double FIRST_MEAN_S = 120.0  # of no surplus, so that one hill does not foretell the trip
# This far over the target SOC, charge is worth nothing. As far under it, twice its usual cost.
cdef const double PRICE_BAND_PCT = 12.0
cdef const double RESISTANCE_LAG_S = 5.0
cdef const double FIRST_CHARGE_RESISTANCE = 10.0  # over regulator.battery_mohm
cdef const double LEARNS_OVER_V_PER_CELL = 0.05  # over the open-circuit voltage
# The generator takes about a second to follow, and each change moves the whole vehicle's voltage.
cdef const double CHOICE_LAG_S = 1.0
cdef const double CHARGE_FROM_C_RATE = 0.03
# A voltage that is one step too low draws amperes, and one step too high stores little. So a
# battery that is to rest is held this far over its open-circuit voltage.
cdef const double HOLD_V_PER_CELL = 0.02
cdef const double MIN_HOLD_C_RATE = 0.004
cdef const double MAX_HOLD_C_RATE = 0.02
cdef const double DISCHARGE_CHANGE_S = 3.0
cdef const double DISCHARGE_PAUSE_S = 60.0  # after one that had to end

cdef enum:
    CHARGE_LEVELS = 6
cpdef enum:
    FUEL_G_PER_L = 835
    LIFE_TURNOVERS = 300  # a battery gives this many times its capacity. Assumed.


cdef struct LeastCost:
    LoadModel loads
    double charge_ohm  # the battery's acceptance: volts over its open-circuit voltage, per ampere
    double usual_g_per_ah  # of a little more charge, over the last minutes of driving
    double surplus_a  # the mean of what recuperation brings, less what the battery gives
    double driven_s, pulled_s  # that the means are over: all driving, and with torque
    double price_g_per_ah  # what stored charge is worth
    double waited_s  # since the last choice
    double contrary_s  # for how long the other choice about a discharge has been the cheaper


cdef struct Circuit:  # what the cost of a battery current depends on
    double engine_rpm, torque_pct
    double open_v, charge_ohm  # the battery's


cdef void least_cost_init(LeastCost* cost) noexcept nogil:
    cost.charge_ohm = cost.price_g_per_ah = NAN
    cost.driven_s = FIRST_MEAN_S


cdef double fuel_g_per_h(
    const LeastCost* cost, const Params* params, const Circuit* circuit, double current_a
) noexcept nogil:
    """To feed the loads, and to charge the battery with this current."""
    cdef double voltage_v = circuit.open_v + circuit.charge_ohm * current_a
    cdef double generator_a = current_a + load_at_a(&cost.loads, params, voltage_v)
    cdef double mapped_v = params.generator.default_request_v
    cdef double g_per_kwh = known_or(
        grid_at(
            &params.efficient_charge.engine_map, circuit.engine_rpm, circuit.torque_pct, generator_a
        ),
        USUAL_G_PER_KWH,
    )
    return g_per_kwh * generator_a * mapped_v / 1000.0 * (
        (voltage_v + GENERATOR_DIODES_V) / (mapped_v + GENERATOR_DIODES_V)
    )


cdef void learn_acceptance(
    LeastCost* cost, const Params* params, const ControlInputs* now, double open_v, double dt_s
) noexcept nogil:
    cdef double over_v = now.voltage_v - open_v
    cost.charge_ohm = known_or(
        cost.charge_ohm, FIRST_CHARGE_RESISTANCE * params.regulator.battery_mohm / 1000.0
    )
    # As a conductance, which a current near zero cannot make infinite.
    if over_v > LEARNS_OVER_V_PER_CELL * params.battery.cells and now.current_a > 0.0:
        cost.charge_ohm = 1.0 / low_pass(
            1.0 / cost.charge_ohm, now.current_a / over_v, dt_s, RESISTANCE_LAG_S
        )


cdef double cheapest_charge_a(
    const LeastCost* cost, const Params* params, const Circuit* circuit, double most_a
) noexcept nogil:
    cdef double current_a, g_per_h, best_a = 0.0, least_g_per_h = INFINITY
    cdef int level
    for level in range(CHARGE_LEVELS + 1):
        current_a = most_a * level / <int>CHARGE_LEVELS
        g_per_h = fuel_g_per_h(cost, params, circuit, current_a) - cost.price_g_per_ah * current_a
        if g_per_h < least_g_per_h:
            best_a, least_g_per_h = current_a, g_per_h
    return best_a


cdef void choose_discharge(
    LeastCost* cost, Economy* economy, const Params* params, const Circuit* circuit
) noexcept nogil:
    cdef double wear_g_per_ah = params.economy.battery_price_l * <int>FUEL_G_PER_L / (
        <int>LIFE_TURNOVERS * params.battery.capacity_ah
    )
    cdef double drawn_g_per_h = (cost.price_g_per_ah + wear_g_per_ah) * load_at_a(
        &cost.loads, params, circuit.open_v
    )
    cdef bint cheaper = drawn_g_per_h < fuel_g_per_h(cost, params, circuit, 0.0)
    cost.contrary_s = on_delay_s(cost.contrary_s, cheaper != economy.discharging, cost.waited_s)
    economy.phase_s += cost.waited_s
    if economy.discharging and must_end_discharge(economy):
        economy.discharging, economy.phase_s = False, -DISCHARGE_PAUSE_S
    elif cost.contrary_s > DISCHARGE_CHANGE_S and economy.phase_s > 0.0:
        economy.discharging, cost.contrary_s = cheaper and not must_end_discharge(economy), 0.0


cdef void least_cost_step(
    LeastCost* cost, Economy* economy, EfficientCharge* charge, const Params* params,
    const ControlInputs* now, const Channel* inputs, bint recuperating, double open_v,
    double highest_v, double limit_a
) noexcept nogil:
    """`open_v` is the battery's voltage at no current. It may get `highest_v` and `limit_a`."""
    load_model_step(&cost.loads, now, &inputs[<int>GENERATOR_CURRENT])
    if not isnan(now.trip_s + now.current_a):
        cost.driven_s = fmin(cost.driven_s + now.dt_s, MEAN_OVER_S)
        cost.surplus_a += fmin(now.dt_s / cost.driven_s, 1.0) * (
            (now.current_a if recuperating else fmin(now.current_a, 0.0)) - cost.surplus_a
        )
    cost.waited_s += now.dt_s
    if not now.running or isnan(now.soc_pct + open_v):
        economy.discharging = charge.wanted = False
        cost.waited_s = charge.current_a = 0.0
    if cost.waited_s < COST_PERIOD_S:
        return
    learn_acceptance(cost, params, now, open_v, cost.waited_s)
    cdef Circuit circuit = Circuit(
        now.engine_rpm, inputs[<int>ENGINE_TORQUE].value, open_v, cost.charge_ohm
    )
    cdef double hold_v = HOLD_V_PER_CELL * params.battery.cells
    economy.hold_a = params.battery.capacity_ah * clamp(
        hold_v / cost.charge_ohm / params.battery.capacity_ah, MIN_HOLD_C_RATE, MAX_HOLD_C_RATE
    )
    economy.restart_v = open_v + hold_v
    cdef double least_a = CHARGE_FROM_C_RATE * params.battery.capacity_ah
    cdef double holding_g_per_h = fuel_g_per_h(cost, params, &circuit, 0.0)
    if circuit.torque_pct > 0.0 or cost.pulled_s == 0.0:
        cost.pulled_s = fmin(cost.pulled_s + cost.waited_s, MEAN_OVER_S)
        cost.usual_g_per_ah += cost.waited_s / cost.pulled_s * (
            (fuel_g_per_h(cost, params, &circuit, least_a) - holding_g_per_h) / least_a
            - cost.usual_g_per_ah
        )
    cdef double missing_pct = params.economy.target_soc_pct - now.soc_pct
    cdef double coming_pct = (
        100.0 * fmax(cost.surplus_a, 0.0) * MEAN_OVER_S / SECONDS_PER_HOUR
        / params.battery.capacity_ah
    )
    cost.price_g_per_ah = cost.usual_g_per_ah * fmax(
        1.0 + (missing_pct - coming_pct) / PRICE_BAND_PCT, 0.0
    )

    cdef double most_a = clamp((highest_v - open_v) / cost.charge_ohm, 0.0, limit_a)
    if inputs[<int>ACCELERATOR_PEDAL].value >= params.efficient_charge.max_pedal_pct:
        most_a = 0.0
    charge.current_a = low_pass(
        charge.current_a, cheapest_charge_a(cost, params, &circuit, most_a), cost.waited_s,
        CHOICE_LAG_S,
    )
    charge.wanted = charge.current_a > economy.hold_a * (1.0 if charge.wanted else 2.0)
    charge.fuel_g_per_kwh = grid_at(
        &params.efficient_charge.engine_map, circuit.engine_rpm, circuit.torque_pct,
        charge.current_a + load_at_a(&cost.loads, params, now.voltage_v),
    )
    choose_discharge(cost, economy, params, &circuit)
    economy.region = (
        DISCHARGE if economy.discharging else SUPPLY if missing_pct < 0.0
        else LIGHT_CHARGE if missing_pct < PRICE_BAND_PCT else STRONG_CHARGE
    )
    cost.waited_s = 0.0
