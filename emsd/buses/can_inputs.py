"""Received CAN frames, matched and decoded into the core's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import can
from can.typechecking import CanFilter
from cantools.database import DecodeError
from cantools.database.can import Message

from emsd import _core
from emsd.buses.binding import Binding, Encoding, Post, SignalError, bind, connect
from emsd.buses.dbc import find_signal, is_j1939
from emsd.config.settings import InputMapping

STANDARD_MASK = 0x7FF
EXTENDED_MASK = 0x1FFFFFFF
SOURCE_ADDRESS_MASK = 0xFF
# Bounds the memory that a bus full of ever new identifiers can take.
MOST_REMEMBERED_IDS = 4096


def pgn_mask(frame_id: int) -> int:
    """The PGN's bits. Below PDU format 240 the next byte is a destination, and no part of it."""
    return 0x03FF0000 if frame_id >> 16 & 0xFF < 240 else 0x03FFFF00


@dataclass(frozen=True)
class CanInput:
    binding: Binding
    message: Message
    frame_id: int
    mask: int

    def matches(self, frame_id: int, extended: bool) -> bool:
        same_format = extended == self.message.is_extended_frame
        return same_format and frame_id & self.mask == self.frame_id


def map_can_input(
    name: str, mapping: InputMapping, reference: str, messages: Sequence[Message]
) -> CanInput:
    message, signal = find_signal(messages, reference)
    address = mapping.source_address
    j1939 = (is_j1939(message) or address is not None) if mapping.j1939 is None else mapping.j1939
    if (j1939 or address is not None) and not message.is_extended_frame:
        raise SignalError(f"{message.name} has an 11-bit id: remove source_address and j1939.")

    frame_id = message.frame_id
    mask = EXTENDED_MASK if message.is_extended_frame else STANDARD_MASK
    if j1939:
        mask = pgn_mask(frame_id)
    if address is not None:
        frame_id = frame_id & ~SOURCE_ADDRESS_MASK | address
        mask |= SOURCE_ADDRESS_MASK

    encoding = Encoding(
        scale=signal.scale,
        offset=signal.offset,
        unit=signal.unit or "",
        low=-inf if signal.minimum is None else signal.minimum,
        high=inf if signal.maximum is None else signal.maximum,
        j1939_bits=signal.length if j1939 and not (signal.is_signed or signal.is_float) else 0,
    )
    siblings = [other.name for other in message.signals]
    binding = bind(name, mapping, (message.name, signal.name), siblings, encoding)
    return CanInput(binding, message, frame_id & mask, mask)


def can_filters(inputs: Sequence[CanInput]) -> list[CanFilter]:
    wanted = {(item.frame_id, item.mask, item.message.is_extended_frame) for item in inputs}
    return [
        {"can_id": frame_id, "can_mask": mask, "extended": extended}
        for frame_id, mask, extended in sorted(wanted)
    ]


class CanReceiver:
    def __init__(self, inputs: Sequence[CanInput], core: _core.Core) -> None:
        self._inputs = [(item, connect(item.binding, core)) for item in inputs]
        self._routes: dict[tuple[int, bool], list[tuple[Message, list[Post]]]] = {}

    def receive(self, frame: can.Message, time_s: float) -> bool:
        """Post the frame's samples. False if no input comes from it."""
        key = (frame.arbitration_id, frame.is_extended_id)
        routes = self._routes.get(key)
        if routes is None:
            routes = self._find_routes(key)
        if not routes or frame.is_error_frame or frame.is_remote_frame:
            return False
        for message, posts in routes:
            try:
                signals: Any = message.decode_simple(
                    bytes(frame.data), decode_choices=False, scaling=False, allow_truncated=True
                )
            except DecodeError:  # a multiplexer value that the DBC does not know
                continue
            for post in posts:
                post(signals, time_s, frame.arbitration_id & SOURCE_ADDRESS_MASK)
        return True

    def _find_routes(self, key: tuple[int, bool]) -> list[tuple[Message, list[Post]]]:
        posts: dict[Message, list[Post]] = {}
        for item, post in self._inputs:
            if item.matches(*key):
                posts.setdefault(item.message, []).append(post)
        if len(self._routes) >= MOST_REMEMBERED_IDS:
            self._routes.clear()
        self._routes[key] = list(posts.items())
        return self._routes[key]
