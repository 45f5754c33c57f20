"""The charge stages and their limits. Expected values: arithmetic on the documented defaults."""

from itertools import pairwise

import pytest
from pytest import approx

from tests.core.car import Car
from tests.rigs.harness import RUNNING, Bench

PLAIN = "economy.enabled = false\nrecuperation.enabled = false\nmodes.startup_s = 0\n"
FLOAT_V = 14.3 - 6 * 0.11
HOUR_S = 3600


def charge(car, duration_s, current_a, temp_c=25, **others):
    """The battery takes `current_a` at whatever target is set."""
    for _ in range(round(duration_s / 0.4)):
        voltage_v = car.core.target_v
        inputs = {"current_a": current_a, "temp_c": temp_c, **RUNNING, **others}
        car.advance(0.4, voltage_v=voltage_v, **inputs)
    return car.record()


def floating(toml=""):
    car = Car(97, PLAIN + toml)
    assert charge(car, 600, 1)["charge_stage"] == "float"
    return car


@pytest.mark.parametrize(("soc_pct", "boost_v"), [(50, 0.5), (70, 0.5), (77.5, 0.25), (90, 0)])
def test_the_target_rises_at_a_low_soc(soc_pct, boost_v):
    assert Car(soc_pct, PLAIN).drive(15)["target_v"] == approx(14.3 + boost_v, abs=0.02)


@pytest.mark.parametrize(
    ("temp_c", "target_v"),
    [(-25, 14.3 + 34 * 0.03), (0, 14.3 + 34 * 0.03), (50, 14.3 - 25 * 0.03), (56, 6 * 2.18)],
    ids=["no more than the curve's top", "also with the boost", "no boost when warm", "hot: float"],
)
def test_the_limits_for_cold_and_heat(temp_c, target_v):
    assert Car(60, PLAIN, temp_c).drive(15)["target_v"] == approx(target_v, abs=0.001)


def test_a_gel_battery_gets_no_boost():
    bench = Bench(
        "bus-24v", 'battery.chemistry = "gel"\nbattery.ocv_table = [[0, 23.6], [100, 25.6]]'
    )
    bench.hold(7200, 60, power_mode=0, voltage_v=24.6, current_a=0, temp_c=10)
    record = bench.hold(15, 0.1, voltage_v=24.6, current_a=0, temp_c=10, **RUNNING)
    assert record["soc_sigma_pct"] < 5.1  # it is trusted
    assert record["target_v"] == 28.33


def test_bulk_absorption_and_float():
    car = Car(80, PLAIN)
    assert charge(car, 300, 20)["charge_stage"] == "bulk"
    record = charge(car, 2100, 20)
    assert (record["charge_stage"], record["target_v"]) == ("absorption", 14.3)
    for current_a in (13, 8, 5):
        charge(car, 20, current_a)
    assert charge(car, HOUR_S, 3)["charge_stage"] == "absorption"
    record = charge(car, 600, 1)
    assert (record["charge_stage"], record["target_v"]) == ("float", approx(FLOAT_V))


def test_a_change_of_stage_is_too_slow_to_see():
    car = Car(97, PLAIN)
    targets_v = [charge(car, 0.4, 1)["target_v"] for _ in range(1500)]
    assert targets_v[-1] == approx(FLOAT_V)
    assert max(abs(a - b) for a, b in pairwise(targets_v)) < 0.025


def test_float_ends_when_three_per_cent_have_been_drawn():
    car = floating()
    parked = {"power_mode": 4, "engine_rpm": 0, "voltage_v": 12.7, "current_a": -8, "temp_c": 25}
    assert car.hold(0.29 * HOUR_S, 0.4, **parked)["charge_stage"] == "float"
    assert car.hold(0.02 * HOUR_S, 0.4, **parked)["charge_stage"] == "bulk"


def test_the_headlamps_raise_the_float_voltage():
    assert charge(floating(), 1, 1, headlamps=1)["target_v"] == approx(6 * 2.32)


def test_a_battery_that_shows_no_tail_still_leaves_absorption():
    car = Car(97, PLAIN + "charging.longest_absorption_s = 3600")
    assert charge(car, HOUR_S, 2.5)["charge_stage"] == "absorption"
    assert charge(car, 120, 2.5)["charge_stage"] == "float"


def test_with_no_current_sensor_time_ends_absorption_and_a_new_trip_begins_again():
    bench = Bench("bus-24v-no-sensor")
    running = {"supply_voltage_v": 28.23, **RUNNING}
    assert bench.hold(5.9 * HOUR_S, 0.4, **running)["target_v"] == 28.33
    assert bench.hold(0.2 * HOUR_S, 0.4, **running)["target_v"] == approx(28.33 - 12 * 0.11)
    bench.hold(60, 0.4, power_mode=4, engine_rpm=0)
    assert bench.hold(15, 0.4, **running)["target_v"] == 28.33


def test_a_refresh_comes_after_30_days_holds_for_an_hour_and_is_not_repeated():
    car = floating()
    parked = {"power_mode": 0, "voltage_v": 12.8, "current_a": 0, "temp_c": 25}
    assert car.hold(29.8 * 86400, 4096, **parked)["charge_stage"] == "float"
    car.hold(0.3 * 86400, 4096, **parked)
    record = charge(car, HOUR_S, 1)
    assert (record["charge_stage"], record["target_v"]) == ("refresh", approx(14.3 + 6 * 0.02))
    assert charge(car, 600, 1)["charge_stage"] == "float"
    assert charge(car, HOUR_S, 1)["charge_stage"] == "float"


def test_a_refresh_suspends_fuel_economy():
    car = Car(78, "charging.refresh_period_s = 7150")
    assert car.drive(5)["mode"] == "fuel_economy"
    assert car.why(10) == ("normal", "refresh_due")


def test_a_fixed_target_has_no_stages():
    record = charge(Car(97, "generator.target_v = 14.4"), 900, 1)
    assert (record["target_v"], record["charge_stage"]) == (14.4, None)


@pytest.mark.parametrize(("temp_c", "limit_a"), [(-30, 20), (0, 80), (45, 80), (60, 16)])
def test_the_current_limit_is_derated(temp_c, limit_a):
    assert Car(60, PLAIN, temp_c).drive(1)["target_a"] == limit_a


@pytest.mark.parametrize(("rest_v", "target_v"), [(23.8, 28.33 + 12 * 0.04), (24.9, 28.33)])
def test_an_untrusted_soc_brings_the_boost_only_if_it_is_certainly_low(rest_v, target_v):
    bench = Bench()
    record = bench.hold(10, 0.1, voltage_v=rest_v, current_a=0, temp_c=10, **RUNNING)
    assert record["soc_sigma_pct"] > 6
    assert record["target_v"] == approx(target_v)


def test_a_profiles_boost_does_not_reach_a_gel_battery():
    assert Car(60, PLAIN + 'battery.chemistry = "gel"').drive(15)["target_v"] == 14.2


def test_a_shorted_cell_does_not_hold_absorption_for_ever():
    car = Car(97, PLAIN + "charging.longest_absorption_s = 1800")
    assert charge(car, 4000, 6)["charge_stage"] == "float"
