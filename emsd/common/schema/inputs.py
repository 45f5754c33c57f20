"""The inputs that a vehicle can give emsd."""

from typing import NamedTuple


class Input(NamedTuple):
    name: str
    column: str
    unit: str
    low: float
    high: float
    timeout_s: float
    meaning: str
    is_state: bool = False
    # Sensors send the bottom of their range before their first measurement, and for an open probe.
    lowest_is_placeholder: bool = False
    optional: bool = False  # the profiles map it, though many vehicles do not send it


_DECLARED = (
    Input(
        "battery_voltage", "voltage_v", "V", 1, 40, 0.5,
        "Voltage at the battery's terminals.",
        lowest_is_placeholder=True,
    ),
    Input(
        "battery_current", "current_a", "A", -3000, 3000, 0.5,
        "Battery current. It is positive while charging.",
    ),
    Input(
        "battery_temperature", "temp_c", "°C", -50, 100, 10,
        "Temperature of the battery itself.",
        lowest_is_placeholder=True,
    ),
    Input(
        "supply_voltage", "supply_voltage_v", "V", 3, 40, 3,
        "An ECU's own supply voltage. It is used when the battery voltage is missing.",
    ),
    Input("engine_speed", "engine_rpm", "rpm", 0, 20000, 0.5, "Crankshaft speed."),
    Input("vehicle_speed", "speed_kmh", "km/h", 0, 400, 1, "Road speed."),
    Input(
        "power_mode", "power_mode", "", 0, 9, 1,
        "0 key out, 1 key recently out, 2 key approved, 3 post accessory, 4 accessory, "
        "5 post ignition, 6 ignition on, 7 running, 9 crank.",
        is_state=True,
    ),
    Input(
        "generator_charging", "generator_charging", "", 0, 1, 3,
        "1 while the alternator reports that it charges. Without it, a running engine is enough.",
        is_state=True,
    ),
    Input("sensor_soc", "sensor_soc_pct", "%", 0, 100, 10, "A sensor's own SOC, to compare."),
    Input("sensor_soh", "sensor_soh_pct", "%", 0, 125, 10, "A sensor's own SOH, to pass on."),
    Input("accelerator_pedal", "pedal_pct", "%", 0, 100, 0.5, "Pedal position. 0 is released."),
    Input("brake_switch", "brake", "", 0, 1, 1, "1 while the brake is pressed.", is_state=True),
    Input(
        "clutch_switch", "clutch", "", 0, 1, 1,
        "1 while the clutch is pressed. Leave it out for an automatic.",
        is_state=True,
    ),
    Input("fuel_rate", "fuel_l_per_h", "L/h", 0, 3300, 1, "The fuel being injected."),
    Input(
        "engine_torque", "torque_pct", "%", -125, 125, 0.5,
        "Torque as a share of the engine's reference torque, as in the engine map.",
    ),
    Input("headlamp_switch", "headlamps", "", 0, 1, 1, "1 while the lamps are on.", is_state=True),
    Input("wiper_switch", "wipers", "", 0, 1, 1, "1 while the wipers are on.", is_state=True),
    Input("generator_duty", "generator_duty_pct", "%", 0, 100, 3, "Field duty cycle (F-term)."),
    Input(
        "midpoint_voltage", "midpoint_voltage_v", "V", 1, 30, 10,
        "Voltage across the lower of two batteries in series.",
        lowest_is_placeholder=True,
    ),
    Input(
        "keep_charging", "keep_charging", "", 0, 1, 3,
        "1 forbids deliberate discharge, as for a second battery behind a relay. "
        "A mapped signal that is missing counts as 1.",
        is_state=True,
    ),
    Input(
        "ambient_temperature", "ambient_c", "°C", -60, 70, 10,
        "Outside air temperature. With the engine's, it gives an estimate of the battery's.",
        lowest_is_placeholder=True, optional=True,
    ),
    Input(
        "engine_temperature", "engine_temp_c", "°C", -60, 170, 10,
        "Engine oil temperature.",
        lowest_is_placeholder=True, optional=True,
    ),
    Input(
        "coolant_temperature", "coolant_c", "°C", -60, 150, 10,
        "Coolant temperature. It is used when the oil temperature is missing.",
        lowest_is_placeholder=True, optional=True,
    ),
    Input(
        "generator_hot_flag", "generator_hot_flag", "", 0, 1, 3,
        "1 while the alternator reports that it is too hot.",
        is_state=True,
    ),
    Input(
        "generator_mechanical_flag", "generator_mechanical_flag", "", 0, 1, 3,
        "1 while the alternator reports that it does not turn.",
        is_state=True,
    ),
    Input(
        "generator_electrical_flag", "generator_electrical_flag", "", 0, 1, 3,
        "1 while the alternator reports an electrical failure.",
        is_state=True,
    ),
    Input(
        "generator_current", "generator_current_a", "A", 0, 3000, 3,
        "The alternator's output current. With it, emsd learns how the loads move with voltage.",
        optional=True,
    ),
)  # fmt: skip

INPUTS = {declared.name: declared for declared in _DECLARED}
INPUTS_BY_COLUMN = {declared.column: declared for declared in _DECLARED}
