"""The doctor's checks of a LIN port as a whole."""

from math import inf

from emsd._core import SensorMode
from emsd.common.buses._lin import Outcome
from emsd.daemon.lin_port import MAX_BAD_SLOT_SHARE, LinDetails
from emsd.daemon.lin_uart import UDEV_EXAMPLE, needs_prompt_bytes
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, fine, problem, warning

MIN_SLOT_SHARE = 0.95

_LIN_CAUSES = {
    Outcome.NO_ECHO: (
        "lin_no_echo",
        "had no echo. The transceiver has no supply, is not enabled (see enable_pin), or is on "
        "another UART.",
    ),
    Outcome.NO_RESPONSE: (
        "lin_no_response",
        "had a header and no response. The device is not connected, or is another type or variant "
        "than the LDF's.",
    ),
    Outcome.INCOMPLETE: (
        "lin_incomplete",
        "were cut short. Check the LDF's frame lengths. A USB adapter may need a larger "
        "lin.response_margin_s.",
    ),
    Outcome.CORRUPT: (
        "lin_checksum",
        "had a wrong checksum or echo. Check the LDF's LIN version and frame lengths, and the "
        "wiring.",
    ),
}


def lin_finding(capture: BusCapture, bus: str) -> Finding:
    config, plan = capture.vehicle.settings.lin_buses[bus], capture.vehicle.lin[bus].listening_plan
    uart = capture.lin_details[bus].uart
    finding = (_passive_finding if config.passive else _master_finding)(capture, bus)
    if uart and not uart.has_speed(plan.baud):
        message = (
            f"The driver of {config.port} has set {uart.baud} baud in place of the LDF's "
            f"{plan.baud}. Use a UART or an adapter that has this speed."
        )
        return (problem if finding.status == "problem" else warning)(
            bus, "lin_wrong_speed", message
        )
    return finding


def _bad_slots(capture: BusCapture, bus: str) -> Finding | None:
    outcomes, config = capture.lin_outcomes[bus], capture.vehicle.settings.lin_buses[bus]
    if outcomes.total() - outcomes[Outcome.GOOD] <= MAX_BAD_SLOT_SHARE * outcomes.total():
        return None
    worst = max(_LIN_CAUSES, key=outcomes.__getitem__)
    cause, text = _LIN_CAUSES[worst]
    if worst == Outcome.CORRUPT and not config.passive:
        text += " If the bus has another master, set passive = true."
    count = f"{outcomes[worst]} of {outcomes.total()}"
    return problem(bus, cause, f"{count} slots on {config.port} {text}")


def _passive_finding(capture: BusCapture, bus: str) -> Finding:
    details, port = capture.lin_details[bus], capture.vehicle.settings.lin_buses[bus].port
    if not details.byte_count:
        return problem(
            bus,
            "lin_silent",
            f"Nothing came on {port}, where emsd only listens. Switch the ignition on, so that the "
            "vehicle's master runs. Check the transceiver's supply and its enable pin.",
        )
    if not details.header_count:
        return problem(
            bus,
            "lin_no_header",
            f"{details.byte_count} bytes came on {port}, and no LIN header. Check the LDF's "
            "LIN_speed, and that the driver reads a break as 0x00.",
        )
    good = capture.lin_outcomes[bus][Outcome.GOOD]
    message = f"{port}: of the other master's {details.header_count} frames, {good} were used."
    return _bad_slots(capture, bus) or fine(bus, message)


def _master_finding(capture: BusCapture, bus: str) -> Finding:
    settings, plan = capture.vehicle.settings, capture.vehicle.lin[bus].listening_plan
    outcomes, details = capture.lin_outcomes[bus], capture.lin_details[bus]
    config, key, total = settings.lin_buses[bus], settings.bus_key(bus), outcomes.total()
    table = plan.tables[SensorMode.ENGINE_ON]
    planned_hz = sum(slot.frame_id >= 0 for slot in table) / sum(slot.duration_s for slot in table)
    if not planned_hz:
        message = f"{config.port} carries only commands, so nothing was sent."
        return warning(bus, "not_tested", message)
    if not total:
        return problem(
            bus, "too_brief", f"No slot ended on {config.port}. Give a longer --duration."
        )
    if bad_slots := _bad_slots(capture, bus):
        return bad_slots
    rate_hz = total / (details.delays.get("running_s") or capture.duration_s or inf)
    rate = f"{rate_hz:.0f} slots a second on {config.port}, of the schedule's {planned_hz:.0f}."
    if rate_hz < MIN_SLOT_SHARE * planned_hz:
        return warning(bus, "lin_slow", f"{rate} {_why_slow(details, total, key)}")
    if details.uart and details.uart.only_root_set_trigger and needs_prompt_bytes(plan):
        return warning(
            bus,
            "lin_trigger",
            f"{rate} For that, the doctor lowered the UART's receive trigger, which the service's "
            f"user may not do. Install {UDEV_EXAMPLE}.",
        )
    if details.unready_count:
        return warning(
            bus,
            "lin_not_ready",
            f'{config.busy_flag} did not come, or did not say "ready". emsd reads the sensor '
            f"regardless. If its values are right, set {key}.busy_flag = false.",
        )
    return fine(bus, f"{rate} {outcomes[Outcome.GOOD]} of {total} were good.")


def _why_slow(details: LinDetails, slots: int, key: str) -> str:
    """By the part of a slot in which most time was lost."""
    slower = f"a slower {key}.schedule"
    causes = {
        "scheduler_s": "The LIN thread runs {:.2f} ms late in each slot. "
        + ("Something with a higher priority holds it up." if details.is_real_time else ""),
        "break_s": "The driver takes {:.2f} ms too long for each break. Try the other "
        f"{key}.break_method, or {slower}.",
        "response_s": f"Each response comes {{:.2f}} ms late. {_why_late(details, slower)}",
        "failure_s": "Waiting for responses that fail takes {:.2f} ms for each slot. Check the "
        "wiring, and that every device in the schedule is connected.",
    }
    worst = max(causes, key=lambda name: details.delays.get(name, 0))
    text = causes[worst].format(1e3 * details.delays.get(worst, 0) / slots).rstrip()
    if details.is_real_time:
        return text
    return f"{text} The doctor was refused the daemon's real-time priority: run it with sudo."


def _why_late(details: LinDetails, slower: str) -> str:
    uart = details.uart
    if uart and (uart.trigger_bytes or 1) > 1:
        return f"The UART's receive trigger is {uart.trigger_bytes} bytes. Install {UDEV_EXAMPLE}."
    if uart and (uart.latency_ms or 1) > 1:
        return f"The adapter's latency timer is {uart.latency_ms} ms. Install {UDEV_EXAMPLE}."
    if uart and uart.is_usb:
        return f"A USB adapter passes its bytes on only every millisecond or so. Use {slower}."
    if uart and uart.trigger_bytes:
        return f"The UART passes on each byte at once, so the sensor is slow. Use {slower}."
    return (
        "Either the sensor is slow, or the UART holds its bytes back. This driver has no receive "
        f"trigger to set. Use {slower}."
    )
