"""The LIN master's port and thread, following the sensor mode."""

import asyncio
import os
import termios
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import serial

from emsd._core import SensorMode
from emsd.common.buses._lin import Master, Outcome
from emsd.common.buses.lin_schedule import LinPlan
from emsd.common.config.lin_settings import LinBus
from emsd.common.schema.fields import in_standby
from emsd.daemon.bus import Bus, HealthReporter, ignore

MAX_BAD_SLOT_SHARE = 0.1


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
        self._tick_at_s = self._tick_s = 0.0
        self._sampling = self._answered = False
        self._counted: Counter[Outcome] = Counter()
        self.outcomes: Counter[Outcome] = Counter()
        self.on_answers: HealthReporter = ignore

    async def serve(self, on_open: Callable[[], None]) -> BaseException:
        try:
            with await asyncio.to_thread(self._open) as port:
                on_open()
                return await self._run_master(port.fileno())
        except (OSError, ValueError, termios.error) as error:
            return error

    def set_sensor_mode(self, mode: int, tick_at_s: float, tick_s: float) -> None:
        self._sensor_mode, self._tick_at_s, self._tick_s = mode, tick_at_s, tick_s
        if self._plan.command_id is None:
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
        if self._master:
            for frame in self._master.take(now_s):
                self._answered = True
                self._on_frame(*frame)

    def check_health(self) -> None:
        if self._master:
            counted = Counter(self._master.outcomes())
            recent = counted - self._counted
            self._counted = counted
            self.outcomes += recent
            if recent:
                self._on_health(recent[Outcome.NO_ECHO] < recent.total())
                bad = recent[Outcome.INCOMPLETE] + recent[Outcome.CORRUPT]
                self._on_quality(bad <= MAX_BAD_SLOT_SHARE * recent.total())
                self.on_answers(not recent[Outcome.NO_RESPONSE] or self._answered)
                self._answered = False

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

    def _open(self) -> serial.Serial:
        port = serial.Serial(self._config.port, self._plan.baud, exclusive=True)
        with suppress(ValueError):  # USB adapters need it; other drivers may refuse it
            port.set_low_latency_mode(True)
        return port

    async def _run_master(self, fd: int) -> OSError:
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
        self._master, self._counted = master, Counter()
        self._run_table()
        loop.add_reader(master.done_fd, self._sampled, master)
        running = loop.run_in_executor(None, master.run)
        try:
            errno = await asyncio.shield(running)
        finally:
            self.check_health()
            self._master = None
            loop.remove_reader(master.done_fd)
            master.stop()
            await running  # the port must outlive the thread
            if self._sampling:  # the step that waits for this sample must still come
                self._sampling = False
                loop.call_soon(self._on_sample)
        return OSError(errno, os.strerror(errno))

    def _sampled(self, master: Master) -> None:
        os.eventfd_read(master.done_fd)
        self._sampling = False
        self.check_health()
        self._on_sample()
