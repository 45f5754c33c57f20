import json
from contextlib import ExitStack

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from emsd.common.schema.messages import PROBE
from emsd.tools.demo import broker
from emsd.tools.demo.testbed import VEHICLE_ID, Testbed
from tests.rigs.mosquitto import start_broker

NO_PORTS = {"can_channel": "/nonexistent/can", "lin_port": "/nonexistent/lin"}


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def testbed(tmp_path, stack):
    return Testbed(tmp_path, stack)


@pytest.fixture
def mqtt_port(testbed):
    port = broker.free_port()
    start_broker(testbed, port)
    return port


class Dashboard:
    """A real MQTT client that keeps what it receives."""

    def __init__(self, port, prepare):
        self.status, self.states, self.events, self.retained = [], [], [], set()
        self.last_cranks, self.last_states, self.summaries, self.probes = [], [], [], []
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda *_: self.client.subscribe("emsd/#", qos=1)
        self.client.on_message = self._receive
        prepare(self.client)
        self.client.connect(broker.LOOPBACK, port)
        self.client.loop_start()

    def _receive(self, _client, _data, message):
        topic = message.topic.removeprefix(f"emsd/{VEHICLE_ID}/")
        if message.retain:
            self.retained.add(topic)
        if topic == "probe" or message.payload.startswith(PROBE.encode()):
            self.probes.append(topic)
        elif topic == "status":
            # Only changes: the embedded broker delivers a retained message twice.
            if self.status[-1:] != [message.payload.decode()]:
                self.status.append(message.payload.decode())
        else:
            received = {"state": self.states, "event": self.events, "last_crank": self.last_cranks}
            received |= {"last_state": self.last_states, "summary": self.summaries}
            received[topic].append(json.loads(message.payload))

    @property
    def state(self):
        return self.states[-1] if self.states else {}


@pytest.fixture
def subscribe(stack):
    def new_dashboard(port, prepare=lambda _: None):
        dashboard = Dashboard(port, prepare)
        stack.callback(dashboard.client.loop_stop)
        stack.callback(dashboard.client.disconnect)
        return dashboard

    return new_dashboard
