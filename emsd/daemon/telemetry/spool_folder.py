"""The spool on disk: numbered files of events, and the open trip. It blocks, so use a thread.

A line is the CRC-32 of its rest in hex, the event's kind and its JSON, with a space between. A
file's suffix is its format's version. A change needs a new one, a reader for the old, and a
fixture in tests/telemetry/formats.
"""

import logging
import os
import re
import sys
import time
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from emsd.common.errors import reason
from emsd.common.storage.folder import LockedFolder
from emsd.daemon.telemetry.payloads import MODE, Event, lost, unreadable

VERSION = 1
TRIP_FILE, UNFINISHED = f"trip.v{VERSION}", "spool.part"
# Small enough to be parsed between two ticks. The line that passes it still fits four blocks.
FILE_BYTES = 15 << 10
BLOCK_BYTES = 4 << 10
# A change of mode every 3 s, for a day and a night.
MAX_BYTES = 8 << 20
# At real-time priority nothing else would make this thread give way to the tick.
YIELD_S = 0.001

log = logging.getLogger(__name__)


class SpoolFolder(LockedFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._sizes: dict[int, int] = {}  # by the file's number, oldest first
        self._used_bytes = 0
        self._taken: int | None = None
        self._modes_dropped_up_to = -1  # no file up to this one holds a change of mode
        self._next = 0
        try:
            self._find_files()
        except OSError:
            self.close()
            raise
        # An earlier run's last file may end in half a line.
        self._appending: int | None = None

    def append(self, events: Iterable[Event]) -> None:
        lines = bytearray()
        for event in events:
            lines += _line(event)
            if self._sizes.get(self._append_number(), 0) + len(lines) >= FILE_BYTES:
                self._extend(lines)
                self._appending, lines = None, bytearray()
        if lines:
            self._extend(lines)
        self._make_room()

    def keep_trip(self, trip: Event | None) -> None:
        """The next run publishes it, unless None removes it first."""
        if trip:
            self.write(self.path / TRIP_FILE, _line(trip), UNFINISHED)
        else:
            (self.path / TRIP_FILE).unlink(missing_ok=True)
            self.sync()

    def take(self) -> list[Event]:
        """The oldest file's events, or none. Asking again says that they have been delivered."""
        while True:
            if self._taken is not None:
                with suppress(OSError):  # a read-only disk can still be read to its end
                    self._file(self._taken).unlink()
            self._taken = next(iter(self._sizes), None)
            if self._taken is None:
                return []
            if self._taken == self._appending:
                self._appending = None
            events = self._read(self._taken)
            self._forget(self._taken)
            if events:
                return events

    def _find_files(self) -> None:
        sizes, foreign = {}, []
        for name in os.listdir(self.path):  # noqa: PTH208 - a Path for each takes too long
            if match := re.fullmatch(rf"events-([0-9]{{10}})\.v{VERSION}", name):
                sizes[int(match[1])] = os.stat(name, dir_fd=self._fd).st_size
                if len(sizes) % 100 == 0:
                    time.sleep(YIELD_S)
            elif name not in (TRIP_FILE, UNFINISHED):
                foreign.append(name)
        if foreign:
            log.warning("%s is not in a format that this emsd reads", self.path / foreign[0])
        for number in sorted(sizes):
            self._set_size(number, sizes[number])
        self._next = max(sizes, default=-1) + 1
        with suppress(OSError):
            cut_short = (self.path / TRIP_FILE).rename(self._file(self._next))
            self._set_size(self._next, cut_short.stat().st_size)
            self._next += 1

    def _append_number(self) -> int:
        if self._appending is None:
            self._appending, self._next = self._next, self._next + 1
        return self._appending

    def _extend(self, lines: bytearray) -> None:
        number = self._append_number()
        size = self._sizes.get(number, 0)
        with self._file(number).open("ab") as file:
            if file.tell() > size:  # left by a write that failed
                file.truncate(size)
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        if not size:
            self.sync()
        self._set_size(number, size + len(lines))

    def _make_room(self) -> None:
        while self._used_bytes > MAX_BYTES and len(self._sizes) > 1:
            full = (
                n for n in self._sizes if n > self._modes_dropped_up_to and n != self._appending
            )
            if (number := next(full, None)) is not None:
                self._drop_modes(number)
            else:
                self._drop_oldest()
            time.sleep(YIELD_S)

    def _drop_modes(self, number: int) -> None:
        events = self._read(number)
        if modes := [event for event in events if event.kind == MODE]:
            events[events.index(modes[0])] = lost(modes)
            self._rewrite(number, [event for event in events if event.kind != MODE])
        self._modes_dropped_up_to = number

    def _drop_oldest(self) -> None:
        numbers = iter(self._sizes)
        oldest, following = next(numbers), next(numbers)
        if events := self._read(oldest):
            self._rewrite(following, [lost(events), *self._read(following)])
        self._file(oldest).unlink(missing_ok=True)
        self._forget(oldest)

    def _read(self, number: int) -> list[Event]:
        path = self._file(number)
        try:
            with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                data = file.read(min(self._sizes[number], 2 * FILE_BYTES)) or b""
        except OSError as error:
            log.warning("cannot read %s: %s", path, reason(error))
            return [unreadable(1)]
        lines = data.splitlines()
        events = [event for line in lines if (event := _event(line))]
        if damaged := len(lines) - len(events):
            log.warning("%s: %d of %d lines are damaged or cut short", path, damaged, len(lines))
            events.append(unreadable(damaged))
        return events

    def _rewrite(self, number: int, events: Sequence[Event]) -> None:
        data = b"".join(map(_line, events))
        self.write(self._file(number), data, UNFINISHED)
        self._set_size(number, len(data))

    def _set_size(self, number: int, size: int) -> None:
        self._used_bytes += _on_disk(size) - _on_disk(self._sizes.get(number, 0))
        self._sizes[number] = size

    def _forget(self, number: int) -> None:
        self._used_bytes -= _on_disk(self._sizes.pop(number))

    def _file(self, number: int) -> Path:
        return self.path / f"events-{number:010}.v{VERSION}"


def _on_disk(size: int) -> int:
    return -(-size // BLOCK_BYTES) * BLOCK_BYTES


def _line(event: Event) -> bytes:
    rest = b"%s %s" % (event.kind.encode(), event.payload)
    return b"%08x %s\n" % (zlib.crc32(rest), rest)


def _event(line: bytes) -> Event | None:
    checksum, _, rest = line.partition(b" ")
    kind, _, payload = rest.partition(b" ")
    valid = payload and checksum == b"%08x" % zlib.crc32(rest)
    return Event(sys.intern(kind.decode()), payload) if valid else None
