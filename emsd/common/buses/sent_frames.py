"""The CAN frames that emsd sends, as plain data, and the status frames made from that."""

from collections.abc import Mapping
from math import isnan
from typing import NamedTuple

import can

from emsd.common.buses.bit_fields import BitField, FrameLayout

# A signal this wide once held every fault. It keeps showing those that it has room for.
MIN_FAULT_BITS = 27


class SentMessage(NamedTuple):
    name: str
    is_extended_frame: bool
    is_fd: bool
    layout: FrameLayout

    def frame(self, frame_id: int, data: bytearray) -> can.Message:
        return can.Message(
            arbitration_id=frame_id,
            is_extended_id=self.is_extended_frame,
            is_fd=self.is_fd,
            data=data,
        )


class StatusSignal(NamedTuple):
    name: str
    unit_line: tuple[float, float]  # scale and offset, from its unit to the field's
    scale: float
    offset: float
    limits: tuple[float, float]  # in its unit
    out_of_range_raw: int


class StatusFrame(NamedTuple):
    message: SentMessage
    frame_id: int
    j1939: bool
    signals: dict[str, StatusSignal]  # by output field


def _status_raw(field: str, signal: StatusSignal, bits: BitField, value: float) -> int:
    if isnan(value):
        return bits.all_ones
    if field == "faults" and bits.width >= MIN_FAULT_BITS:
        value %= 1 << bits.width
    else:
        value = (value - signal.unit_line[1]) / signal.unit_line[0]
    raw = round((value - signal.offset) / signal.scale)
    fits = bits.holds(raw) and (bits.is_signed or raw != bits.all_ones)
    low, high = signal.limits
    return raw if fits and low <= value <= high else signal.out_of_range_raw


def status_frames(layout: list[StatusFrame], outputs: Mapping[str, float]) -> list[can.Message]:
    """A signal that carries no field is all ones: "not available"."""
    frames = []
    for message, frame_id, _, signals in layout:
        bits = message.layout.fields
        raws = {
            signal.name: _status_raw(field, signal, bits[signal.name], outputs[field])
            for field, signal in signals.items()
        }
        frames.append(message.frame(frame_id, message.layout.encode(raws)))
    return frames
