"""The master's thread, against a slave that the test plays on a pty."""

import errno
import os
import select
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from emsd.common.buses._lin import Master, Outcome
from emsd.common.buses.lin_plan import Slot
from emsd.tools.simulator.live import Pty

PATIENCE_S = 30
ASK = Slot(0x20, 4, False, None, 0.005)
COMMAND = Slot(0x10, 2, True, b"\x03\xff", 0.005)
WAKE_UP = "80"
SLEEP = "00 55 3C 00FFFFFFFFFFFFFF 00"


class Wire:
    def __init__(self, pool, break_by_baud=True, margin_s=PATIENCE_S):
        self.pty = Pty()
        self.port = os.open(self.pty.path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self.master = Master(self.port, 19200, break_by_baud, margin_s, wake_up_s=0.001)
        self.running = pool.submit(self.master.run)

    def expect(self, text, reply=None):
        """Read exactly these bytes. Echo them and add the reply, if there is one."""
        expected, received = bytes.fromhex(text), b""
        while len(received) < len(expected):
            assert select.select([self.pty.fd], [], [], PATIENCE_S)[0]
            received += os.read(self.pty.fd, len(expected) - len(received))
        assert received == expected
        if reply is not None:
            self.pty.write(received + bytes.fromhex(reply))

    def await_pass(self):
        assert select.select([self.master.done_fd], [], [], PATIENCE_S)[0]
        os.eventfd_read(self.master.done_fd)
        return {outcome: count for outcome, count in self.master.outcomes().items() if count}


@pytest.fixture
def connect():
    wires = []
    with ThreadPoolExecutor() as pool:

        def connect_wire(**options):
            wires.append(Wire(pool, **options))
            return wires[-1]

        yield connect_wire
        for wire in wires:
            wire.master.stop()
            if not wire.running.done():
                wire.pty.close()
            wire.running.result(PATIENCE_S)
            os.close(wire.port)


def test_a_sample_in_standby_wakes_commands_reads_and_sleeps(connect):
    wire = connect()
    for _ in range(2):
        wire.master.start([COMMAND, ASK], repeat=False, then_sleep=True)
        wire.expect(WAKE_UP)
        wire.expect("00 55 50 03FF AC", reply="")
        wire.expect("00 55 20", reply="4A5593E5 E6")
        wire.expect(SLEEP, reply="")
        assert wire.await_pass().keys() == {Outcome.GOOD}
        assert [frame[:2] for frame in wire.master.take()] == [(0x20, bytes.fromhex("4A5593E5"))]
    assert termios.tcgetattr(wire.port)[5] == termios.B19200


def test_a_response_that_is_newer_than_the_step_waits_for_the_next(connect):
    wire, step_s = connect(), time.monotonic()
    wire.master.start([ASK], repeat=False, then_sleep=False)
    wire.expect(WAKE_UP)
    wire.expect("00 55 20", reply="4A5593E5 E6")
    wire.await_pass()
    assert wire.master.take(step_s) == []
    assert len(wire.master.take(time.monotonic())) == 1


def test_the_table_repeats_and_stopping_puts_the_bus_to_sleep(connect):
    wire = connect()
    wire.master.start([ASK], repeat=True, then_sleep=False)
    wire.expect(WAKE_UP)
    for _ in range(4):
        wire.expect("00 55 20", reply="4A5593E5 E6")
    wire.expect("00 55 20")
    wire.master.stop()
    wire.pty.write(bytes.fromhex("55 20 4A5593E5 E6"))  # and this break does not echo
    wire.expect(SLEEP, reply="")
    assert wire.running.result(PATIENCE_S) == 0
    assert len(wire.master.take()) == 5


def test_a_repeating_table_begins_no_sooner_than_midway_to_the_next_tick(connect):
    wire, tick_at_s = connect(), time.monotonic()
    wire.master.start([ASK], repeat=True, then_sleep=False, tick_at_s=tick_at_s, tick_s=0.4)
    wire.expect(WAKE_UP)
    wire.expect("00 55 20", reply="4A5593E5 E6")
    wire.expect("00 55 20")
    assert wire.master.take()[0][2] >= tick_at_s + 0.2


def test_the_drivers_break_puts_no_byte_on_the_line(connect):
    wire = connect(break_by_baud=False)
    wire.master.start([ASK], repeat=False, then_sleep=False)
    wire.expect(WAKE_UP)
    wire.expect("55 20", reply="4A5593E5 E6")
    assert wire.await_pass() == {Outcome.GOOD: 1}


def test_a_corrupt_response_is_counted_and_not_delivered(connect):
    wire = connect()
    wire.master.start([ASK], repeat=False, then_sleep=False)
    wire.expect(WAKE_UP)
    wire.expect("00 55 20", reply="4A5593E5 00")
    assert wire.await_pass() == {Outcome.CORRUPT: 1}
    assert wire.master.take() == []


def test_a_dead_line_times_out_and_the_table_goes_on(connect):
    wire = connect(margin_s=0)
    wire.master.start([ASK, ASK, ASK], repeat=False, then_sleep=False)
    assert wire.await_pass() == {Outcome.NO_ECHO: 3}


def test_a_vanished_port_ends_the_run_with_its_error(connect):
    wire = connect()
    wire.master.start([ASK], repeat=True, then_sleep=False)
    wire.expect(WAKE_UP + "00 55 20")
    wire.pty.close()
    assert wire.running.result(PATIENCE_S) == errno.EIO
