"""Feeding a survey from the buses. Nothing here can send a CAN frame."""

import os
import termios
import time
from collections import Counter, deque
from collections.abc import Collection
from contextlib import ExitStack, suppress
from threading import Event, Thread

import can
import serial

from emsd._core import SensorMode
from emsd.common.buses._lin import Master
from emsd.common.buses.lin_schedule import LinPlan
from emsd.common.config.bus_settings import Can, Lin
from emsd.common.config.secrets import without_options
from emsd.common.errors import reason
from emsd.daemon.can_port import bus_arguments
from emsd.tools.commissioning.slcan_lines import read_in_chunks
from emsd.tools.commissioning.survey import Survey

STEP_S = 0.01
IDLE_S = 0.002
MAX_OPEN_S = 10.0
MAX_CLOSE_S = 3.0
MAX_WAITING_FRAMES = 10_000


class _CanReader:
    """On a thread that may be left behind, because a driver may hang in any call."""

    def __init__(self, config: Can) -> None:
        self.failure: str | None = None
        self._config = config
        self._frames: deque[tuple[can.Message, float]] = deque(maxlen=MAX_WAITING_FRAMES)
        self._opened, self._stopping = Event(), Event()
        self._thread = Thread(target=self._run, name="can", daemon=True)
        self._thread.start()
        if not self._opened.wait(MAX_OPEN_S):
            self.failure = f"it has not opened in {MAX_OPEN_S:g} s"

    def feed(self, survey: Survey) -> None:
        for _ in range(len(self._frames)):
            survey.hear_can(*self._frames.popleft())

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(MAX_CLOSE_S)

    def _run(self) -> None:
        arguments = bus_arguments(self._config, [])
        if self._config.interface == "slcan":
            arguments["listen_only"] = True
        try:
            with can.Bus(**arguments) as bus:
                read_in_chunks(bus)
                self._opened.set()
                while not self._stopping.is_set():
                    self._read(bus)
        except Exception as error:  # each interface's driver has exceptions of its own
            if not self._stopping.is_set():
                self.failure = without_options(reason(error), self._config.options)
        self._opened.set()

    def _read(self, bus: can.BusABC) -> None:
        with suppress(ValueError, IndexError):  # a garbled line from a serial adapter
            frame = bus.recv(timeout=0)
            if frame is None:
                time.sleep(IDLE_S)
            else:
                self._frames.append((frame, time.monotonic()))


class _LinPoller:
    """Runs the table of a running engine, whose rates are the ones that control depends on."""

    def __init__(self, config: Lin, plan: LinPlan) -> None:
        self.failure: str | None = None
        self._port = serial.Serial(config.port, plan.baud, exclusive=True)
        with suppress(ValueError):
            self._port.set_low_latency_mode(True)
        by_baud, margin_s = config.break_method == "baud", config.response_margin_s
        self._master = Master(self._port.fileno(), plan.baud, by_baud, margin_s, plan.wake_up_s)
        self._master.start(plan.tables[SensorMode.ENGINE_ON], repeat=True, then_sleep=False)
        self._thread = Thread(target=self._run, name="lin", daemon=True)
        self._thread.start()

    def feed(self, survey: Survey) -> None:
        for frame in self._master.take():
            survey.hear_lin(*frame)
        survey.lin_outcomes = Counter(self._master.outcomes())

    def close(self) -> None:
        self._master.stop()
        self._thread.join(MAX_CLOSE_S)
        if not self._thread.is_alive():  # the port must outlive the thread
            self._port.close()

    def _run(self) -> None:
        if errno := self._master.run():
            self.failure = os.strerror(errno)


def listen(survey: Survey, buses: Collection[str], duration_s: float) -> dict[str, str]:
    """Until the time is up, or Ctrl-C. Returns why each bus that failed did."""
    vehicle, failures = survey.vehicle, {}
    links: dict[str, _CanReader | _LinPoller] = {}
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if "can" in buses:
            links["can"] = _CanReader(vehicle.settings.can)
            stack.callback(links["can"].close)
        if "lin" in buses and vehicle.lin:
            try:
                links["lin"] = _LinPoller(vehicle.settings.lin, vehicle.lin.plan)
                stack.callback(links["lin"].close)
            except (OSError, ValueError, termios.error) as error:
                failures["lin"] = reason(error)
        while survey.duration_s < duration_s and any(not one.failure for one in links.values()):
            time.sleep(STEP_S)
            for link in links.values():
                link.feed(survey)
            survey.step(time.monotonic())
    return failures | {bus: link.failure for bus, link in links.items() if link.failure}
