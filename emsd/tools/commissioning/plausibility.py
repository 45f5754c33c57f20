"""Inputs that are valid on the wire, and probably wrong."""

from emsd._core import PLAUSIBLE_V_PER_CELL, RUNNING
from emsd.common.schema.faults import FAULTS
from emsd.tools.commissioning.findings import Finding, problem, warning
from emsd.tools.commissioning.stream import Stream
from emsd.tools.commissioning.survey import Survey

PLAUSIBLE_TEMP_C = (-30, 75)
MIN_WRONG_SIGN_S = 1.0
# The core's own checks of the sensors.
_INPUT_FAULTS = {
    "battery_voltage": ("voltage_frozen", "voltages_disagree"),
    "supply_voltage": ("voltages_disagree",),
    "battery_current": ("current_reversed", "current_frozen"),
    "battery_temperature": ("temperature_implausible",),
}
_VEHICLE_FAULTS = ("over_voltage", "under_voltage", "over_temperature", "no_charge")


def _words(fault: str) -> str:
    return f"{FAULTS[fault].meaning} {FAULTS[fault].check}"


def _voltage(name: str, volts: float, cells: int) -> Finding | None:
    low, high = PLAUSIBLE_V_PER_CELL
    if low <= volts / cells <= high:
        return None
    reading = f"{volts:.1f} V does not suit the config's {2 * cells} V battery."
    for other in (6, 12):
        if low <= volts / other <= high:
            fix = f"This looks like a {2 * other} V vehicle: extend a profile for that."
            return problem(name, "wrong_system_voltage", f"{reading} {fix}")
    return problem(name, "implausible", f"{reading} Check the signal, its unit and its scale.")


def _current(name: str, survey: Survey) -> Finding | None:
    if survey.wrong_sign_s > max(MIN_WRONG_SIGN_S, survey.right_sign_s):
        return problem(name, "current_reversed", _words("current_reversed"))
    return None


def _temperature(name: str, temp_c: float) -> Finding | None:
    if PLAUSIBLE_TEMP_C[0] <= temp_c <= PLAUSIBLE_TEMP_C[1]:
        return None
    message = f"{temp_c:g} °C is what an open or shorted probe reads. Check it with a thermometer."
    return warning(name, "implausible", message)


def _power_mode(name: str, stream: Stream, survey: Survey) -> Finding | None:
    running_rpm = survey.vehicle.settings.engine.running_rpm
    speeds = [one.lowest for one in survey.streams["engine_speed"] if one.valid_count]
    if stream.highest < RUNNING and min(speeds, default=0) >= running_rpm:
        return problem(
            name,
            "never_running",
            f"The engine runs and this is {stream.value:g}, but emsd regulates only at {RUNNING}. "
            "Translate the codes with values, or set the input to false.",
        )
    return None


def implausibility(name: str, stream: Stream, survey: Survey) -> Finding | None:
    found = None
    if name in ("battery_voltage", "supply_voltage"):  # the highest, because a crank dips
        found = _voltage(name, stream.highest, survey.vehicle.settings.battery.cells)
    elif name == "battery_current":
        found = _current(name, survey)
    elif name == "battery_temperature":
        found = _temperature(name, stream.value)
    elif name == "power_mode":
        found = _power_mode(name, stream, survey)
    faults = (fault for fault in _INPUT_FAULTS.get(name, ()) if fault in survey.faults)
    return found or next((problem(name, fault, _words(fault)) for fault in faults), None)


def vehicle_findings(survey: Survey) -> list[Finding]:
    return [warning("vehicle", f, _words(f)) for f in _VEHICLE_FAULTS if f in survey.faults]
