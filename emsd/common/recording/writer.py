"""A core's tapes, written as a rotating recording and as snapshots that outlive it."""

import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emsd import __version__
from emsd._core import Checkpoint, Input, Pace
from emsd.common.config.settings import Settings
from emsd.common.recording.format import (
    Head,
    Source,
    block,
    file_start,
    json_block,
    names_now,
    records_block,
)
from emsd.common.recording.rotating_directory import RotatingDirectory
from emsd.common.storage.clock import stamp_now
from emsd.common.storage.format import UnreadableError, encode

# Of recorder.max_mb. Stop/start makes many cranks, and they must not push out a fault.
SHARES = {".": 0.8, "faults": 0.1, "cranks": 0.1}
FILES_IN_A_RECORDING = 20
MAX_FILE_BYTES = 4_000_000
KEPT_FOR_SNAPSHOTS_S = 60.0
AFTER_EVENT_S = 10.0


@dataclass(frozen=True)
class Start:
    """Where a tape begins. A file can begin there too."""

    number: int
    time_s: float
    checkpoint: Checkpoint
    config: bytes


@dataclass(frozen=True)
class Event:
    shelf: str
    names: list[str]
    from_s: float


@dataclass(frozen=True)
class Take:
    start: Start
    end_s: float
    unix_offset_s: float
    records: bytes
    events: list[Event]


class Writer:
    """It blocks, so it runs on a thread."""

    def __init__(self, settings: Settings, sources: Sequence[dict[str, Any]]) -> None:
        self._folder = settings.recordings_directory
        self._most_bytes = settings.recorder.max_mb * 1e6
        self._sources = [
            Source(
                input=Input(source["input"]).name,
                pace=Pace(source["pace"]).name,
                timeout_s=source["timeout_s"],
            )
            for source in sources
        ]
        self._run = uuid.uuid4().hex
        self._shelves: dict[str, RotatingDirectory] = {}
        self._recent: deque[tuple[Start, bytes]] = deque()
        self._file: Path | None = None
        self._snapshots: list[
            tuple[RotatingDirectory, Path, float]
        ] = []  # each with the time of its end

    def write(self, take: Take) -> None:
        try:
            self._write(take)
        except Exception:
            self._break_off()
            self._shelves.clear()
            raise

    def _write(self, take: Take) -> None:
        start, tape = take.start, records_block(take.unix_offset_s, take.records)
        last = self._recent[-1][0] if self._recent else start
        if last.number + 1 != start.number or last.config != start.config:
            self._break_off()
        self._recent.append((start, tape))
        while (
            len(self._recent) > 2 and self._recent[1][0].time_s < take.end_s - KEPT_FOR_SNAPSHOTS_S
        ):
            self._recent.popleft()

        shelf = self._shelf(".")
        full_bytes = min(self._most_bytes / FILES_IN_A_RECORDING, MAX_FILE_BYTES)
        if not (
            self._file and shelf.size(self._file) < full_bytes and shelf.append(self._file, tape)
        ):
            unix_s = start.time_s + take.unix_offset_s
            self._file = shelf.begin(unix_s, "", self._opening(start, []) + tape)

        self._snapshots = [
            (shelf, path, end_s)
            for shelf, path, end_s in self._snapshots
            if shelf.append(path, tape) and take.end_s < end_s
        ]
        for event in take.events:
            self._begin_snapshot(event, take)

    def _begin_snapshot(self, event: Event, take: Take) -> None:
        skipped = max(sum(start.time_s <= event.from_s for start, _ in self._recent) - 1, 0)
        starts, tapes = zip(*list(self._recent)[skipped:], strict=True)
        shelf = self._shelf(event.shelf)
        path = shelf.begin(
            take.end_s + take.unix_offset_s,
            f"-{'+'.join(event.names[:4])}",
            self._opening(starts[0], event.names) + b"".join(tapes),
        )
        self._snapshots.append((shelf, path, take.end_s + AFTER_EVENT_S))

    def _break_off(self) -> None:
        self._file = None
        self._recent.clear()
        self._snapshots.clear()

    def _shelf(self, name: str) -> RotatingDirectory:
        if name not in self._shelves:
            self._shelves[name] = RotatingDirectory(
                self._folder / name, int(SHARES[name] * self._most_bytes)
            )
        return self._shelves[name]

    def _opening(self, start: Start, snapshot_of: list[str]) -> bytes:
        head = Head(
            emsd=__version__,
            run=self._run,
            first_tape=start.number,
            start_s=start.time_s,
            snapshot_of=snapshot_of,
            sources=self._sources,
            names=names_now(),
        )
        blocks = [file_start(), json_block(b"HEAD", head.model_dump()), start.config]
        # A state too absurd to store is the very one to record.
        with suppress(UnreadableError):
            stored = encode(stamp_now(False), {}, {}, start.checkpoint.stored())
            blocks.append(block(b"STOR", stored))
        return b"".join([*blocks, json_block(b"WORK", start.checkpoint.working())])
