"""Letting python-can's slcan driver keep up with a full bus. The doctor wants every frame."""

import re
from collections import deque

import can
import serial

from emsd.daemon.slcan import serial_port

CHUNK_BYTES = 4096
MAX_LINE = 160  # a CAN FD frame's, with its time stamp
_FRAME = re.compile(rb"[TtxRrDdBb][0-9A-Fa-f]+")


class _Lines:
    """The driver's own reader makes two system calls for each byte."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        port.timeout = 0
        self._unfinished = b""
        self._lines: deque[bytes] = deque()

    def read(self, _timeout_s: float | None) -> str | None:
        if not self._lines:
            *lines, rest = re.split(rb"[\r\a]", self._unfinished + self._port.read(CHUNK_BYTES))
            self._unfinished = rest[: MAX_LINE + 1]
            self._lines.extend(filter(_FRAME.fullmatch, lines))
        return f"{self._lines.popleft().decode()}\r" if self._lines else None


def read_in_chunks(bus: can.BusABC) -> None:
    if port := serial_port(bus):
        bus._read = _Lines(port).read  # type: ignore[attr-defined]
