"""The guest's vehicle: what the ECUs send on vcan0, and what candump receives from emsd."""

import re
import socket
import struct
import subprocess
import threading
import time
from contextlib import suppress
from itertools import cycle

REQUEST = "18FF5027"
BATTERY_CHARGE = "18FF5327"
NO_REQUEST = 63
RUNNING = 7


class Vehicle(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.power_mode = RUNNING
        self.current_a = -3

    def run(self) -> None:
        while True:
            # The interface comes and goes.
            with suppress(OSError), socket.socket(socket.AF_CAN, socket.SOCK_RAW, 1) as bus:
                bus.bind(("vcan0",))
                while True:
                    for identifier, data in self._frames().items():
                        bus.send(struct.pack("=IB3x8s", identifier | socket.CAN_EFF_FLAG, 8, data))
                    time.sleep(0.1)
            time.sleep(0.1)

    def _frames(self) -> dict[int, bytes]:
        running = self.power_mode == RUNNING
        # Readings that never moved would be taken for a frozen sensor's.
        ripple = int(time.monotonic()) % 2
        rpm = 800 + ripple if running else 0
        # And a large discharge at a charging voltage, for a reversed one's.
        voltage = round((27.5 if running and self.current_a > -10 else 25.0) / 0.05) + ripple
        current = 125 + (self.current_a - ripple if running else 0)
        return {
            0x0CF00400: struct.pack("<3xH3x", 8 * rpm),
            0x18FEF700: struct.pack("<B3xH2x", current, voltage),
            0x18FF5121: struct.pack("<B7x", self.power_mode),
        }


class FdBattery(threading.Thread):
    """25.0 V and -12.5 A, in the last bytes of a CAN FD frame on vcan1."""

    def __init__(self) -> None:
        super().__init__(daemon=True)

    def run(self) -> None:
        with socket.socket(socket.AF_CAN, socket.SOCK_RAW, 1) as bus:
            bus.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
            bus.bind(("vcan1",))
            for ripple in cycle((0, 1)):
                data = struct.pack("<44xHh", 25_000 + ripple, -125)
                with suppress(OSError):  # the interface is down, or classic
                    bus.send(struct.pack("=IB3x64s", 0x2A0, len(data), data))
                time.sleep(0.1)


class Dump:
    """candump, listening for one identifier. It ends after `count` frames or `quiet_s` of none."""

    def __init__(
        self,
        identifier: str,
        count: int = 100_000,
        quiet_s: int = 30,
        device: str = "vcan0",
        mask: str = "1FFFFFFF",
    ) -> None:
        command = f"candump -L -n {count} -T {1000 * quiet_s} {device},{identifier}:{mask}"
        self._process = subprocess.Popen(command.split(), stdout=subprocess.PIPE, text=True)

    def frames(self) -> list[bytes]:
        lines = self._process.communicate(timeout=120)[0].splitlines()
        # An FD frame has a second # and a digit of flags.
        return [bytes.fromhex(re.split("##.|#", line.split()[2])[1]) for line in lines]


def answer_to(identifier: int, data: str, answer_identifier: int) -> bytes:
    """On one socket, which unlike candump does not receive the question."""
    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, 1) as bus:
        wanted = struct.pack("=II", answer_identifier, socket.CAN_EFF_MASK)
        bus.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FILTER, wanted)
        bus.settimeout(30)
        bus.bind(("vcan0",))
        payload = bytes.fromhex(data)
        bus.send(struct.pack("=IB3x8s", identifier | socket.CAN_EFF_FLAG, len(payload), payload))
        return bus.recv(16)[8:]


def pwm(request: bytes) -> int:
    return request[0] & 0x3F


def requested_pwm() -> int:
    frames = Dump(REQUEST, 1).frames()
    assert frames, "no request on the bus"
    return pwm(frames[0])


def charge_out_mah() -> int:
    frames = Dump(BATTERY_CHARGE, 1).frames()
    assert frames, "no status frame on the bus"
    return int.from_bytes(frames[0][4:], "little")
