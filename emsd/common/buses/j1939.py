"""The layouts of J1939's network management, requests, transport protocol and DM1."""

from __future__ import annotations

import hashlib
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import can

from emsd.common.buses.can_ids import J1939_NULL_ADDRESS, SOURCE_ADDRESS_MASK, is_addressed
from emsd.common.schema.faults import active_faults
from emsd.common.schema.trouble_codes import TROUBLE_CODES

if TYPE_CHECKING:
    from emsd.common.config.can_settings import J1939


GLOBAL_ADDRESS = 0xFF
SHIPPED_ADDRESS = 0x27

ACKNOWLEDGEMENT = 0xE800
REQUEST = 0xEA00
DATA_TRANSFER = 0xEB00
CONNECTION_MANAGEMENT = 0xEC00
ADDRESS_CLAIMED = 0xEE00
DM1 = 0xFECA
# What a node sends apart from its own messages.
PROTOCOL_PGNS = (ACKNOWLEDGEMENT, DATA_TRANSFER, CONNECTION_MANAGEMENT, ADDRESS_CLAIMED, DM1)

IDENTITY_NUMBERS = 1 << 21
MACHINE_ID = Path("/etc/machine-id")
NEGATIVE_ACKNOWLEDGEMENT = 1
BROADCAST_ANNOUNCE = 32
BYTES_PER_PACKET = 7
AMBER_LAMP_ON = 0x04
NO_LAMP_FLASHES = 0xFF
OCCURRENCES_NOT_AVAILABLE = 0x7F


def pgn_of(frame_id: int) -> int:
    return frame_id >> 8 & (0x3FF00 if is_addressed(frame_id) else 0x3FFFF)


def sent_id(frame_id: int, config: J1939) -> int:
    """The id with which a J1939 message of the DBC goes out."""
    address = config.source_address
    return frame_id if address is None else frame_id & ~SOURCE_ADDRESS_MASK | address


def addressed_to(frame_id: int, destination: int | None) -> int:
    """Unchanged with no destination, or if the message is always for all."""
    if destination is None or not is_addressed(frame_id):
        return frame_id
    return frame_id & ~0xFF00 | destination << 8


def source_addresses(frame_ids: list[int]) -> list[int]:
    """Those that a node can claim, in order and each once."""
    addresses = dict.fromkeys(frame_id & SOURCE_ADDRESS_MASK for frame_id in frame_ids)
    return [address for address in addresses if address < J1939_NULL_ADDRESS]


def own_addresses(frame_ids: list[int], config: J1939, switch: bool | None) -> list[int]:
    """A user's DBC may send from an ECU's address. Only a `switch` that is true makes it ours."""
    return [
        address
        for address in source_addresses(frame_ids)
        if (address in (SHIPPED_ADDRESS, config.source_address) if switch is None else switch)
    ]


def _gateway_identity() -> int:
    """Cloned disks may share a machine id, and unnamed gateways a host name, so it has both."""
    machine_id = b""
    with suppress(OSError):
        machine_id = MACHINE_ID.read_bytes()
    digest = hashlib.sha256(b"emsd" + machine_id + socket.gethostname().encode()).digest()
    return int.from_bytes(digest) % IDENTITY_NUMBERS


def node_name(config: J1939, index: int = 0) -> int:
    """The 64-bit NAME. Each further address on one bus needs another, and so has an `index`.

    Its top bit is 0: emsd never moves to another address, since its receivers would not follow.
    """
    identity = _gateway_identity() if config.identity_number is None else config.identity_number
    return (
        config.industry_group << 60
        | config.vehicle_system_instance << 56
        | config.vehicle_system << 49
        | config.function << 40
        | config.function_instance << 35
        | config.ecu_instance << 32
        | config.manufacturer_code << 21
        | (identity + index) % IDENTITY_NUMBERS
    )


def _broadcast(pgn: int, source: int, data: bytes, priority: int = 6) -> can.Message:
    frame_id = priority << 26 | pgn << 8 | source
    if is_addressed(frame_id):
        frame_id |= GLOBAL_ADDRESS << 8
    return can.Message(arbitration_id=frame_id, data=data.ljust(8, b"\xff"))


def address_claim(source: int, name: int) -> can.Message:
    """From the null address, it means "cannot claim"."""
    return _broadcast(ADDRESS_CLAIMED, source, name.to_bytes(8, "little"))


def claim_in(frame: can.Message) -> tuple[int, int] | None:
    """The address and the NAME, if the frame is an address claim."""
    if pgn_of(frame.arbitration_id) != ADDRESS_CLAIMED or len(frame.data) != 8:
        return None
    return frame.arbitration_id & SOURCE_ADDRESS_MASK, int.from_bytes(frame.data, "little")


def negative_acknowledgement(source: int, requester: int, pgn: int) -> can.Message:
    data = bytes([NEGATIVE_ACKNOWLEDGEMENT, 0xFF, 0xFF, 0xFF, requester])
    return _broadcast(ACKNOWLEDGEMENT, source, data + pgn.to_bytes(3, "little"))


def dm1_frames(source: int, fault_bits: int, lamp: bool) -> list[can.Message]:
    """One frame, or for several faults a broadcast announcement (BAM) and its packets."""
    codes = [TROUBLE_CODES[name] for name in active_faults(fault_bits)]
    data = bytes([AMBER_LAMP_ON if lamp and codes else 0, NO_LAMP_FLASHES])
    for spn, fmi in codes:
        data += bytes([spn & 0xFF, spn >> 8 & 0xFF, spn >> 16 << 5 | fmi])
        data += bytes([OCCURRENCES_NOT_AVAILABLE])
    if len(codes) <= 1:
        return [_broadcast(DM1, source, data.ljust(6, b"\0"))]
    parts = [data[at : at + BYTES_PER_PACKET] for at in range(0, len(data), BYTES_PER_PACKET)]
    announcement = bytes([BROADCAST_ANNOUNCE, *len(data).to_bytes(2, "little"), len(parts), 0xFF])
    return [
        _broadcast(CONNECTION_MANAGEMENT, source, announcement + DM1.to_bytes(3, "little"), 7),
        *(_broadcast(DATA_TRANSFER, source, bytes([n, *p]), 7) for n, p in enumerate(parts, 1)),
    ]
