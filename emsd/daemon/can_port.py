"""The CAN interface, kept open, read on the event loop and written without waiting."""

import asyncio
import termios
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any, TypeVar

import can
from can.typechecking import CanFilter

from emsd._core import SensorMode
from emsd.common.buses._wire import CanDecoder, Link, SlcanLink, SocketLink
from emsd.common.buses.can_inputs import can_filter
from emsd.common.config.can_settings import CanBus
from emsd.common.config.secrets import without_options
from emsd.common.errors import reason
from emsd.common.python_can_internals import close_slcan_port_if_full, descriptor
from emsd.common.schema.fields import in_standby
from emsd.daemon.bus import Bus, HealthReporter, ignore
from emsd.daemon.timing import MIN_RATE_WINDOW_S

POLL_PERIOD_S = 0.005
PARKED_POLL_PERIOD_S = 1.0
SLOW_OPEN_S = 3.0
MAX_ERROR_FRAMES_PER_S = 10

Result = TypeVar("Result")

_FAST_LINKS: dict[str, type[Link]] = {"socketcan": SocketLink, "slcan": SlcanLink}


def bus_arguments(config: CanBus, filters: list[CanFilter], listen_only: bool) -> dict[str, Any]:
    arguments: dict[str, Any] = {"interface": config.interface, "channel": config.channel}
    if config.bitrate:
        arguments["bitrate"] = config.bitrate
    if config.interface == "slcan":
        arguments |= {"sleep_after_open": 0, "timeout": 0}
    arguments |= config.options | {"ignore_config": True}
    if config.interface == "socketcan":
        # Elsewhere python-can would filter in Python, which is slower than our own look-up.
        # Our own frames would look like those of another sender.
        arguments |= {"can_filters": filters, "receive_own_messages": False}
    if config.interface == "slcan" and listen_only:  # it then does not even acknowledge
        arguments["listen_only"] = True
    return arguments


async def _in_daemon_thread(call: Callable[[], Result]) -> Result:
    """An adapter that takes no bytes hangs its driver, and that must not hold up an exit."""
    done: Future[Result] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            done.set_result(call())
        except Exception as error:
            done.set_exception(error)

    Thread(target=work, name="can-driver", daemon=True).start()
    return await asyncio.wrap_future(done)


class CanPort(Bus):
    """With the ignition on, the tick polls for frames. Otherwise they wake the process."""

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
    ) -> None:
        super().__init__(f"CAN {config.channel}", on_health, on_quality)
        self._config = config
        self._filters = filters
        self._listen_only = listen_only
        self._decoder = decoder
        self._on_input = on_input
        self._link: Link | None = None
        self._fd = -1
        self._failure: BaseException | None = None
        self._changed = asyncio.Event()
        self._accepting, self._bus_off = True, False
        self._earlier_error_frames = self._checked_error_frames = 0
        self._checked_s = 0.0

    @property
    def error_frames(self) -> int:
        return self._earlier_error_frames + (self._link.error_frames if self._link else 0)

    async def serve(self, on_open: Callable[[], None]) -> BaseException:
        arguments = bus_arguments(self._config, self._filters, self._listen_only)
        overdue = asyncio.get_running_loop().call_later(SLOW_OPEN_S, self._on_health, False)
        try:
            bus = await _in_daemon_thread(lambda: can.Bus(**arguments))
        except Exception as error:  # each interface's driver has exceptions of its own
            return can.CanError(without_options(reason(error), self._config.options))
        finally:
            overdue.cancel()
        fd = self._fd = descriptor(bus)
        kind = _FAST_LINKS.get(self._config.interface, Link) if fd >= 0 else Link
        link = self._link = kind(bus, fd, self._decoder)
        self._failure, self._accepting, self._bus_off = None, True, False
        try:
            on_open()
            self._on_health(True)
            while self._failure is None:
                self._changed.clear()
                await self._listen(link, fd)
            return self._failure
        finally:
            self._earlier_error_frames += link.error_frames
            self._link = None
            with suppress(Exception):  # an unplugged adapter takes no close command
                if kind is SlcanLink:
                    close_slcan_port_if_full(bus, fd)
                await _in_daemon_thread(bus.shutdown)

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
        if link.bus_off != self._bus_off:
            self._bus_off = link.bus_off
            self._report_health()

    def check_health(self) -> None:
        now_s = time.monotonic()
        if (window_s := now_s - self._checked_s) >= MIN_RATE_WINDOW_S:
            errors = self.error_frames - self._checked_error_frames
            self._on_quality(errors <= MAX_ERROR_FRAMES_PER_S * window_s)
            self._checked_error_frames, self._checked_s = self.error_frames, now_s

    def send(self, frame: can.Message) -> None:
        """Send now or not at all: a request that waited in a queue would be stale."""
        if self._link is None or self._listen_only:
            return
        try:
            accepted = self._link.send(frame)
        except (can.CanError, OSError):
            accepted = False
        if accepted != self._accepting:
            self._accepting = accepted
            if not accepted and isinstance(self._link, SlcanLink):
                with suppress(termios.error):  # what waits in the port would reach the ECU late
                    termios.tcflush(self._fd, termios.TCOFLUSH)
            self._report_health()

    def watch(
        self, frames: tuple[int, int, bool], on_frame: Callable[[int, bytes, float], None]
    ) -> None:
        """Call it before the port is opened."""
        self._filters = [*self._filters, can_filter(frames)]
        self._decoder.watch(frames, on_frame)

    def _report_health(self) -> None:
        self._on_health(self._accepting and not self._bus_off)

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
