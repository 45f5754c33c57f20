"""The vehicle's ECUs behind an slcan adapter. Written from J1939, not from the daemon's DBCs."""

import struct
from collections.abc import Callable
from contextlib import suppress
from math import inf

from emsd.tools.simulator._plant import (
    BODY_PERIOD_S,
    ENGINE_PERIOD_S,
    IGNITION_ON,
    PEDAL_PERIOD_S,
    SLOW_PERIOD_S,
)
from emsd.tools.simulator.rig import Rig

REQUEST_ID = 0x18FF5027
LOAD_REQUEST_ID = 0x18FF5527
BODY_RUN_ON_S = 2.0
FLOOD_FRAMES_PER_STEP = 9  # with the ECUs' own, 1900 a second
MAX_LINE = 160
NOT_AVAILABLE = b"\xff" * 8


def crc8_j1850(data: bytes) -> int:
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x1D if crc & 0x80 else crc << 1) & 0xFF
    return crc ^ 0xFF


def _line(frame_id: int, start: int, layout: str, *values: int) -> bytes:
    data = bytearray(NOT_AVAILABLE)
    struct.pack_into(layout, data, start, *values)
    return b"T%08X8%s\r" % (frame_id, data.hex().upper().encode())


class Ecus:
    def __init__(self, rig: Rig, volts: Callable[[int], float]) -> None:
        self.opened = False
        self.good_requests = 0
        self.bad_requests = 0
        self.other_frames = 0
        self.pwm_raw: int | None = None
        self.idle_boost = self.load_shed = 0
        self._rig = rig
        self._volts = volts
        self._received = b""
        self._counter: int | None = None
        self._key_in_s = 0.0
        self._flooded = 0
        self._broadcasts = {
            self._eec1: ENGINE_PERIOD_S,
            self._eec2: PEDAL_PERIOD_S,
            self._ccvs: BODY_PERIOD_S,
            self._lfe: BODY_PERIOD_S,
            self._electrical: SLOW_PERIOD_S,
            self._temperatures: SLOW_PERIOD_S,
            self._body: BODY_PERIOD_S,
        }
        self._due_s = dict.fromkeys(self._broadcasts, -inf)

    def receive(self, data: bytes) -> bytes:
        """The adapter's answer to what the host wrote."""
        *lines, rest = (self._received + data).split(b"\r")
        self._received = rest[-MAX_LINE:]
        return b"".join(self._command(line) for line in lines)

    def broadcast(self) -> bytes:
        time_s = self._rig.plant.time_s
        lines = b""
        for frames, period_s in self._broadcasts.items():
            if time_s >= self._due_s[frames]:
                self._due_s[frames] = max(self._due_s[frames], time_s - period_s / 2) + period_s
                if self._rig.phase.power_mode >= IGNITION_ON or frames == self._body:
                    lines += frames()
        if self._rig.faults.is_active("can-flood"):
            lines += self._flood()
        return lines if self.opened and not self._rig.faults.is_active("can-silent") else b""

    def _flood(self) -> bytes:
        """A step's worth of frames that emsd has no use for, with ever new identifiers."""
        self._flooded += FLOOD_FRAMES_PER_STEP
        numbers = range(self._flooded - FLOOD_FRAMES_PER_STEP, self._flooded)
        return b"".join(_line(0x18EF0000 | n & 0xFFFF, 0, "<I", n & 0xFFFFFFFF) for n in numbers)

    def _command(self, line: bytes) -> bytes:
        if line in (b"O", b"L", b"C"):
            self.opened = line != b"C"
            self._counter = None
        elif line.startswith(b"T%08X" % REQUEST_ID):
            self._request(line[9:])
        elif line[:1] in (b"T", b"t"):
            self.other_frames += 1
            if line.startswith(b"T%08X8" % LOAD_REQUEST_ID):
                self._load_request(line[10:14])
        return b"" if line[:1] in (b"T", b"t") else b"\r"

    def _request(self, length_and_hex: bytes) -> None:
        try:
            data = bytes.fromhex(length_and_hex[1:].decode())
        except ValueError:
            data = b""
        if len(data) != 8 or length_and_hex[:1] != b"8" or data[7] != crc8_j1850(data[:7]):
            self.bad_requests += 1
            return
        previous, self._counter = self._counter, data[6] & 0x0F
        if previous is not None and self._counter != (previous + 1) % 16:
            self.bad_requests += 1
            return
        self.good_requests += 1
        self.pwm_raw = data[0] & 0x3F
        self._rig.plant.request(self._volts(self.pwm_raw))

    def _load_request(self, first_bytes_hex: bytes) -> None:
        with suppress(ValueError):
            steps, flags = bytes.fromhex(first_bytes_hex.decode())
            self.idle_boost, self.load_shed = (n if n <= 3 else 0 for n in (steps & 15, steps >> 4))
            self._rig.apply_load_requests(self.idle_boost, self.load_shed, flags & 3)

    def _eec1(self) -> bytes:
        drive = self._rig.drive
        torque = round(drive.torque_pct) + 125 if drive else 0xFF
        return _line(
            0x0CF00400, 2, "<BH", torque, min(round(self._rig.plant.engine_rpm / 0.125), 0xFAFF)
        )

    def _eec2(self) -> bytes:
        drive = self._rig.drive
        return _line(0x0CF00300, 1, "B", round(drive.pedal_pct / 0.4)) if drive else b""

    def _ccvs(self) -> bytes:
        drive = self._rig.drive
        switches = 0x0F | drive.brake << 4 | drive.clutch << 6 if drive else 0xFF
        speed = min(round(self._rig.speed_kmh() * 256), 0xFAFF)
        return _line(0x18FEF100, 1, "<HB", speed, switches)

    def _lfe(self) -> bytes:
        drive = self._rig.drive
        return _line(0x18FEF200, 0, "<H", round(drive.fuel_l_per_h / 0.05)) if drive else b""

    def _electrical(self) -> bytes:
        vep1 = _line(0x18FEF700, 4, "<H", max(round(self._rig.sensor.supply_v() / 0.05), 0))
        return vep1 + _line(0x18FED500, 2, "B", 0xFC | self._rig.plant.reports_charging())

    def _temperatures(self) -> bytes:
        sensor = self._rig.sensor
        oil, air = (round((temp_c + 273) * 32) for temp_c in (sensor.oil_c(), sensor.ambient_c()))
        et1 = _line(0x18FEEE00, 0, "<BBH", max(round(sensor.oil_c()) + 40, 0), 0xFF, oil)
        return et1 + _line(0x18FEF500, 3, "<H", air)

    def _body(self) -> bytes:
        power_mode, time_s = self._rig.power_mode(), self._rig.plant.time_s
        if power_mode:
            self._key_in_s = time_s
        if time_s - self._key_in_s > BODY_RUN_ON_S:
            return b""
        return _line(0x18FF5121, 0, "<BBHI", power_mode, 0xF0, 0xFFFF, int(time_s))
