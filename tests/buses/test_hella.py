"""The Hella's flags, and its voltage."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from math import inf

import pytest

from emsd.common.buses._lin import Master, Outcome
from emsd.common.vehicle import load_vehicle
from tests.buses import test_lin_master
from tests.buses.test_lin_frames import HELLA, HELLA_LDF, SENSOR_2, decoded
from tests.buses.test_lin_master import ASK, WAKE_UP
from tests.rigs.harness import vehicle

connect = test_lin_master.connect
STATUS = "00 55 61"
READY, BUSY = "D0 CD", "D1 CC"  # 0x61 + 0xD0 is 0x32 with the carry, and that inverted is 0xCD


def messages(loaded):
    return [warning.message for warning in loaded.warnings]


@pytest.mark.parametrize(
    ("last_byte", "values"),
    [("7A", (12.02, 0.043, 26)), ("7C", (12.02, 0.043, 26)), ("FA", (None, None, None))],
)
def test_the_error_flag_is_clear_in_the_captured_frames(last_byte, values):
    assert decoded(vehicle(HELLA), (0x22, f"AB841EF42E84{last_byte}")) == values


@pytest.mark.parametrize(
    ("answers", "unready"),
    [([READY], 0), ([BUSY, BUSY, READY], 0), ([BUSY] * 10, 1), (["D0 00"], 1)],
)
def test_the_master_waits_for_ready_but_reads_the_sensor_in_any_case(connect, answers, unready):
    wire, flag = connect(), vehicle(HELLA).lin["lin"].plan.busy_flag
    wire.master.set_busy_flag(flag.slot, flag.mask)
    wire.master.start([ASK], repeat=False, then_sleep=False)
    wire.expect(WAKE_UP)
    for answer in answers:
        wire.expect(STATUS, reply=answer)
    wire.expect("00 55 20", reply="4A5593E5 E6")
    assert wire.await_pass() == {Outcome.GOOD: 1}
    assert wire.master.unready_count == unready


def test_no_flag_is_asked_for_once_a_command_has_expired(connect):
    wire, flag = connect(), vehicle(HELLA).lin["lin"].plan.busy_flag
    master = Master(wire.port, 19200, True, 30, 0.001, command_id=0x10, sends_sleep=False)
    master.set_busy_flag(flag.slot, flag.mask)
    master.command(b"", inf)
    master.start([ASK], repeat=True, then_sleep=False)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(master.run)
        wire.expect(WAKE_UP + STATUS)
        master.command(b"", time.monotonic())
        wire.pty.write(bytes.fromhex(STATUS + BUSY))
        master.stop()
        assert running.result(30) == 0
    assert wire.pty.read() == b""


def test_on_24_v_it_works_with_a_warning():
    assert messages(vehicle(HELLA)) == []
    paired = vehicle(("bus-24v", "hella-ibs"))
    assert ["is a 12 V part" in message for message in messages(paired)] == [True]
    assert decoded(paired, (0x22, "90AB1E 606D 82 00")) == (28.0, 10.0, 25.0)


def test_a_config_for_sensor_2_does_not_ask_for_the_flag_of_sensor_1():
    loaded = vehicle(HELLA, SENSOR_2)
    assert loaded.lin["lin"].plan.busy_flag is None
    assert messages(loaded) == ["ignored, because no input comes from Status1's sender."]


def test_a_copy_of_the_ldf_from_before_the_flags_still_works(write):
    write(re.sub(r"Status\d.*\n.*\n.*|(Busy|Error)\d.*", "", HELLA_LDF.read_text()), "my.ldf")
    loaded = load_vehicle(write('extends = ["car-12v", "hella-ibs"]\nlin.ldf = "my.ldf"'))
    assert decoded(loaded, (0x22, "AB841EF42E847A")) == (12.02, 0.043, 26)
    assert len(messages(loaded)) == 4
