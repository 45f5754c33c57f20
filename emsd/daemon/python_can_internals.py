"""The undocumented parts of python-can's drivers. tests/buses/test_internals.py checks each."""

import select
from contextlib import suppress

import can


def descriptor(bus: can.BusABC) -> int:
    """-1 if it has none. socketcand's driver has a socket, but no `fileno`."""
    with suppress(NotImplementedError, can.CanError, OSError):
        return getattr(bus, "_SocketCanDaemonBus__socket", bus).fileno()
    return -1


def close_slcan_port_if_full(bus: can.BusABC, fd: int) -> None:
    """`shutdown` writes a last command, and would wait for ever on a full port."""
    if not select.select([], [fd], [], 0)[1]:
        bus.serialPortOrig.close()  # type: ignore[attr-defined]
