"""The output fields: the same names in CSV, MQTT and JSON."""

from collections.abc import Mapping
from typing import NamedTuple

from emsd.common.schema.faults import active_faults
from emsd.common.schema.states import WORDS

Value = float | int | str | list[str] | None
Record = dict[str, Value]

BAND_SIGMAS = 2  # each way, wherever an estimate is shown or judged with its uncertainty
STANDBY_SENSOR_MODE = 1


class Field(NamedTuple):
    name: str
    unit: str
    decimals: int | None  # None: not a number
    meaning: str


_DECLARED = (
    Field("time_s", "s", 3, "Time in the log or the simulation. Over MQTT, Unix time."),
    Field("voltage_v", "V", 3, "Battery voltage: the sensor's, or else an ECU's plus an offset."),
    Field("current_a", "A", 4, "Battery current. It is positive while charging."),
    Field("temp_c", "°C", 2, "Battery temperature."),
    Field("engine_rpm", "rpm", 3, "Engine speed."),
    Field("speed_kmh", "km/h", 3, "Road speed."),
    Field("power_mode", "", 0, "Ignition state, as reported or else from engine speed or current."),
    Field("sensor_mode", "", 0, "The sensor's mode: 1 stand-by, 2 engine off, 3 engine on."),
    Field("soc_pct", "%", 3, "State of charge (SOC), as a share of the present 20-hour capacity."),
    Field("soc_sigma_pct", "%", 3, "Uncertainty of SOC, as one standard deviation."),
    Field("soh_pct", "%", 2, "State of health (SOH): the learned capacity over the nameplate's."),
    Field("target_v", "V", 3, "The voltage wanted at the battery."),
    Field("request_v", "V", 3, "The voltage requested from the alternator."),
    Field("pwm_raw", "", 0, "The request's PWM code. All ones (63 as shipped) is no request."),
    Field("mode", "", None, "What the alternator control is doing."),
    Field("faults", "", None, "The active faults: a list in JSON, separated by spaces in CSV."),
    Field("mode_reason", "", None, "Why it is in that mode."),
    Field("missing_input", "", None, "The missing input, if that is the reason for the mode."),
    Field("limited_by", "", None, "What limits charging now."),
    Field("charge_stage", "", None, "The stage of normal charging."),
    Field("soc_region", "", None, "The range of SOC that decides how fuel is saved."),
    Field("target_a", "A", 1, "The current wanted while saving fuel, or else the current limit."),
    Field("generator_a", "A", 1, "Alternator current: measured, or battery current plus load."),
    Field("generator_temp_c", "°C", 0, "Alternator temperature, estimated from running time."),
    Field("fuel_g_per_kwh", "g/kWh", 0, "The fuel that charging would use now, by the engine map."),
    Field("net_loss_ah", "Ah", 3, "Charge lost by the battery while charging was requested."),
    Field("idle_boost", "", 0, "The requested level of faster idle, 0 to 3."),
    Field("load_shed", "", 0, "The requested level of load shedding, 0 to 3."),
    Field("engine_needed", "", 0, "1 asks stop/start to keep the engine running, or to start it."),
    Field("may_power_down", "", 0, "1 asks the gateway to switch off, to save the battery."),
    Field("parked_wh", "Wh", 3, "Energy used since the vehicle was parked."),
    Field("pedal_pct", "%", 1, "Accelerator pedal."),
    Field("brake", "", 0, "1 while the brake is pressed."),
    Field("clutch", "", 0, "1 while the clutch is pressed."),
    Field("fuel_l_per_h", "L/h", 2, "Fuel rate."),
    Field("torque_pct", "%", 0, "Engine torque."),
    Field("headlamps", "", 0, "1 while the headlamps are on."),
    Field("wipers", "", 0, "1 while the wipers are on."),
    Field("charge_in_ah", "Ah", 4, "Charge into the battery since it was registered."),
    Field("charge_out_ah", "Ah", 4, "Charge out of the battery, as a positive number."),
    Field("charge_balance_ah", "Ah", 4, "Charge in minus charge out."),
    Field("accessory_in_ah", "Ah", 4, "Charge in during accessory mode (power mode 4)."),
    Field("accessory_out_ah", "Ah", 4, "Charge out during accessory mode."),
    Field("soh_sigma_pct", "%", 2, "Uncertainty of SOH, as one standard deviation."),
    Field("nameplate_left_pct", "%", 2, "Charge left, as a share of the nameplate capacity."),
    Field("current_offset_a", "A", 4, "The current sensor's offset in its present range."),
    Field("charge_acceptance_a", "A", 1, "The current expected in normal charging."),
    Field("sensor_soc_pct", "%", 1, "The sensor's own SOC, for comparison."),
    Field("sensor_soh_pct", "%", 1, "The sensor's own SOH, for comparison."),
    Field("resistance_mohm", "mΩ", 3, "Internal resistance from cranks, at 25 °C and full charge."),
    Field("crank_trend_pct", "%", 1, "Crank performance if resistance is unknown. Starts at 100."),
    Field("next_crank_min_v", "V", 2, "The lowest voltage expected in the next start."),
    Field("start_margin_v", "V", 2, "That voltage minus its limit. Below 0, a start is at risk."),
    Field("silent_watch_s", "s", 0, "Time at the present load until a start is at risk."),
    Field("crank_count", "", 0, "The number of cranks detected."),
    Field("throughput_ah", "Ah", 3, "Charge in plus charge out."),
    Field("cycles", "", 3, "Equivalent full cycles: charge out over the nameplate capacity."),
    Field("deepest_discharge_pct", "%", 1, "The deepest discharge: 100 minus the lowest SOC."),
    Field("lowest_v", "V", 3, "The lowest voltage, cranks included."),
    Field("highest_v", "V", 3, "The highest voltage, load dumps included."),
    Field("since_full_s", "s", 0, "Time since the battery was last seen to be full."),
    Field("parked_drain_a", "A", 4, "Mean discharge current in the last hours of parking."),
    *(
        Field(f"soc_{low}_{low + 20}_s", "s", 0, f"Time with SOC from {low} to {low + 20} %.")
        for low in range(0, 100, 20)
    ),
    Field("ripple_v", "V", 3, "Alternator ripple, peak to peak. It needs 8 samples a second."),
    Field("battery_verdict", "", None, "What a workshop should do with the battery."),
    Field("battery_verdict_reason", "", None, "The reason for the verdict, as a sentence."),
    Field("start_limit_c", "°C", 1, "The lowest temperature for a cold start, at this SOC."),
    Field("next_crank_sigma_v", "V", 2, "Standard deviation of the next start's lowest voltage."),
    Field("ambient_c", "°C", 1, "Outside air temperature."),
    Field("engine_temp_c", "°C", 1, "Oil temperature, or else coolant temperature."),
    Field("estimated_temp_c", "°C", 1, "Battery temperature, estimated from the air and engine."),
    Field("supply_offset_v", "V", 3, "The learned offset: the sensor's voltage minus the ECU's."),
    Field("generator_duty_pct", "%", 1, "The alternator's field duty, if it reports that."),
    Field("load_exponent", "", 2, "The loads' current goes with this power of the voltage."),
    Field("charge_price_g_per_ah", "g/Ah", 2, "What one more Ah in the battery is worth, in fuel."),
)

FIELDS = {declared.name: declared for declared in _DECLARED}
NUMERIC_FIELDS = [field.name for field in _DECLARED if field.decimals is not None]


def rounded(value: float, decimals: int) -> float | int | None:
    if value != value:
        return None
    # Adding zero turns -0.0 into 0.0.
    return round(value, decimals) + 0.0 if decimals else round(value)


_UNKNOWN: Record = dict.fromkeys(FIELDS)
_WHOLE_FIELDS = [field.name for field in _DECLARED if field.decimals == 0]
_DECIMAL_FIELDS = [
    (field.name, field.decimals, 10.0**field.decimals) for field in _DECLARED if field.decimals
]


def numbers(outputs: Mapping[str, float]) -> Record:
    """The numeric fields of the core's outputs, rounded, with None for unknown."""
    record = _UNKNOWN.copy()
    for name, decimals, scale in _DECIMAL_FIELDS:
        value = outputs[name]
        if value == value:
            # round(value, decimals) is slow. This differs only next to a tie, or in a huge number.
            scaled = value * scale
            nearest = (scaled + 0.5) // 1.0
            if -0.499 < scaled - nearest < 0.499 and -1e12 < scaled < 1e12:
                record[name] = nearest / scale
            else:
                record[name] = rounded(value, decimals)
    for name in _WHOLE_FIELDS:
        value = outputs[name]
        if value == value:
            record[name] = round(value)
    return record


def to_record(outputs: Mapping[str, float]) -> Record:
    record = numbers(outputs)
    for name, words in WORDS.items():
        record[name] = words.get(outputs[name])
    record["faults"] = active_faults(int(outputs["faults"]))
    return record


def in_standby(sensor_mode: object) -> bool:
    """The vehicle is parked, so the next step may be an hour away."""
    return sensor_mode == STANDBY_SENSOR_MODE
