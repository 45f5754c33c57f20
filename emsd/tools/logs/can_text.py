"""The text formats of CAN logs.

The usual line, a classic data frame, is parsed here. That is faster than python-can for each
format, as bench/replay.py shows. Any other line is checked and then given to python-can's reader.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, ClassVar

import can

from emsd.tools.logs.timestamps import Calendar

_NOTHING = re.compile("(?!)")
_BYTES = r"((?>(?: [0-9A-F][0-9A-F]){1,8}))"


class Dialect(ABC):
    reader: ClassVar[Any]
    fast_line = _NOTHING  # may depend on the header
    base_hex = True
    frame_expected = False  # of the line last given to the reader
    _NO_FRAME = _NOTHING

    @abstractmethod
    def frame(self, match: re.Match[str]) -> can.Message | None:
        """None if the line must go to the reader after all."""

    @abstractmethod
    def for_reader(self, line: str) -> Iterator[str]:
        """What the reader should get for this line. Raises ValueError."""

    def begin_reader(self) -> list[str]:
        """The lines that a new reader needs first."""
        return []

    def preview(self, start: str) -> str | None:
        """Takes the start of the log before it is read. Returns a warning, if there is one."""
        return None

    def may_be_frame(self, line: str) -> bool:
        """False for text that may stand before the first frame or after the last."""
        return True

    def is_comment(self, line: str) -> bool:
        return bool(self._NO_FRAME.match(line))


class Candump(Dialect):
    reader = can.CanutilsLogReader
    fast_line = re.compile(
        r"\(([0-9]+\.[0-9]+)\) ([a-z]\w*) ([01][0-9A-F]{7}|[0-9A-F]{3})#([0-9A-F]*+)(?: [RT])?\n"
    )
    _COLOUR = re.compile(r"\x1b\[[0-9;]*m")
    _START = re.compile(r"\((\d+\.\d+|\d{4}-\d\d-\d\d [\d:.]+)\)\s+(\S+)\s+(.*)")
    _LOGGED = re.compile(
        r"(([0-9A-F]{3}|[0-9A-F]{8})#(?:R\d?|(?:#[0-9A-F])?(?:[0-9A-F]{2})*))(?:_[9A-F])?"
        r"(?:\s+[RT])?",
        re.IGNORECASE,
    )
    # In turn: the details of -x, the id, the length or the DLC of -8, the data, the text of -a.
    _ON_SCREEN = re.compile(
        r"(?:[RT]X\s+[B-]\s+[E-]\s+)?([0-9A-F]+)\s+(?:\[(\d\d?)\]|\{([0-9A-F])\})"
        r"((?:[\s`]+(?:[01]{8}|[0-9A-F]{2})\b)*)(.*)",
        re.IGNORECASE,
    )
    # Comments, lost frames, and the lines with which -e explains an error frame.
    _NO_FRAME = re.compile(
        r"#|DROPCOUNT|(?:controller-|protocol-|error-counter|lost-arbitration|transceiver-"
        r"|no-acknowledgement|bus-off|bus-error|tx-timeout|restarted-after)\S*(?: at bit \d+\})?"
    )
    _SHORT_TIME = re.compile(r"\((\d{3}\.\d+)\)")

    def __init__(self) -> None:
        self._calendar = Calendar(unix=True)
        self._sum_s: float | None = None

    def preview(self, start: str) -> str | None:
        """The differences of -td are written like the times of -tz, but do not grow."""
        times_s = [float(time) for time in self._SHORT_TIME.findall(start)]
        quarter = len(times_s) // 4
        if not quarter or min(times_s[-quarter:]) > max(times_s[:quarter]):
            return None
        falls = sum(after < before for before, after in pairwise(times_s))
        if falls > len(times_s) / 10 or (times_s[0] == 0 < min(times_s[1:]) == max(times_s)):
            self._sum_s, self.fast_line = 0.0, _NOTHING
            return "its times are read as differences, as candump -td writes them."
        return None

    def may_be_frame(self, line: str) -> bool:
        """Saved screen output may have a banner and the shell's prompts, or begin in mid-line."""
        return bool(self._START.search(self._COLOUR.sub("", line)[:200]))

    def frame(self, match: re.Match[str]) -> can.Message | None:
        time, channel, frame_id, data = match.groups()
        if len(data) % 2:
            return None
        return _frame(float(time), channel, frame_id, len(frame_id) > 3, data)

    def for_reader(self, line: str) -> Iterator[str]:
        line = self._COLOUR.sub("", line).strip()
        if not line or self.is_comment(line):
            return
        start = self._START.fullmatch(line)
        frame = start and self._LOGGED.fullmatch(self._as_logged(start[3]))
        if not (start and frame):
            raise ValueError(
                'expected "(time) channel ID#DATA", as candump -l writes it, or the screen '
                "output of candump -ta"
            )
        time_s = self._calendar.seconds(start[1]) if "-" in start[1] else float(start[1])
        if self._sum_s is not None:
            time_s = self._sum_s = self._sum_s + time_s
        # The reader would take most error frames for data.
        if len(frame[2]) == 3 or frame[2][0] in "01":
            yield f"({time_s!r}) {start[2]} {frame[1]}"

    def _as_logged(self, frame: str) -> str:
        screen = self._ON_SCREEN.match(frame)
        if not screen:
            return frame
        frame_id, length, dlc, data, rest = screen.groups()
        if rest.strip().startswith("remote request"):
            return f"{frame_id}#R"
        cells = data.replace("`", " ").split()[:: -1 if "`" in data else 1]  # -S reverses them
        if len(cells) != (int(length) if length else min(int(dlc, 16), 8)):
            return frame
        return f"{frame_id}#{''.join(f'{int(x, 2):02X}' if len(x) == 8 else x for x in cells)}"


class Crtd(Dialect):
    """Of the Open Vehicle Monitoring System. A record with no bus number is of bus 1."""

    reader = can.CanutilsLogReader
    fast_line = re.compile(
        rf"([0-9]+\.[0-9]+) ([0-9])[RT](11(?= [0-7]?[0-9A-F]{{1,2}} )|29(?= [01][0-9A-F]{{7}} )) "
        rf"([0-9A-F]++){_BYTES} ?\n"
    )
    _NO_FRAME = re.compile(r"#|\d+(\.\d*)?\s+\d*C[A-Z]{2}\b")  # comments, events and counters
    _FRAME = re.compile(
        r"(\d+(?:\.\d*)?)\s+(\d{0,2})[RT](11|29)\s+([0-9A-F]{1,8})((?:\s+[0-9A-F]{1,2}){0,64})",
        re.IGNORECASE,
    )

    def frame(self, match: re.Match[str]) -> can.Message | None:
        time, bus, bits, frame_id, data = match.groups()
        return _frame(float(time), int(bus), frame_id, bits == "29", data)

    def for_reader(self, line: str) -> Iterator[str]:
        if self.is_comment(line):
            return
        frame = self._FRAME.fullmatch(line)
        if not frame or int(frame[4], 16) >> int(frame[3]):
            raise ValueError('expected "time 1R11 ID BYTES", with 29 for an extended id')
        time, bus, bits, frame_id, data = frame.groups()
        padded_id = f"{int(frame_id, 16):0{8 if bits == '29' else 3}X}"
        yield f"({time}) {bus or 1} {padded_id}#{''.join(x.zfill(2) for x in data.split())}"


class Asc(Dialect):
    reader = can.ASCReader
    _FAST_LINE = re.compile(
        r" *+([0-9]{1,9}+\.[0-9]{1,6}+)[ \t]++([0-9]{1,3}+) ++([0-9A-F]++)(x?) ++[RT]x ++"
        rf"d ([1-8]){_BYTES}(?: .*+)?\n"
    )
    _BASE = re.compile(r"base\s+(hex|dec)(?:\s+timestamps\s+(\w+))?", re.IGNORECASE)
    _EVENT = re.compile(r"(\d+[.,]\d+)\s+(.*)")
    _FRAME = re.compile(r"(\d+\s+\w+|CANFD\s+\d+)\s+(Rx|Tx)\s", re.IGNORECASE)
    fast_line = _FAST_LINE
    _relative_s: float | None = None
    _reader_has_header = False

    def frame(self, match: re.Match[str]) -> can.Message | None:
        time, channel, frame_id, extended, length, data = match.groups()
        if len(data) != 3 * int(length):
            return None
        return _frame(float(time), int(channel) - 1, frame_id, extended == "x", data)

    def begin_reader(self) -> list[str]:
        self._reader_has_header = False
        return []

    def for_reader(self, line: str) -> Iterator[str]:
        if base := self._BASE.match(line):
            self.base_hex = base[1].lower() == "hex"
            self._relative_s = 0.0 if (base[2] or "").lower() == "relative" else None
            self.fast_line = (
                self._FAST_LINE if self.base_hex and self._relative_s is None else _NOTHING
            )
        event = self._EVENT.match(line)
        if not event:
            if self._FRAME.search(line[:200]) and not line.startswith("//"):
                raise ValueError("it must start with the time")
            return
        time_s = float(event[1].replace(",", "."))
        if self._relative_s is not None:
            time_s = self._relative_s = self._relative_s + time_s
        if self._FRAME.match(event[2]):
            if not self._reader_has_header:
                # The reader loses a frame after a short header, and fails on some months' names.
                self._reader_has_header = True
                yield f"base {'hex' if self.base_hex else 'dec'}"
                yield "internal events logged"
            self.frame_expected = True
            yield f"{time_s:.6f} {event[2]}"


class Trc(Dialect):
    reader = can.TRCReader
    _FRAME = re.compile(r"\d+\)\s+\S+\s+(\d+\s+)?(Rx|Tx)\b|\d+\s+\S+\s+(DT|FD|FB|FE|BI)\b")
    _TIME = r" *+[0-9]++\)?+ ++([0-9]++\.[0-9]++) ++"
    _DATA = rf" ++([1-8]) *(?= [0-9A-F]){_BYTES} *+\n"
    # Between the time and the length, by the header's lines that say how a line is laid out.
    _LAYOUTS: ClassVar = {
        "1.1": r"()[RT]x ++([0-9A-F]++)",
        "1.3": r"([0-9]{1,3}+) ++[RT]x ++([0-9A-F]++) ++-",
        "2.0 N,O,T,I,d,l,D": r"()DT ++([0-9A-F]++) ++[RT]x",
        "2.1 N,O,T,B,I,d,R,L,D": r"DT ++([0-9]{1,3}+) ++([0-9A-F]++) ++[RT]x ++-",
    }

    def __init__(self) -> None:
        self._header: dict[str, str] = {}
        self._in_header = True

    def frame(self, match: re.Match[str]) -> can.Message | None:
        time_ms, channel, frame_id, length, data = match.groups()
        if len(data) != 3 * int(length):
            return None
        return _frame(float(time_ms) / 1000, int(channel or 1), frame_id, len(frame_id) > 4, data)

    def begin_reader(self) -> list[str]:
        return [f"{key}={value}" for key, value in self._header.items()]

    def for_reader(self, line: str) -> Iterator[str]:
        key, _, value = line.partition("=")
        self._in_header &= line.startswith(";")
        if self._in_header and key in (";$FILEVERSION", ";$COLUMNS"):
            self._header[key] = value
            layout = self._LAYOUTS.get(" ".join(self._header.values()))
            self.fast_line = re.compile(self._TIME + layout + self._DATA) if layout else _NOTHING
        elif line.startswith(";"):  # the start time is not needed, and may have a decimal comma
            return
        self.frame_expected = bool(self._FRAME.match(line))
        yield line


def _frame(
    time_s: float, channel: str | int, frame_id: str, extended: bool, data: str
) -> can.Message:
    # By position, as documented, for speed. The three are is_remote_frame, is_error_frame and dlc.
    return can.Message(
        time_s, int(frame_id, 16), extended, False, False, channel, None, bytearray.fromhex(data)
    )
