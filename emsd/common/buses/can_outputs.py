"""The frames that emsd sends, laid out by the DBC."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import isnan

import can
from cantools.database.can import Message, Signal
from cantools.database.errors import Error as DbcError
from crccheck.crc import Crc8SaeJ1850

from emsd.common.buses.binding import SignalError
from emsd.common.buses.dbc import is_j1939

# A signal this wide once held every fault. It keeps showing those that it has room for.
MIN_FAULT_BITS = 27
CACHED_REQUESTS = 1024  # six bits of PWM by four of counter


def all_ones(signal: Signal) -> int:
    return -1 if signal.is_signed else (1 << signal.length) - 1


def check_sendable(message: Message) -> None:
    if message.is_multiplexed() or any(signal.is_float for signal in message.signals):
        raise SignalError(f"emsd cannot send {message.name}: it is multiplexed or holds a float.")
    if message.length > 64:
        raise SignalError(f"emsd cannot send {message.name}: it is over 64 bytes long.")
    try:
        message.refresh(strict=True)
    except DbcError as error:  # signals that overlap, or lie beyond the frame's end
        raise SignalError(f"emsd cannot send {message.name}: {error} Correct the DBC.") from error


def crc_byte(signal: Signal) -> int:
    if signal.length != 8 or signal.start % 8 != (7 if signal.byte_order == "big_endian" else 0):
        raise SignalError("the CRC must fill exactly one byte of the frame.")
    return signal.start // 8


def _encode(message: Message, raws: Mapping[str, int]) -> bytearray:
    """Signals and bits that are not given are all ones: "not available"."""
    signals = {signal.name: raws.get(signal.name, all_ones(signal)) for signal in message.signals}
    return bytearray(message.encode(signals, scaling=False, padding=True, strict=False))


def _frame(message: Message, data: bytearray) -> can.Message:
    return can.Message(
        arbitration_id=message.frame_id,
        is_extended_id=message.is_extended_frame,
        is_fd=message.is_fd or len(data) > 8,
        data=data,
    )


@dataclass(frozen=True)
class RequestLayout:
    message: Message
    pwm: Signal
    counter: Signal | None
    crc: Signal | None


class RequestEncoder:
    def __init__(self, layout: RequestLayout) -> None:
        self._layout = layout
        self._count = 0
        self._counts = 1 << layout.counter.length if layout.counter else 1
        self._cached_build = lru_cache(CACHED_REQUESTS)(self._build)

    def next_frame(self, pwm_raw: int) -> can.Message:
        frame = self._cached_build(pwm_raw, self._count)
        self._count = (self._count + 1) % self._counts
        return frame

    def _build(self, pwm_raw: int, count: int) -> can.Message:
        layout = self._layout
        raws = {layout.pwm.name: pwm_raw}
        if layout.counter:
            raws[layout.counter.name] = count
        data = _encode(layout.message, raws)
        if layout.crc:
            index = crc_byte(layout.crc)
            data[index] = Crc8SaeJ1850.calc(data[:index] + data[index + 1 :])
        return _frame(layout.message, data)


# For each message, the signal that carries each output field.
StatusLayout = Mapping[Message, Mapping[str, Signal]]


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
    return outputs[field]


def status_frames(layout: StatusLayout, outputs: Mapping[str, float]) -> list[can.Message]:
    frames = []
    for message, signals in layout.items():
        raws = {
            signal.name: _status_raw(message, signal, _status_value(field, signal, outputs))
            for field, signal in signals.items()
        }
        frames.append(_frame(message, _encode(message, raws)))
    return frames
