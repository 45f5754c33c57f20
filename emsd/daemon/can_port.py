"""The CAN interface, kept open, read on the event loop and written without waiting."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

import can
from can.typechecking import CanFilter

from emsd._core import SensorMode
from emsd.common.buses._wire import CanDecoder, Link, SlcanLink, SocketLink
from emsd.common.config.bus_settings import Can
from emsd.common.config.secrets import without_options
from emsd.common.errors import reason
from emsd.common.retry import Retry
from emsd.daemon import slcan

POLL_PERIOD_S = 0.005
PARKED_POLL_PERIOD_S = 1.0
SLOW_OPEN_S = 3.0

_FAST_LINKS: dict[str, type[Link]] = {"socketcan": SocketLink, "slcan": SlcanLink}


def bus_arguments(config: Can, filters: list[CanFilter]) -> dict[str, Any]:
    arguments: dict[str, Any] = {"interface": config.interface, "channel": config.channel}
    if config.bitrate:
        arguments["bitrate"] = config.bitrate
    if config.interface == "socketcan":
        # Elsewhere python-can would filter in Python, which is slower than our own look-up.
        arguments["can_filters"] = filters
    if config.interface == "slcan":
        arguments |= {"sleep_after_open": 0, "timeout": 0, "listen_only": config.listen_only}
    return arguments | config.options | {"ignore_config": True}


def _descriptor(bus: can.BusABC) -> int:
    """-1 if it has none. socketcand's driver has one, but does not tell."""
    with suppress(NotImplementedError, can.CanError, OSError):
        return getattr(bus, "_SocketCanDaemonBus__socket", bus).fileno()
    return -1


class CanPort:
    """With the ignition on, the tick collects the frames. Otherwise they wake the process."""

    def __init__(
        self,
        config: Can,
        filters: list[CanFilter],
        decoder: CanDecoder,
        on_input: Callable[[float], None],
        on_health: Callable[[bool], None],
    ) -> None:
        self._config = config
        self._filters = filters
        self._decoder = decoder
        self._on_input = on_input
        self._on_health = on_health
        self._bus: can.BusABC | None = None
        self._link: Link | None = None
        self._failure: BaseException | None = None
        self._changed = asyncio.Event()
        self._mode: int = SensorMode.ENGINE_OFF
        self._accepting, self._bus_off = True, False
        self._earlier_error_frames = 0

    @property
    def error_frames(self) -> int:
        return self._earlier_error_frames + (self._link.error_frames if self._link else 0)

    async def run(self) -> None:
        retry = Retry(f"CAN {self._config.channel}")
        arguments = bus_arguments(self._config, self._filters)
        while True:
            try:
                bus = await self._open(arguments)
            except Exception as error:  # each interface's driver has exceptions of its own
                cause = without_options(reason(error), self._config.options)
                failure: BaseException = can.CanError(cause)
            else:
                retry.succeeded()
                failure = await self._serve(bus)
            self._on_health(False)
            await retry.failed(failure)

    def enter(self, mode: int) -> None:
        self._mode = mode
        self._changed.set()

    def collect(self, now_s: float) -> None:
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

    def send(self, frame: can.Message) -> None:
        """Send now or not at all: a request that waited in a queue would be stale."""
        if self._link is None or self._config.listen_only:
            return
        try:
            accepted = self._link.send(frame)
        except (can.CanError, OSError):
            accepted = False
        if accepted != self._accepting:
            self._accepting = accepted
            if self._bus and not accepted:
                slcan.drop_unsent(self._bus)
            self._report_health()

    async def _open(self, arguments: dict[str, Any]) -> can.BusABC:
        """An adapter that takes no bytes hangs its driver, and that must not hold up an exit."""
        opened: Future[can.BusABC] = Future()
        opened.set_running_or_notify_cancel()

        def open_bus() -> None:
            try:
                opened.set_result(can.Bus(**arguments))
            except Exception as error:
                opened.set_exception(error)

        Thread(target=open_bus, name="can-open", daemon=True).start()
        overdue = asyncio.get_running_loop().call_later(SLOW_OPEN_S, self._on_health, False)
        try:
            return await asyncio.wrap_future(opened)
        finally:
            overdue.cancel()

    def _report_health(self) -> None:
        self._on_health(self._accepting and not self._bus_off)

    async def _serve(self, bus: can.BusABC) -> BaseException:
        """Read until the interface fails, and return why it did."""
        fd = _descriptor(bus)
        kind = _FAST_LINKS.get(self._config.interface, Link) if fd >= 0 else Link
        link = self._link = kind(bus, fd, self._decoder)
        self._bus, self._failure, self._accepting, self._bus_off = bus, None, True, False
        try:
            self._on_health(True)
            while self._failure is None:
                self._changed.clear()
                await self._listen(link, fd)
            return self._failure
        finally:
            self._earlier_error_frames += link.error_frames
            self._bus = self._link = None
            with suppress(Exception):  # an unplugged adapter cannot be told to close
                await asyncio.to_thread(slcan.close, bus, fd)

    async def _listen(self, link: Link, fd: int) -> None:
        """Until the mode changes, the link fails, or it is time to look again."""
        loop = asyncio.get_running_loop()
        if self._mode == SensorMode.ENGINE_ON:
            await self._changed.wait()
            return
        self._on_readable(link)
        if link.more_waiting:  # what the driver has taken will not make the descriptor readable
            await asyncio.sleep(0)
        elif fd < 0:
            parked = self._mode == SensorMode.STANDBY
            await asyncio.sleep(PARKED_POLL_PERIOD_S if parked else POLL_PERIOD_S)
        else:
            loop.add_reader(fd, self._on_readable, link)
            try:
                await self._changed.wait()
            finally:
                loop.remove_reader(fd)

    def _on_readable(self, link: Link) -> None:
        now_s = time.monotonic()
        self.collect(now_s)
        if link.more_waiting:
            self._changed.set()
        if link.heard_input:
            self._on_input(now_s)
