"""The simulated vehicle in real time, with LIN on one pty and slcan on another."""

import os
import select
import time
import tty
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, cycle
from math import inf, nan

from emsd.common.schema.fields import rounded
from emsd.common.vehicle import Vehicle
from emsd.tools.replay.trace import ROW_PERIOD_S, WriteRow
from emsd.tools.simulator.ecus import Ecus
from emsd.tools.simulator.lin_sensor import LinSensor, wire_time_s
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.rig import TRUTH_COLUMNS, Rig
from emsd.tools.simulator.scenarios import Scenario

STEP_S = 0.005
COLUMNS = (
    "time_s", "phase", *TRUTH_COLUMNS, "pwm_raw", "request_v", "good_requests", "bad_requests",
    "other_frames", "idle_boost", "load_shed", "lin_responses", "sensor_mode", "sensor_asleep",
)  # fmt: skip


class Pty:
    def __init__(self) -> None:
        # Holding the far end open too lets the daemon come and go.
        self.fd, self._far_fd = os.openpty()
        tty.setraw(self._far_fd)
        os.set_blocking(self.fd, False)
        self.path = os.ttyname(self._far_fd)

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self.fd, 4096)
        return b""

    def write(self, data: bytes) -> None:
        """As on a wire, what nobody reads is lost."""
        with suppress(BlockingIOError):
            if data:
                os.write(self.fd, data)

    def close(self) -> None:
        os.close(self.fd)
        os.close(self._far_fd)


def _phases(scenario: Scenario) -> Iterator[Phase]:
    """For ever: the vehicle stays as the scenario leaves it, or repeats its end."""
    return chain(scenario.phases, cycle(scenario.phases[-max(scenario.repeats_last, 1) :]))


class LiveVehicle:
    def __init__(self, vehicle: Vehicle, scenario: Scenario) -> None:
        self.can = Pty()
        self.lin = Pty()
        self._rig = Rig(vehicle.settings, scenario)
        self._volts = vehicle.pwm.volts if vehicle.pwm else lambda _: nan
        self._ecus = Ecus(self._rig, self._volts)
        self._sensor = LinSensor(self._rig)
        self._phases = _phases(scenario)
        self._rig.enter(next(self._phases))
        self._row_s = 0.0
        self._on_wire: deque[tuple[float, bytes]] = deque()

    def run(self, write_row: WriteRow | None, duration_s: float = inf) -> None:
        """The scenario's clock starts when the CAN channel is first opened."""
        start_s = inf
        while self._rig.plant.time_s < duration_s:
            next_step_s = start_s + self._rig.plant.time_s + STEP_S
            wake_s = min(next_step_s, self._on_wire[0][0] if self._on_wire else inf)
            wait_s = None if wake_s == inf else max(wake_s - time.monotonic(), 0)
            readable, _, _ = select.select([self.lin.fd, self.can.fd], [], [], wait_s)
            now_s = time.monotonic()
            if self.lin.fd in readable:
                self._receive_lin(now_s)
            while self._on_wire and self._on_wire[0][0] <= now_s:
                self.lin.write(self._on_wire.popleft()[1])
            if self.can.fd in readable:
                self.can.write(self._ecus.receive(self.can.read()))
                if self._ecus.opened:
                    start_s = min(start_s, now_s)
            if now_s >= next_step_s:
                self._step(now_s, write_row)

    def _receive_lin(self, now_s: float) -> None:
        """The transceiver echoes every byte, and each takes its time on the wire."""
        received = self.lin.read()
        sent = b"".join(bytes([byte]) + self._sensor.receive(byte, now_s) for byte in received)
        free_s = max(now_s, self._on_wire[-1][0]) if self._on_wire else now_s
        self._on_wire.append((free_s + wire_time_s(len(sent)), sent))

    def _step(self, now_s: float, write_row: WriteRow | None) -> None:
        plant = self._rig.plant
        if self._rig.phase_is_over():
            self._rig.enter(next(self._phases))
        self._rig.step(STEP_S)
        self.can.write(self._ecus.broadcast())
        if write_row and plant.time_s >= self._row_s - STEP_S / 2:
            self._row_s += ROW_PERIOD_S
            self._report(now_s, write_row)

    def _report(self, now_s: float, write_row: WriteRow) -> None:
        ecus = self._ecus
        request_v = nan if ecus.pwm_raw is None else self._volts(ecus.pwm_raw)
        write_row(
            {
                "time_s": round(self._rig.plant.time_s, 2),
                "phase": self._rig.phase.caption,
                **self._rig.truth(),
                "pwm_raw": ecus.pwm_raw,
                "request_v": rounded(request_v, 3),
                "good_requests": ecus.good_requests,
                "bad_requests": ecus.bad_requests,
                "other_frames": ecus.other_frames,
                "idle_boost": ecus.idle_boost,
                "load_shed": ecus.load_shed,
                "lin_responses": self._sensor.responses,
                "sensor_mode": self._sensor.mode,
                "sensor_asleep": int(self._sensor.asleep(now_s)),
            }
        )
