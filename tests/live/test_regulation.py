"""The unmodified `emsd run`, against the live vehicle over the ptys."""

import time
from collections import deque
from itertools import islice
from statistics import fmean

import pytest

from emsd.common.schema.fields import FIELDS
from emsd.common.schema.messages import STATE_KEYS
from emsd.tools.demo.broker import free_port
from tests.support import PWM_STEP_V, read_csv

TARGET_V = 28.33
MAX_ROWS = 900  # 90 s of the vehicle's time


def first(truth, condition):
    for row in islice(truth, MAX_ROWS):
        if condition(row):
            return row
    raise AssertionError(f"never happened; the vehicle ended at {row}")


def await_drop_cancelled(truth):
    """Two seconds under 150 A in which the battery's own mean is within a step of the target."""
    window = deque(maxlen=20)

    def cancelled(row):
        window.append(row)
        return (
            len(window) == window.maxlen
            and all(row["phase"] == "air conditioning on" for row in window)
            and abs(fmean(float(row["true_voltage_v"]) for row in window) - TARGET_V) < PWM_STEP_V
        )

    return first(truth, cancelled)


# The Hella is a 12 V part, but a config that has it on a 24 V vehicle must keep working.
@pytest.mark.parametrize(
    "profiles", [["bus-24v"], ["bus-24v", "hella-ibs"], ["bus-24v-no-sensor"]], ids="+".join
)
def test_the_cable_drop_is_cancelled_and_a_dashboard_sees_it(
    testbed, mqtt_port, subscribe, profiles
):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(profiles, testbed.start_vehicle("start"), mqtt_port)
    truth = testbed.truth()
    row = await_drop_cancelled(truth)
    assert float(row["request_v"]) > TARGET_V + 0.4
    assert int(row["good_requests"]) > 0
    assert int(row["bad_requests"]) == 0
    assert int(row["other_frames"]) > 0

    def regulated():
        return [
            state
            for state in dashboard.states
            if (state["request_v"] or 0) > TARGET_V + 0.4
            and abs((state["voltage_v"] or 0) - TARGET_V) < PWM_STEP_V
            and state["limited_by"] == "voltage"
        ]

    testbed.wait_for(regulated)
    state = regulated()[-1]
    assert state.keys() == {*FIELDS, *STATE_KEYS}
    assert (state["engine_rpm"], state["sensor_mode"], state["target_v"]) == (650, 3, TARGET_V)
    assert abs(state["time_s"] - time.time()) < 600
    has_sensor = profiles != ["bus-24v-no-sensor"]
    assert (state["current_a"] is not None) == has_sensor
    assert (int(row["lin_responses"]) > 0) == has_sensor
    assert (row["sensor_mode"] == "3") == (profiles == ["bus-24v"])

    assert (state["sensor_soh_pct"] == 100) == ("hella-ibs" in profiles)
    assert ("is a 12 V part" in testbed.output("daemon")) == ("hella-ibs" in profiles)
    (crank,) = [event for event in dashboard.events if event["event"] == "crank"]
    assert crank["success"]
    assert abs(crank["time_s"] - time.time()) < 600

    assert testbed.stop("daemon") == 0
    first(truth, lambda row: row["pwm_raw"] == "63" and row["sensor_asleep"] == "1")
    testbed.wait_for(lambda: dashboard.status == ["online", "offline"])


def test_it_regulates_with_no_broker_and_no_lin_port(testbed):
    ports = testbed.start_vehicle("start") | {"lin_port": "/nonexistent/lin"}
    testbed.start_daemon(["bus-24v"], ports, free_port())
    assert int(await_drop_cancelled(testbed.truth())["bad_requests"]) == 0
    log = testbed.output("daemon")
    assert "fault battery_sensor_lost" in log
    assert "fault lin_down" in log
    assert log.count("Connection refused") == 1
    assert testbed.stop("daemon") == 0


@pytest.mark.parametrize(
    ("profiles", "toml"), [(["monitor"], ""), (["bus-24v"], "can.listen_only = true")]
)
def test_listening_only_never_transmits(testbed, mqtt_port, subscribe, profiles, toml):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(profiles, testbed.start_vehicle("start"), mqtt_port, toml)
    testbed.wait_for(lambda: dashboard.state.get("engine_rpm") == 650)
    assert dashboard.state["mode"] == "monitor"
    assert testbed.stop("daemon") == 0
    stopped_s = float(read_csv(testbed.folder / "truth.csv")[-1]["time_s"])
    counts = first(testbed.truth(), lambda row: float(row["time_s"]) > stopped_s)
    assert (counts["good_requests"], counts["bad_requests"], counts["other_frames"]) == ("0",) * 3


def test_the_first_sample_in_standby_is_published(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("sensor-modes"), mqtt_port)
    testbed.wait_for(
        lambda: dashboard.state.get("sensor_mode") == 1 and dashboard.state["voltage_v"]
    )
    assert dashboard.state["current_a"] == -0.015


def test_parked_the_sensor_is_woken_for_each_sample_and_can_stays_silent(
    testbed, mqtt_port, subscribe
):
    dashboard = subscribe(mqtt_port)
    ports = testbed.start_vehicle("sensor-modes")
    testbed.start_daemon(["bus-24v"], ports, mqtt_port, "sensor.standby_period_s = 2")
    truth = testbed.truth()
    asleep = first(truth, lambda row: (row["sensor_mode"], row["sensor_asleep"]) == ("1", "1"))
    sampled = first(truth, lambda row: int(row["lin_responses"]) > int(asleep["lin_responses"]))
    assert (sampled["good_requests"], sampled["other_frames"]) == ("0", "0")
    # 20 mA through the fine range, with its 5 mA offset.
    testbed.wait_for(lambda: dashboard.state.get("current_a") == -0.015)
    assert dashboard.state["sensor_mode"] == 1
