"""LIN responses, decoded into the core's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ldfparser.encoding import PhysicalValue

from emsd import _core
from emsd.common.buses._wire import Field, LinDecoder, Order
from emsd.common.buses.binding import (
    Binding,
    Encoding,
    SignalError,
    bind,
    check_scaling,
    reader_plan,
)
from emsd.common.buses.bit_fields import BitField
from emsd.common.buses.ldf import Ldf, LinSignal, find_lin_signal, master_publishes, signals_of
from emsd.common.buses.readers import ReaderPlan, signal_readers
from emsd.common.config.input_settings import InputMapping

ID_MASK = 0x3F


@dataclass(frozen=True)
class LinInput:
    binding: Binding
    frame_id: int
    frame_name: str
    bit_fields: dict[str, BitField]
    other_codes: dict[str, Field]  # the frame's small signals with no unit, such as an instance

    @cached_property
    def fields(self) -> dict[str, Field]:
        return {name: field.compiled() for name, field in self.bit_fields.items()}

    @property
    def reader(self) -> ReaderPlan:
        return reader_plan(self.binding, self.bit_fields, (self.frame_id & ID_MASK, ID_MASK, False))

    @property
    def reference(self) -> str:
        return f"{self.frame_name}.{self.binding.signal}"


def _converters(signal: LinSignal) -> list[Any]:
    return signal.encoding_type.get_converters() if signal.encoding_type else []


def _physical_ranges(signal: LinSignal) -> list[PhysicalValue]:
    return [one for one in _converters(signal) if isinstance(one, PhysicalValue)]


def signal_encoding(signal: LinSignal, signed: bool) -> tuple[Encoding, frozenset[int]]:
    ranges = _physical_ranges(signal)
    if not ranges:
        return Encoding(), frozenset()
    if len(ranges) > 1:
        raise SignalError(f"{signal.name} has several physical ranges in the LDF. Keep one.")
    (span,) = ranges
    check_scaling(signal.name, span.scale, span.offset)
    if max(abs(span.phy_min), abs(span.phy_max)) >> 64:
        raise SignalError(f"{signal.name}'s range is absurd. Correct the LDF.")
    reserved = frozenset(one.phy_value for one in _converters(signal) if hasattr(one, "phy_value"))
    if signed:  # an LDF's limits are unsigned, and say nothing about a signed value
        return Encoding(span.scale, span.offset, span.unit or ""), reserved
    low, high = sorted(raw * span.scale + span.offset for raw in (span.phy_min, span.phy_max))
    return Encoding(span.scale, span.offset, span.unit or "", low, high), reserved


def map_lin_input(name: str, mapping: InputMapping, reference: str, ldf: Ldf) -> LinInput:
    frame, signal = find_lin_signal(ldf, reference)
    if master_publishes(ldf, frame):
        raise SignalError(f"the master sends {frame.name}. Name a frame that the sensor sends.")
    if mapping.byte_order == "big" and signal.width % 8:
        raise SignalError(f"{signal.name} is not a whole number of bytes.", "byte_order")
    encoding, reserved = signal_encoding(signal, mapping.signed)
    signals = signals_of(frame)
    binding = bind(
        name, mapping, (frame.name, signal.name), signals, replace(encoding, width=signal.width)
    )
    fields = {used: BitField(signals[used][0], signals[used][1].width) for used in binding.signals}
    try:
        for field in fields.values():
            field.compiled()
    except (ValueError, OverflowError):
        raise SignalError(f"a signal lies outside {frame.name}. Correct the LDF.") from None
    # ldfparser's own decoding scales every byte array big-endian.
    fields[signal.name] = BitField(
        signals[signal.name][0],
        signal.width,
        Order.SWAPPED if mapping.byte_order == "big" else Order.LITTLE,
        mapping.signed,
        reserved=tuple(sorted(reserved)) if mapping.values is None else (),
    )
    other_codes = {
        other.name: Field(start, other.width)
        for start, other in signals.values()
        if other.name not in fields and other.width <= 8 and 0 <= start <= 64 - other.width
        if not any(span.unit for span in _physical_ranges(other))
    }
    return LinInput(binding, frame.frame_id, frame.name, fields, other_codes)


class LinReceiver(LinDecoder):
    def __init__(self, inputs: Sequence[LinInput], core: _core.Core) -> None:
        super().__init__(signal_readers((item.reader for item in inputs), core), core.post)
