"""LIN responses, decoded into the core's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

from ldfparser.encoding import PhysicalValue

from emsd import _core
from emsd.buses.binding import Binding, Encoding, Post, SignalError, bind, check_scaling, connect
from emsd.buses.ldf import Ldf, LinSignal, find_lin_signal, master_publishes, signals_of
from emsd.config.settings import InputMapping


@dataclass(frozen=True)
class BitField:
    """ldfparser's own decoding is 70 times slower, and scales byte arrays big-endian."""

    start: int
    width: int
    big_endian: bool = False
    signed: bool = False
    reserved: frozenset[int] = frozenset()  # raw values that stand for a word, such as "error"

    def read(self, bits: int) -> float:
        raw = bits >> self.start & (1 << self.width) - 1
        if self.big_endian:
            raw = int.from_bytes(raw.to_bytes(self.width // 8, "little"), "big")
        if raw in self.reserved:
            return nan
        return raw - (1 << self.width) if self.signed and raw >> self.width - 1 else raw


@dataclass(frozen=True)
class LinInput:
    binding: Binding
    frame_id: int
    frame_name: str
    fields: dict[str, BitField]


def _encoding(signal: LinSignal, signed: bool) -> tuple[Encoding, frozenset[int]]:
    converters = signal.encoding_type.get_converters() if signal.encoding_type else []
    ranges = [converter for converter in converters if isinstance(converter, PhysicalValue)]
    if not ranges:
        return Encoding(), frozenset()
    if len(ranges) > 1:
        raise SignalError(f"{signal.name} has several physical ranges in the LDF. Keep one.")
    (span,) = ranges
    check_scaling(signal.name, span.scale, span.offset)
    if max(abs(span.phy_min), abs(span.phy_max)) >> 64:
        raise SignalError(f"{signal.name}'s range is absurd. Correct the LDF.")
    reserved = frozenset(other.phy_value for other in converters if hasattr(other, "phy_value"))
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
    encoding, reserved = _encoding(signal, mapping.signed)
    signals = signals_of(frame)
    binding = bind(name, mapping, (frame.name, signal.name), signals, encoding)
    fields = {used: BitField(signals[used][0], signals[used][1].width) for used in binding.signals}
    fields[signal.name] = BitField(
        signals[signal.name][0],
        signal.width,
        mapping.byte_order == "big",
        mapping.signed,
        reserved if mapping.values is None else frozenset(),
    )
    return LinInput(binding, frame.frame_id, frame.name, fields)


class LinReceiver:
    def __init__(self, inputs: Sequence[LinInput], core: _core.Core) -> None:
        self._routes: dict[int, list[tuple[dict[str, BitField], Post]]] = {}
        for item in inputs:
            route = (item.fields, connect(item.binding, core))
            self._routes.setdefault(item.frame_id, []).append(route)

    def receive(self, frame_id: int, data: bytes, time_s: float) -> None:
        bits = int.from_bytes(data, "little")
        for fields, post in self._routes.get(frame_id, ()):
            post({name: field.read(bits) for name, field in fields.items()}, time_s, 0)
