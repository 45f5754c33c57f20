import json
from contextlib import ExitStack

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from playwright.sync_api import expect

from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import PATIENCE_S, Testbed
from tests.live.conftest import mqtt_port, stack, testbed
from tests.live.test_mqtt import secured_port
from tests.rigs import chromium
from tests.rigs.mosquitto import start_broker

__all__ = ["mqtt_port", "secured_port", "stack", "testbed"]

expect.set_options(timeout=1000 * PATIENCE_S)

HEALTHY = {
    "time_s": 1_800_000_000,
    "voltage_v": 28.31,
    "target_v": 28.33,
    "request_v": 28.8,
    "current_a": 20.5,
    "sensor_mode": 3,
    "soc_pct": 90,
    "soc_sigma_pct": 2,
    "soh_pct": 95,
    "soh_sigma_pct": 2,
    "next_crank_min_v": 19.4,
    "start_margin_v": 5.0,
    "mode": "recuperation",
    "mode_reason": "overrun",
    "faults": [],
}


class FleetRig:
    """A broker, a dashboard, and a client that publishes for any vehicle."""

    def __init__(self, testbed, stack):
        self.testbed, self.port = testbed, free_port()
        start_broker(testbed, self.port)
        self.address = testbed.start_dashboard(self.port)
        testbed.wait_for(lambda: "connected" in testbed.output("dashboard"))
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.connect(LOOPBACK, self.port)
        self._client.loop_start()
        stack.callback(self._client.loop_stop)
        stack.callback(self._client.disconnect)

    def publish(self, topic, payload, retain=False):
        self.testbed.wait_for(self._client.is_connected)
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(f"emsd/{topic}", payload, retain=retain)

    def state(self, vehicle_id, **changes):
        self.publish(f"{vehicle_id}/state", HEALTHY | changes)


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with ExitStack() as exits:
        yield FleetRig(Testbed(tmp_path_factory.mktemp("rig"), exits), exits)


@pytest.fixture
def page(browser):
    """A script's error, a breach of the security policy or another host fails the test."""
    opened = browser.new_page(viewport=chromium.LAPTOP, locale="en-GB", timezone_id="UTC")
    opened.set_default_timeout(1000 * PATIENCE_S)
    errors, urls = [], []
    opened.on("pageerror", lambda error: errors.append(str(error)))
    opened.on("console", lambda line: line.type == "error" and errors.append(line.text))
    opened.on("request", lambda request: urls.append(request.url))
    yield opened
    opened.close()
    assert not [text for text in errors if "net::ERR_CONNECTION" not in text]
    assert all(url.startswith(f"http://{LOOPBACK}:") for url in urls)
