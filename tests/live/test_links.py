"""The daemon's parts against links that misbehave for longer than a test can wait."""

import asyncio
import errno
import logging
import os
import socket
import time
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import can
import pytest
from can.interfaces.virtual import VirtualBus

from emsd._core import Fault
from emsd.common import retry, systemd
from emsd.common.vehicle import load_vehicle
from emsd.daemon import daemon
from emsd.daemon.conditions import Conditions
from emsd.daemon.config.resolve import resolve
from emsd.daemon.event_reporter import EventReporter
from emsd.daemon.telemetry import publisher, spool
from emsd.daemon.tick_loop import TickLoop
from emsd.tools.demo.broker import LOOPBACK
from tests.rigs.harness import RUNNING, Bench, vehicle

RUNNING_FRAME = can.Message(arbitration_id=0x18FF5121, data=b"\x07" + b"\xff" * 7)
REQUEST_ID, FAULTS_ID = 0x18FF5027, 0x18FF5627
OFFLINE = 'can.interface = "virtual"\nmqtt.enabled = false\nstate.enabled = false\n'


def with_daemon(channel, scenario):
    """Runs `scenario(until, bus, received)` beside the daemon, on python-can's virtual bus."""
    loaded = vehicle("bus-24v-no-sensor", f'{OFFLINE}can.channel = "{channel}"')

    async def main(bus):
        received, stop = [], asyncio.get_running_loop().create_future()

        async def until(condition, *frames):
            async with asyncio.timeout(60):
                while not condition():
                    for frame in frames:
                        bus.send(frame)
                    await asyncio.sleep(0.02)
                    received.extend(iter(lambda: bus.recv(0), None))

        running = asyncio.create_task(
            daemon.Daemon(resolve(loaded), loaded.broker, "unused").run(stop, systemd.Systemd())
        )
        await scenario(until, received)
        stop.set_result(None)
        await running

    with (
        can.Bus(channel, "virtual", ignore_config=True) as bus,
        asyncio.Runner(loop_factory=TickLoop) as runner,
    ):
        runner.run(main(bus))


def test_enobufs_is_one_fault_and_only_fresh_requests_follow(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    real_send, refused, full = VirtualBus.send, [], [False]

    def send(bus, frame, timeout=None):
        if full[0] and frame is not RUNNING_FRAME:
            refused.append(frame)
            raise can.CanOperationError("No buffer space available", errno.ENOBUFS)
        real_send(bus, frame, timeout)

    monkeypatch.setattr(VirtualBus, "send", send)

    async def scenario(until, received):
        await until(lambda: received, RUNNING_FRAME)
        full[0] = True
        await until(lambda: len(refused) > 300 and "can_down" in caplog.text, RUNNING_FRAME)
        received.clear()
        full[0] = False
        last = [frame for frame in refused if frame.arbitration_id == REQUEST_ID][-1]
        await until(lambda: "can_down: Cleared" in caplog.text, RUNNING_FRAME)
        first = next(frame for frame in received if frame.arbitration_id == REQUEST_ID)
        assert first.data[6] & 15 == (last.data[6] + 1) & 15

    with_daemon("enobufs", scenario)
    assert caplog.text.count("fault can_down") == 2
    assert len(caplog.records) < 20


def test_bus_off_and_error_frames_are_faults_that_reach_the_status_frame(caplog):
    caplog.set_level(logging.INFO)
    bus_off = can.Message(arbitration_id=0x40, is_error_frame=True)
    restarted = can.Message(arbitration_id=0x100, is_error_frame=True)
    stuff_error = can.Message(arbitration_id=0x88, is_error_frame=True)

    async def scenario(until, received):
        await until(lambda: "fault can_down: The" in caplog.text, bus_off)
        await until(lambda: "fault can_down: Cleared" in caplog.text, restarted)

        def bit_20_is_sent():
            return any(f.arbitration_id == FAULTS_ID and f.data[2] & 0x10 for f in received)

        await until(bit_20_is_sent, RUNNING_FRAME, stuff_error, stuff_error)
        assert "fault can_errors" in caplog.text

    with_daemon("bus-off", scenario)


def test_a_fault_that_two_buses_share_lasts_until_both_are_healthy():
    async def main():
        core, changes = Bench().core, []
        spy = SimpleNamespace(set_condition=lambda _, present: changes.append(present))
        spy.debounce_s = core.debounce_s
        conditions = Conditions(spy, lambda: None)
        first, second = (conditions.reporter(Fault.CAN_DOWN) for _ in range(2))
        for report, healthy in ((first, False), (second, True), (second, False), (first, True)):
            report(healthy)
        assert changes == [True]
        second(True)
        assert changes == [True, False]

    asyncio.run(main())


def test_missed_ticks_are_a_fault(caplog):
    async def scenario(until, _):
        def hogging():
            end_s = time.monotonic() + 0.05
            while time.monotonic() < end_s:
                pass
            return "fault tick_overrun" in caplog.text

        await until(hogging, RUNNING_FRAME)

    with_daemon("overrun", scenario)


def test_a_wall_clock_that_steps_changes_nothing_and_a_suspend_is_noticed(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    real_time, real_suspended_s = time.time, daemon.suspended_s

    async def scenario(until, received):
        await until(lambda: "fault voltage_lost" in caplog.text, RUNNING_FRAME)
        caplog.clear()
        for step_s in (365 * 86400, 365 * 86400 - 3600):
            monkeypatch.setattr(time, "time", lambda step_s=step_s: real_time() + step_s)
            received.clear()
            await until(lambda: len(received) > 120, RUNNING_FRAME)
            assert {f.data[0] & 63 for f in received if f.arbitration_id == REQUEST_ID} == {33}
        assert "resumed" not in caplog.text
        assert "mode" not in caplog.text
        monkeypatch.setattr(daemon, "suspended_s", lambda: real_suspended_s() + 7200)
        await until(lambda: "resumed after 7200 s" in caplog.text, RUNNING_FRAME)

    with_daemon("clock", scenario)


def test_a_flapping_fault_is_reported_a_few_times_and_its_last_state_always(caplog):
    bench, reported = Bench(), []
    reporter = EventReporter(bench.core, lambda kind, **event: reported.append((kind, event)))
    for second in range(3600):
        sensor = {"voltage_v": 28.3} if second % 8 < 3 and second < 3000 else {}
        bench.hold(1, 0.25, supply_voltage_v=28.2, temp_c=15, **RUNNING, **sensor)
        reporter.after_step(second)
        reporter.report_faults(second)
    events = [event for kind, event in reported if event.get("fault") == "battery_sensor_lost"]
    assert len(events) <= 6 + 3600 / 300
    assert events[-1]["active"]
    assert sum(1 + event["skipped"] for event in events) > 600


@pytest.mark.parametrize("frozen", [True, False], ids=["frozen", "down"])
def test_a_broker_that_never_answers_costs_no_descriptors_or_memory(monkeypatch, write, frozen):
    monkeypatch.setattr("emsd.common.mqtt.client.TIMEOUT_S", 0.02)
    monkeypatch.setattr(retry, "MAX_WAIT_S", 0)
    monkeypatch.setattr(retry, "FIRST_WAIT_S", 0)
    loaded = load_vehicle(write('extends = "monitor"\nstate.enabled = false'), online=True)
    (bench := Bench()).advance()
    core = bench.core
    outputs, descriptors = core.outputs(), []

    async def main(port):
        access = replace(loaded.broker, host=LOOPBACK, port=port)
        client, done = publisher.Publisher(access, loaded.settings, core), asyncio.Event()
        failed = retry.Retry.failed

        async def count(self, error):
            for _ in range(100):
                client.state(outputs)
                client.event("mode")
            await failed(self, error)
            descriptors.append(len(os.listdir("/proc/self/fd")))  # noqa: PTH208
            if len(descriptors) == 40:
                done.set()

        monkeypatch.setattr(retry.Retry, "failed", count)
        client.event("fault")
        running = asyncio.create_task(client.run())
        await asyncio.wait_for(done.wait(), 60)
        running.cancel()
        return client._spool._queues["event"].unsaved

    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket())
        listener.bind((LOOPBACK, 0))
        if frozen:
            listener.listen(100)
        events = asyncio.run(main(listener.getsockname()[1]))
    assert max(descriptors[20:]) <= max(descriptors[:5]) + 1
    assert (len(events), events[0].kind) == (spool.MAX_IN_MEMORY + 1, "fault")


def test_a_task_that_swallows_its_cancellation_does_not_prevent_the_stop(monkeypatch):
    swallowed = []

    async def stubborn(*_):
        try:
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            swallowed.append(True)
        await asyncio.Event().wait()

    monkeypatch.setattr(systemd.Systemd, "run", stubborn)
    monkeypatch.setattr(daemon, "CANCEL_AGAIN_S", 0.05)
    with_daemon("stubborn", lambda until, received: until(lambda: received, RUNNING_FRAME))
    assert swallowed
