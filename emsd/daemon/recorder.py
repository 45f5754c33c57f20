"""Taking the core's tape every few seconds, and handing it to the writer's thread."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

from emsd._core import Core, Fault, RecordBuffer
from emsd.common.recording.config import config_block
from emsd.common.recording.writer import Event, Start, Take, Writer
from emsd.common.schema.faults import active_faults
from emsd.common.token_bucket import TokenBucket
from emsd.common.vehicle import Vehicle
from emsd.daemon.disk_job import DiskJob

TAKE_PERIOD_S = 5.0
MAX_WAITING_TAKES = 12
BEFORE_FAULT_S = 30.0
BEFORE_CRANK_S = 5.0
# For each fault, so that a loose contact does not push out all other snapshots.
SNAPSHOT_BURST = 5
SNAPSHOT_EVERY_S = 600.0


class Recorder:
    def __init__(self, vehicle: Vehicle, core: Core, on_health: Callable[[bool], None]) -> None:
        """The core must have all its sources."""
        self._core = core
        self._disk = DiskJob("record", vehicle.settings.recordings_directory, on_health)
        self._writer = Writer(vehicle.settings, core.added_sources())
        self._config = config_block(vehicle)
        self._tape = RecordBuffer()
        self._start: Start | None = None
        self._crank_count = core.crank_count
        self._budgets: dict[str, TokenBucket] = defaultdict(
            partial(TokenBucket, SNAPSHOT_BURST, SNAPSHOT_EVERY_S)
        )
        self._waiting: deque[Take] = deque(maxlen=MAX_WAITING_TAKES)
        self._wanted = asyncio.Event()

    @property
    def buffer_is_filling(self) -> bool:
        return self._tape.half_full

    def consider(self, now_s: float) -> None:
        """After a step, about once a second."""
        if self._start is None:
            self._core.record_buffer = self._tape
            self._begin(0)
        elif (
            now_s + self._core.period_s - self._start.time_s > TAKE_PERIOD_S
            or self.buffer_is_filling
            or self._tape.faults_raised
        ):
            self._take()

    def reconfigured(self, config: bytes) -> None:
        """Before the next step."""
        self._config = config
        self._take()

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            await self._write_waiting()

    async def close(self) -> None:
        self._take()
        await self._disk.finish()
        await self._write_waiting()

    def _begin(self, number: int) -> None:
        self._start = Start(number, self._core.time_s, self._core.checkpoint(), self._config)

    def _take(self) -> None:
        if self._start is None:
            return
        lost = self._tape.overflowed
        if lost or len(self._waiting) == MAX_WAITING_TAKES:
            self._disk.note("the disk is too slow, or the inputs too many")
        events, unix_offset_s = self._events(), time.time() - time.monotonic()
        self._waiting.append(
            Take(self._start, self._core.time_s, unix_offset_s, self._tape.take(), events)
        )
        self._wanted.set()
        self._begin(self._start.number + 1 + lost)  # a missing number marks a gap

    def _events(self) -> list[Event]:
        core, events = self._core, []
        raised = active_faults(self._tape.faults_raised & ~(1 << Fault.RECORDER_FAILED))
        if names := [name for name in raised if self._budgets[name].take(core.time_s)]:
            events.append(Event("faults", names, core.time_s - 1 - BEFORE_FAULT_S))
        if core.crank_count != self._crank_count:
            self._crank_count = core.crank_count
            events.append(Event("cranks", ["crank"], core.last_crank()["time_s"] - BEFORE_CRANK_S))
        return events

    async def _write_waiting(self) -> None:
        while self._waiting:
            await self._disk.run(partial(self._writer.write, self._waiting.popleft()))
