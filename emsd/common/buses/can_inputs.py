"""Received CAN frames, matched and decoded into the core's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from can.typechecking import CanFilter
from cantools.database.can import Message, Signal

from emsd import _core
from emsd.common.buses._wire import CanDecoder, Field, Order
from emsd.common.buses.binding import Binding, Encoding, SignalError, bind, signal_reader
from emsd.common.buses.dbc import find_signal, is_j1939
from emsd.common.config.input_settings import InputMapping

STANDARD_MASK = 0x7FF
EXTENDED_MASK = 0x1FFFFFFF
SOURCE_ADDRESS_MASK = 0xFF


def is_addressed(frame_id: int) -> bool:
    """Below PDU format 240, a J1939 id's next byte is a destination and not part of the PGN."""
    return frame_id >> 16 & 0xFF < 240


def pgn_mask(frame_id: int) -> int:
    return 0x03FF0000 if is_addressed(frame_id) else 0x03FFFF00


@dataclass(frozen=True)
class CanInput:
    binding: Binding
    message: Message
    frame_id: int
    mask: int
    fields: dict[str, Field]

    @property
    def frames(self) -> tuple[int, int, bool]:
        return self.frame_id, self.mask, self.message.is_extended_frame

    @property
    def reference(self) -> str:
        return f"{self.message.name}.{self.binding.signal}"

    def matches(self, frame_id: int, extended: bool) -> bool:
        same_format = extended == self.message.is_extended_frame
        return same_format and frame_id & self.mask == self.frame_id


def field_of(message: Message, signal: Signal, depth: int = 0) -> Field:
    selector = None
    try:
        if signal.multiplexer_signal and depth < len(message.signals):
            selector = field_of(
                message, message.get_signal_by_name(signal.multiplexer_signal), depth + 1
            )
        return Field(
            signal.start,
            signal.length,
            Order.MOTOROLA if signal.byte_order == "big_endian" else Order.LITTLE,
            signal.is_signed,
            signal.is_float,
            selector=selector,
            selected=signal.multiplexer_ids or (),
        )
    except (KeyError, ValueError, OverflowError):
        raise SignalError(
            f"{signal.name} is over 64 bits long, lies outside any frame, or has no multiplexer. "
            "Correct the DBC."
        ) from None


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
        width=signal.length,
    )
    siblings = [other.name for other in message.signals]
    binding = bind(name, mapping, (message.name, signal.name), siblings, encoding)
    fields = {used: field_of(message, message.get_signal_by_name(used)) for used in binding.signals}
    return CanInput(binding, message, frame_id & mask, mask, fields)


def can_filter(frames: tuple[int, int, bool]) -> CanFilter:
    return {"can_id": frames[0], "can_mask": frames[1], "extended": frames[2]}


def can_filters(inputs: Sequence[CanInput]) -> list[CanFilter]:
    return [*map(can_filter, sorted({item.frames for item in inputs}))]


class CanReceiver(CanDecoder):
    def __init__(self, inputs: Sequence[CanInput], core: _core.Core) -> None:
        readers = [signal_reader(item.binding, item.fields, item.frames, core) for item in inputs]
        super().__init__(readers, core.post)
