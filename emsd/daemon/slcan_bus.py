"""Opening a serial CAN adapter in its own dialect.

A Lawicel adapter answers every command, with CR or with BEL for a refusal, and listens after `L`.
A CANable answers only `V`. It has no `L`: it listens after `M1` and `O`, and keeps that mode until
it gets `M0` or loses power.
"""

import re
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import can
from can.interfaces.slcan import slcanBus

from emsd.common.python_can_internals import slcan_port

ANSWER_S = 0.3
READ_TIMEOUT_S = 0.02
ACCEPTED, REFUSED = b"\r", b"\a"
DEFAULT_DATA_BITRATE = 2_000_000

_FRAME = re.compile(rb"[tTrRdDbBx][0-9A-Fa-f]{4,}\r")
_LAWICEL_VERSION = re.compile(rb"V[0-9A-Fa-f]{4}\r")
# A CANable names its commit and its repository.
_VERSION = re.compile(rb"(V.+|\S+ \S+.*)\r")
_CLASSIC_CANABLE = re.compile(rb"(canable|cantact)-fw")


class SlcanBus(slcanBus):
    def __init__(
        self,
        channel: str,
        listen_only: bool = False,
        fd: bool = False,
        data_bitrate: int = DEFAULT_DATA_BITRATE,
        **options: Any,
    ) -> None:
        self.dialect = "unknown"
        self.lacks_fd = False
        self._in_silent_mode = False
        self._acknowledges = False
        super().__init__(channel, **options)
        self._port = slcan_port(self)
        timeout_s, self._port.timeout = self._port.timeout, READ_TIMEOUT_S
        try:
            version = self._ask_version()
            if fd:
                refused = self._command(b"Y%d" % (data_bitrate // 1_000_000)) == REFUSED
                self.lacks_fd = refused or bool(_CLASSIC_CANABLE.search(version))
            if listen_only:
                self._open_listening()
            else:
                self._open_sending(version)
            self._port.timeout = timeout_s
        except Exception:
            with closing(self._port), suppress(can.CanError, OSError):
                self.shutdown()
            raise

    def open(self) -> None:
        """python-can calls this before the dialect is known, so it does nothing."""

    def close(self) -> None:
        super().close()
        if self._in_silent_mode:  # or the next program could not send
            self._port.write(b"M0\r")

    def _lines(self) -> Iterator[bytes]:
        """Byte by byte, so that the frames behind an answer stay in the port."""
        deadline_s, line = time.monotonic() + ANSWER_S, b""
        while time.monotonic() < deadline_s:
            line += self._port.read(1)
            if line.endswith((ACCEPTED, REFUSED)):
                yield REFUSED if line.endswith(REFUSED) else line
                line = b""

    def _ask_version(self) -> bytes:
        """It also takes the answers to python-can's own commands."""
        self._port.write(b"C\rV\r")
        version = b""
        for line in self._lines():
            self._acknowledges |= line in (ACCEPTED, REFUSED)
            if _VERSION.fullmatch(line):
                version = line
                break
        self.dialect = "Lawicel" if self._acknowledges else "CANable" if version else "unknown"
        return version

    def _command(self, command: bytes) -> bytes | None:
        """Its answer, if it has one."""
        self._port.write(command + b"\r")
        lines = self._lines() if self._acknowledges else ()
        return next((line for line in lines if line in (ACCEPTED, REFUSED)), None)

    def _open_listening(self) -> None:
        if self.dialect != "CANable":
            self._port.write(b"L\r")
            # An adapter that answers nothing shows that it has `L` by passing on a frame.
            for line in self._lines():
                if line == ACCEPTED or _FRAME.fullmatch(line):
                    return
                if line == REFUSED:
                    self._acknowledges = True
                    break
        if self._command(b"M1") == REFUSED:
            raise can.CanInitializationError(
                "the adapter refuses to listen only. It lacks that mode, or needs a bitrate"
            )
        self._in_silent_mode = True
        self._open_channel()

    def _open_sending(self, version: bytes) -> None:
        if not _LAWICEL_VERSION.fullmatch(version):  # there, M sets a filter
            self._command(b"M0")
        self._open_channel()

    def _open_channel(self) -> None:
        if self._command(b"O") == REFUSED:
            raise can.CanInitializationError("the adapter refuses to open. It may need a bitrate")
