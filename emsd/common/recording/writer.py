"""A core's records, written as a rotating recording and as snapshots that outlive it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from emsd import __version__
from emsd._core import Checkpoint, Input, Pace
from emsd.common.mqtt.gateway_id import gateway_id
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

if TYPE_CHECKING:
    from emsd.common.config.settings import Settings


# Of recorder.max_mb. Stop/start makes many cranks, and they must not push out a fault.
SHARES = {".": 0.8, "faults": 0.1, "cranks": 0.1}
FILES_IN_A_RECORDING = 20
MAX_FILE_BYTES = 4_000_000
KEPT_FOR_SNAPSHOTS_S = 60.0
AFTER_TRIGGER_S = 10.0


class ChunkStart(NamedTuple):
    """Where a chunk of records begins. A file can begin there too."""

    number: int
    time_s: float
    checkpoint: Checkpoint
    config: bytes


class Trigger(NamedTuple):
    subfolder: str
    names: list[str]
    from_s: float


class Chunk(NamedTuple):
    start: ChunkStart
    end_s: float
    unix_offset_s: float
    records: bytes
    triggers: list[Trigger]


class Writer:
    """It blocks, so it runs on a thread."""

    def __init__(self, settings: Settings, sources: Sequence[dict[str, Any]]) -> None:
        self._folder = settings.recordings_directory
        self._max_bytes = settings.recorder.max_mb * 1e6
        self._sources = [
            Source(
                input=Input(source["input"]).name,
                pace=Pace(source["pace"]).name,
                timeout_s=source["timeout_s"],
            )
            for source in sources
        ]
        self._gateway_id = gateway_id(settings.state.directory)
        self._run = os.urandom(16).hex()
        self._directories: dict[str, RotatingDirectory] = {}
        self._recent: deque[tuple[ChunkStart, bytes]] = deque()
        self._file: Path | None = None
        # Each with the time of its end.
        self._snapshots: list[tuple[RotatingDirectory, Path, float]] = []

    def write(self, chunk: Chunk) -> None:
        try:
            self._write(chunk)
        except Exception:
            self._end_files()
            self._directories.clear()
            raise

    def _write(self, chunk: Chunk) -> None:
        start, records = chunk.start, records_block(chunk.unix_offset_s, chunk.records)
        last = self._recent[-1][0] if self._recent else start
        if last.number + 1 != start.number or last.config != start.config:
            self._end_files()
        self._recent.append((start, records))
        while (
            len(self._recent) > 2 and self._recent[1][0].time_s < chunk.end_s - KEPT_FOR_SNAPSHOTS_S
        ):
            self._recent.popleft()

        directory = self._directory(".")
        full_bytes = min(self._max_bytes / FILES_IN_A_RECORDING, MAX_FILE_BYTES)
        if not (
            self._file
            and directory.size(self._file) < full_bytes
            and directory.append(self._file, records)
        ):
            unix_s = start.time_s + chunk.unix_offset_s
            self._file = directory.begin(unix_s, "", self._file_header(start, []) + records)

        self._snapshots = [
            (directory, path, end_s)
            for directory, path, end_s in self._snapshots
            if directory.append(path, records) and chunk.end_s < end_s
        ]
        for trigger in chunk.triggers:
            self._begin_snapshot(trigger, chunk)

    def _begin_snapshot(self, trigger: Trigger, chunk: Chunk) -> None:
        skipped = max(sum(start.time_s <= trigger.from_s for start, _ in self._recent) - 1, 0)
        starts, blocks = zip(*list(self._recent)[skipped:], strict=True)
        directory = self._directory(trigger.subfolder)
        path = directory.begin(
            chunk.end_s + chunk.unix_offset_s,
            f"-{'+'.join(trigger.names[:4])}",
            self._file_header(starts[0], trigger.names) + b"".join(blocks),
        )
        self._snapshots.append((directory, path, chunk.end_s + AFTER_TRIGGER_S))

    def _end_files(self) -> None:
        self._file = None
        self._recent.clear()
        self._snapshots.clear()

    def _directory(self, name: str) -> RotatingDirectory:
        if name not in self._directories:
            self._directories[name] = RotatingDirectory(
                self._folder / name, int(SHARES[name] * self._max_bytes)
            )
        return self._directories[name]

    def _file_header(self, start: ChunkStart, snapshot_of: list[str]) -> bytes:
        head = Head(
            emsd=__version__,
            run=self._run,
            gateway_id=self._gateway_id,
            first_tape=start.number,
            start_s=start.time_s,
            snapshot_of=snapshot_of,
            sources=self._sources,
            names=names_now(),
        )
        blocks = [file_start(), json_block(b"HEAD", head.to_json()), start.config]
        # A state too absurd to store is the very one to record.
        with suppress(UnreadableError):
            stored = encode(stamp_now(False), {}, {}, start.checkpoint.stored())
            blocks.append(block(b"STOR", stored))
        return b"".join([*blocks, json_block(b"WORK", start.checkpoint.working())])
