"""The undocumented parts of python-can that emsd uses.

After an upgrade, a failure here means that emsd/daemon/python_can_internals.py must follow it.
"""

import os
import socket
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import can
import pytest

from emsd.daemon.python_can_internals import close_slcan_port_if_full, descriptor
from emsd.tools.demo.broker import LOOPBACK
from emsd.tools.simulator.live import Pty


def test_socketcands_socket_is_found():
    with socket.create_server((LOOPBACK, 0)) as server, ThreadPoolExecutor() as pool:
        server.settimeout(60)
        place = {"host": LOOPBACK, "port": server.getsockname()[1]}
        opening = pool.submit(can.Bus, "can0", "socketcand", ignore_config=True, **place)
        with server.accept()[0] as connection:
            connection.sendall(b"< hi >")
            for _ in ("open", "rawmode"):
                connection.recv(100)
                connection.sendall(b"< ok >")
            with opening.result(60) as bus:
                assert descriptor(bus) >= 0
                os.write(descriptor(bus), b"ours")
                assert connection.recv(100) == b"ours"


def test_an_slcan_port_is_closed_early_only_if_it_is_full():
    with closing(Pty()) as pty:
        bus = can.Bus(pty.path, "slcan", sleep_after_open=0, ignore_config=True)
        fd = descriptor(bus)
        close_slcan_port_if_full(bus, fd)
        termios.tcflow(fd, termios.TCOOFF)
        close_slcan_port_if_full(bus, fd)
        with pytest.raises(OSError, match="Bad file descriptor"):
            os.fstat(fd)
        with suppress(can.CanError):
            bus.shutdown()
