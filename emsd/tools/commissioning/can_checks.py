"""The doctor's checks of a CAN bus as a whole."""

from pathlib import Path

from cantools.database.can import Message

from emsd.common.buses.can_ids import SOURCE_ADDRESS_MASK
from emsd.common.buses.can_outputs import sent_message
from emsd.common.buses.dbc import is_j1939, load_dbc
from emsd.common.buses.j1939 import (
    PROTOCOL_PGNS,
    addressed_to,
    node_name,
    own_addresses,
    pgn_of,
    sent_id,
)
from emsd.common.config.can_settings import CanBus
from emsd.common.config.settings import Settings
from emsd.common.outputs.can_frame_output import rival_frames
from emsd.common.vehicle import Vehicle
from emsd.daemon.can_port import MAX_ERROR_FRAMES_PER_S
from emsd.daemon.can_usage import fd_messages
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, fine, in_hex, problem, warning
from emsd.tools.commissioning.status import Status

ARBITRARY_ADDRESS_CAPABLE = 1 << 63
MOVE_ADDRESS = "Set can.j1939.source_address to a free address that the receiver accepts."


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
    if traffic.fd_problem:
        return problem(bus, "no_can_fd", f"{config.channel}: {traffic.fd_problem}")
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


def _request_names(settings: Settings) -> list[str | None]:
    request = settings.can.request
    more = (name for name, one in request.more_frames.items() if one is not None)
    return [] if settings.enabled_outputs else [request.message, *more]


def _own_messages(settings: Settings, bus: str) -> dict[Message, bool]:
    """Whether each is J1939. The request comes first.

    From the DBCs, because a listen-only vehicle has no layout of what it will send later.
    """
    config = settings.can
    marked: dict[str | None, bool | None] = {}
    if config.request.bus == bus:
        marked |= dict.fromkeys(_request_names(settings), config.request.j1939)
    if config.status.enabled and config.status.bus == bus:
        marked |= {one.partition(".")[0]: None for one in config.status.signals.values() if one}
    messages = {m.name: m for name in dict.fromkeys(config.dbc) for m in load_dbc(Path(name))}
    return {
        messages[name]: is_j1939(messages[name]) if j1939 is None else j1939
        for name, j1939 in marked.items()
        if name in messages
    }


def _j1939_id(settings: Settings, message: Message) -> int:
    frame_id = sent_id(message.frame_id, settings.can.j1939)
    if message.name in _request_names(settings):
        return addressed_to(frame_id, settings.can.request.destination_address)
    return frame_id


def needed_fd_messages(vehicle: Vehicle, bus: str) -> list[str]:
    return fd_messages(vehicle, bus, map(sent_message, _own_messages(vehicle.settings, bus)))


def note_lost_addresses(capture: BusCapture, bus: str, daemon_bus: Status) -> None:
    """The winner claimed before the doctor listened, so only the daemon knows of it."""
    for claim in daemon_bus.get("j1939", ()):
        if claim["lost_to"]:
            capture.traffic[bus].claims.add((claim["address"], int(claim["lost_to"], 16)))


def _claim_problem(address: int, other_name: int, own_name: int) -> Finding:
    if other_name <= own_name:
        outcome = "It has priority, so emsd raises address_lost and sends no frame from there."
    elif other_name & ARBITRARY_ADDRESS_CAPABLE:
        outcome = "emsd has priority, so that node must move to another address."
    else:
        outcome = "emsd has priority, and would silence that node."
    claims = f"The node with the NAME 0x{other_name:016X} claims emsd's address, 0x{address:02X}."
    return problem("address", "address_in_use", f"{claims} {outcome} {MOVE_ADDRESS}")


def _conflict_problem(
    settings: Settings, sent: dict[Message, bool], heard: list[tuple[int, bool]]
) -> Finding | None:
    requests = _request_names(settings)
    for message, j1939 in sent.items():
        if message.name not in requests:
            continue
        own_id = _j1939_id(settings, message) if j1939 else message.frame_id
        for rival_id, mask, rival_extended in rival_frames(
            own_id, message.is_extended_frame, j1939
        ):
            for frame_id, extended in heard:
                if (frame_id & mask, extended) == (rival_id, rival_extended):
                    return problem(
                        "address", "request_conflict",
                        f"Another node sends {message.name} as 0x{frame_id:X}, so emsd will send "
                        "no request. Stop that node's frame, or keep it off the alternator's bus.",
                    )  # fmt: skip
    return None


def address_finding(capture: BusCapture, bus: str, daemon_sends: bool) -> Finding | None:
    settings, traffic = capture.vehicle.settings, capture.traffic[bus]
    config, sent = settings.can.j1939, _own_messages(settings, bus)
    j1939_ids = [_j1939_id(settings, message) for message, j1939 in sent.items() if j1939]
    claimed = own_addresses(j1939_ids, config, config.claim_address)
    names = {address: node_name(config, index) for index, address in enumerate(claimed)}
    for address, name in sorted(traffic.claims):
        if address in names and not (daemon_sends and name == names[address]):
            return _claim_problem(address, name, names[address])

    own = {(frame_id, True) for frame_id in j1939_ids}
    own |= {(one.frame_id, one.is_extended_frame) for one, j1939 in sent.items() if not j1939}
    addresses = {frame_id & SOURCE_ADDRESS_MASK for frame_id, extended in own if extended}

    def is_the_daemons(frame_id: int, extended: bool) -> bool:
        protocol = frame_id & SOURCE_ADDRESS_MASK in addresses and pgn_of(frame_id) in PROTOCOL_PGNS
        return daemon_sends and ((frame_id, extended) in own or protocol)

    others = sorted(frame for frame in traffic.ids if not is_the_daemons(*frame))
    clashes = [
        frame_id
        for frame_id, extended in others
        if (frame_id, extended) in own or (extended and frame_id & SOURCE_ADDRESS_MASK in addresses)
    ]
    # Of a shared J1939 address, the address is the cause. Moving it does not stop other commands.
    commands = [frame for frame in others if not (j1939_ids and frame[0] in clashes)]
    if conflict := _conflict_problem(settings, sent, commands):
        return conflict
    ours = f"emsd's source address, {in_hex(addresses)}" if addresses else "emsd's identifiers"
    if clashes:
        fix = (
            MOVE_ADDRESS if j1939_ids else "Give its frames free identifiers in a DBC of your own."
        )
        message = f"Another node, or another emsd, sends 0x{clashes[0]:X}, and so uses {ours}."
        return problem("address", "address_in_use", f"{message} {fix}")
    claim = " emsd claims it before it sends." if claimed else ""
    message = f"No other node was seen to use {ours}.{claim}"
    return fine("address", message) if own and traffic.ids else None
