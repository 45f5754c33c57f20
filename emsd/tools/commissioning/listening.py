"""Capturing the buses through the daemon's own drivers. Nothing here sends a command."""

import asyncio
import os
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import can

from emsd._core import SensorMode
from emsd.common.buses._wire import CanMonitor
from emsd.common.config.secrets import without_options
from emsd.common.errors import reason
from emsd.daemon.bus import Bus, ignore
from emsd.daemon.can_port import POLL_PERIOD_S, CanPort
from emsd.daemon.lin_port import LinPort
from emsd.tools.commissioning.can_checks import needed_fd_messages
from emsd.tools.commissioning.capture import BusCapture

MAX_OPEN_S = 10.0
MAX_CLOSE_S = 3.0
LIN_PRIORITY = 48  # as in the daemon, where the LIN thread is one below the tick


def _ask_for_lin_priority() -> None:
    with suppress(OSError):  # a shortfall's finding then says so
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(LIN_PRIORITY))


class _Listener:
    def __init__(self, capture: BusCapture, names: Collection[str]) -> None:
        self.failures: dict[str, str] = {}
        self._capture = capture
        settings = capture.vehicle.settings
        self._can = {
            name: CanPort(
                bus,
                [],
                CanMonitor(partial(self._on_can, name)),
                ignore,
                listen_only=True,
                fd_messages=needed_fd_messages(capture.vehicle, name),
            )
            for name, bus in settings.can_buses.items()
        }
        self._lin = {
            name: LinPort(
                settings.lin_buses[name],
                lin.listening_plan,
                partial(capture.receive_lin, bus=name),
                ignore,
            )
            for name, lin in capture.vehicle.lin.items()
        }
        self._buses = {name: bus for name, bus in (self._can | self._lin).items() if name in names}
        self._tasks: list[asyncio.Task[None]] = []

    async def run(self, duration_s: float) -> None:
        lin_threads = ThreadPoolExecutor(len(self._lin) or 1, initializer=_ask_for_lin_priority)
        for lin_port in self._lin.values():
            lin_port.executor = lin_threads
        try:
            for name, bus in self._buses.items():
                await self._open(name, bus)
            while self._capture.duration_s < duration_s and self._buses.keys() - self.failures:
                await asyncio.sleep(POLL_PERIOD_S)
                self._step(time.monotonic())
        finally:
            for task in self._tasks:
                task.cancel()
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=MAX_CLOSE_S)
            lin_threads.shutdown(wait=False)

    async def _open(self, name: str, bus: Bus) -> None:
        settled = asyncio.Event()

        async def serve() -> None:
            self._fail(name, await bus.serve(settled.set))
            settled.set()

        # Control depends on the rates with the engine running, so those are the ones to test.
        bus.set_sensor_mode(SensorMode.ENGINE_ON, 0, 0)
        self._tasks.append(asyncio.create_task(serve()))
        try:
            await asyncio.wait_for(settled.wait(), MAX_OPEN_S)
        except TimeoutError:
            self.failures[name] = f"it has not opened in {MAX_OPEN_S:g} s"

    def _step(self, now_s: float) -> None:
        for name, bus in self._buses.items():
            try:
                bus.poll(now_s)
            except Exception as error:  # each interface's driver has exceptions of its own
                self._fail(name, error)
            bus.check_health()
        for name, can_port in self._can.items():
            self._capture.traffic[name].error_frames = can_port.error_frames
            self._capture.traffic[name].fd_problem = can_port.fd_problem
        for name, lin_port in self._lin.items():
            self._capture.lin_outcomes[name] = lin_port.outcomes.copy()
            self._capture.lin_details[name] = replace(lin_port.details)
        self._capture.step(now_s)

    def _on_can(self, bus: str, frame_id: int, extended: bool, data: bytes, time_s: float) -> None:
        frame = can.Message(arbitration_id=frame_id, is_extended_id=extended, data=data)
        self._capture.receive_can(frame, time_s, bus)

    def _fail(self, name: str, error: BaseException) -> None:
        options = [bus.options for bus in self._capture.vehicle.settings.can_buses.values()]
        self.failures[name] = without_options(reason(error), options)


def listen(capture: BusCapture, buses: Collection[str], duration_s: float) -> dict[str, str]:
    """Until the time is up, or Ctrl-C. Returns the cause for each bus that failed."""
    listener = _Listener(capture, buses)
    with suppress(KeyboardInterrupt):
        asyncio.run(listener.run(duration_s))
    return listener.failures
