"""Events, trips and retained messages, from the unmodified daemon through a real broker."""

import asyncio
import json
import signal
import time

import pytest

from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import MAX_UNSENT, Client
from emsd.common.schema.messages import EVENTS
from emsd.daemon.telemetry.payloads import new_event
from emsd.daemon.telemetry.spool_folder import SpoolFolder
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import VEHICLE_ID
from tests.live.conftest import NO_PORTS
from tests.rigs.mosquitto import start_broker


def listening(testbed, subscribe, port):
    """Events are not retained, so the subscription must be there first."""
    acknowledged = []
    dashboard = subscribe(
        port, lambda client: setattr(client, "on_subscribe", lambda *_: acknowledged.append(1))
    )
    testbed.wait_for(lambda: acknowledged)
    return dashboard


def of_kind(dashboard, kind):
    return [event for event in dashboard.events if event["event"] == kind]


def spooled(testbed, pattern):
    return b"".join(path.read_bytes() for path in testbed.folder.glob(f"state/spool/{pattern}.v2"))


@pytest.mark.parametrize(
    ("number", "ended_by"), [(signal.SIGKILL, "interrupted"), (signal.SIGTERM, "shutdown")]
)
def test_a_trip_without_a_broker_arrives_after_a_restart(testbed, subscribe, number, ended_by):
    port, began_s = free_port(), time.time()
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("start"), port)
    testbed.wait_for(lambda: b" crank@" in spooled(testbed, "events-*"))
    testbed.wait_for(lambda: b'"crank_count":1' in spooled(testbed, "trip").replace(b" ", b""))
    daemon = testbed.processes.pop("daemon")
    daemon.send_signal(number)
    daemon.wait(60)
    testbed.stop("vehicle")
    ended_s = time.time()

    start_broker(testbed, port)
    dashboard = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: dashboard.events and dashboard.events[-1]["time_s"] > ended_s)
    old = [event for event in dashboard.events if event["time_s"] < ended_s]
    assert old == dashboard.events[: len(old)]
    assert len({event["id"] for event in old}) == len(old)
    assert {event["event"] for event in old} <= set(EVENTS)
    (crank,), (trip,) = of_kind(dashboard, "crank"), of_kind(dashboard, "trip")
    assert (trip, trip["ended_by"], trip["crank_count"]) == (old[-1], ended_by, 1)
    assert began_s < trip["start_time_s"] < trip["end_time_s"]
    assert trip["min_voltage_v"] <= crank["min_voltage_v"]

    testbed.wait_for(lambda: dashboard.last_cranks)
    late = subscribe(port)
    testbed.wait_for(lambda: late.last_cranks)
    assert (late.last_cranks[0], "last_crank" in late.retained) == (crank, True)


def test_a_stop_in_mid_trip_publishes_the_trip_before_it_goes_offline(
    testbed, mqtt_port, subscribe
):
    dashboard = listening(testbed, subscribe, mqtt_port)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("hot-climate"), mqtt_port)
    testbed.wait_for(lambda: dashboard.states and spooled(testbed, "trip"))
    assert testbed.stop("daemon") == 0
    testbed.wait_for(lambda: dashboard.status[-1] == "offline")
    # On a machine too busy for a clean disconnect, it waits for the next start.
    reported = [trip["ended_by"] for trip in of_kind(dashboard, "trip")]
    assert reported == ["shutdown"] or b'"shutdown"' in spooled(testbed, "events-*")
    assert not spooled(testbed, "trip")


def test_a_backlog_of_several_files_arrives_whole_and_in_order(testbed, mqtt_port, subscribe):
    events = [new_event("mode", {"time_s": n, "message": "x" * 200}) for n in range(300)]
    folder = SpoolFolder(testbed.folder / "state/spool")
    folder.append(events)
    folder.close()
    dashboard = listening(testbed, subscribe, mqtt_port)
    testbed.start_daemon(["monitor"], NO_PORTS, mqtt_port)
    testbed.wait_for(lambda: dashboard.events[300:] and not list(folder.path.glob("events-*")))
    for arrived, event in zip(dashboard.events, events, strict=False):
        assert arrived.items() > json.loads(event.payload).items()


def test_the_discovery_follows_a_reloaded_standby_period(testbed, mqtt_port, subscribe):
    dashboard, expiries_s = listening(testbed, subscribe, mqtt_port), []

    def receive(_client, _data, message):
        assert message.topic == f"my/ha/device/emsd-{VEHICLE_ID}/config"
        expiries_s.append(json.loads(message.payload)["components"]["soc_pct"]["expire_after"])

    dashboard.client.message_callback_add("my/#", receive)
    dashboard.client.subscribe("my/#")
    toml = 'mqtt.home_assistant = true\nmqtt.home_assistant_prefix = "my/ha"\n'
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("sensor-modes"), mqtt_port, toml)
    testbed.wait_for(lambda: expiries_s and dashboard.state.get("sensor_mode") == 1)
    with (testbed.folder / "emsd.toml").open("a") as config:
        config.write("sensor.standby_period_s = 10000")
    testbed.processes["daemon"].send_signal(signal.SIGHUP)
    testbed.wait_for(lambda: expiries_s[-1] == 10060)
    assert expiries_s[0] == 4096 + 60


def test_states_for_a_frozen_broker_are_dropped_and_flow_again_after(testbed, mqtt_port, subscribe):
    dashboard, broker = listening(testbed, subscribe, mqtt_port), testbed.processes["broker"]

    async def main():
        access = BrokerAccess(LOOPBACK, mqtt_port, VEHICLE_ID, "frozen", None, None, None)
        async with Client(access, access.client_id) as client:
            broker.send_signal(signal.SIGSTOP)
            try:
                for _ in range(500):  # more than the kernel's buffers hold
                    client.publish_now("filler", "x" * 50_000)
                    await asyncio.sleep(0)
                assert len(client.paho._out_packet) == MAX_UNSENT
            finally:
                broker.send_signal(signal.SIGCONT)
            while client.paho.want_write():
                await asyncio.sleep(0.01)
            client.publish_now(f"emsd/{VEHICLE_ID}/state", '{"time_s":1}')

    asyncio.run(main())
    testbed.wait_for(lambda: dashboard.state == {"time_s": 1})
