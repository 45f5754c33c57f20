"""An ECU override, a slow ECU and a loose terminal under the unmodified daemon, over the ptys."""

from itertools import islice

import pytest

from tests.live.test_regulation import TARGET_V, first
from tests.live.test_sensor_faults import await_fault, rows_until

pytestmark = pytest.mark.slow


def recharging(testbed, injected, mqtt_port=None):
    """The bus drives under 150 A of load, and its battery takes a steady charge."""
    testbed.start_daemon(
        ["bus-24v"], testbed.start_vehicle("recharge", "--inject", injected), mqtt_port
    )
    return testbed.truth()


def volts(rows):
    return [float(row["true_voltage_v"]) for row in rows]


def test_charging_resumes_within_5_s_of_an_override(testbed):
    truth = recharging(testbed, "ecu-override@10-25")
    assert volts(rows_until(truth, 25))[-1] > TARGET_V + 0.5
    rows_until(truth, 30)
    rows = rows_until(truth, 35)
    assert min(float(row["true_current_a"]) for row in rows) > 0
    assert abs(volts(rows)[-1] - TARGET_V) < 0.3


@pytest.mark.timeout(300)
def test_a_slow_ecu_is_named_and_the_voltage_becomes_steady(testbed):
    truth = recharging(testbed, "ecu-slow")
    # A small swing takes a long hold to prove, and where that begins varies.
    for time_s in range(20, 200, 5):
        rows_until(truth, time_s)
        if "fault regulation_unstable: " in testbed.output("daemon"):
            break
    assert "fault regulation_unstable: " in testbed.output("daemon")
    rows_until(truth, time_s + 5)
    steady_v = volts(rows_until(truth, time_s + 20))
    assert max(steady_v) - min(steady_v) < 0.5


def test_a_loose_terminal_is_named_and_the_engine_kept_running(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    truth = recharging(testbed, "terminal-loose@25", mqtt_port)
    rows_until(truth, 35)
    await_fault(testbed, "battery_disconnected")
    testbed.wait_for(lambda: "battery_disconnected" in dashboard.state["faults"])
    assert dashboard.state["engine_needed"] == 1
    first(truth, lambda row: float(row["time_s"]) > 45)
    assert all(abs(voltage_v - TARGET_V) < 0.4 for voltage_v in volts(islice(truth, 30)))
