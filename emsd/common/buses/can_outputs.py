"""The frames that emsd sends, laid out by the DBC."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan

import can
from cantools.database.can import Message, Signal
from cantools.database.errors import Error as DbcError

from emsd.common.buses.binding import SignalError
from emsd.common.buses.dbc import is_j1939
from emsd.common.buses.sent_signals import SignalFormat, raw_range
from emsd.common.buses.units import conversion
from emsd.common.schema.fields import FIELDS

# A signal this wide once held every fault. It keeps showing those that it has room for.
MIN_FAULT_BITS = 27
J1939_HIGHEST_TOP_BYTE = 0xFA
LARGEST_FLOAT = 3e38


def all_ones(signal: Signal) -> int:
    return -1 if signal.is_signed else (1 << signal.length) - 1


def check_sendable(message: Message) -> None:
    if message.length > 64:
        raise SignalError(f"emsd cannot send {message.name}: it is over 64 bytes long.")
    try:
        message.refresh(strict=True)
    except DbcError as error:  # signals that overlap, or lie beyond the frame's end
        raise SignalError(f"emsd cannot send {message.name}: {error} Correct the DBC.") from error


def _not_available_raw(signal: Signal, j1939: bool) -> int | None:
    """In J1939 a single bit has no such code, and a signed value has none that is standard."""
    if signal.choices:  # loading keeps only that entry of a value table
        return next(iter(signal.choices))
    standard = j1939 and signal.length > 1 and not (signal.is_signed or signal.is_float)
    return all_ones(signal) if standard else None


def signal_format(signal: Signal, j1939: bool) -> SignalFormat:
    codes: tuple[float, float] = 0, (1 << signal.length) - 1
    if signal.is_float:
        codes = -LARGEST_FLOAT, LARGEST_FLOAT
    elif signal.is_signed:
        codes = -(1 << signal.length - 1), (1 << signal.length - 1) - 1
    not_available = _not_available_raw(signal, j1939)
    if not_available is not None and not codes[0] <= not_available <= codes[1]:
        not_available = None
    low, high = codes[0] + (not_available == codes[0]), codes[1] - (not_available == codes[1])
    if j1939 and not_available == codes[1] and signal.length >= 8:
        high = (J1939_HIGHEST_TOP_BYTE + 1 << signal.length - 8) - 1
    ends = (
        -inf if signal.minimum is None else signal.minimum,
        inf if signal.maximum is None else signal.maximum,
    )
    first, last = raw_range(signal.scale, signal.offset, *ends, whole=not signal.is_float)
    if max(low, first) <= min(high, last):  # or else the declared range is a placeholder
        low, high = max(low, first), min(high, last)
    return SignalFormat(
        signal.name, signal.unit or "", signal.scale, signal.offset, codes, (low, high),
        not_available, signal.is_float,
    )  # fmt: skip


def encode(message: Message, raws: Mapping[str, float], fill: int = 0xFF) -> bytearray:
    """`raws` has every signal. The bits that none of them uses are those of `fill`."""
    message.unused_bit_pattern = fill
    return bytearray(message.encode(raws, scaling=False, padding=True, strict=False))


def can_frame(message: Message, data: bytearray, frame_id: int | None = None) -> can.Message:
    return can.Message(
        arbitration_id=message.frame_id if frame_id is None else frame_id,
        is_extended_id=message.is_extended_frame,
        is_fd=message.is_fd or len(data) > 8,
        data=data,
    )


@dataclass(frozen=True)
class StatusFrame:
    message: Message
    frame_id: int
    signals: dict[str, Signal]  # by output field


def _status_raw(message: Message, signal: Signal, value: float) -> int:
    if isnan(value):
        return all_ones(signal)
    raw = round((value - signal.offset) / signal.scale)
    half = 1 << signal.length - 1
    fits = -half <= raw < half if signal.is_signed else 0 <= raw < all_ones(signal)
    if signal.minimum is not None and signal.maximum is not None:
        fits = fits and signal.minimum <= value <= signal.maximum
    if fits:
        return raw
    # J1939 has a code for a value that is known but out of range.
    return (
        0xFE << signal.length - 8 if is_j1939(message) and signal.length >= 8 else all_ones(signal)
    )


def _status_value(field: str, signal: Signal, outputs: Mapping[str, float]) -> float:
    if field == "faults" and signal.length >= MIN_FAULT_BITS:
        return outputs[field] % (1 << signal.length)
    scale, offset = conversion(signal.unit or "", FIELDS[field].unit) or (1, 0)
    return (outputs[field] - offset) / scale


def status_frames(layout: list[StatusFrame], outputs: Mapping[str, float]) -> list[can.Message]:
    """A signal that carries no field is all ones: "not available"."""
    frames = []
    for item in layout:
        raws = {signal.name: all_ones(signal) for signal in item.message.signals}
        for field, signal in item.signals.items():
            value = _status_value(field, signal, outputs)
            raws[signal.name] = _status_raw(item.message, signal, value)
        frames.append(can_frame(item.message, encode(item.message, raws), item.frame_id))
    return frames
