"""The CAN interface, kept open, read on the event loop and written without waiting."""

import asyncio
import select
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

import can
from can.typechecking import CanFilter

from emsd.config.secrets import without_options
from emsd.config.settings import Can
from emsd.errors import reason
from emsd.retry import Retry
from emsd.service import slcan

# A saturated bus must leave the event loop time for the tick.
MOST_FRAMES_AT_ONCE = 32
POLL_PERIOD_S = 0.005
PARKED_POLL_PERIOD_S = 1.0
SLOW_OPEN_S = 3.0
# SocketCAN's classes of error frame.
BUS_OFF, RESTARTED = 0x40, 0x100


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


class CanPort:
    def __init__(
        self,
        config: Can,
        filters: list[CanFilter],
        on_frame: Callable[[can.Message, float], None],
        on_health: Callable[[bool], None],
    ) -> None:
        self._config = config
        self._filters = filters
        self._on_frame = on_frame
        self._on_health = on_health
        self._bus: can.BusABC | None = None
        self._writable: select.poll | None = None
        self._accepting = True
        self._bus_off = False
        self._rest: asyncio.Handle | None = None
        self.error_frames = 0
        self.parked = False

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

    def send(self, frame: can.Message) -> None:
        """Send now or not at all: a request that waited in a queue would be stale."""
        if self._bus is None or self._config.listen_only:
            return
        # Even with no timeout, pyserial spins for as long as its port is full.
        accepted = self._writable is None or bool(self._writable.poll(0))
        if accepted:
            try:
                self._bus.send(frame, timeout=0)
            except (can.CanError, OSError):
                accepted = False
        if accepted != self._accepting:
            self._accepting = accepted
            if not accepted:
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

    def _note_error(self, frame: can.Message) -> None:
        self.error_frames += frame.is_error_frame
        if frame.is_error_frame and frame.arbitration_id & BUS_OFF:
            self._bus_off = True
        elif not frame.is_error_frame or frame.arbitration_id & RESTARTED:
            self._bus_off = False
        self._report_health()

    async def _serve(self, bus: can.BusABC) -> BaseException:
        """Read until the interface fails, and return why it did."""
        loop = asyncio.get_running_loop()
        ended: asyncio.Future[BaseException] = loop.create_future()
        slcan.read_in_chunks(bus)
        fd = -1
        with suppress(NotImplementedError, can.CanError):
            fd = bus.fileno()
        self._bus, self._writable, self._accepting, self._bus_off = bus, None, True, False
        try:
            if fd >= 0:
                self._writable = select.poll()
                self._writable.register(fd, select.POLLOUT)
                loop.add_reader(fd, self._on_readable, bus, ended)
            self._on_health(True)
            while fd < 0 and not ended.done():
                period_s = PARKED_POLL_PERIOD_S if self.parked else POLL_PERIOD_S
                await asyncio.sleep(0 if self._read(bus, ended) else period_s)
            return await ended
        finally:
            self._bus = None
            if fd >= 0:
                loop.remove_reader(fd)
            with suppress(Exception):  # an unplugged adapter cannot be told to close
                await asyncio.to_thread(slcan.close, bus, self._writable)

    def _on_readable(self, bus: can.BusABC, ended: asyncio.Future[BaseException]) -> None:
        if self._rest:
            self._rest.cancel()
        # What the driver has already taken from the descriptor will not make it readable again.
        if bus is self._bus and self._read(bus, ended):
            self._rest = asyncio.get_running_loop().call_soon(self._on_readable, bus, ended)

    def _read(self, bus: can.BusABC, ended: asyncio.Future[BaseException]) -> bool:
        """Whether more frames may be waiting."""
        for _ in range(MOST_FRAMES_AT_ONCE):
            try:
                frame = bus.recv(timeout=0)
            except (ValueError, IndexError):  # a garbled line from a serial adapter
                continue
            except (can.CanError, OSError) as error:
                if not ended.done():
                    ended.set_result(error)
                return False
            if frame is None:
                return False
            if frame.is_error_frame or self._bus_off:
                self._note_error(frame)
            self._on_frame(frame, time.monotonic())
        return True
