"""The doctor's checks of each bus as a whole."""

from pathlib import Path

from cantools.database.can import Message

from emsd._core import SensorMode
from emsd.common.buses._lin import Outcome
from emsd.common.buses.can_inputs import SOURCE_ADDRESS_MASK
from emsd.common.buses.dbc import load_dbc
from emsd.common.config.bus_settings import Can, CanBus
from emsd.common.config.settings import Settings
from emsd.daemon.can_port import MAX_ERROR_FRAMES_PER_S
from emsd.daemon.lin_port import MAX_BAD_SLOT_SHARE
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, fine, in_hex, problem, warning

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


def _bit_rate_advice(key: str, config: CanBus) -> str:
    if config.interface == "socketcan":
        return f"the bit rate (ip -details link show {config.channel})"
    return f"{key}.bitrate, which is {config.bitrate or 'not set'}"


def failure_finding(bus: str, why: str, settings: Settings) -> Finding:
    key, config = settings.bus_key(bus), settings.can_buses.get(bus)
    if config is None:
        message = f"{why}. Check {key}.port and the adapter."
    elif config.interface == "socketcan":
        message = (
            f"{config.channel}: {why}. If it is down: "
            f"sudo ip link set {config.channel} up type can bitrate 250000 restart-ms 100"
        )
    else:
        message = f"{config.channel}: {why}. Check {key}.interface, {key}.channel and the adapter."
    return problem(bus, "port_failed", message)


def can_finding(capture: BusCapture, bus: str) -> Finding:
    settings, traffic = capture.vehicle.settings, capture.traffic[bus]
    config = settings.can_buses[bus]
    bit_rate = _bit_rate_advice(settings.bus_key(bus), config)
    wiring = f"{bit_rate}, the termination, and the polarity of CAN-H and CAN-L"
    errors = f"{traffic.error_frames} error frames and {traffic.frames} good ones"
    if traffic.error_frames and not traffic.frames:
        message = f"{errors}: the bit rate is probably wrong. Check {wiring}."
        return problem(bus, "wrong_bitrate", message)
    if not traffic.frames:
        message = f"No frame on {config.channel}. Switch the ignition on. Then check {wiring}."
        # A regulator may send nothing of its own.
        return (problem if capture.vehicle.can.inputs_on(bus) else warning)(
            bus, "bus_silent", message
        )
    if traffic.error_frames:
        many = traffic.error_frames > MAX_ERROR_FRAMES_PER_S * capture.duration_s
        return (problem if many else warning)(bus, "error_frames", f"{errors}. Check {wiring}.")
    senders = {frame_id & SOURCE_ADDRESS_MASK for frame_id, extended in traffic.ids if extended}
    summary = f"{config.channel}: {traffic.frames} frames with {len(traffic.ids)} identifiers"
    return fine(bus, f"{summary}, from {in_hex(senders)}." if senders else f"{summary}.")


def _own_messages(config: Can, bus: str, sends_request: bool) -> list[Message]:
    """From the DBCs, because a listen-only vehicle has no layout of what it will send later."""
    names: set[str | None] = set()
    if config.status.enabled and config.status.bus == bus:
        names |= {one.partition(".")[0] for one in config.status.signals.values() if one}
    if sends_request and config.request.bus == bus:
        names |= {config.request.message, *config.request.more_frames}
    messages = {m.name: m for name in dict.fromkeys(config.dbc) for m in load_dbc(Path(name))}
    return [message for name, message in messages.items() if name in names]


def address_finding(capture: BusCapture, bus: str, daemon_sends: bool) -> Finding | None:
    settings, seen = capture.vehicle.settings, capture.traffic[bus].ids
    messages = _own_messages(settings.can, bus, not settings.enabled_outputs)
    own = {(message.frame_id, message.is_extended_frame) for message in messages}
    addresses = {frame_id & SOURCE_ADDRESS_MASK for frame_id, extended in own if extended}
    clashes = sorted(
        frame_id
        for frame_id, extended in (seen - own if daemon_sends else seen)
        if (frame_id, extended) in own or (extended and frame_id & SOURCE_ADDRESS_MASK in addresses)
    )
    ours = f"emsd's source address, {in_hex(addresses)}" if addresses else "emsd's identifiers"
    if clashes:
        return problem(
            "address",
            "address_in_use",
            f"Another node, or another emsd, sends 0x{clashes[0]:X}, and so uses {ours}. emsd does "
            "not claim its address. Give its frames free identifiers in a DBC of your own.",
        )
    return fine("address", f"No other node was seen to use {ours}.") if own and seen else None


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
