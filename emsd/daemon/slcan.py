"""What python-can's slcan driver needs to fail cleanly."""

import select
import termios
from contextlib import suppress

import can
import serial


def serial_port(bus: can.BusABC) -> serial.Serial | None:
    return getattr(bus, "serialPortOrig", None) if hasattr(bus, "_read") else None


def drop_unsent(bus: can.BusABC) -> None:
    """What waits in a serial port would reach the ECU late."""
    if port := serial_port(bus):
        with suppress(OSError, termios.error):
            port.reset_output_buffer()


def close(bus: can.BusABC, fd: int) -> None:
    port = serial_port(bus)
    if port and fd >= 0 and not select.select([], [fd], [], 0)[1]:
        port.close()  # the driver's farewell would wait for ever on a full port
    bus.shutdown()
