"""The undocumented parts of python-can that emsd uses.

After an upgrade, a failure here means that emsd/common/python_can_internals.py must follow it.
"""

import logging
import os
import socket
import subprocess
import sys
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import can
import pytest

from emsd.common.python_can_internals import close_slcan_port_if_full, descriptor, read_lines
from emsd.tools.demo.broker import LOOPBACK, free_port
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


def test_socketcand_connects_through_the_function_that_is_replaced(monkeypatch):
    def refuse(*_):
        raise InterruptedError

    monkeypatch.setattr("can.interfaces.socketcand.socketcand.connect_to_server", refuse)
    with pytest.raises(InterruptedError):
        can.Bus("can0", "socketcand", ignore_config=True, host=LOOPBACK, port=free_port())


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


@pytest.mark.parametrize(
    ("reader", "header", "line"),
    [
        (can.CanutilsLogReader, [], "(1.0) can0 123#01"),
        (can.ASCReader, ["base hex", "internal events logged"], "1.0 1 123 Rx d 1 01"),
        (can.TRCReader, [";$FILEVERSION=1.1"], "1) 1000.0 Rx 0123 1 01"),
    ],
)
def test_a_reader_takes_a_generator_and_does_not_read_ahead(reader, header, line):
    """Or an error would be reported with the wrong line number."""
    lines = (text for text in [*header, line, "next"])
    frames = read_lines(reader, lines)
    assert (next(frames).arbitration_id, next(lines)) == (0x123, "next")


def test_trc_warns_through_the_logger_that_is_silenced(caplog):
    assert logging.getLogger("can.io.trc").level == logging.ERROR
    with caplog.at_level(logging.WARNING, "can.io.trc"):
        assert list(can.TRCReader(line for line in [";$FILEVERSION=1.1", "1) 1.0 Rx"])) == []
    assert [record.name for record in caplog.records] == ["can.io.trc"]


@pytest.mark.parametrize("name", ["can.Printer", "can.io.Printer"])
def test_the_log_formats_are_imported_only_when_they_are_used(name):
    script = f"""import sys
sys.modules["asammdf"] = None
from emsd.daemon.start import import_can_without_log_formats
import_can_without_log_formats()
import can
can.Bus("a", "virtual", ignore_config=True).shutdown()
print("sqlite3" in sys.modules, hasattr(can, "Typewriter"), {name}.__module__)"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60)
    assert printed.split() == ["False", "False", "can.io.printer"]
