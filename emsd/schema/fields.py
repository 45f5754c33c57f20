"""The output fields: the same names in CSV, MQTT and JSON."""

from collections.abc import Mapping
from dataclasses import dataclass

from emsd import _core
from emsd.schema.faults import active_faults

Value = float | int | str | list[str] | None
Record = dict[str, Value]


@dataclass(frozen=True)
class Field:
    name: str
    unit: str
    decimals: int | None  # None: not a number
    meaning: str


_DECLARED = (
    Field("time_s", "s", 3, "Time in the log or the simulation. Over MQTT, Unix time."),
    Field("voltage_v", "V", 3, "The sensor's voltage, else the supply voltage plus its offset."),
    Field("current_a", "A", 4, "Battery current. Positive charges."),
    Field("temp_c", "°C", 2, "Battery temperature."),
    Field("engine_rpm", "rpm", 3, "Engine speed."),
    Field("speed_kmh", "km/h", 3, "Road speed."),
    Field("power_mode", "", 0, "As reported, else inferred from engine speed, else from current."),
    Field("sensor_mode", "", 0, "1 stand-by, 2 engine off, 3 engine on."),
    Field("soc_pct", "%", 3, "Charge left, over the battery's present 20-hour capacity."),
    Field("soc_sigma_pct", "%", 3, "Standard deviation of soc_pct. Counting gives none."),
    Field("soh_pct", "%", 2, "Present 20-hour capacity over the nameplate. Counting gives none."),
    Field("target_v", "V", 3, "The voltage wanted at the battery."),
    Field("request_v", "V", 3, "The voltage that pwm_raw asks of the generator."),
    Field("pwm_raw", "", 0, "The request's code. All ones (63 as shipped) is no request."),
    Field("mode", "", None, "What the generator control is doing."),
    Field("faults", "", None, "Active faults' names: a list in JSON, space-separated in CSV."),
    Field("charge_in_ah", "Ah", 4, "Charge into the battery since emsd started."),
    Field("charge_out_ah", "Ah", 4, "Charge out of the battery, as a positive number."),
    Field("charge_balance_ah", "Ah", 4, "Charge in less charge out."),
    Field("accessory_in_ah", "Ah", 4, "Charge in during accessory mode (power mode 4)."),
    Field("accessory_out_ah", "Ah", 4, "Charge out during accessory mode."),
)

FIELDS = {declared.name: declared for declared in _DECLARED}
NUMERIC_FIELDS = [field.name for field in _DECLARED if field.decimals is not None]

MODES = {
    "monitor": "Listen-only. Nothing is requested.",
    "off": "The ignition is off, or the vehicle's bus is silent. Nothing is requested.",
    "waiting": "The ignition is on and the generator is not charging. The default request.",
    "fallback": "No usable voltage. The default request, or the target if that is lower.",
    "fixed": "Holding generator.target_v at the battery.",
    "normal": "Holding the charge curve's voltage at the battery.",
}
_MODE_NAMES = {mode.value: mode.name.lower() for mode in _core.Mode}


def rounded(value: float, decimals: int) -> float | int | None:
    if value != value:
        return None
    # Adding zero turns -0.0 into 0.0.
    return round(value, decimals) + 0.0 if decimals else round(value)


def numbers(outputs: Mapping[str, float]) -> Record:
    """The numeric fields of the core's outputs, rounded, with None for unknown."""
    return {
        field.name: None if field.decimals is None else rounded(outputs[field.name], field.decimals)
        for field in _DECLARED
    }


def to_record(outputs: Mapping[str, float]) -> Record:
    record = numbers(outputs)
    record["mode"] = _MODE_NAMES[int(outputs["mode"])]
    record["faults"] = active_faults(int(outputs["faults"]))
    return record
