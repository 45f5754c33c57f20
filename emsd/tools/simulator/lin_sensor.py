"""The battery sensors as LIN slaves. Written from their layouts, not from the daemon's LDFs."""

from functools import partial
from math import isnan

from emsd.tools.simulator.lin_slave import LinSlave, Published, Subscribed
from emsd.tools.simulator.rig import Rig

BAUD = 19200
COMMAND_ID, THERMAL_ID, COARSE_ID, FINE_ID = 0x10, 0x11, 0x20, 0x21
HELLA_STATUS_ID, HELLA_ID, HELLA_HEALTH_ID = 0x21, 0x22, 0x25
HELLA_READY = b"\xd0"
ENGINE_ON_MODE = 3


class LinSensor:
    """Both the reference sensor and a Hella IBS 200X. Only one frame id has to be chosen."""

    def __init__(self, rig: Rig, sends_hella_status: bool = False) -> None:
        self.mode = 2
        self._plant, self._sensor = rig.plant, rig.sensor
        self._counters = {COARSE_ID: 0, FINE_ID: 0}
        published = {
            THERMAL_ID: Published(False, self._thermal),
            COARSE_ID: Published(False, partial(self._measurement, COARSE_ID)),
            FINE_ID: Published(False, partial(self._measurement, FINE_ID)),
            HELLA_ID: Published(True, self._hella),
            HELLA_HEALTH_ID: Published(True, self._hella_health),
        }
        if sends_hella_status:
            published[HELLA_STATUS_ID] = Published(True, lambda: HELLA_READY)
        subscribed = {COMMAND_ID: Subscribed(False, 2, self._command)}
        self.slave = LinSlave(BAUD, published, subscribed, rig.faults.is_active)

    def _command(self, data: bytes) -> None:
        self.mode = data[0] & 0b11

    def _thermal(self) -> bytes:
        return bytes([round(self._sensor.temp_c()) + 60, 0xFF])

    def _measurement(self, frame_id: int) -> bytes:
        fine = frame_id == FINE_ID
        self._counters[frame_id] = (self._counters[frame_id] + 1) % 8
        voltage = min(round(self._sensor.voltage_v(fine) / 0.005), 0x1FFF)
        current_a = self._sensor.current_a(fine)
        current = 0xFFFF
        if not isnan(current_a) and not (fine and self.mode == ENGINE_ON_MODE):
            current = round((current_a + 30) / 0.001 if fine else (current_a + 1000) / 0.05)
        return (voltage | self._counters[frame_id] << 13 | current << 16).to_bytes(4, "little")

    def _hella_health(self) -> bytes:
        return bytes([round(2 * self._plant.soc_pct), 200, 0xFF, 0xFF, 0x00, 0x00])

    def _hella(self) -> bytes:
        """Its errors are not published, so it has the reference sensor's, in its own ranges."""
        current_a = self._sensor.current_a(fine=True)
        if isnan(current_a):
            current_a = self._sensor.current_a(fine=False)
        current = 0xFFFFFF if isnan(current_a) else round(current_a * 1000) + 2_000_000
        return (
            current.to_bytes(3, "little")
            + round(self._sensor.voltage_v(fine=False) * 1000).to_bytes(2, "little")
            + bytes([round((self._sensor.temp_c() + 40) * 2), 0x7A])
        )
