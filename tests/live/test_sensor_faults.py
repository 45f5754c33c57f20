"""Sensors that fail under the unmodified daemon, over the ptys."""

from itertools import takewhile

import pytest

from tests.live.test_regulation import TARGET_V, first

pytestmark = pytest.mark.slow

FAILS_AT_S = 9  # under 150 A, with the request raised by the cable's drop


def rows_until(truth, time_s):
    return list(takewhile(lambda row: float(row["time_s"]) < time_s, truth))


def await_fault(testbed, name):
    testbed.wait_for(lambda: f"fault {name}: " in testbed.output("daemon"))


@pytest.mark.parametrize(
    ("profiles", "injected", "fault"),
    [
        (["bus-24v"], "sensor-silent", "battery_sensor_lost"),
        (["bus-24v"], "lin-frozen", "battery_sensor_lost"),
        (["bus-24v"], "voltage-low", "voltages_disagree"),
    ],
)
def test_a_voltage_that_fails_during_a_high_request(testbed, profiles, injected, fault):
    ports = testbed.start_vehicle("start", "--inject", f"{injected}@{FAILS_AT_S}")
    testbed.start_daemon(profiles, ports, None)
    truth = testbed.truth()
    rows_until(truth, FAILS_AT_S)
    rows = rows_until(truth, FAILS_AT_S + 10)
    await_fault(testbed, fault)
    assert max(float(row["request_v"] or 0) for row in rows) < 30.4
    # The load has just gone, which takes the ECU's slow voltage a few reports to undo.
    assert float(rows[-1]["true_voltage_v"]) < TARGET_V + 0.3
    assert float(rows[-1]["request_v"]) > 28


def test_a_frozen_sensor_that_has_no_counter(testbed):
    ports = testbed.start_vehicle("start", "-c", "car-12v", "--inject", f"lin-frozen@{FAILS_AT_S}")
    testbed.start_daemon(["car-12v", "hella-ibs"], ports, None)
    rows = rows_until(testbed.truth(), FAILS_AT_S + 10)
    await_fault(testbed, "voltage_frozen")
    assert max(float(row["request_v"] or 0) for row in rows) < 15.2
    assert 14 < float(rows[-1]["true_voltage_v"]) < 14.7


def test_an_open_probe_is_rejected(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(
        ["bus-24v"], testbed.start_vehicle("start", "--inject", "probe-open@5"), mqtt_port
    )
    testbed.wait_for(lambda: "temperature_implausible" in dashboard.state.get("faults", ()))
    assert dashboard.state["temp_c"] is None
    assert max(state["target_v"] for state in dashboard.states) == TARGET_V


def test_a_current_sensor_fitted_backwards(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    ports = testbed.start_vehicle("start", "--inject", "current-reversed")
    testbed.start_daemon(["bus-24v"], ports, mqtt_port)
    testbed.wait_for(lambda: "current_reversed" in dashboard.state.get("faults", ()))
    assert (dashboard.state["current_a"], dashboard.state["target_a"]) == (None, None)
    assert "fitted backwards" in testbed.output("daemon")


def test_a_12_v_profile_on_a_24_v_vehicle(testbed):
    testbed.start_daemon(["car-12v"], testbed.start_vehicle("start"), None)
    await_fault(testbed, "voltage_implausible")
    assert "12 V on a 24 V vehicle" in testbed.output("daemon")
    assert {row["pwm_raw"] for row in rows_until(testbed.truth(), 6)} <= {"", "36"}


def test_corrupt_responses_are_a_fault_and_the_good_ones_are_used(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(
        ["bus-24v"], testbed.start_vehicle("start", "--inject", "lin-corrupt"), mqtt_port
    )
    testbed.wait_for(lambda: "lin_errors" in dashboard.state.get("faults", ()))
    testbed.wait_for(lambda: dashboard.state["current_a"] is not None)


def test_a_late_dashboard_sees_no_old_value_of_a_lost_sensor(testbed, mqtt_port, subscribe):
    ports = testbed.start_vehicle("start", "--inject", "sensor-silent@3")
    testbed.start_daemon(["bus-24v"], ports, mqtt_port)
    await_fault(testbed, "battery_sensor_lost")
    late = subscribe(mqtt_port)
    testbed.wait_for(lambda: late.states)
    assert {state["current_a"] for state in late.states} == {None}
    assert "state" not in late.retained


def test_a_parked_drain_is_an_alarm_that_keeps_can_silent(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    ports = testbed.start_vehicle("sensor-modes", "-c", "car-12v", "--inject", "drain")
    toml = "faults.debounce_s.parked_drain = 2"
    testbed.start_daemon(["car-12v", "hella-ibs"], ports, mqtt_port, toml)
    testbed.wait_for(lambda: "parked_drain" in dashboard.state.get("faults", ()))
    drain_a = 2 + 0.02 * 80 / 225  # the vehicle's own goes with its battery's size
    assert dashboard.state["current_a"] == pytest.approx(-drain_a * 1.005 + 0.005, abs=0.001)
    assert first(testbed.truth(), lambda row: float(row["time_s"]) > 3)["other_frames"] == "0"


def test_a_lin_port_may_come_late_go_and_return(testbed, mqtt_port, subscribe):
    dashboard, link = subscribe(mqtt_port), testbed.folder / "lin"
    ports = {"can_channel": "/nonexistent", "lin_port": link}
    testbed.start_daemon(["bus-24v"], ports, mqtt_port, "sensor.standby_period_s = 2")
    for _ in range(2):
        testbed.wait_for(lambda: "lin_down" in dashboard.state.get("faults", ()))
        link.symlink_to(testbed.start_vehicle("sensor-modes")["lin_port"])
        testbed.wait_for(lambda: "lin_down" not in dashboard.state["faults"])
        assert dashboard.state["voltage_v"] > 24
        link.unlink()
        testbed.stop("vehicle")
