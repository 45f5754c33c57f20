"""A simulated LIN slave: its sleep, its framing and its checksums. Written from the standard."""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

SYNC = 0x55
MASTER_REQUEST_ID = 0x3C
SLEEP_AFTER_S = 4.0
WAKE_UP_S = 0.05


class Published(NamedTuple):
    enhanced: bool
    data: Callable[[], bytes]


class Subscribed(NamedTuple):
    enhanced: bool
    length: int
    on_data: Callable[[bytes], None]


def _parity_is_valid(pid: int) -> bool:
    return (pid & 0b01010111).bit_count() % 2 == 0 and (pid & 0b10111010).bit_count() % 2 == 1


def _checksum(pid: int, data: bytes, enhanced: bool) -> int:
    total = sum(data) + pid * enhanced
    while total > 0xFF:
        total = (total & 0xFF) + (total >> 8)
    return total ^ 0xFF


class LinSlave:
    def __init__(
        self,
        baud: int,
        published: Mapping[int, Published],
        subscribed: Mapping[int, Subscribed],
        is_faulty: Callable[[str], bool],
    ) -> None:
        self.baud = baud
        self.responses = 0
        self.last_received_s = -inf
        self._published = published
        self._subscribed = {MASTER_REQUEST_ID: Subscribed(False, 8, self._request), **subscribed}
        self._is_faulty = is_faulty
        self._last_data: dict[int, bytes] = {}
        self._frame = bytearray()
        self._ready_s = inf

    def asleep(self, now_s: float) -> bool:
        return now_s - self.last_received_s > SLEEP_AFTER_S

    def receive(self, byte: int, now_s: float) -> bytes:
        """The response, if this byte ends a header that asks for one."""
        if self.asleep(now_s):
            self._ready_s = now_s + WAKE_UP_S
            self._frame.clear()
        self.last_received_s = now_s
        # A pty has no break, so a frame is known by its sync byte.
        if now_s < self._ready_s or not (self._frame or byte == SYNC):
            return b""
        self._frame.append(byte)
        if len(self._frame) < 2:
            return b""
        pid, data = self._frame[1], bytes(self._frame[2:])
        frame_id = pid & 0x3F if _parity_is_valid(pid) else -1
        subscribed = self._subscribed.get(frame_id)
        if subscribed and len(data) <= subscribed.length:
            return b""
        self._frame.clear()
        if subscribed and data[-1] == _checksum(pid, data[:-1], subscribed.enhanced):
            subscribed.on_data(data[:-1])
        if frame_id not in self._published or self._is_faulty("sensor-silent"):
            return b""
        return self._respond(pid, frame_id)

    def _respond(self, pid: int, frame_id: int) -> bytes:
        published = self._published[frame_id]
        if not (self._is_faulty("lin-frozen") and frame_id in self._last_data):
            self._last_data[frame_id] = published.data()
        data = self._last_data[frame_id]
        self.responses += 1
        corrupt = self._is_faulty("lin-corrupt") and self.responses % 2
        return data + bytes([_checksum(pid, data, published.enhanced) ^ corrupt])

    def _request(self, data: bytes) -> None:
        if data[0] == 0x00:  # go to sleep
            self.last_received_s = -inf
