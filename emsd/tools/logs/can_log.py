"""CAN logs, read frame by frame."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

import can

from emsd.common.errors import UserError, Warn, reason
from emsd.common.python_can_internals import read_lines
from emsd.common.textfile import bounded_lines, decode_stream
from emsd.tools.logs.blf_log import blf_frames
from emsd.tools.logs.can_csv import FrameTable
from emsd.tools.logs.can_text import Asc, Candump, Crtd, Dialect, Trc

PREVIEWED_CHARS = 16384
_PADDING = " \t\n\0\x1a"
_DIALECTS: dict[str, type[Dialect]] = {"candump": Candump, "asc": Asc, "trc": Trc, "crtd": Crtd}


class _TextLog:
    def __init__(self, path: Path, stream: IO[bytes], kind: str, warn: Warn) -> None:
        self._path = path
        self._kind = kind
        self._warn = warn
        self._dialect = _DIALECTS[kind]()
        text = decode_stream(stream)
        start = text.read(PREVIEWED_CHARS)
        if note := self._dialect.preview(start):
            warn(f"{path}: {note}")
        lines = start.split("\n")
        first = next((at for at, one in enumerate(lines) if self._dialect.may_be_frame(one)), None)
        self._has_frames = first is not None
        above = (line.strip(_PADDING) for line in lines[: first or 0])
        if any(line and not self._dialect.is_comment(line) for line in above):
            warn(f"{path}: the text above the first frame is left out.")
        text.seek(0)
        self._lines = islice(enumerate(bounded_lines(path, text), start=1), first, None)
        self._number = 0
        self._line = ""

    def __iter__(self) -> Iterator[can.Message]:
        dialect = self._dialect
        for number, line in self._lines:
            match = dialect.fast_line.match(line)
            if match and (frame := dialect.frame(match)) is not None:
                yield frame
            else:
                self._number, self._line = number, line
                yield from self._through_reader()

    def _through_reader(self) -> Iterator[can.Message]:
        try:
            for frame in read_lines(self._dialect.reader, self._lines_for_reader()):
                self._dialect.frame_expected = False
                if self._is_truncated(frame):
                    raise ValueError("it has fewer data bytes than its length says")
                yield frame
        except (ValueError, IndexError, KeyError, NotImplementedError) as error:
            place = f"{self._path}, line {self._number}"
            if not self._line.endswith("\n") and self._number > 1:
                self._warn(f"{place}: cut short, and left out.")
            elif self._has_frames and not self._frames_remain():
                self._warn(f"{place}: the text below the last frame is left out.")
            else:
                raise UserError(
                    f"{place}: {self._line.strip()[:60]!r} is not a valid {self._kind} line: "
                    f"{reason(error)}. Repair or remove it."
                ) from error

    def _frames_remain(self) -> bool:
        """From the current line on. It uses up the lines."""
        lines = chain([self._line], (line for _, line in self._lines))
        return any(map(self._dialect.may_be_frame, lines))

    def _lines_for_reader(self) -> Iterator[str]:
        """From the current line up to and including the next one for the fast path."""
        yield from self._dialect.begin_reader()
        yield from self._for_reader()
        for number, line in self._lines:
            self._number, self._line = number, line
            yield from self._for_reader()
            if self._dialect.fast_line.match(self._line):
                return

    def _for_reader(self) -> Iterator[str]:
        if stripped := self._line.strip(_PADDING):
            yield from self._dialect.for_reader(stripped)
        if self._dialect.frame_expected:
            raise ValueError("the reader passed over it")

    def _is_truncated(self, frame: can.Message) -> bool:
        if frame.is_remote_frame or frame.is_error_frame:
            return False
        if len(frame.data) < min(frame.dlc, 8):
            return True
        line = self._line
        half_a_byte = frame.dlc > 0 and self._dialect.base_hex and len(line.split()[-1]) == 1
        return half_a_byte and not line.endswith("\n") and "#" not in line


def read_frames(path: Path, stream: IO[bytes], kind: str, warn: Warn) -> Iterator[can.Message]:
    if kind == "blf":
        return blf_frames(path, stream, warn)
    if kind == "can_csv":
        return FrameTable(path, decode_stream(stream), warn).frames()
    return iter(_TextLog(path, stream, kind, warn))
