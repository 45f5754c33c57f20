"""The doctor's checks of a CAN bus as a whole."""

from pathlib import Path

from cantools.database.can import Message

from emsd.common.buses.can_inputs import SOURCE_ADDRESS_MASK
from emsd.common.buses.dbc import load_dbc
from emsd.common.config.can_settings import Can, CanBus
from emsd.daemon.can_port import MAX_ERROR_FRAMES_PER_S
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, fine, in_hex, problem, warning


def _bit_rate_advice(key: str, config: CanBus) -> str:
    if config.interface == "socketcan":
        return f"the bit rate (ip -details link show {config.channel})"
    return f"{key}.bitrate, which is {config.bitrate or 'not set'}"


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
