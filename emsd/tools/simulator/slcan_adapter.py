"""A serial CAN adapter of the Lawicel dialect, between the daemon's port and the simulated bus."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

MAX_LINE = 160
VERSION = b"V1013\r"
FD_LENGTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)


class Frame(NamedTuple):
    frame_id: int
    extended: bool
    data: bytes


def _line(frame: Frame) -> bytes:
    code = next(code for code, length in enumerate(FD_LENGTHS) if length >= len(frame.data))
    data = frame.data.ljust(FD_LENGTHS[code], b"\xff").hex().upper()
    kind = ("dD" if code > 8 else "tT")[frame.extended]
    return f"{kind}{frame.frame_id:0{8 if frame.extended else 3}X}{code:X}{data}\r".encode()


class SlcanAdapter:
    def __init__(self, on_frame: Callable[[Frame], None], on_reopen: Callable[[], None]) -> None:
        self.opened = self._may_send = False
        self._on_frame = on_frame
        self._on_reopen = on_reopen
        self._received = b""

    def from_host(self, data: bytes) -> bytes:
        """The adapter's answer to what the host wrote."""
        *lines, rest = (self._received + data).split(b"\r")
        self._received = rest[-MAX_LINE:]
        return b"".join(self._command(line) for line in lines)

    def to_host(self, frames: Iterable[Frame]) -> bytes:
        return b"".join(map(_line, frames)) if self.opened else b""

    def _command(self, line: bytes) -> bytes:
        if line in (b"O", b"L", b"C"):
            self.opened, self._may_send = line != b"C", line == b"O"
            self._on_reopen()
        if line[:1] not in (b"T", b"t", b"D", b"d", b"B", b"b"):
            return VERSION if line == b"V" else b"\r"
        extended = line[:1].isupper()
        data_at = 10 if extended else 5
        with suppress(ValueError):
            frame_id, data = int(line[1 : data_at - 1], 16), bytes.fromhex(line[data_at:].decode())
            if self._may_send:
                self._on_frame(Frame(frame_id, extended, data))
                return b"Z\r" if extended else b"z\r"
        return b"\a"
