"""The spool on disk: numbered files of events and of summaries, and the open trip.

It blocks, so use a thread. A line is the CRC-32 of its rest in hex, the kind and the JSON, with a
space between. Since version 2, the kind may be followed by `@`, the boot, `+` and CLOCK_BOOTTIME.
A file's suffix is its format's version. A change needs a new one, a reader for the old, and a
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
from typing import NamedTuple

from emsd.common.errors import reason
from emsd.common.storage.folder import LockedFolder
from emsd.daemon.telemetry.payloads import EVENT, LEAVES, MODE, SUMMARY, Event, lost, unreadable

VERSION = 2
TRIP_FILES = {version: f"trip.v{version}" for version in (1, VERSION)}
TRIP_FILE, UNFINISHED = TRIP_FILES[VERSION], "spool.part"
STEMS = {EVENT: "events", SUMMARY: "summaries"}
# Small enough to be parsed between two ticks. The line that passes it still fits four blocks.
FILE_BYTES = 15 << 10
BLOCK_BYTES = 4 << 10
# A change of mode every 3 s for a day and a night, and a week of summaries.
MAX_BYTES = 16 << 20
# At real-time priority nothing else would make this thread give way to the tick.
YIELD_S = 0.001

log = logging.getLogger(__name__)


class File(NamedTuple):
    number: int
    version: int
    leaf: str

    @property
    def name(self) -> str:
        return f"{STEMS[self.leaf]}-{self.number:010}.v{self.version}"


class SpoolFolder(LockedFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._sizes: dict[str, dict[File, int]] = {leaf: {} for leaf in LEAVES}  # oldest first
        self._used_bytes = 0
        self._taken: dict[str, File] = {}
        self._modes_dropped_up_to = -1  # no file up to this one holds a change of mode
        self._next = 0
        try:
            self._find_files()
        except OSError:
            self.close()
            raise
        # An earlier run's last file may end in half a line.
        self._appending: dict[str, File] = {}

    def has_files(self, leaf: str) -> bool:
        return bool(self._sizes[leaf])

    def append(self, events: Iterable[Event]) -> None:
        events = list(events)
        for leaf in LEAVES:
            self._append(leaf, [event for event in events if event.leaf == leaf])
        self._make_room()

    def keep_trip(self, trip: Event | None) -> None:
        """The next run publishes it, unless None removes it first."""
        if trip:
            self.write(self.path / TRIP_FILE, _line(trip), UNFINISHED)
        else:
            (self.path / TRIP_FILE).unlink(missing_ok=True)
            self.sync()

    def take(self, leaf: str) -> list[Event]:
        """The oldest file's events, or none. Asking again says that they have been delivered."""
        while True:
            if delivered := self._taken.pop(leaf, None):
                with suppress(OSError):  # a read-only disk can still be read to its end
                    (self.path / delivered.name).unlink()
            if not self._sizes[leaf]:
                return []
            file = self._taken[leaf] = next(iter(self._sizes[leaf]))
            events = self._read(file)
            self._forget(file)
            if events:
                return events

    def _find_files(self) -> None:
        sizes, foreign = {}, []
        leaves = {stem: leaf for leaf, stem in STEMS.items()}
        pattern = re.compile(rf"({'|'.join(leaves)})-([0-9]{{10}})\.v([1-{VERSION}])")
        for name in os.listdir(self.path):  # noqa: PTH208 - a Path for each takes too long
            if match := pattern.fullmatch(name):
                file = File(int(match[2]), int(match[3]), leaves[match[1]])
                sizes[file] = os.stat(name, dir_fd=self._fd).st_size
                if len(sizes) % 100 == 0:
                    time.sleep(YIELD_S)
            elif name not in (*TRIP_FILES.values(), UNFINISHED):
                foreign.append(name)
        if foreign:
            log.warning("%s is not in a format that this emsd reads", self.path / foreign[0])
        for file in sorted(sizes):
            self._set_size(file, sizes[file])
            self._next = file.number + 1
        for version, name in TRIP_FILES.items():
            with suppress(OSError):
                file = File(self._next, version, EVENT)
                cut_short = (self.path / name).rename(self.path / file.name)
                self._set_size(file, cut_short.stat().st_size)
                self._next += 1

    def _append(self, leaf: str, events: Sequence[Event]) -> None:
        lines = bytearray()
        for event in events:
            lines += _line(event)
            file = self._appending_file(leaf)
            if self._sizes[leaf].get(file, 0) + len(lines) >= FILE_BYTES:
                self._extend(file, lines)
                del self._appending[leaf]
                lines = bytearray()
        if lines:
            self._extend(self._appending_file(leaf), lines)

    def _appending_file(self, leaf: str) -> File:
        if leaf not in self._appending:
            self._appending[leaf] = File(self._next, VERSION, leaf)
            self._next += 1
        return self._appending[leaf]

    def _extend(self, file: File, lines: bytearray) -> None:
        size = self._sizes[file.leaf].get(file, 0)
        with (self.path / file.name).open("ab") as stream:
            if stream.tell() > size:  # left by a write that failed
                stream.truncate(size)
            stream.write(lines)
            stream.flush()
            os.fsync(stream.fileno())
        if not size:
            self.sync()
        self._set_size(file, size + len(lines))

    def _make_room(self) -> None:
        events, summaries = self._sizes[EVENT], self._sizes[SUMMARY]
        while self._used_bytes > MAX_BYTES:
            unsearched = (
                file
                for file in events
                if file.number > self._modes_dropped_up_to and file != self._appending.get(EVENT)
            )
            if file := next(unsearched, None):
                self._drop_modes(file)
            elif summaries:
                self._drop_summaries(next(iter(summaries)))
            elif len(events) > 1:
                self._drop_oldest_events()
            else:
                return
            time.sleep(YIELD_S)

    def _drop_modes(self, file: File) -> None:
        events = self._read(file)
        if modes := [event for event in events if event.kind == MODE]:
            events[events.index(modes[0])] = lost(modes)
            self._rewrite(file, [event for event in events if event.kind != MODE])
        self._modes_dropped_up_to = file.number

    def _drop_summaries(self, file: File) -> None:
        if summaries := self._read(file):
            self._append(EVENT, [lost(summaries)])
        self._delete(file)

    def _drop_oldest_events(self) -> None:
        files = iter(self._sizes[EVENT])
        oldest, following = next(files), next(files)
        if events := self._read(oldest):
            self._rewrite(following, [lost(events), *self._read(following)])
        self._delete(oldest)

    def _read(self, file: File) -> list[Event]:
        path = self.path / file.name
        try:
            with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as stream:
                data = stream.read(min(self._sizes[file.leaf][file], 2 * FILE_BYTES)) or b""
        except OSError as error:
            log.warning("cannot read %s: %s", path, reason(error))
            return [unreadable(1, file.leaf)]
        lines = data.splitlines()
        events = [event for line in lines if (event := _event(line))]
        if damaged := len(lines) - len(events):
            log.warning("%s: %d of %d lines are damaged or cut short", path, damaged, len(lines))
            events.append(unreadable(damaged, file.leaf))
        return events

    def _rewrite(self, file: File, events: Sequence[Event]) -> None:
        data = b"".join(_line(event, file.version) for event in events)
        self.write(self.path / file.name, data, UNFINISHED)
        self._set_size(file, len(data))

    def _set_size(self, file: File, size: int) -> None:
        sizes = self._sizes[file.leaf]
        self._used_bytes += _on_disk(size) - _on_disk(sizes.get(file, 0))
        sizes[file] = size

    def _delete(self, file: File) -> None:
        (self.path / file.name).unlink(missing_ok=True)
        self._forget(file)

    def _forget(self, file: File) -> None:
        self._used_bytes -= _on_disk(self._sizes[file.leaf].pop(file))
        if self._appending.get(file.leaf) == file:
            del self._appending[file.leaf]


def _on_disk(size: int) -> int:
    return -(-size // BLOCK_BYTES) * BLOCK_BYTES


def _line(event: Event, version: int = VERSION) -> bytes:
    stamp = f"@{event.boot}+{event.boot_s:.3f}" if event.boot and version > 1 else ""
    rest = b"%s %s" % ((event.kind + stamp).encode(), event.payload)
    return b"%08x %s\n" % (zlib.crc32(rest), rest)


def _event(line: bytes) -> Event | None:
    checksum, _, rest = line.partition(b" ")
    head, _, payload = rest.partition(b" ")
    if not (payload and checksum == b"%08x" % zlib.crc32(rest)):
        return None
    kind, _, stamp = head.decode().partition("@")
    boot, _, boot_s = stamp.partition("+")
    return Event(sys.intern(kind), payload, sys.intern(boot), float(boot_s or 0))
