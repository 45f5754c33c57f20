"""Emptying the core's record buffer every few seconds, and passing it to the writer's thread."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

from emsd._core import Core, Fault, RecordBuffer
from emsd.common.recording.writer import Chunk, ChunkStart, Trigger, Writer
from emsd.common.retry import TokenBucket
from emsd.common.schema.faults import active_faults
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.disk_job import DiskJob

FLUSH_PERIOD_S = 5.0
MAX_WAITING_CHUNKS = 12
BEFORE_FAULT_S = 30.0
BEFORE_CRANK_S = 5.0
# For each fault, so that a loose contact does not push out all other snapshots.
SNAPSHOT_BURST = 5
SNAPSHOT_EVERY_S = 600.0


class Recorder:
    def __init__(
        self, config: ResolvedConfig, core: Core, on_health: Callable[[bool], None]
    ) -> None:
        """The core must have all its sources."""
        self._core = core
        self._disk = DiskJob("record", config.settings.recordings_directory, on_health)
        self._writer = Writer(config.settings, core.added_sources())
        self._config = config.config_block
        self._buffer = RecordBuffer()
        self._start: ChunkStart | None = None
        self._crank_count = core.crank_count
        self._snapshot_limits: dict[str, TokenBucket] = defaultdict(
            partial(TokenBucket, SNAPSHOT_BURST, SNAPSHOT_EVERY_S)
        )
        self._waiting: deque[Chunk] = deque(maxlen=MAX_WAITING_CHUNKS)
        self._wanted = asyncio.Event()

    @property
    def buffer_is_filling(self) -> bool:
        return self._buffer.half_full

    def flush_if_due(self, now_s: float) -> None:
        """After a step, about once a second."""
        if self._start is None:
            self._core.record_buffer = self._buffer
            self._begin(0)
        elif (
            now_s + self._core.period_s - self._start.time_s > FLUSH_PERIOD_S
            or self.buffer_is_filling
            or self._buffer.faults_raised
        ):
            self._flush()

    def reconfigured(self, config: bytes) -> None:
        """Before the next step."""
        self._config = config
        self._flush()

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            await self._write_waiting()

    async def close(self) -> None:
        self._flush()
        await self._disk.finish()
        await self._write_waiting()

    def _begin(self, number: int) -> None:
        self._start = ChunkStart(number, self._core.time_s, self._core.checkpoint(), self._config)

    def _flush(self) -> None:
        if self._start is None:
            return
        lost = self._buffer.overflowed
        if lost or len(self._waiting) == MAX_WAITING_CHUNKS:
            self._disk.report("the disk is too slow, or the inputs too many")
        triggers, unix_offset_s = self._triggers(), time.time() - time.monotonic()
        self._waiting.append(
            Chunk(self._start, self._core.time_s, unix_offset_s, self._buffer.take(), triggers)
        )
        self._wanted.set()
        self._begin(self._start.number + 1 + lost)  # a missing number marks a gap

    def _triggers(self) -> list[Trigger]:
        core, triggers = self._core, []
        raised = active_faults(self._buffer.faults_raised & ~(1 << Fault.RECORDER_FAILED))
        if names := [name for name in raised if self._snapshot_limits[name].take(core.time_s)]:
            triggers.append(Trigger("faults", names, core.time_s - 1 - BEFORE_FAULT_S))
        if core.crank_count != self._crank_count:
            self._crank_count = core.crank_count
            triggers.append(
                Trigger("cranks", ["crank"], core.last_crank()["time_s"] - BEFORE_CRANK_S)
            )
        return triggers

    async def _write_waiting(self) -> None:
        while self._waiting:
            await self._disk.run(partial(self._writer.write, self._waiting.popleft()))
