"""Received CAN frames, matched and decoded into the core's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

from cantools.database.can import Message, Signal

from emsd import _core
from emsd.common.buses._wire import CanDecoder, Field, Order
from emsd.common.buses.binding import Binding, Encoding, SignalError, bind, reader_plan
from emsd.common.buses.bit_fields import BitField
from emsd.common.buses.can_ids import EXTENDED_MASK, SOURCE_ADDRESS_MASK, STANDARD_MASK, pgn_mask
from emsd.common.buses.dbc import find_signal, is_j1939
from emsd.common.buses.readers import ReaderPlan, signal_readers
from emsd.common.config.input_settings import InputMapping


@dataclass(frozen=True)
class CanInput:
    binding: Binding
    message: Message
    frame_id: int
    mask: int
    bit_fields: dict[str, BitField]

    @cached_property
    def fields(self) -> dict[str, Field]:
        return {name: field.compiled() for name, field in self.bit_fields.items()}

    @property
    def reader(self) -> ReaderPlan:
        return reader_plan(self.binding, self.bit_fields, self.frames)

    @property
    def frames(self) -> tuple[int, int, bool]:
        return self.frame_id, self.mask, self.message.is_extended_frame

    @property
    def reference(self) -> str:
        return f"{self.message.name}.{self.binding.signal}"

    def matches(self, frame_id: int, extended: bool) -> bool:
        same_format = extended == self.message.is_extended_frame
        return same_format and frame_id & self.mask == self.frame_id


def position_of(signal: Signal) -> BitField:
    """Whatever its multiplexer says."""
    order = Order.MOTOROLA if signal.byte_order == "big_endian" else Order.LITTLE
    return BitField(signal.start, signal.length, order, signal.is_signed, signal.is_float)


def field_of(message: Message, signal: Signal, depth: int = 0) -> BitField:
    selector = None
    try:
        if signal.multiplexer_signal and depth < len(message.signals):
            selector = field_of(
                message, message.get_signal_by_name(signal.multiplexer_signal), depth + 1
            )
        selected = tuple(signal.multiplexer_ids or ())
        field = position_of(signal)._replace(selector=selector, selected=selected)
        field.compiled()
    except (KeyError, ValueError, OverflowError):
        raise SignalError(
            f"{signal.name} is over 64 bits long, lies outside any frame, or has no multiplexer. "
            "Correct the DBC."
        ) from None
    return field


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


class CanReceiver(CanDecoder):
    def __init__(self, inputs: Sequence[CanInput], core: _core.Core) -> None:
        super().__init__(signal_readers((item.reader for item in inputs), core), core.post)
