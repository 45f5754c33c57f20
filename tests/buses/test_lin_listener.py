"""A passive port, against a stream that the test writes to a pty."""

import asyncio
import errno
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import pytest

from emsd._core import SensorMode
from emsd.common.buses._lin import Listener, Outcome, open_uart, protected_id
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.buses.lin_plan import Slot
from emsd.common.config.problems import ConfigError
from emsd.daemon.bus import ignore
from emsd.daemon.lin_port import LinPort
from emsd.tools.simulator.live import Pty
from tests.buses.test_lin_master import PATIENCE_S
from tests.fuzz.test_lin_fuzz import whole
from tests.rigs.harness import vehicle
from tests.support import outputs

COARSE = Slot(0x20, 4, False, None, 0.005)
CAPACITY = Slot(0x2C, 6, True, None, 0.01)
GOOD = "00 55 20 4A5593E5 E6"
CAPTURED = "00 55 EC BC02DC0146FF 30"  # from a Hella


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.001)


class Bus:
    def __init__(self, pool):
        self.pty, self.sent = Pty(), 0
        self.fd, _ = open_uart(self.pty.path.encode(), 19200, writes=False)
        self.listener = Listener(self.fd, 19200, [COARSE, CAPACITY])
        self.running = pool.submit(self.listener.run)

    def carry(self, data):
        """Returns the good frames."""
        data = bytes.fromhex(data) if isinstance(data, str) else data
        self.pty.write(data)
        self.sent += len(data)
        wait_for(lambda: self.listener.byte_count == self.sent)
        return [(frame_id, data.hex().upper()) for frame_id, data, _ in self.listener.take()]


@pytest.fixture
def bus():
    with ThreadPoolExecutor() as pool:
        opened = Bus(pool)
        yield opened
        opened.listener.stop()
        if opened.running.result(PATIENCE_S) == 0:
            assert opened.pty.read() == b""
            opened.pty.close()
        os.close(opened.fd)


def test_it_joins_in_mid_frame_and_passes_over_frames_that_are_not_wanted(bus):
    stream = f"93E5E6 {GOOD} 00 55 50 03FF AC {CAPTURED} 80 00 00 55 3C 00FFFFFFFFFFFFFF00 {GOOD}"
    assert bus.carry(stream) == [(0x20, "4A5593E5"), (0x2C, "BC02DC0146FF"), (0x20, "4A5593E5")]
    assert bus.listener.header_count == 5


def test_a_frame_may_arrive_a_byte_at_a_time(bus):
    frames = [bus.carry(bytes([byte])) for byte in bytes.fromhex(GOOD)]
    assert frames == [[]] * 7 + [[(0x20, "4A5593E5")]]


@pytest.mark.parametrize(
    ("response", "outcome"),
    [
        ("", Outcome.NO_RESPONSE),
        ("4A", Outcome.INCOMPLETE),
        ("4A5593E5", Outcome.INCOMPLETE),
        ("4A5593E5 E7", Outcome.CORRUPT),
    ],
)
def test_a_failed_response_is_counted_and_costs_no_other_frame(bus, response, outcome):
    assert bus.carry(f"00 55 20 {response} {GOOD}") == [(0x20, "4A5593E5")]
    counts = {how: count for how, count in bus.listener.outcomes().items() if count}
    assert counts == {outcome: 1, Outcome.GOOD: 1}


def test_the_next_frame_is_not_taken_for_a_missing_response(bus):
    """0x00 + 0x55 + 0x50 + 0x03 is 0xA8, so 0x57 would be the right checksum."""
    assert bus.carry("00 55 20 00 55 50 0357 A5") == []


def test_every_frame_is_found_among_noise(bus):
    random = Random(0)
    for _ in range(300):
        data = random.randbytes(4)
        cut = bytes([0, 0x55, protected_id(0x2C), *random.randbytes(random.randrange(4))])
        before = random.choice([b"", cut, random.randbytes(random.randrange(40))])
        assert bus.carry(before + b"\0" + whole(COARSE, data)) == [(0x20, data.hex().upper())]


def test_frames_that_are_read_together_keep_their_distance_on_the_wire(bus):
    bus.pty.write(bytes.fromhex(GOOD * 2))
    wait_for(lambda: bus.listener.outcomes()[Outcome.GOOD] == 2)
    first, second = (time_s for *_, time_s in bus.listener.take())
    assert second - first == pytest.approx(80 / 19200)


def test_its_descriptor_cannot_write(bus):
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.write(bus.fd, b"\0")


def test_a_vanished_port_ends_the_run_with_its_error(bus):
    bus.pty.close()
    assert bus.running.result(PATIENCE_S) == errno.EIO


def test_a_long_read_period_ends_when_the_period_is_changed(bus):
    bus.listener.set_read_period(10 * PATIENCE_S)
    bus.pty.write(bytes.fromhex(GOOD))
    bus.sent += 8
    bus.listener.set_read_period(0)
    assert bus.carry("") == [(0x20, "4A5593E5")]


def test_a_parked_port_is_silent_and_healthy_and_seldom_wakes():
    pty, frames, health = Pty(), [], []
    loaded = vehicle("car-12v", f'lin = {{ port = "{pty.path}", passive = true }}')
    plan = loaded.lin["lin"].plan
    port = LinPort(
        loaded.settings.lin, plan, lambda *one: frames.append(one), ignore, health.append
    )

    def wake_ups(thread_id):
        with Path(f"/proc/self/task/{thread_id}/status").open() as status:
            return next(int(line.split()[1]) for line in status if line.startswith("voluntary"))

    async def park():
        port.executor = ThreadPoolExecutor(1)
        thread_id = port.executor.submit(threading.get_native_id).result()
        port.set_sensor_mode(SensorMode.ENGINE_OFF, 0, 1)
        serving = asyncio.create_task(port.serve(ignore))
        while not health:
            await asyncio.sleep(0.001)
        assert not port.begin_sample()
        start_s, before = time.monotonic(), wake_ups(thread_id)
        for _ in range(100):
            pty.write(bytes.fromhex(GOOD))
            await asyncio.sleep(0.005)
        assert wake_ups(thread_id) - before < 10 + 30 * (time.monotonic() - start_s)
        while len(frames) < 100:
            await asyncio.sleep(0.01)
            port.poll(time.monotonic())
        serving.cancel()
        await asyncio.wait([serving])

    asyncio.run(asyncio.wait_for(park(), PATIENCE_S))
    assert all(health)
    assert pty.read() == b""
    pty.close()


def test_the_last_sample_before_the_bus_sleeps_is_not_held():
    loaded = vehicle("car-12v", "lin.passive = true")
    core = loaded.new_core()
    LinReceiver(loaded.lin["lin"].inputs, core).receive(0x20, bytes.fromhex("D809 384A"), 0)
    assert [outputs(core, time_s)["current_a"] for time_s in (0.1, 1.1)] == [-50, None]


def test_a_named_passive_port_needs_no_schedule():
    toml = """lin.ports.body = { port = "/dev/ttyS3", ldf = "hella-ibs-200x.ldf", passive = true }
        inputs.sensor_soc = { lin = "Health2.Soc2", bus = "body" }"""
    plan = vehicle("car-12v", toml).lin["body"].plan
    assert [(slot.frame_id, slot.length, slot.enhanced) for slot in plan.overheard] == [
        (0x2B, 6, True)
    ]
    assert not plan.tables


@pytest.mark.parametrize("listen_only", ["true", "false"])
def test_the_regulators_port_cannot_be_passive(listen_only):
    toml = f"lin.ports.alternator.passive = true\ncan.listen_only = {listen_only}"
    with pytest.raises(ConfigError, match=r"alternator.passive = true: .* cannot carry \[lin_req"):
        vehicle(("car-12v", "lin-alternator"), toml)
