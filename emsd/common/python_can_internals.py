"""Every use of an undocumented part of python-can. tests/buses/test_internals.py checks each."""

import logging
import select
import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import can
import serial

SOCKETCAND_CONNECT_S = 10.0

# TRCReader warns of a line that it cannot parse, which is harmless or is reported with its number.
logging.getLogger("can.io.trc").setLevel(logging.ERROR)


def descriptor(bus: can.BusABC) -> int:
    """-1 if it has none. socketcand's driver has a socket, but no `fileno`."""
    with suppress(NotImplementedError, can.CanError, OSError):
        return getattr(bus, "_SocketCanDaemonBus__socket", bus).fileno()
    return -1


def make_socketcand_connect_once() -> None:
    """While its server is down, the driver would try again without a pause for 10 s."""
    from can.interfaces.socketcand import socketcand

    def connect(link: socket.socket, host: str, port: int) -> None:
        link.settimeout(SOCKETCAND_CONNECT_S)
        try:
            link.connect((host, port))
        except OSError:
            link.close()
            raise
        link.settimeout(None)

    socketcand.connect_to_server = connect


def slcan_port(bus: can.BusABC) -> serial.Serial:
    port: serial.Serial = bus.serialPortOrig  # type: ignore[attr-defined]
    return port


def close_slcan_port_if_full(bus: can.BusABC, fd: int) -> None:
    """`shutdown` writes a last command, and would wait for ever on a full port."""
    if not select.select([], [fd], [], 0)[1]:
        slcan_port(bus).close()


def read_lines(
    reader: Callable[[Any], Iterable[can.Message]], lines: Iterator[str]
) -> Iterator[can.Message]:
    """A text log's reader takes a generator for a file, and does not read ahead."""
    return iter(reader(lines))
