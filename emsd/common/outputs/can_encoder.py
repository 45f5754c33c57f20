"""The request's CAN frames, byte by byte: the setpoint, other signals, counter and checksum."""

from collections.abc import Mapping
from functools import lru_cache
from math import nan
from typing import Literal, NamedTuple

import can

from emsd._core import Core
from emsd.common.buses.sent_frames import SentMessage
from emsd.common.buses.sent_signals import COMMAND_FIELDS, SentSignals
from emsd.common.outputs.interface import PwmCode

CACHED_FRAMES = 1024  # six bits of PWM by four of counter


class SentFrame(NamedTuple):
    message: SentMessage
    frame_id: int
    j1939: bool
    signals: SentSignals  # in the request frame, all but the setpoint, counter and checksum


class Checksum(NamedTuple):
    byte_index: int
    initial: int  # the checksum of no bytes
    table: bytes | None  # the next checksum, by the last one XOR the next byte. None: a sum.
    prefix: bytes
    suffixes: bytes  # by the counter

    def of(self, data: bytes | bytearray, count: int) -> int:
        others = data[: self.byte_index] + data[self.byte_index + 1 :]
        checksum, table = self.initial, self.table
        for byte in self.prefix + others + self.suffixes[count : count + 1]:
            checksum = table[checksum ^ byte] if table else (checksum + byte) & 0xFF
        return checksum


class RequestLayout(NamedTuple):
    bus: str
    frames: tuple[SentFrame, ...]  # the first has the setpoint
    setpoint: str
    raw_per_code: float  # 1, unless the setpoint is a float
    code: PwmCode
    counter: str | None
    counts: int
    checksum: Checksum | None
    stop: float | Literal["silence", "all-ones", "default"]


class RequestEncoder:
    def __init__(self, layout: RequestLayout) -> None:
        self._layout = layout
        self._count = 0
        self.needs_outputs = any(frame.signals.fields for frame in layout.frames)
        self._constant_frames = lru_cache(CACHED_FRAMES)(self._build)

    def running(self, core: Core, code: int, outputs: Mapping[str, float]) -> list[can.Message]:
        """`outputs` may be empty if they are not needed. No frames, if one cannot be filled."""
        raw = code * self._layout.raw_per_code
        if not self.needs_outputs:
            return self._counted(self._constant_frames(raw, self._count))
        outputs = {**outputs, "request_v": self._layout.code.volts(code)}
        return self._counted(self._build(raw, self._count, outputs, core.request_limits_v))

    def unsendable(self, core: Core, outputs: Mapping[str, float]) -> list[str]:
        """The fields that keep the frames from being filled."""
        signals = (frame.signals for frame in self._layout.frames)
        return [name for one in signals for name in one.unsendable(outputs, core.request_limits_v)]

    def stopping(self, core: Core, outputs: Mapping[str, float]) -> list[can.Message]:
        layout = self._layout
        if layout.stop == "silence":
            return []
        raw: float = layout.frames[0].message.layout.fields[layout.setpoint].all_ones
        volts = nan
        if layout.stop != "all-ones":
            code = core.nearest_code(nan if layout.stop == "default" else layout.stop)
            raw, volts = code * layout.raw_per_code, layout.code.volts(code)
        outputs = {**outputs, **dict.fromkeys(COMMAND_FIELDS, volts)}
        return self._counted(self._build(raw, self._count, outputs, core.request_limits_v))

    def _counted(self, frames: list[can.Message]) -> list[can.Message]:
        self._count = (self._count + bool(frames)) % self._layout.counts
        return frames

    def _build(
        self,
        setpoint_raw: float,
        count: int,
        outputs: Mapping[str, float] | None = None,
        limits_v: tuple[float, float] = (nan, nan),
    ) -> list[can.Message]:
        layout, frames = self._layout, []
        for frame in layout.frames:
            raws = frame.signals.raws(outputs or {}, limits_v)
            if raws is None:
                return []
            is_request = frame is layout.frames[0]
            if is_request:
                raws[layout.setpoint] = setpoint_raw
                if layout.counter:
                    raws[layout.counter] = count
            data = frame.message.layout.encode(raws)
            if is_request and layout.checksum:
                data[layout.checksum.byte_index] = layout.checksum.of(data, count)
            frames.append(frame.message.frame(frame.frame_id, data))
        return frames
