"""The shipped profiles' ECUs. Written from J1939, not from the daemon's DBCs."""

import struct
from math import inf

from emsd.tools.simulator._plant import (
    BODY_PERIOD_S,
    ENGINE_PERIOD_S,
    IGNITION_ON,
    PEDAL_PERIOD_S,
    SLOW_PERIOD_S,
)
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.slcan_adapter import Frame

LOAD_REQUEST_ID = 0x18FF5527
FLOOD_FRAMES_PER_STEP = 9  # with the ECUs' own, 1900 a second
NOT_AVAILABLE = b"\xff" * 8


def _frame(frame_id: int, start: int, layout: str, *values: int) -> list[Frame]:
    data = bytearray(NOT_AVAILABLE)
    struct.pack_into(layout, data, start, *values)
    return [Frame(frame_id, True, bytes(data))]


def flood(step: int) -> list[Frame]:
    """A step's worth of frames that emsd has no use for, with ever new identifiers."""
    numbers = range(step * FLOOD_FRAMES_PER_STEP, (step + 1) * FLOOD_FRAMES_PER_STEP)
    return [_frame(0x18EF0000 | n & 0xFFFF, 0, "<I", n & 0xFFFFFFFF)[0] for n in numbers]


def load_request(frame: Frame) -> tuple[int, int, int] | None:
    """The idle boost, the load shedding and "engine needed", if this is that frame."""
    if frame.frame_id >> 8 != LOAD_REQUEST_ID >> 8 or len(frame.data) != 8:
        return None
    idle_boost, load_shed = (n if n <= 3 else 0 for n in (frame.data[0] & 15, frame.data[0] >> 4))
    return idle_boost, load_shed, frame.data[1] & 3


class Periodic:
    """When a frame is due. A late step does not shift the next."""

    def __init__(self, period_s: float) -> None:
        self._period_s, self._due_s = period_s, -inf

    def is_due(self, time_s: float) -> bool:
        if time_s < self._due_s:
            return False
        self._due_s = max(self._due_s, time_s - self._period_s / 2) + self._period_s
        return True


class Ecus:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._broadcasts = {
            self._eec1: Periodic(ENGINE_PERIOD_S),
            self._eec2: Periodic(PEDAL_PERIOD_S),
            self._ccvs: Periodic(BODY_PERIOD_S),
            self._lfe: Periodic(BODY_PERIOD_S),
            self._electrical: Periodic(SLOW_PERIOD_S),
            self._temperatures: Periodic(SLOW_PERIOD_S),
            self._body: Periodic(BODY_PERIOD_S),
        }

    def broadcast(self) -> list[Frame]:
        """While the bus is awake."""
        ignition_on, due = self._rig.phase.power_mode >= IGNITION_ON, []
        for frames, periodic in self._broadcasts.items():
            if periodic.is_due(self._rig.plant.time_s) and (ignition_on or frames == self._body):
                due += frames()
        return due

    def _eec1(self) -> list[Frame]:
        drive = self._rig.drive
        torque = round(drive.torque_pct) + 125 if drive else 0xFF
        return _frame(
            0x0CF00400, 2, "<BH", torque, min(round(self._rig.plant.engine_rpm / 0.125), 0xFAFF)
        )

    def _eec2(self) -> list[Frame]:
        drive = self._rig.drive
        return _frame(0x0CF00300, 1, "B", round(drive.pedal_pct / 0.4)) if drive else []

    def _ccvs(self) -> list[Frame]:
        drive = self._rig.drive
        switches = 0x0F | drive.brake << 4 | drive.clutch << 6 if drive else 0xFF
        speed = min(round(self._rig.speed_kmh() * 256), 0xFAFF)
        return _frame(0x18FEF100, 1, "<HB", speed, switches)

    def _lfe(self) -> list[Frame]:
        drive = self._rig.drive
        return _frame(0x18FEF200, 0, "<H", round(drive.fuel_l_per_h / 0.05)) if drive else []

    def _electrical(self) -> list[Frame]:
        vep1 = _frame(0x18FEF700, 4, "<H", max(round(self._rig.sensor.supply_v() / 0.05), 0))
        return vep1 + _frame(0x18FED500, 2, "B", 0xFC | self._rig.plant.reports_charging())

    def _temperatures(self) -> list[Frame]:
        sensor = self._rig.sensor
        oil, air = (round((temp_c + 273) * 32) for temp_c in (sensor.oil_c(), sensor.ambient_c()))
        et1 = _frame(0x18FEEE00, 0, "<BBH", max(round(sensor.oil_c()) + 40, 0), 0xFF, oil)
        return et1 + _frame(0x18FEF500, 3, "<H", air)

    def _body(self) -> list[Frame]:
        power_mode, time_s = self._rig.power_mode(), self._rig.plant.time_s
        return _frame(0x18FF5121, 0, "<BBHI", power_mode, 0xF0, 0xFFFF, int(time_s))
