"""The discovery, judged by a running Home Assistant. `make home-assistant-test` runs this."""

import json
import os
import time
from contextlib import ExitStack
from math import nan
from pathlib import Path

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS, to_record
from emsd.common.schema.states import WORDS
from emsd.common.vehicle import load_vehicle
from emsd.daemon.telemetry import discovery
from emsd.daemon.telemetry.payloads import state_json
from emsd.daemon.timing import Pacer
from emsd.tools.commissioning.broker_checks import broker_findings
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import VEHICLE_ID, Testbed
from tests.rigs.harness import RUNNING, Bench
from tests.rigs.mosquitto import start_broker
from tests.support import REPOSITORY

VENV = Path(os.environ.get("HOME_ASSISTANT_VENV", REPOSITORY / "build/home-assistant"))
UNKNOWN = dict.fromkeys(FIELDS, nan) | {"faults": 0}
RETAINED = {*(f"last_{name}" for name in discovery.LAST_KNOWN), "last_time", "power_down_reason"}


class Home:
    def __init__(self, testbed):
        self.testbed, self.port = testbed, free_port()
        start_broker(testbed, self.port)
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.connect(LOOPBACK, self.port)
        self.client.loop_start()
        program = Path(__file__).with_name("instance.py")
        testbed.start("home", [VENV / "bin/python", program, testbed.folder, str(self.port)])
        testbed.wait_for((testbed.folder / "entities.json").exists)

    def entities(self, vehicle_id, key="state", retained=False):
        everything = json.loads((self.testbed.folder / "entities.json").read_text())
        prefix = f"emsd/{vehicle_id}/"
        return {
            unique_id.removeprefix(prefix): entity[key]
            for unique_id, entity in everything.items()
            if unique_id.startswith(prefix)
            and (unique_id.removeprefix(prefix) in RETAINED) == retained
        }

    def send(self, topic, payload, retain=True):
        self.client.publish(topic, payload, qos=1, retain=retain)

    def announce(self, vehicle_id, standby_period_s=4096, enable_all=False):
        payload = discovery.discovery_json(vehicle_id, standby_period_s)
        if enable_all:
            payload = payload.replace('"enabled_by_default":false', '"enabled_by_default":true')
        self.send(f"emsd/{vehicle_id}/status", "online")
        self.send(discovery.discovery_topic("homeassistant", vehicle_id), payload)
        self.testbed.wait_for(lambda: len(self.entities(vehicle_id)) == len(FIELDS))

    def show(self, vehicle_id, outputs, shown):
        """Sent again and again, as by the daemon: the entities may not be listening yet."""
        pacer = Pacer(0.5)

        def arrived():
            if pacer.due(time.monotonic(), 0):
                self.send(f"emsd/{vehicle_id}/state", state_json(outputs, 0), retain=False)
            return shown(self.entities(vehicle_id))

        self.testbed.wait_for(arrived)
        return self.entities(vehicle_id)


@pytest.fixture(scope="module")
def running_home(tmp_path_factory):
    with ExitStack() as stack:
        home = Home(Testbed(tmp_path_factory.mktemp("home"), stack))
        yield home
        home.client.disconnect()


@pytest.fixture
def home(running_home):
    yield running_home
    problems = (running_home.testbed.folder / "problems.log").read_text().splitlines()
    # These are about its own speed.
    assert not [line for line in problems if "took" not in line and "taking over" not in line]


def test_the_daemon_becomes_a_device_and_is_unavailable_when_killed(home):
    testbed = home.testbed
    ports = testbed.start_vehicle("hot-climate")
    testbed.start_daemon(["bus-24v"], ports, home.port, "mqtt.home_assistant = true")

    def enabled():
        return {name: state for name, state in home.entities(VEHICLE_ID).items() if state}

    testbed.wait_for(lambda: enabled().get("voltage_v", "")[:1] == "2")
    assert set(enabled()) == discovery.ENABLED | {"problem"}
    assert len(set(home.entities(VEHICLE_ID, "device").values())) == 1
    testbed.processes.pop("daemon").kill()
    testbed.wait_for(lambda: set(enabled().values()) == {"unavailable"})
    testbed.stop("vehicle")


def test_every_field_shows_its_value_and_null_is_unknown(home):
    home.announce("all", enable_all=True)
    bench = Bench()
    bench.hold(3, voltage_v=28.3, current_a=12.5, temp_c=-4.5, **RUNNING)
    outputs = {name: v if v == v else 1.0 for name, v in bench.core.outputs().items()}
    states = home.show("all", outputs, lambda now: not {None, "unavailable"} & {*now.values()})
    assert (states.pop("faults"), states.pop("problem")) == ("no faults", "off")
    record = to_record(outputs)
    for name, state in states.items():
        if name in discovery.SWITCHES:
            assert state == ("on" if record[name] else "off"), name
        else:
            assert (state if name in WORDS else float(state)) == record[name], name

    unknown = home.show("all", UNKNOWN, lambda now: now["voltage_v"] == "unknown")
    assert {unknown[name] for name in states} == {"unknown"}


def test_every_word_is_an_option_and_all_faults_fit_a_state(home):
    home.announce("words", enable_all=True)
    for index in range(max(map(len, WORDS.values()))):
        codes = {name: index % len(words) for name, words in WORDS.items()}
        wanted = {name: WORDS[name][code] for name, code in codes.items()}.items()
        home.show("words", UNKNOWN | codes, lambda now, wanted=wanted: now.items() >= wanted)
    outputs = UNKNOWN | {"faults": 2 ** len(FAULTS) - 1}
    states = home.show("words", outputs, lambda now: now["problem"] == "on")
    assert states["faults"].startswith("battery_sensor_lost, voltage_lost, ")


def test_a_value_expires_although_the_vehicle_is_online(home, monkeypatch):
    monkeypatch.setattr(discovery, "EXPIRY_MARGIN_S", 0)
    home.announce("silent", standby_period_s=3)
    home.show("silent", UNKNOWN | {"voltage_v": 12.125}, lambda now: now["voltage_v"] == "12.125")
    home.testbed.wait_for(lambda: home.entities("silent")["voltage_v"] == "unavailable")


def test_vehicles_with_like_ids_are_separate_devices(home):
    ids = ["bus.1", "bus_1", "bus-1", "Bus-1", "bus_-1", "_" + "." * 63]
    for vehicle_id in ids:
        home.announce(vehicle_id)
    devices = [device for each in ids for device in set(home.entities(each, "device").values())]
    assert len(devices) == len(set(devices)) == len(ids)


def test_a_vehicle_that_is_added_after_it_powered_down_is_not_blank_and_not_live(home):
    outputs = UNKNOWN | {"voltage_v": 12.125, "soc_pct": 35, "battery_verdict": 2}
    last = json.loads(state_json(outputs, 1.8e9)) | {"power_down_reason": "low_voltage"}
    home.send("emsd/flat/last_state", json.dumps(last))
    home.announce("flat")
    home.send("emsd/flat/status", "offline")
    expected = {
        "last_voltage_v": "12.125", "last_soc_pct": "35.0", "last_battery_verdict": "charge",
        "last_faults": "no faults", "last_time": "2027-01-15T08:00:00+00:00",
        "power_down_reason": "low_voltage",
    }  # fmt: skip
    # A later message shows that Home Assistant has had the status.
    home.announce("later")
    home.testbed.wait_for(lambda: home.entities("flat", retained=True) == expected)
    assert home.entities("flat")["voltage_v"] == "unavailable"


def test_the_doctors_probes_change_no_entity(home, write):
    home.announce("probed")
    outputs = UNKNOWN | {"voltage_v": 12.125, "faults": 8, "mode": 10}
    before = home.show("probed", outputs, lambda now: "unavailable" not in now.values())
    mqtt = f'mqtt = {{ host = "{LOOPBACK}", port = {home.port}, home_assistant = true }}'
    vehicle = load_vehicle(
        write(f'extends = "monitor"\nvehicle_id = "probed"\n{mqtt}'), online=True
    )
    assert broker_findings(vehicle.broker, vehicle.settings, True)[0].status == "ok"
    home.announce("after")
    assert home.entities("probed") == before
    (home.testbed.folder / "problems.log").write_text("")  # it logs that they are not JSON
