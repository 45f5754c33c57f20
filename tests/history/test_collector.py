"""Gateways' own links, a real broker, and collectors in processes of their own."""

import asyncio
import json
import signal
import time
from contextlib import suppress
from threading import Event, Thread

import pytest
from paho.mqtt.publish import single

from emsd.common.config.service_settings import Mqtt
from emsd.common.mqtt.access import BrokerAccess
from emsd.daemon.telemetry.link import Link
from emsd.daemon.telemetry.payloads import boot_time_s, new_event, new_summary
from emsd.daemon.telemetry.spool import Spool
from emsd.fleet.history.database import DatabaseError
from emsd.fleet.history.schema import alerts, events, hours, summaries, vehicles
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.processes import python_module
from tests.history.conftest import SOUND
from tests.history.test_alerts import receiver
from tests.rigs.mosquitto import MOSQUITTO, start_broker

__all__ = ["receiver"]

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="no mosquitto")

NAMES = ("bus-1", "bus-2")
MAX_UNSENT = 400  # a spool with no folder holds 1000 messages


class Gateways:
    """Each sends numbered events and summaries, until `finish`."""

    def __init__(self, port):
        self.count, self._port = 0, port
        self._finish, self._stop = Event(), Event()
        self._finished = Event()
        self._thread = Thread(target=lambda: asyncio.run(self._run()))
        self._thread.start()

    def finish(self):
        self._finish.set()
        self._finished.wait()

    def stop(self):
        self._finish.set()
        self._stop.set()
        self._thread.join()

    async def _run(self):
        spools, tasks = [Spool(None, lambda: None) for _ in NAMES], []
        for name, spool in zip(NAMES, spools, strict=True):
            access = BrokerAccess(
                LOOPBACK, self._port, name, name, None, None, None, gateway_id="g"
            )
            link = Link(access, Mqtt(), spool, *3 * [lambda *_: None])
            tasks.append(asyncio.create_task(link.run()))
        unsent = 0
        while not self._finish.is_set():
            unsent = 0 if all(spool.empty for spool in spools) else unsent
            if unsent < MAX_UNSENT:
                for spool in spools:
                    spool.add(new_event("crank", {"number": self.count}))
                    summary = {"time_s": time.time(), "duration_s": 1, "throughput_ah": self.count}
                    spool.add(new_summary(summary, boot_time_s()))
                self.count, unsent = self.count + 1, unsent + 1
            await asyncio.sleep(0.03)
        self._finished.set()
        await asyncio.to_thread(self._stop.wait)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


class Site:
    def __init__(self, testbed, stack, depot):
        self.testbed, self._stack, self.depot, self.port = testbed, stack, depot, free_port()
        self.start_broker()

    def start_broker(self):
        """With the manual's settings."""
        options = f"""allow_anonymous true
            persistence true
            persistence_location {self.testbed.folder}/
            autosave_interval 1
            max_queued_messages 0"""
        start_broker(self.testbed, self.port, options)

    def start_collector(self, name="main", *options):
        broker = ("--mqtt-host", LOOPBACK, "--mqtt-port", self.port)
        arguments = ("collect", "--database", self.depot.url, "--name", name, *broker, *options)
        self.testbed.start(name, python_module("emsd", *arguments))
        self.testbed.wait_for(lambda: "collecting into" in self.testbed.output(name))

    def start_gateways(self):
        self.gateways = Gateways(self.port)
        self._stack.callback(self.gateways.stop)

    def kill(self, name):
        process = self.testbed.processes.pop(name)
        process.kill()
        process.wait()

    def publish(self, topic, payload, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        single(f"emsd/{topic}", payload, 1, retain, LOOPBACK, self.port)

    def stored(self, table=summaries):
        with suppress(DatabaseError):
            return len(self.depot.table(table))
        return 0

    def wait_for_more_sent(self):
        count = self.gateways.count
        self.testbed.wait_for(lambda: self.gateways.count > count + 15)

    def wait_for_more_stored(self):
        count = self.stored()
        self.testbed.wait_for(lambda: self.stored() > count + 20)

    def assert_each_is_stored_once(self):
        self.gateways.finish()
        sent = [(name, number) for name in NAMES for number in range(self.gateways.count)]
        self.testbed.wait_for(lambda: min(self.stored(), self.stored(events)) >= len(sent))
        table = self.depot.table
        assert sorted((one.vehicle_id, one.details["number"]) for one in table(events)) == sent
        assert sorted((one.vehicle_id, one.throughput_ah) for one in table(summaries)) == sent
        assert sum(hour.duration_s for hour in table(hours)) == len(sent)


@pytest.fixture
def site(testbed, stack, depot):
    return Site(testbed, stack, depot)


def test_a_killed_collector_loses_nothing(site):
    site.start_collector()
    site.start_gateways()
    for _ in range(2):
        site.wait_for_more_stored()
        site.kill("main")
        site.wait_for_more_sent()
        site.start_collector()
    site.assert_each_is_stored_once()
    assert site.testbed.stop("main") == 0


def test_a_killed_broker_loses_nothing_even_of_what_only_it_had(site):
    site.start_collector()
    site.start_gateways()
    site.wait_for_more_stored()
    saves = site.testbed.output("broker").count("Saving")
    site.testbed.wait_for(lambda: site.testbed.output("broker").count("Saving") > saves + 1)
    site.kill("main")
    site.wait_for_more_sent()
    site.kill("broker")
    site.wait_for_more_sent()
    site.start_broker()
    site.start_collector()
    site.wait_for_more_stored()
    site.assert_each_is_stored_once()


def test_a_killed_database_loses_nothing(site, backend, request):
    """SQLite lives in the collector, so it is killed while it waits to write."""
    site.start_collector()
    site.start_gateways()
    site.wait_for_more_stored()
    if backend == "sqlite":
        with site.depot.database.writing():
            site.wait_for_more_sent()
            site.kill("main")
        site.start_collector()
    else:
        server = request.getfixturevalue("server")
        server.kill()
        try:
            site.testbed.wait_for(lambda: "nothing is stored" in site.testbed.output("main"))
            site.wait_for_more_sent()
        finally:
            server.start()
    site.assert_each_is_stored_once()


def test_collectors_share_a_subscription_and_one_may_be_killed(site):
    for name in "ab":
        site.start_collector(name, "--share")
    site.testbed.processes["a"].send_signal(signal.SIGSTOP)
    site.start_gateways()
    site.wait_for_more_stored()
    assert site.stored() + site.stored(events) < 0.75 * 2 * len(NAMES) * site.gateways.count
    site.kill("a")
    site.start_collector("a", "--share")
    site.assert_each_is_stored_once()


def test_a_collector_that_starts_later_finds_the_last_state_and_alerts_once(site, receiver):
    now_s = time.time()
    last = SOUND | {"time_s": now_s - 7200, "sent_s": now_s - 7200, "faults": ["battery_failed"]}
    site.publish("bus/last_state", last, retain=True)
    site.start_collector("main", "--alert", receiver.url)
    site.testbed.wait_for(lambda: any(one.sent_s for one in site.depot.table(alerts)))
    assert site.depot.table(vehicles)[0].heard_s == now_s - 7200
    site.kill("main")
    site.start_collector("main", "--alert", receiver.url)
    for payload in (b"\xff", b"[]", b"{}", b" " * 200_000):
        site.publish("van/event", payload)
    site.publish("van/event", {"time_s": now_s, "event": "crank", "success": False})
    site.testbed.wait_for(lambda: len(receiver.alerts) > 1)
    assert [one["title"] for one in receiver.alerts] == ["emsd: Act now: bus", "emsd: Act now: van"]


def test_a_broker_with_only_mqtt_3_is_collected_from(testbed, stack, depot, monkeypatch):
    monkeypatch.setattr("tests.rigs.mosquitto.MOSQUITTO", None)
    site = Site(testbed, stack, depot)
    site.start_collector()
    site.start_gateways()
    site.wait_for_more_stored()
    site.assert_each_is_stored_once()
