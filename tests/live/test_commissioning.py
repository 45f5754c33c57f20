"""init, doctor and status against the live vehicle, the daemon and a broker."""

import json

import pytest

from emsd.common.schema.messages import STATE_KEYS
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import VEHICLE_ID
from tests.rigs.mosquitto import MOSQUITTO, start_broker
from tests.support import emsd, read_csv

pytestmark = pytest.mark.usefixtures("unit_socket")


def doctor(config, duration_s):
    answer = json.loads(emsd("doctor", "-c", config, "--json", "--duration", duration_s).stdout)
    inputs = {one["input"]: one for one in answer["inputs"]}
    return inputs | {one["subject"]: one for one in answer["checks"]}


def test_from_init_to_a_doctor_that_sends_no_frame(testbed):
    ports, config = testbed.start_vehicle("load-step"), testbed.folder / "bus.toml"
    flags = ("--can-channel", ports["can_channel"], "--lin-port", ports["lin_port"], "--no-mqtt")
    emsd("init", config, *flags, "--state-directory", testbed.folder / "state")
    config.write_text(config.read_text().replace("listen_only = true", "listen_only = false"))
    found = {}

    def all_inputs_came():
        found.update(doctor(config, 2))
        return all(one["seen"] for one in found.values() if "seen" in one)

    testbed.wait_for(all_inputs_came)
    assert found["power_mode"]["source_address"] == 0x21
    assert found["battery_temperature"]["value"] == 17 + 3
    assert 24 < found["battery_voltage"]["max"] < 30
    assert found["address"]["status"] == found["state"]["status"] == "ok"

    truth = testbed.folder / "truth.csv"
    rows = len(read_csv(truth))
    testbed.wait_for(lambda: len(read_csv(truth)) > rows + 2)
    last = read_csv(truth)[rows + 1]
    assert int(last["lin_responses"]) > 0
    assert (last["good_requests"], last["bad_requests"], last["other_frames"]) == ("0", "0", "0")
    assert not (testbed.folder / "state").exists()


def test_status_and_doctor_leave_a_running_daemon_alone(testbed, mqtt_port, subscribe):
    dashboard, config = subscribe(mqtt_port), testbed.folder / "emsd.toml"
    ports = testbed.start_vehicle("load-step", "--inject", "sensor-silent")
    testbed.start_daemon(["bus-24v"], ports, mqtt_port)
    testbed.wait_for(lambda: "battery_sensor_lost" in dashboard.state.get("faults", ()))

    status = emsd("status", "-c", config, "--json").json
    assert status.keys() >= dashboard.state.keys() - STATE_KEYS.keys()
    assert status["daemon"]["pid"] == testbed.processes["daemon"].pid
    assert status["daemon"]["vehicle_id"] == VEHICLE_ID
    assert 0 <= status["timing"]["lateness_median_ms"] <= status["timing"]["lateness_max_ms"]
    assert "Check the sensor's supply" in " ".join(emsd("status", "-c", config).stdout.split())

    other = testbed.folder / "other.toml"
    other.write_text('extends = "emsd.toml"')
    for name, state_cause in ((config, None), (other, "state_in_use")):
        found = doctor(name, 60)
        assert found["can"]["cause"] == found["lin"]["cause"] == "port_busy"
        assert (found["broker"]["status"], found["state"]["cause"]) == ("ok", state_cause)
    received = len(dashboard.states)
    testbed.wait_for(lambda: len(dashboard.states) > received)
    assert dashboard.status == ["online"]
    assert "trying again" not in testbed.output("daemon")


def test_a_broker_that_is_away_or_refuses(testbed, write):
    port = free_port()
    config = write(
        f'extends = "monitor"\ncan.interface = "virtual"\nstate.enabled = false\n'
        f'mqtt = {{ host = "{LOOPBACK}", port = {port} }}'
    )
    assert doctor(config, 0.05)["broker"]["cause"] == "broker_unreachable"
    if MOSQUITTO:
        start_broker(testbed, port, "allow_anonymous false")
        assert doctor(config, 0.05)["broker"]["cause"] == "broker_refused"
