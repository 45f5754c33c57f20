"""Expected values: Jonsson and Sundström 2006, chapter 4 and section 6.1."""

import pytest

from emsd._core import Pace
from emsd.common.buses.binding import core_source
from emsd.common.schema.inputs import INPUTS
from tests.rigs.harness import Bench


def modes_during(bench, duration_s, power_mode, current_a=-0.02):
    samples = {"power_mode": power_mode, "current_a": current_a}
    return [bench.step(1, **samples)["sensor_mode"] for _ in range(duration_s)]


def test_the_papers_mode_sequence():
    bench = Bench("car-12v")
    assert modes_during(bench, 60, 0) == [1] * 60
    assert modes_during(bench, 60, 4) == [2] * 60
    assert modes_during(bench, 60, 6) == [3] * 60
    assert modes_during(bench, 2, 9) == [3] * 2
    assert modes_during(bench, 3600, 7) == [3] * 3600
    after_engine_off = [
        *modes_during(bench, 1, 5),
        *modes_during(bench, 60, 4),
        *modes_during(bench, 10, 1),
        *modes_during(bench, 1829, 0),
    ]
    assert after_engine_off == [2] * 1800 + [1] * 100


@pytest.mark.parametrize(
    ("power_mode", "current_a", "sensor_mode", "period_s"),
    [
        (0, -0.069, 1, 4096), (1, -0.069, 1, 4096), (0, -0.071, 2, 1), (0, 0.5, 2, 1),
        (2, 0, 2, 1), (3, 0, 2, 1), (4, 0, 2, 1), (5, 0, 2, 1),
        (6, 0, 3, 0.005), (7, 0, 3, 0.005), (9, 0, 3, 0.005),
    ],
)  # fmt: skip
def test_the_mode_sets_the_rate(power_mode, current_a, sensor_mode, period_s):
    bench = Bench()
    assert bench.step(power_mode=power_mode, current_a=current_a)["sensor_mode"] == sensor_mode
    assert bench.core.period_s == period_s


def test_the_standby_threshold_is_a_setting():
    bench = Bench(toml="[sensor]\nstandby_current_a = 0.3")
    assert bench.step(power_mode=0, current_a=-0.2)["sensor_mode"] == 1


def test_a_missed_poll_under_load_is_not_standby():
    bench = Bench(pace=Pace.POLLED)
    bench.step(power_mode=0, current_a=-5)
    assert bench.hold(10, 1, power_mode=0)["sensor_mode"] == 2


def test_the_power_mode_is_inferred_from_engine_speed():
    bench = Bench()
    speeds_rpm = [0, 150, 700, 300, 0]
    assert [bench.step(engine_rpm=rpm)["power_mode"] for rpm in speeds_rpm] == [6, 9, 7, 7, 6]


@pytest.mark.parametrize(("current_a", "power_mode"), [(-0.02, 0), (-8, 4), (-300, 9), (20, 7)])
def test_the_power_mode_is_inferred_from_current(current_a, power_mode):
    assert Bench("car-12v").step(current_a=current_a)["power_mode"] == power_mode


def test_a_vehicle_that_fell_silent_with_the_key_out_stays_parked_on_a_charger():
    bench = Bench()
    bench.step(power_mode=0, current_a=0)
    record = bench.hold(10, 1, current_a=20, voltage_v=28)
    assert (record["power_mode"], record["sensor_mode"], record["mode"]) == (0, 2, "off")


def test_an_engine_ecu_that_runs_on_after_the_key_is_out_is_not_the_ignition():
    bench = Bench()
    bench.step(power_mode=0, engine_rpm=0)
    record = bench.hold(10, 0.1, engine_rpm=0)
    assert (record["power_mode"], record["mode"], bench.core.vehicle_awake) == (0, "off", False)
    assert bench.step(engine_rpm=700)["power_mode"] == 7


def test_a_mapped_power_mode_is_awaited_briefly_before_anything_is_sent():
    bench = Bench()
    bench.core.add_source(core_source(INPUTS["power_mode"], Pace.BROADCAST))
    assert bench.hold(0.2, engine_rpm=0)["mode"] == "off"
    assert not bench.core.vehicle_awake
    assert bench.hold(0.2, engine_rpm=0)["mode"] == "waiting"


def test_ignition_between_steps_calls_for_a_step():
    bench = Bench()
    bench.step(power_mode=0)
    bench.core.post(0, 0, 100)
    assert not bench.core.power_mode_changed(100)
    bench.core.post(0, 6, 101)
    assert bench.core.power_mode_changed(101)


def test_a_running_engine_outranks_a_key_that_says_out_even_from_standby():
    bench = Bench("bus-24v-no-sensor")
    assert bench.hold(10, 0.1, power_mode=0)["sensor_mode"] == 1
    bench.core.post(bench.slot("engine_rpm"), 900, bench.time_s)
    assert bench.core.power_mode_changed(bench.time_s)
    against = {"power_mode": 0, "engine_rpm": 900, "supply_voltage_v": 28}
    record = bench.hold(2.5, 0.1, **against)
    assert (record["mode"], record["sensor_mode"]) == ("off", 2)
    record = bench.hold(7, 0.1, **against)
    assert (record["power_mode"], record["faults"]) == (7, ["key_signal_wrong"])
    assert record["request_v"] > 28
    # It stays a fault while the engine is off, and ends with a drive on which the key is right.
    record = bench.hold(60, 0.1, power_mode=0, engine_rpm=0)
    assert (record["mode"], record["faults"]) == ("off", ["key_signal_wrong"])
    assert "key_signal_wrong" not in bench.hold(11, 0.1, **against | {"power_mode": 7})["faults"]


def test_a_running_engine_outranks_a_key_that_stays_at_crank():
    bench = Bench("bus-24v-no-sensor")
    stuck = {"power_mode": 9, "engine_rpm": 900, "supply_voltage_v": 28}
    assert bench.hold(2.5, 0.1, **stuck)["power_mode"] == 9
    record = bench.hold(7, 0.1, **stuck)
    assert (record["mode"], record["faults"]) == ("startup", ["key_signal_wrong"])


def test_an_engine_that_runs_down_or_a_speed_that_is_only_held_does_not_outrank_the_key():
    bench = Bench("bus-24v-no-sensor")
    bench.hold(5, 0.1, power_mode=7, engine_rpm=900)
    assert bench.hold(2, 0.1, power_mode=0, engine_rpm=600)["power_mode"] == 0
    logged = Bench("bus-24v-no-sensor", pace=Pace.LOGGED)
    logged.hold(600, 60, power_mode=7, engine_rpm=900)
    assert logged.hold(300, 60, power_mode=0)["power_mode"] == 0


def test_a_key_position_and_the_engine_speed_make_the_power_mode():
    bench = Bench("bus-24v-no-sensor")
    speeds_rpm = (0, 150, 900, 200, 0)
    modes = [bench.hold(0.5, 0.1, power_mode=6, engine_rpm=rpm)["power_mode"] for rpm in speeds_rpm]
    assert modes == [6, 9, 7, 7, 6]
