"""The CAN interface, kept open, read on the event loop and written without waiting."""

from __future__ import annotations

import asyncio
import logging
import termios
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import can
from can.typechecking import CanFilter

from emsd._core import SensorMode
from emsd.common.buses._wire import CanDecoder, Link, SlcanLink, SocketLink
from emsd.common.buses.readers import can_filter
from emsd.common.config.secrets import without_options
from emsd.common.errors import reason
from emsd.common.python_can_internals import close_slcan_port_if_full, descriptor
from emsd.common.schema.fields import in_standby
from emsd.daemon.bus import Bus, HealthReporter, ignore
from emsd.daemon.can_driver import bus_arguments, fd_obstacle, in_driver_thread, open_bus
from emsd.daemon.slcan_bus import SlcanBus
from emsd.daemon.timing import MIN_RATE_WINDOW_S

if TYPE_CHECKING:
    from emsd.common.config.can_settings import CanBus


POLL_PERIOD_S = 0.005
PARKED_POLL_PERIOD_S = 1.0
SLOW_OPEN_S = 3.0
MAX_ERROR_FRAMES_PER_S = 10

_FAST_LINKS: dict[str, type[Link]] = {"socketcan": SocketLink, "slcan": SlcanLink}

log = logging.getLogger(__name__)


class CanPort(Bus):
    """With the ignition on, the tick polls for frames. Otherwise they wake the process.

    It is healthy while the frames of `vital_ids` leave. Others that leave must not hide those.
    """

    def __init__(
        self,
        config: CanBus,
        filters: list[CanFilter],
        decoder: CanDecoder,
        on_input: Callable[[float], None],
        on_health: HealthReporter = ignore,
        on_quality: HealthReporter = ignore,
        *,
        listen_only: bool = False,
        fd_messages: Sequence[str] = (),
        vital_ids: frozenset[int] = frozenset(),
    ) -> None:
        super().__init__(f"CAN {config.channel}", on_health, on_quality)
        self.on_opened: Callable[[], None] = ignore
        self.on_recovered: Callable[[], None] = ignore  # its frames leave again
        self.fd_problem: str | None = None
        self.dialect: str | None = None  # of an slcan adapter
        self._config = config
        self._fd_messages = fd_messages
        self._vital_ids = vital_ids
        self._filters = filters
        self._listen_only = listen_only
        self._decoder = decoder
        self._on_input = on_input
        self._link: Link | None = None
        self._fd = -1
        self._failure: BaseException | None = None
        self._changed = asyncio.Event()
        self._accepting = self._link_healthy = True
        self._earlier_error_frames = self._checked_error_frames = 0
        self._earlier_refused_frames = 0
        self._checked_s = 0.0

    @property
    def error_frames(self) -> int:
        return self._earlier_error_frames + (self._link.error_frames if self._link else 0)

    def status(self) -> dict[str, object]:
        refused = self._earlier_refused_frames + (self._link.refused_frames if self._link else 0)
        return {
            "open": self._link is not None,
            "dialect": self.dialect,
            "refused_frames": refused,
            "error_frames": self.error_frames,
            "fd_problem": self.fd_problem,
        }

    async def serve(self, on_open: Callable[[], None]) -> BaseException:
        interface, needs_fd = self._config.interface, bool(self._fd_messages)
        arguments = bus_arguments(self._config, self._filters, self._listen_only, needs_fd)
        overdue = asyncio.get_running_loop().call_later(SLOW_OPEN_S, self._on_health, False)
        try:
            bus = await in_driver_thread(interface, lambda: open_bus(arguments))
        except Exception as error:  # each interface's driver has exceptions of its own
            return can.CanError(without_options(reason(error), self._config.options))
        finally:
            overdue.cancel()
        fd = self._fd = descriptor(bus)
        kind = _FAST_LINKS.get(interface, Link) if fd >= 0 else Link
        link = self._link = kind(bus, fd, self._decoder, self._vital_ids)
        self._failure, self._accepting, self._link_healthy = None, True, True
        self.dialect = bus.dialect if isinstance(bus, SlcanBus) else None
        try:
            on_open()
            self._check_fd(bus)
            self._report_health(link)
            self.on_opened()
            while self._failure is None:
                self._changed.clear()
                await self._listen(link, fd)
            return self._failure
        finally:
            self._earlier_error_frames += link.error_frames
            self._earlier_refused_frames += link.refused_frames
            self._link = None
            with suppress(Exception):  # an unplugged adapter takes no close command
                if kind is SlcanLink:
                    close_slcan_port_if_full(bus, fd)
                await in_driver_thread(interface, bus.shutdown)

    def set_sensor_mode(self, mode: int, tick_at_s: float, tick_s: float) -> None:
        self._sensor_mode = mode
        self._changed.set()

    def poll(self, now_s: float) -> None:
        link = self._link
        if link is None:
            return
        try:
            link.read(now_s)
        except (can.CanError, OSError) as error:
            self._failure = error
            self._changed.set()
        if link.healthy != self._link_healthy:
            self._report_health(link)

    def check_health(self) -> None:
        now_s = time.monotonic()
        if (window_s := now_s - self._checked_s) >= MIN_RATE_WINDOW_S:
            errors = self.error_frames - self._checked_error_frames
            self._on_quality(errors <= MAX_ERROR_FRAMES_PER_S * window_s)
            self._checked_error_frames, self._checked_s = self.error_frames, now_s

    def send(self, frame: can.Message) -> bool:
        """Send now or not at all: a request that waited in a queue would be stale."""
        link = self._link
        if link is None or self._listen_only:
            return False
        try:
            accepted = link.send(frame)
        except (can.CanError, OSError):
            accepted = False
        if not accepted:
            link.refuse(frame.arbitration_id)
            if self._accepting and isinstance(link, SlcanLink):
                with suppress(termios.error):  # what waits in the port would reach the ECU late
                    termios.tcflush(self._fd, termios.TCOFLUSH)
        self._accepting = accepted
        if link.healthy != self._link_healthy:
            self._report_health(link)
        return accepted

    def judge_as_refused(self, frame: can.Message) -> None:
        """For a frame that is held back because the one that must go first was refused."""
        if link := self._link:
            link.judge(frame.arbitration_id, False)
            self._report_health(link)

    def watch(
        self, frames: tuple[int, int, bool], on_frame: Callable[[int, bytes, float], None]
    ) -> None:
        """Call it before the port is opened."""
        self._filters = [*self._filters, can_filter(frames)]
        self._decoder.watch(frames, on_frame)

    def _check_fd(self, bus: can.BusABC) -> None:
        """The port stays open, since its classic frames are still of use."""
        problem = None
        if self._fd_messages and (obstacle := fd_obstacle(self._config, bus)):
            problem = f"CAN FD is needed for {', '.join(self._fd_messages)}. {obstacle}"
        if problem and problem != self.fd_problem:
            log.error("%s: %s", self._label, problem)
        self.fd_problem = problem

    def _report_health(self, link: Link) -> None:
        was_healthy, self._link_healthy = self._link_healthy, link.healthy
        self._on_health(link.healthy and not self.fd_problem)
        if link.healthy and not was_healthy:
            self.on_recovered()

    async def _listen(self, link: Link, fd: int) -> None:
        """Until the mode changes, the link fails, or it is time to poll again."""
        loop = asyncio.get_running_loop()
        if self._sensor_mode == SensorMode.ENGINE_ON:
            await self._changed.wait()
            return
        self._on_readable(link)
        if link.more_waiting:  # what the driver has taken will not make the descriptor readable
            await asyncio.sleep(0)
        elif fd < 0:
            parked = in_standby(self._sensor_mode)
            await asyncio.sleep(PARKED_POLL_PERIOD_S if parked else POLL_PERIOD_S)
        else:
            loop.add_reader(fd, self._on_readable, link)
            try:
                await self._changed.wait()
            finally:
                loop.remove_reader(fd)

    def _on_readable(self, link: Link) -> None:
        now_s = time.monotonic()
        self.poll(now_s)
        if link.more_waiting:
            self._changed.set()
        if link.received_input:
            self._on_input(now_s)
