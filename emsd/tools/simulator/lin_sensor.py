"""The battery sensors as LIN slaves. Written from their layouts, not from the daemon's LDFs."""

from collections.abc import Callable
from math import inf, isnan

from emsd.tools.simulator.rig import Rig

BAUD = 19200
SYNC = 0x55
COMMAND_ID, THERMAL_ID, COARSE_ID, FINE_ID, HELLA_ID, MASTER_REQUEST_ID = (
    0x10, 0x11, 0x20, 0x21, 0x22, 0x3C,
)  # fmt: skip
FROM_MASTER_LENGTHS = {COMMAND_ID: 2, MASTER_REQUEST_ID: 8}
HELLA_HEALTH_ID = 0x25
SLEEP_AFTER_S = 4.0
WAKE_UP_S = 0.05
ENGINE_ON_MODE = 3


def _parity_is_valid(pid: int) -> bool:
    return (pid & 0b01010111).bit_count() % 2 == 0 and (pid & 0b10111010).bit_count() % 2 == 1


def _checksum(covered: bytes) -> int:
    total = sum(covered)
    while total > 0xFF:
        total = (total & 0xFF) + (total >> 8)
    return total ^ 0xFF


def wire_time_s(byte_count: int) -> float:
    return 10 * byte_count / BAUD


class LinSensor:
    """Both the reference sensor and a Hella IBS 200X: their frame ids do not overlap."""

    def __init__(self, rig: Rig) -> None:
        self.mode = 2
        self.responses = 0
        self._plant, self._sensor, self._faults = rig.plant, rig.sensor, rig.faults
        self._last_data: dict[int, bytes] = {}
        self._frame = bytearray()
        self._last_received_s = -inf
        self._ready_s = inf
        self._counters = {COARSE_ID: 0, FINE_ID: 0}
        self._publishers: dict[int, Callable[[int], bytes]] = {
            THERMAL_ID: self._thermal,
            COARSE_ID: self._measurement,
            FINE_ID: self._measurement,
            HELLA_ID: self._hella,
            HELLA_HEALTH_ID: self._hella_health,
        }

    def asleep(self, now_s: float) -> bool:
        return now_s - self._last_received_s > SLEEP_AFTER_S

    def receive(self, byte: int, now_s: float) -> bytes:
        """The response, if this byte ends a header that asks for one."""
        if self.asleep(now_s):
            self._ready_s = now_s + WAKE_UP_S
            self._frame.clear()
        self._last_received_s = now_s
        # A pty has no break, so a frame is known by its sync byte.
        if now_s < self._ready_s or not (self._frame or byte == SYNC):
            return b""
        self._frame.append(byte)
        if len(self._frame) < 2:
            return b""
        pid, data = self._frame[1], bytes(self._frame[2:])
        frame_id = pid & 0x3F
        if _parity_is_valid(pid) and len(data) <= FROM_MASTER_LENGTHS.get(frame_id, -1):
            return b""
        self._frame.clear()
        if data and data[-1] == _checksum(data[:-1]):
            self._apply_command(frame_id, data)
        if not _parity_is_valid(pid) or frame_id not in self._publishers:
            return b""
        return b"" if self._faults.is_active("sensor-silent") else self._respond(pid, frame_id)

    def _respond(self, pid: int, frame_id: int) -> bytes:
        self.responses += 1
        if not (self._faults.is_active("lin-frozen") and frame_id in self._last_data):
            self._last_data[frame_id] = self._publishers[frame_id](frame_id)
        data = self._last_data[frame_id]
        corrupt = self._faults.is_active("lin-corrupt") and self.responses % 2
        checksum = _checksum(bytes([pid]) + data if frame_id >= HELLA_ID else data)
        return data + bytes([checksum ^ corrupt])

    def _apply_command(self, frame_id: int, data: bytes) -> None:
        if frame_id == COMMAND_ID:
            self.mode = data[0] & 0b11
        elif data[0] == 0x00:
            self._last_received_s = -inf

    def _thermal(self, _: int) -> bytes:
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

    def _hella_health(self, _: int) -> bytes:
        return bytes([round(2 * self._plant.soc_pct), 200, 0xFF, 0xFF, 0x00, 0x00])

    def _hella(self, _: int) -> bytes:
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
