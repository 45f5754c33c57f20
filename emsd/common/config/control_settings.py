"""The settings of the generator control. Those with no source in the docs are assumptions."""

from typing import Annotated, Literal

from pydantic import Field

from emsd.common.config.section import (
    Allowed,
    AnyCase,
    OptionalPath,
    Points,
    Section,
    cell_voltage,
    points,
    scaled,
    setting,
)
from emsd.common.limits import LOAD_STEPS

Steps = Annotated[
    list[float] | None,
    Field(min_length=LOAD_STEPS, max_length=LOAD_STEPS),
    Allowed(f"a list of {LOAD_STEPS} rising numbers"),
]


class Generator(Section):
    target_v: float | None = setting(
        None, "Hold this at the battery, instead of the curve, the stages and the modes.", 1, 40
    )
    charge_curve: Annotated[Points | None, points("°C", "V")] = setting(
        None, "Absorption voltage by battery temperature. Replaces the chemistry's."
    )
    pwm_points: Annotated[
        Points | None, Field(max_length=2), Allowed("two [PWM in %, V] pairs")
    ] = setting(None, "Two points of the line from PWM to voltage. Not used for a signal in volts.")
    remote_sense: bool = setting(
        False, "Its regulator holds the request at the battery, so emsd requests the target itself."
    )
    min_request_v: float | None = setting(None, "No request is ever lower.", 1, 40)
    max_request_v: float | None = setting(None, "No request is ever higher.", 1, 40)
    default_request_v: float | None = setting(
        None, "Sent while the generator is not charging, or no voltage is known.", 1, 40
    )
    slew_v_per_s: float = setting(5, "The request moves no faster.", 0.1, 100)
    mean_load_a: float | None = scaled(
        "A per Ah", 0.3125, "The generator's current is taken as the battery's plus this.", 0, 5
    )
    temp_steps: Annotated[Points, points("s of running", "°C")] = setting(
        [[0, 25], [180, 55], [600, 80], [1500, 100]], "The generator's assumed temperature."
    )
    efficiency_map: OptionalPath = setting(
        None, "CSV of engine_rpm, generator_a, generator_temp_c and efficiency_pct."
    )
    min_efficiency_pct: float = setting(
        58, "Under this on the map, the battery feeds the loads if it can.", 0, 100
    )
    min_duty_pct: float = setting(30, "The same, where generator_duty is an input.", 0, 100)


class Regulator(Section):
    tuning: Annotated[Literal["imc", "smith", "bus-paper", "open-loop", "binary-test"], AnyCase] = (
        setting(
            "imc",
            "imc: a PID controller from the keys below. smith: a PI controller with a Smith "
            "predictor, for a long dead time. bus-paper: Kjelldal's fixed PID. open-loop: request "
            "the target and correct nothing. binary-test: a test signal for emsd tune.",
        )
    )
    gain: float = setting(1, "Volts at the battery for each volt more of request.", 0.2, 5)
    dead_time_s: float = setting(0.15, "From a request to the generator's first response.", 0, 5)
    lag_s: float = setting(0.22, "The generator's time constant.", 0.01, 10)
    response_s: float = setting(
        0.5, "The closed loop's time constant. Raise it if the voltage swings.", 0.1, 120
    )
    max_drop_v: float = setting(
        2.5,
        "A battery this far under the request means that the generator is at its limit. "
        "The request then stops rising.",
        0.1,
        6,
    )
    start_delay_s: float = setting(
        2, "No upward correction for this long after charging begins.", 0, 120
    )
    battery_mohm: float | None = setting(
        None,
        "The battery's resistance to a quick change. Lower it if the current swings. "
        "Default: 160 mΩ times the cells, over the Ah.",
        0.1,
        1000,
    )


class Charging(Section):
    boost_v: float | None = scaled(
        "V per cell", 0.04, "Added to the charge curve at a low SOC; never for gel.", 0, 0.1
    )
    boost_until_soc_pct: float = setting(
        85, "The boost fades out over the 15 points below this.", 20, 95
    )
    float_drop_v: float | None = scaled(
        "V per cell", 0.11, "A full battery gets this much less. 0: no float stage.", 0, 0.3
    )
    longest_absorption_s: float = setting(
        21600, "Float begins after this long near full, though no tail current shows.", 600, 172800
    )
    rebulk_pct: float = setting(3, "Float ends once this share of the capacity is drawn.", 1, 20)
    refresh_period_s: float = setting(
        2592000, "Time between refresh charges: 30 days. 0: never.", 0, 31622400
    )
    refresh_s: float = setting(3600, "A refresh holds the full battery for this long.", 60, 28800)
    refresh_boost_v: float | None = scaled(
        "V per cell", 0.02, "Added to the charge curve in a refresh; never for gel.", 0, 0.15
    )
    max_v: float | None = setting(
        None, "No target is higher. Default: the charge curve's highest.", 1, 40
    )
    hot_c: float = setting(55, "From here, only the float voltage.", 30, 80)
    max_current_a: float | None = setting(
        None, "The charge-current limit. Default: the chemistry's share of the capacity.", 1, 3000
    )
    current_derating: Annotated[Points, points("°C", "%")] = setting(
        [[-30, 25], [-15, 100], [45, 100], [60, 20]], "The share of that limit, by temperature."
    )
    warm_up_s: float = setting(0, "Leave the generator unloaded after a key start.", 0, 600)
    ramp_s: float = setting(0, "Then raise the target over this time.", 0, 600)


class Modes(Section):
    strategy: Annotated[Literal["smart", "stock", "least-cost"], AnyCase] = setting(
        "smart",
        "How fuel is saved. least-cost: the least fuel plus wear. smart: Liberatti's five regions "
        "of SOC. stock: the production logic that he started from, as a baseline.",
    )
    stop_start: bool = setting(False, "The engine stops and restarts by itself.")
    startup_s: float = setting(30, "Plain charging after a key start.", 0, 3600)
    startup_skip_soc_pct: float = setting(75, "No start-up mode from this trusted SOC.", 0, 100)
    headlamps: bool = setting(True, "Hold a steady voltage while the headlamps are on.")
    headlamps_v: float | None = cell_voltage(
        "modes.headlamps_v", "At least this, unless the charge curve is lower."
    )
    wipers: bool = setting(False, "The same for the wipers.")
    wipers_v: float | None = cell_voltage("modes.wipers_v", "As headlamps_v.")
    release_s: float = setting(5, "These modes end this long after the switch.", 1, 600)


class Recuperation(Section):
    enabled: bool = setting(False, "Charge harder while the vehicle drives the engine.")
    boost_v: float | None = scaled(
        "V per cell",
        0.05,
        "Added to the curve here and in efficient charge; never for gel.",
        0,
        0.1,
    )
    min_rpm: float = setting(1000, "Only above this: clear of idle.", 100, 5000)
    min_speed_kmh: float = setting(10, "Only above this.", 0, 100)
    max_clutch_s: float = setting(1.5, "A clutch held longer ends it.", 0, 10)
    max_fuel_l_per_h: float = setting(2, "It may begin once the fuel falls under this.", 0.05, 100)
    deceleration_m_per_s2: float = setting(0.2, "Slowing faster counts as deceleration.", 0.01, 3)
    pedal_fall_pct_per_s: float = setting(40, "A pedal lifted faster counts as released.", 1, 1000)
    max_fuelled_s: float = setting(2, "It ends if the fuel is not cut within this.", 0.1, 30)


class Economy(Section):
    enabled: bool = setting(False, "Keep the battery part-charged, and charge it cheaply.")
    min_temp_c: float = setting(0, "A colder battery gets plain charging only.", -40, 40)
    max_temp_c: float = setting(50, "A hotter one too.", 10, 80)
    battery_price_l: float | None = scaled(
        "L per Ah",
        1.47,
        "least-cost: a new battery's price, in litres of fuel.",
        0,
        50,
    )
    target_soc_pct: float = setting(78, "least-cost: fuel is spent to keep this SOC.", 60, 95)
    discharge_above_soc_pct: float = setting(80, "Above this, discharge.", 30, 100)
    middle_soc_pct: float = setting(75, "Slow discharge ends here, and so does charging.", 30, 100)
    charge_below_soc_pct: float = setting(70, "Under this, efficient charge begins.", 30, 100)
    strong_charge_below_soc_pct: float = setting(62, "Under this, it is strong.", 30, 100)
    exit_below_soc_pct: float = setting(50, "Under this, plain charging only.", 30, 100)
    window_pct: float = setting(
        3, "Slow discharge takes at most this share of the capacity in a trip.", 0, 50
    )
    below_middle_s: float = setting(
        1200, "This long under the middle SOC begins efficient charge too.", 0, 86400
    )
    discharge_s: float = setting(60, "In slow discharge, the battery's turn.", 5, 3600)
    supply_s: float = setting(60, "And the generator's.", 10, 3600)
    min_v: float | None = cell_voltage("economy.min_v", "A discharge ends here.")
    max_load_a: float | None = scaled(
        "A per Ah", 0.6, "A larger discharge brings plain charging for a while.", 0.05, 5
    )


class EfficientCharge(Section):
    currents: Annotated[Points, points("SOC in %", "A")] = setting(
        [[0, 60], [60, 45], [65, 30], [70, 20]], "The charge current from each SOC upward."
    )
    engine_map: OptionalPath = setting(
        None, "CSV of engine_rpm, torque_pct, generator_a and fuel_g_per_kwh."
    )
    light_g_per_kwh: float = setting(300, "Light charge needs less on the map.", 50, 5000)
    strong_g_per_kwh: float = setting(350, "Strong charge needs less on the map.", 50, 5000)
    min_rpm: float = setting(1000, "Only above this: clear of idle.", 100, 5000)
    min_speed_kmh: float = setting(10, "Only above this.", 0, 100)
    max_pedal_pct: float = setting(80, "Beyond this the driver needs the torque.", 1, 101)


class Loads(Section):
    enabled: bool = setting(True, "Request a faster idle and fewer loads when they are needed.")
    idle_boost_ah: Steps = setting(
        None, "Net loss for each step of idle boost. Default: 0.75, 1.5 and 3 % of the capacity."
    )
    shed_ah: Steps = setting(
        None, "Net loss for each step of shedding. Default: 5, 10 and 15 % of the capacity."
    )
    low_v: float | None = cell_voltage("loads.low_v", "Under this, both rise whatever the loss.")
    release_v: float | None = cell_voltage("loads.release_v", "Neither falls under this.")
    step_s: float = setting(10, "The least time between two steps.", 1, 600)
    full_charge_s: float = setting(
        36000,
        "For a first full charge or a refresh, stop/start is asked to wait for at most this much "
        "driving. 0: never.",
        0,
        360000,
    )
