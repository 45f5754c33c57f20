"""The simulated vehicle in real time, with a pty for each LIN port and each slcan adapter."""

import os
import select
import time
import tty
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, cycle
from math import inf
from pathlib import Path

from emsd.common.schema.fields import rounded
from emsd.common.vehicle import Vehicle
from emsd.tools.replay.trace import ROW_PERIOD_S, WriteRow
from emsd.tools.simulator.ecus import Ecus, flood, load_request
from emsd.tools.simulator.lin_master import OtherMaster
from emsd.tools.simulator.lin_sensor import LinSensor
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.played_inputs import PlayedEcus, PlayedSlave, is_as_shipped
from emsd.tools.simulator.receivers import receiver_for
from emsd.tools.simulator.rehearsal import Rehearsal
from emsd.tools.simulator.rig import TRUTH_COLUMNS, Rig
from emsd.tools.simulator.scenarios import Scenario
from emsd.tools.simulator.slcan_adapter import Frame, SlcanAdapter

BODY_RUN_ON_S = 2.0
STDIN_FD = 0
MAX_COMMAND_BYTES = 4096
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


class _CanBus:
    def __init__(self, ecus: Ecus | PlayedEcus, adapter: SlcanAdapter) -> None:
        self.pty, self.ecus, self.adapter = Pty(), ecus, adapter


class _LinBus:
    def __init__(self, device: LinSensor | PlayedSlave) -> None:
        self.pty, self.device = Pty(), device
        self._on_wire: deque[tuple[float, bytes]] = deque()

    @property
    def due_s(self) -> float:
        return self._on_wire[0][0] if self._on_wire else inf

    def receive(self, data: bytes, now_s: float) -> None:
        """From a master. The transceiver echoes every byte, and each takes its time on the wire."""
        slave = self.device.slave
        sent = b"".join(bytes([byte]) + slave.receive(byte, now_s) for byte in data)
        free_s = max(now_s, self._on_wire[-1][0]) if self._on_wire else now_s
        self._on_wire.append((free_s + 10 * len(sent) / slave.baud, sent))

    def deliver(self, now_s: float) -> None:
        while self.due_s <= now_s:
            self.pty.write(self._on_wire.popleft()[1])


class LiveVehicle:
    """It sends the config's inputs and obeys its output. `folder` is for the PWM pin's files."""

    def __init__(
        self, vehicle: Vehicle, scenario: Scenario, folder: Path, say: Callable[[str], None]
    ) -> None:
        settings = vehicle.settings
        rig = self._rig = Rig(settings, scenario)
        self.pwm_chip = folder / "pwmchip0"
        self._receiver = receiver_for(vehicle, rig, self.pwm_chip)
        self._rehearsal = Rehearsal(rig, say) if scenario.interactive else None
        self._phases = _phases(scenario)
        rig.enter(next(self._phases))
        self._row_s = self._key_in_s = 0.0
        self._steps = self._other_frames = self._idle_boost = self._load_shed = 0
        self._typed = b""

        # The shipped devices are written from their own documents, and so test the DBC and LDF.
        def is_played(bus: str) -> bool:
            return bool(self._rehearsal) or not is_as_shipped(settings, bus)

        self._can = {
            bus: _CanBus(
                PlayedEcus(vehicle.can.inputs_on(bus), rig) if is_played(bus) else Ecus(rig),
                SlcanAdapter(partial(self._on_can, bus), self._receiver.on_can_reopened),
            )
            for bus in settings.can_buses
        }
        self._lin = {
            bus: _LinBus(
                PlayedSlave(
                    settings.lin_buses[bus], vehicle.lin[bus], rig, self._receiver.on_lin_command
                )
                if bus in vehicle.lin and is_played(bus)
                else LinSensor(rig, sends_hella_status=bool(settings.lin.busy_flag))
            )
            for bus in dict.fromkeys(["lin", *vehicle.lin])
        }
        self._other_masters = {
            bus: OtherMaster(settings.lin_buses[bus], wiring)
            for bus, wiring in vehicle.lin.items()
            if settings.lin_buses[bus].passive
        }

    @property
    def ports(self) -> dict[str, str]:
        """By the bus's name."""
        return {name: bus.pty.path for name, bus in (self._can | self._lin).items()}

    def run(self, write_row: WriteRow | None, duration_s: float = inf) -> None:
        """A scenario's clock starts when a CAN channel is first opened, a rehearsal's at once."""
        start_s = time.monotonic() if self._rehearsal else inf
        fds = [bus.pty.fd for bus in (self._can | self._lin).values()]
        fds += [STDIN_FD] if self._rehearsal else []
        while self._rig.plant.time_s < duration_s and not (
            self._rehearsal and self._rehearsal.ended
        ):
            next_step_s = start_s + self._rig.plant.time_s + STEP_S
            wake_s = min(next_step_s, *(bus.due_s for bus in self._lin.values()))
            wait_s = None if wake_s == inf else max(wake_s - time.monotonic(), 0)
            readable, _, _ = select.select(fds, [], [], wait_s)
            now_s = time.monotonic()
            for lin in self._lin.values():
                if lin.pty.fd in readable:
                    lin.receive(lin.pty.read(), now_s)
                lin.deliver(now_s)
            for can in self._can.values():
                if can.pty.fd in readable:
                    can.pty.write(can.adapter.from_host(can.pty.read()))
                    start_s = min(start_s, now_s) if can.adapter.opened else start_s
            if STDIN_FD in readable and not self._read_commands():
                fds.remove(STDIN_FD)
            if now_s >= next_step_s:
                self._step(now_s, write_row)

    def _read_commands(self) -> bool:
        """False once there will be no more."""
        assert self._rehearsal
        received = b""
        with suppress(OSError):
            received = os.read(STDIN_FD, MAX_COMMAND_BYTES)
        *lines, rest = (self._typed + received).split(b"\n")
        self._typed = rest[-MAX_COMMAND_BYTES:]
        for line in lines if received or not rest else [rest]:
            self._rehearsal.command(line.decode(errors="replace"))
        return bool(received)

    def _on_can(self, bus: str, frame: Frame) -> None:
        if not self._receiver.on_can(bus, frame):
            self._other_frames += 1
            if request := load_request(frame):
                self._idle_boost, self._load_shed, _ = request
                self._rig.apply_load_requests(*request)

    def _step(self, now_s: float, write_row: WriteRow | None) -> None:
        rig, plant = self._rig, self._rig.plant
        if rig.phase_is_over():
            rig.enter(self._rehearsal.next_phase() if self._rehearsal else next(self._phases))
        self._receiver.step(
            {name: now_s - bus.device.slave.last_received_s for name, bus in self._lin.items()}
        )
        rig.step(STEP_S)
        self._steps += 1
        if rig.power_mode():
            self._key_in_s = plant.time_s
        awake = plant.time_s - self._key_in_s <= BODY_RUN_ON_S
        for name, master in self._other_masters.items():
            if awake and (sent := master.send(plant.time_s)):
                self._lin[name].receive(sent, now_s)
        for bus in self._can.values():
            frames = bus.ecus.broadcast() if awake else []
            frames += flood(self._steps) if rig.faults.is_active("can-flood") else []
            bus.pty.write(bus.adapter.to_host([] if rig.faults.is_active("can-silent") else frames))
        if write_row and plant.time_s >= self._row_s - STEP_S / 2:
            self._row_s += ROW_PERIOD_S
            self._report(now_s, write_row)

    def _report(self, now_s: float, write_row: WriteRow) -> None:
        receiver, sensor = self._receiver, self._lin["lin"].device
        write_row(
            {
                "time_s": round(self._rig.plant.time_s, 2),
                "phase": self._rig.phase.caption,
                **self._rig.truth(),
                "pwm_raw": receiver.pwm_raw,
                "request_v": rounded(receiver.request_v, 3),
                "good_requests": receiver.good_requests,
                "bad_requests": receiver.bad_requests,
                "other_frames": self._other_frames,
                "idle_boost": self._idle_boost,
                "load_shed": self._load_shed,
                "lin_responses": sensor.slave.responses,
                "sensor_mode": sensor.mode,
                "sensor_asleep": int(sensor.slave.asleep(now_s)),
            }
        )
