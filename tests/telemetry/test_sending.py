"""What the publisher gives to the link, on a core that runs faster than real time."""

import asyncio
import json
import time
from collections import defaultdict
from itertools import pairwise
from unittest.mock import patch

import pytest

from emsd._core import Pace
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.gateway_id import gateway_id
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.messages import LAST_STATE_KEYS, POWER_DOWN_REASONS, STATE_KEYS
from emsd.daemon.event_reporter import EventReporter
from emsd.daemon.telemetry import payloads
from emsd.daemon.telemetry.last_state import BURST, LastStateTrigger
from emsd.daemon.telemetry.publisher import Publisher
from emsd.tools.commissioning.broker_checks import LEAF_BYTES
from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.telemetry.test_summaries import DRIVING

PARKED = {"power_mode": 0, "voltage_v": 12.6, "current_a": -0.02, "temp_c": 20}
CHARGING = {**RUNNING, "voltage_v": 14.3, "current_a": 10, "temp_c": 20}


class Gateway:
    """It stands in for the daemon on one side of the publisher, and for the link on the other."""

    online = True

    def __init__(self, *overlays, toml="", profile="car-12v"):
        profiles, toml = (profile, *overlays), f"state.enabled = false\n{toml}"
        self.bench, self.sent = Bench(profiles, toml, Pace.LOGGED), defaultdict(list)
        access = BrokerAccess("", 0, "car", "car", None, None, None, gateway_id="g1")
        with patch("emsd.daemon.telemetry.publisher.Link", return_value=self):
            self.publisher = Publisher(access, vehicle(profiles, toml).settings, self.bench.core)
        self._reporter = EventReporter(self.bench.core, self.publisher.event)
        self._allowed = False

    def send_state(self, payload):
        self.sent["state"].append(json.loads(payload) | {"at_s": self.bench.time_s})

    def retain(self, topic, payload, _smaller=None):
        self.sent[topic.rpartition("/")[2]].append(json.loads(payload()))

    def hold(self, duration_s, dt_s=1, **samples):
        core, end_s = self.bench.core, self.bench.time_s + duration_s
        while self.bench.time_s < end_s:
            self.bench.advance(min(max(core.period_s, dt_s), end_s - self.bench.time_s), **samples)
            self._reporter.after_step(core.time_s)
            self.publisher.state(core.outputs())
            if core.may_power_down != self._allowed:
                self._allowed = core.may_power_down
                self.publisher.event("power_down", allowed=self._allowed)

    def spooled(self, leaf):
        return [json.loads(one.payload) for one in self.publisher._spool._queues[leaf].unsaved]

    def causes(self):
        return [state["sent_because"] for state in self.sent["last_state"]]


def test_a_flat_battery_with_a_drain_leaves_the_reason_and_the_fault_that_was_coming():
    """An AGM battery rests at about 12.0 V with 35 %. parked_drain needs 5 minutes."""
    gateway = Gateway()
    gateway.hold(125, **PARKED | {"voltage_v": 11.95, "current_a": -2})
    gateway.publisher._on_stop()
    last = gateway.sent["last_state"][-1]
    assert last.keys() == {*FIELDS, *STATE_KEYS, *LAST_STATE_KEYS}
    assert len(json.dumps(last)) < LEAF_BYTES["last_state"]
    assert (last["sent_because"], last["may_power_down"]) == ("power_down", 1)
    assert last["soc_pct"] < 45
    (event,) = (one for one in gateway.spooled("event") if one["event"] == "power_down")
    assert event["reason"] == last["power_down_reason"] in ("low_voltage", "start_at_risk")
    assert event["pending_faults"] == last["pending_faults"] == ["parked_drain"]


@pytest.mark.parametrize(
    ("reason", "toml", "voltage_v"),
    [
        ("budget_used", "parking.budget_wh = 0.01", 12.6),
        ("low_voltage", "parking.min_v = 12.6", 12.5),
        ("start_at_risk", "", 11.6),
    ],
)
def test_each_reason_is_given_until_the_key_withdraws_it(reason, toml, voltage_v):
    assert reason in POWER_DOWN_REASONS
    gateway = Gateway(toml=toml)
    gateway.hold(125, **PARKED | {"voltage_v": voltage_v, "current_a": -2})
    assert gateway.sent["last_state"][-1]["power_down_reason"] == reason
    gateway.hold(1, **CHARGING)
    last = gateway.sent["last_state"][-1]
    assert (last["sent_because"], last["power_down_reason"]) == ("staying_on", None)


def test_the_last_state_follows_the_start_a_fault_parking_and_the_stop():
    gateway = Gateway()
    gateway.hold(3, **RUNNING)
    assert not gateway.causes()
    gateway.hold(60, **CHARGING)
    assert (gateway.causes()[0], gateway.sent["last_state"][0]["voltage_v"]) == ("started", 14.3)
    gateway.hold(5, **CHARGING | {"voltage_v": 16})
    assert gateway.causes()[-1] == "fault"
    assert "over_voltage" in gateway.sent["last_state"][-1]["faults"]
    gateway.hold(1, **PARKED)
    assert gateway.causes()[-1] == "parked"
    gateway.publisher._on_stop()
    gateway.publisher._on_stop()
    assert gateway.causes()[-2:] == ["parked", "shutdown"]
    assert sum(summary["duration_s"] for summary in gateway.spooled("summary")) == 68


def test_a_new_verdict_renews_it_but_one_that_flickers_no_more_often_than_the_state():
    trigger = LastStateTrigger(900)
    causes = [trigger.due(DRIVING | {"time_s": t, "battery_verdict": t % 2}) for t in range(3600)]
    assert causes[:2] == ["started", "verdict"]
    assert len(list(filter(None, causes))) == BURST + 3


@pytest.mark.parametrize(("overlays", "awake_states"), [((), 2000), (("cellular",), 2)])
def test_each_state_comes_within_the_period_that_the_one_before_gave(overlays, awake_states):
    gateway = Gateway(*overlays)
    gateway.hold(2000, **CHARGING)
    assert len(gateway.sent["state"]) == awake_states
    gateway.hold(4 * 3600, **PARKED)
    assert gateway.sent["state"][-1]["period_s"] == 4096
    assert gateway.sent["last_state"][-1]["time_s"] == gateway.sent["state"][-1]["time_s"]
    gateway.hold(1000, **CHARGING)
    for state, following in pairwise(gateway.sent["state"]):
        assert following["at_s"] - state["at_s"] <= state["period_s"]
    assert any(event["event"] == "mode" for event in gateway.spooled("event")) == (not overlays)


def test_home_assistants_expiry_outlasts_a_slow_state():
    async def main():
        return Gateway(toml="mqtt = { home_assistant = true, state_period_s = 9000 }")

    (config,) = asyncio.run(main()).sent["config"]
    assert config["components"]["soc_pct"]["expire_after"] == 9060
    assert "expire_after" not in config["components"]["last_soc_pct"]


def test_the_age_is_right_after_the_clock_is_set_and_is_left_out_after_a_boot(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 50.0)
    monkeypatch.setattr(payloads, "boot_time_s", lambda: 40.0)
    event = payloads.new_event("crank", {"time_s": 48.0})
    monkeypatch.setattr(time, "time", lambda: 1.8e9)
    monkeypatch.setattr(payloads, "boot_time_s", lambda: 640.0)
    added = {"gateway_id": "g1", "sent_s": 1.8e9}
    made = json.loads(event.payload)
    assert json.loads(payloads.as_sent(event, "g1")) == made | added | {"age_s": 602}
    assert json.loads(payloads.as_sent(event._replace(boot="earlier"), "g1")) == made | added


def test_clones_of_one_image_have_gateway_ids_of_their_own(tmp_path):
    def clone(name, files):
        for path, text in {"etc/machine-id": "0123456789abcdef" * 2, **files}.items():
            (tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name / path).write_text(text)
        return gateway_id("/var/lib/emsd", tmp_path / name)

    def interface(address, kind="0", name="eth0"):
        files = {"address": address, "addr_assign_type": kind, "device": ""}
        return {f"sys/class/net/{name}/{key}": text for key, text in files.items()}

    ids = [clone("bare", {})]
    for n in "12":
        ids.append(clone(f"tree{n}", {"sys/firmware/devicetree/base/serial-number": f"{n}\0"}))
        ids.append(clone(f"card{n}", {"sys/block/mmcblk0/device/cid": f"cid{n}"}))
        ids.append(clone(f"net{n}", interface(f"00:00:5e:00:53:0{n}")))
    assert len({*ids, gateway_id("/var/lib/other", tmp_path / "bare")}) == len(ids) + 1
    assert clone("net2", interface("00:00:00:00:00:01", kind="1", name="eth1")) == ids[-1]
    assert not any(one in "0123456789abcdef" * 2 for one in ids)


@pytest.mark.parametrize("cells", [6, 12])
def test_a_crank_that_fails_on_a_collapsed_battery_gets_advice_about_the_battery(cells):
    gateway = Gateway(profile="car-12v" if cells == 6 else "bus-24v")
    off = {"engine_rpm": 0, "temp_c": 0, "dt_s": 0.02}
    gateway.hold(3, **off, power_mode=6, voltage_v=1.95 * cells, current_a=-5)
    gateway.hold(4, **off, power_mode=9, voltage_v=0.9 * cells, current_a=-300)
    gateway.hold(30, **off, power_mode=6, voltage_v=1.3 * cells, current_a=-5)
    events = gateway.spooled("event")
    assert [one["success"] for one in events if one["event"] == "crank"] == [False]
    advice = {one["fault"]: one["message"] for one in events if one["event"] == "fault"}
    assert "as after a failed start, charge and test it" in advice["voltage_implausible"]
    assert not any("battery.cells" in message for message in advice.values())
