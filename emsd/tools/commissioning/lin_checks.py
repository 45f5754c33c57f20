"""The doctor's checks of a LIN port as a whole."""

from emsd._core import SensorMode
from emsd.common.buses._lin import Outcome
from emsd.daemon.lin_port import MAX_BAD_SLOT_SHARE
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, fine, problem, warning

MIN_SLOT_SHARE = 0.7

_LIN_CAUSES = {
    Outcome.NO_ECHO: (
        "lin_no_echo",
        "had no echo. The transceiver has no supply, is not enabled, or is on another UART.",
    ),
    Outcome.NO_RESPONSE: (
        "lin_no_response",
        "had an echo and no response. The device is not connected, or is another type or variant "
        "than the LDF's.",
    ),
    Outcome.INCOMPLETE: (
        "lin_incomplete",
        "were cut short. Check the LDF's frame lengths. A USB adapter may need a larger "
        "lin.response_margin_s.",
    ),
    Outcome.CORRUPT: (
        "lin_checksum",
        "had a wrong checksum or echo. Check the LDF's LIN version and frame lengths, the wiring, "
        "and for a second master.",
    ),
}


def lin_finding(capture: BusCapture, bus: str) -> Finding:
    plan, outcomes = capture.vehicle.lin[bus].listening_plan, capture.lin_outcomes[bus]
    port, total = capture.vehicle.settings.lin_buses[bus].port, outcomes.total()
    table = plan.tables[SensorMode.ENGINE_ON]
    planned_hz = sum(slot.frame_id >= 0 for slot in table) / sum(slot.duration_s for slot in table)
    if not planned_hz:
        return warning(bus, "not_tested", f"{port} carries only commands, so nothing was sent.")
    if not total:
        return problem(bus, "too_brief", f"No slot ended on {port}. Give a longer --duration.")
    if total - outcomes[Outcome.GOOD] > MAX_BAD_SLOT_SHARE * total:
        worst = max(_LIN_CAUSES, key=outcomes.__getitem__)
        cause, text = _LIN_CAUSES[worst]
        return problem(bus, cause, f"{outcomes[worst]} of {total} slots on {port} {text}")
    if total < MIN_SLOT_SHARE * planned_hz * (capture.duration_s - plan.wake_up_s):
        return warning(
            bus,
            "lin_slow",
            f"{total / capture.duration_s:.0f} slots a second on {port}, of the schedule's "
            f"{planned_hz:.0f}. A USB adapter needs a latency of 1 ms, or a slower lin.schedule.",
        )
    return fine(bus, f"{port}: {outcomes[Outcome.GOOD]} of {total} slots were good.")
