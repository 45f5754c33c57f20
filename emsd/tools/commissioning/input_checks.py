"""The doctor's checks of each input: whether it came, whether it is plausible, and if not, why."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isfinite

from emsd._core import IGNITION_ON
from emsd.common.buses._wire import Reading
from emsd.common.buses.can_ids import SOURCE_ADDRESS_MASK
from emsd.common.config.chemistry import PLAUSIBLE_V_PER_CELL
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.inputs import INPUTS
from emsd.tools.commissioning.capture import BusCapture, Stream
from emsd.tools.commissioning.findings import Finding, Grade, fine, in_hex, problem, warning
from emsd.tools.replay.input_quality import MAX_INVALID_SHARE, OR_DROP, alternation, rejection

PLAUSIBLE_TEMP_C = (-30, 75)
# The core's own checks of the sensors.
_INPUT_FAULTS = {
    "battery_voltage": ("voltage_frozen", "voltages_disagree"),
    "supply_voltage": ("voltages_disagree",),
    "battery_current": ("current_reversed", "current_frozen"),
    "power_mode": ("key_signal_wrong",),
    "battery_temperature": ("temperature_implausible",),
}
_VEHICLE_FAULTS = ("over_voltage", "under_voltage", "over_temperature", "no_charge")
_SIGN_PROVEN = "No reversed current was found, and the engine was started meanwhile."
_SIGN_NOT_PROVEN = (
    "No reversed current was found. To be sure, start the engine while the doctor listens."
)


def _fault_text(fault: str) -> str:
    return f"{FAULTS[fault].meaning} {FAULTS[fault].check} {FAULTS[fault].config_advice}".rstrip()


def _voltage(name: str, volts: float, cells: int) -> Finding | None:
    low, high = PLAUSIBLE_V_PER_CELL
    if low <= volts / cells <= high:
        return None
    reading = f"{volts:.1f} V does not suit the config's {2 * cells} V battery."
    if volts / cells < low:
        reading += " If a meter agrees, the battery may have collapsed: charge and test it."
    for other in (6, 12):
        if low <= volts / other <= high:
            fix = f"If this is a {2 * other} V vehicle, extend a profile for that."
            return problem(name, "wrong_system_voltage", f"{reading} {fix}")
    return problem(name, "implausible", f"{reading} Check the signal, its unit and its scale.")


def _temperature(name: str, temp_c: float) -> Finding | None:
    if PLAUSIBLE_TEMP_C[0] <= temp_c <= PLAUSIBLE_TEMP_C[1]:
        return None
    message = f"{temp_c:g} °C is what an open or shorted probe reads. Check it with a thermometer."
    return warning(name, "implausible", message)


def _power_mode(name: str, stream: Stream, capture: BusCapture) -> Finding | None:
    running_rpm = capture.vehicle.settings.engine.running_rpm
    speeds = [one.lowest for one in capture.streams["engine_speed"] if one.valid_count]
    if stream.highest < IGNITION_ON and min(speeds, default=0) >= running_rpm:
        return problem(
            name,
            "never_running",
            f"The engine runs and this is {stream.value:g}, which means that the ignition is off. "
            "Translate the codes with values, or set the input to false.",
        )
    return None


def implausibility(name: str, stream: Stream, capture: BusCapture) -> Finding | None:
    found = None
    if name in ("battery_voltage", "supply_voltage"):  # the highest, because a crank dips
        found = _voltage(name, stream.highest, capture.vehicle.settings.battery.cells)
    elif name == "battery_temperature":
        found = _temperature(name, stream.value)
    elif name == "power_mode":
        found = _power_mode(name, stream, capture)
    faults = (fault for fault in _INPUT_FAULTS.get(name, ()) if fault in capture.faults)
    return found or next((problem(name, fault, _fault_text(fault)) for fault in faults), None)


def vehicle_findings(capture: BusCapture) -> list[Finding]:
    found = [warning("vehicle", f, _fault_text(f)) for f in _VEHICLE_FAULTS if f in capture.faults]
    has_current = any(stream.valid_count for stream in capture.streams["battery_current"])
    if has_current and "current_reversed" not in capture.faults:
        cranked = capture.core.crank_count > 0
        found.append(fine("current_sign", _SIGN_PROVEN if cranked else _SIGN_NOT_PROVEN))
    return found


@dataclass(frozen=True)
class InputReport:
    input: str
    bus: str
    signals: list[str]
    seen: bool  # its frame came, valid or not
    rate_hz: float | None
    value: float | None
    min: float | None
    max: float | None
    unit: str
    source_address: int | None
    plausible: bool | None
    status: Grade
    cause: str | None
    message: str


def _known(value: float, decimals: int = 4) -> float | None:
    return round(value, decimals) + 0.0 if isfinite(value) else None


def _rejected(name: str, streams: list[Stream]) -> Finding:
    return problem(name, *rejection(streams))


def _other_identifier(name: str, capture: BusCapture) -> Finding:
    near_ids = capture.near_ids[name]
    wanted = capture.vehicle.settings.mapped_inputs[name].source_address
    if wanted is None:
        message = f"Its PGN comes only as {in_hex(near_ids)}. Add j1939 = true to its entry."
        return problem(name, "other_identifier", message)
    senders = in_hex({frame_id & SOURCE_ADDRESS_MASK for frame_id in near_ids})
    return problem(
        name,
        "other_source_address",
        f"Its PGN comes from {senders}, and not from {in_hex([wanted])}. If that is the same "
        "message, copy the entry into your file and change source_address.",
    )


def _missing(name: str, capture: BusCapture, streams: list[Stream], bus: Finding) -> Finding:
    power_modes = [stream.highest for stream in capture.streams["power_mode"] if stream.valid_count]
    if bus.status == "problem" and not streams:
        return bus.about(name)
    if not streams and capture.near_ids[name]:
        return _other_identifier(name, capture)
    if bus.subject in capture.traffic and max(power_modes, default=inf) < IGNITION_ON:
        message = "The ignition is off, so its ECU may be asleep. Switch it on, and run this again."
        return problem(name, "ignition_off", message)
    if streams:
        return _rejected(name, streams)
    if capture.duration_s < _timeout_s(name, capture):
        message = "It did not come, but its timeout allows for that. Give a longer --duration."
        return warning(name, "too_brief", message)
    return problem(name, "not_sent", f"The bus works, and nothing sends its frame. {OR_DROP}")


def _timeout_s(name: str, capture: BusCapture) -> float:
    return capture.vehicle.settings.mapped_inputs[name].timeout_s or INPUTS[name].timeout_s


def _intermittent(
    name: str, capture: BusCapture, streams: list[Stream], best: Stream
) -> Finding | None:
    timeout_s = _timeout_s(name, capture)
    timeout = f"its timeout of {timeout_s:g} s"
    silent_s = capture.end_s - max(stream.last_s for stream in streams if stream.valid_count)
    invalid = best.invalid_count
    if (
        silent_s > timeout_s
        and best.rejections.total() - best.rejections[Reading.NOT_SELECTED] > best.valid_count
    ):
        return _rejected(name, [best])
    if invalid > MAX_INVALID_SHARE * (best.valid_count + invalid):
        text = f"{invalid} of {best.valid_count + invalid} samples were invalid. "
        graded = problem if invalid > best.valid_count else warning
        return graded(name, "partly_invalid", text + rejection([best])[1])
    if best.rate_hz * timeout_s < 1:
        fix = f"Set timeout_s = {3 / best.rate_hz:.2g} in its entry, or map a faster signal."
        message = f"It comes every {1 / best.rate_hz:.2g} s, too slowly for {timeout}. {fix}"
        return problem(name, "too_slow", message)
    if silent_s > timeout_s and best.valid_count == 1:
        message = f"It came once, which is too slowly for {timeout}. Give a longer --duration."
        return problem(name, "too_slow", message)
    if max(best.longest_gap_s, silent_s) > timeout_s:
        message = f"It paused for {max(best.longest_gap_s, silent_s):.1f} s, over {timeout}."
        return warning(name, "dropouts", f"{message} Unless the key was turned, check the wiring.")
    return None


def _several_senders(name: str, streams: list[Stream]) -> Finding | None:
    senders = {s.sender for s in streams if s.valid_count and s.sender is not None}
    if len(senders) < 2 or len({s.binding.signal for s in streams if s.valid_count}) > 1:
        return None
    return warning(
        name,
        "several_senders",
        f"{in_hex(senders)} each send a valid value, and the first one received is used. "
        "Choose one with source_address.",
    )


def _several_sources(name: str, streams: list[Stream]) -> Finding | None:
    found = alternation(streams)
    return problem(name, "several_sources", found) if found else None


def _report(name: str, capture: BusCapture, buses: Mapping[str, Finding]) -> InputReport:
    mapping = capture.vehicle.settings.mapped_inputs[name]
    bus = mapping.bus_name
    streams = [
        stream for stream in capture.streams[name] if stream.valid_count or stream.rejections
    ]
    best = max(streams, key=lambda stream: stream.valid_count, default=None)
    valid = best if best and best.valid_count else None
    if valid:
        implausible = implausibility(name, valid, capture)
        found = [
            implausible,
            _intermittent(name, capture, streams, valid),
            _several_senders(name, streams),
            _several_sources(name, streams),
        ]
        finding = min(filter(None, found), key=lambda f: f.status != "problem", default=fine(name))
    else:
        finding = _missing(name, capture, streams, buses[bus])
        if INPUTS[name].optional and finding.cause in ("not_sent", "not_available", "too_brief"):
            finding = fine(name, "The vehicle does not send it. emsd can do without it.")
    return InputReport(
        input=name,
        bus=bus,
        signals=mapping.can or mapping.lin,
        seen=bool(streams),
        rate_hz=_known(valid.rate_hz, 2) if valid else None,
        value=_known(valid.value) if valid else None,
        min=_known(valid.lowest) if valid else None,
        max=_known(valid.highest) if valid else None,
        unit=INPUTS[name].unit,
        source_address=best.sender if best else None,
        plausible=implausible is None if valid else None,
        status=finding.status,
        cause=finding.cause,
        message=finding.message,
    )


def input_reports(capture: BusCapture, buses: Mapping[str, Finding]) -> list[InputReport]:
    """`buses` has the finding on each bus, by its name."""
    mapped = capture.vehicle.settings.mapped_inputs
    return [_report(name, capture, buses) for name in INPUTS if name in mapped]
