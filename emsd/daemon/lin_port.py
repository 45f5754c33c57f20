"""A LIN port and its thread: a master that follows the sensor mode, or a listener."""

from __future__ import annotations

import asyncio
import logging
import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from emsd._core import SensorMode
from emsd.common.buses._lin import Listener, Master, Outcome
from emsd.common.buses.lin_plan import LinPlan
from emsd.common.schema.fields import in_standby
from emsd.daemon.bus import Bus, HealthReporter, ignore
from emsd.daemon.lin_uart import Uart, open_port
from emsd.daemon.tick_loop import is_real_time

if TYPE_CHECKING:
    from emsd.common.config.lin_settings import LinBus


MAX_BAD_SLOT_SHARE = 0.1
# How often a passive port is read, at most.
READ_PERIOD_S = 0.002
PARKED_READ_PERIOD_S = 0.1

log = logging.getLogger(__name__)


@dataclass
class LinDetails:
    """What explains a port's outcomes, since it was last opened."""

    uart: Uart | None = None
    is_real_time: bool = False  # its thread
    delays: dict[str, float] = field(default_factory=dict)  # the master's
    unready_count: int = 0
    byte_count: int = 0  # the listener's
    header_count: int = 0


class LinPort(Bus):
    def __init__(
        self,
        config: LinBus,
        plan: LinPlan,
        on_frame: Callable[[int, bytes, float], None],
        on_sample: Callable[[], None],
        on_health: HealthReporter = ignore,
        on_quality: HealthReporter = ignore,
    ) -> None:
        super().__init__(f"LIN {config.port}", on_health, on_quality)
        self._config = config
        self._plan = plan
        self._on_frame = on_frame
        self._on_sample = on_sample
        self._master: Master | None = None
        self._listener: Listener | None = None
        self._warned: set[str] = set()
        self._tick_at_s = self._tick_s = 0.0
        self._sampling = self._answered = False
        self._counted: Counter[Outcome] = Counter()
        self.outcomes: Counter[Outcome] = Counter()
        self.details = LinDetails()
        self.on_answers: HealthReporter = ignore
        self.executor: Executor | None = None  # of the thread. Default: the event loop's.

    async def serve(self, on_open: Callable[[], None]) -> BaseException:
        try:
            resources, uart = await asyncio.to_thread(self._open)
            with resources:
                self.details = LinDetails(uart)
                on_open()
                for warning in uart.warnings(self._plan):
                    self._warn_once(warning)
                run = self._run_listener if self._config.passive else self._run_master
                errno = await run(uart.fd)
                return OSError(errno, os.strerror(errno))
        except OSError as error:
            return error

    def set_sensor_mode(self, mode: int, tick_at_s: float, tick_s: float) -> None:
        self._sensor_mode, self._tick_at_s, self._tick_s = mode, tick_at_s, tick_s
        if self._listener:
            self._pace_listener(self._listener)
        elif self._plan.command_id is None:
            self._run_table()

    def command(self, data: bytes, expires_s: float) -> None:
        if self._master:
            self._master.command(data, expires_s)

    def begin_sample(self) -> bool:
        """Read the sensor once. False if no `on_sample` will follow."""
        if self._master is None or self._sampling or self._plan.command_id is not None:
            return False
        self._run_table()
        return True

    def poll(self, now_s: float) -> None:
        if node := self._master or self._listener:
            for frame in node.take(now_s):
                self._answered = True
                self._on_frame(*frame)

    def check_health(self) -> None:
        if node := self._master or self._listener:
            counted = Counter(node.outcomes())
            recent = counted - self._counted
            self._counted = counted
            self.outcomes += recent
            if recent:
                self._on_health(recent[Outcome.NO_ECHO] < recent.total())
                bad = recent[Outcome.INCOMPLETE] + recent[Outcome.CORRUPT]
                self._on_quality(bad <= MAX_BAD_SLOT_SHARE * recent.total())
                self.on_answers(not recent[Outcome.NO_RESPONSE] or self._answered)
                self._answered = False
        if self._listener:
            self.details.byte_count = self._listener.byte_count
            self.details.header_count = self._listener.header_count
        if self._master:
            self.details.delays = self._master.delays()
            self.details.unready_count = self._master.unready_count
            if self.details.unready_count:
                flag = self._config.busy_flag
                self._warn_once(f'{flag} did not say "ready", and the sensor is read regardless')

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", self._label, message)

    def _run_table(self) -> None:
        """Repeatedly with the ignition on, otherwise once. A regulator's runs while commanded."""
        if self._master and self._plan.command_id is not None:
            self._master.start(self._plan.tables[SensorMode.ENGINE_ON], True, then_sleep=False)
        elif self._master:
            self._sampling = self._sensor_mode != SensorMode.ENGINE_ON
            self._master.start(
                self._plan.tables[self._sensor_mode],
                repeat=not self._sampling,
                then_sleep=in_standby(self._sensor_mode),
                tick_at_s=self._tick_at_s,
                tick_s=self._tick_s,
            )

    def _open(self) -> tuple[ExitStack, Uart]:
        with ExitStack() as resources:
            uart = open_port(self._config, self._plan.baud, resources)
            return resources.pop_all(), uart

    async def _run_listener(self, fd: int) -> int:
        listener = Listener(fd, self._plan.baud, self._plan.overheard)
        self._listener, self._counted = listener, Counter()
        self._pace_listener(listener)
        self._on_health(True)  # silence is no failure: the other master may be asleep
        running = asyncio.get_running_loop().run_in_executor(self.executor, listener.run)
        try:
            return await asyncio.shield(running)
        finally:
            self.check_health()
            self._listener = None
            listener.stop()
            await running  # the port must outlive the thread

    def _pace_listener(self, listener: Listener) -> None:
        ignition_on = self._sensor_mode == SensorMode.ENGINE_ON
        listener.set_read_period(READ_PERIOD_S if ignition_on else PARKED_READ_PERIOD_S)

    async def _run_master(self, fd: int) -> int:
        loop = asyncio.get_running_loop()
        master = Master(
            fd,
            self._plan.baud,
            break_by_baud=self._config.break_method == "baud",
            margin_s=self._config.response_margin_s,
            wake_up_s=self._plan.wake_up_s,
            command_id=-1 if self._plan.command_id is None else self._plan.command_id,
            sends_sleep=self._plan.sends_sleep,
        )
        if flag := self._plan.busy_flag:
            master.set_busy_flag(flag.slot, flag.mask)
        self._master, self._counted = master, Counter()
        self._run_table()
        loop.add_reader(master.done_fd, self._sampled, master)
        running = loop.run_in_executor(self.executor, self._on_thread, master)
        try:
            return await asyncio.shield(running)
        finally:
            self.check_health()
            self._master = None
            loop.remove_reader(master.done_fd)
            master.stop()
            await running  # the port must outlive the thread
            if self._sampling:  # the step that waits for this sample must still come
                self._sampling = False
                loop.call_soon(self._on_sample)

    def _on_thread(self, master: Master) -> int:
        self.details.is_real_time = is_real_time()
        return master.run()

    def _sampled(self, master: Master) -> None:
        os.eventfd_read(master.done_fd)
        self._sampling = False
        self.check_health()
        self._on_sample()
