"""A core carried over a restart, a suspend or a change of settings."""

from math import nan

import pytest
from pytest import approx

from emsd.common.storage.clock import stamp_now
from emsd.common.storage.format import decode, encode
from tests.core.car import OWN_CURVE, Car
from tests.core.test_charging import PLAIN, charge, floating
from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.rigs.plants import FirstOrder, Loop

DAY_S = 86400


def restarted(bench, outage_s, toml=""):
    saved = decode(encode(stamp_now(False), {}, {}, bench.core.stored()))
    after = Bench("car-12v", OWN_CURVE + toml)
    after.core.restore(saved.for_core(), True)
    after.core.pass_outage(outage_s)
    return after


@pytest.mark.parametrize("outage_s", [2, nan])
def test_a_charge_from_70_to_83_is_not_forgotten(outage_s):
    car = Car(70, PLAIN)
    before = charge(car, 0.13 * 80 / 20 * 3600, 20)
    assert before["soc_pct"] == approx(83, abs=0.5)
    after = restarted(car, outage_s)
    # The surface charge would read as a full battery.
    record = after.hold(600, 1, power_mode=0, voltage_v=12.85, current_a=0, temp_c=25)
    assert record["soc_pct"] == approx(before["soc_pct"], abs=1)
    assert record["soc_sigma_pct"] >= before["soc_sigma_pct"] - 0.5
    assert record["charge_in_ah"] == approx(before["charge_in_ah"], abs=0.01)


def test_everything_that_is_stored_comes_back():
    car = floating()
    before, after = car.core.stored(), Bench("car-12v", OWN_CURVE)
    after.core.restore(before, True)
    again = after.core.stored()
    before["estimates"]["p"][0][0] += 0.005**2  # what a save may lag by
    assert str(again).replace("-0.0", "0.0") == str(before).replace("-0.0", "0.0")


def test_a_finished_refresh_is_not_repeated_and_a_due_one_is_not_forgotten():
    toml = PLAIN + "charging.refresh_period_s = 86400\n"
    car = floating("charging.refresh_period_s = 86400")
    due = restarted(car, DAY_S, toml)
    assert charge(due, 60, 1)["charge_stage"] == "refresh"
    assert charge(due, 4200, 1)["charge_stage"] == "float"
    assert charge(restarted(due, 60, toml), 60, 1)["charge_stage"] == "float"


@pytest.mark.parametrize(("outage_s", "soc_pct", "since_s"), [(DAY_S, 80, DAY_S), (nan, 99, 0)])
def test_only_a_timed_outage_counts_as_rest(outage_s, soc_pct, since_s):
    car = floating()
    since_full_s = car.record()["since_full_s"]
    after = restarted(car, outage_s)
    record = after.hold(3, 1, power_mode=0, voltage_v=12.6, current_a=0, temp_c=25)
    assert record["since_full_s"] == approx(since_full_s + since_s, abs=5)
    if outage_s == DAY_S:
        record = after.hold(3 * 3600, 600, power_mode=0, voltage_v=12.6, current_a=0, temp_c=25)
    assert record["soc_pct"] == approx(soc_pct, abs=4)


def test_an_open_probe_is_still_refused_after_a_restart():
    car = Car(80)
    car.drive(5, temp_c=-32.5)
    record = restarted(car, nan).hold(3, 0.05, voltage_v=14.3, current_a=5, temp_c=-32.5, **RUNNING)
    assert record["temp_c"] is None


def test_samples_from_before_a_suspend_are_not_fresh():
    bench = Bench()
    bench.hold(1, voltage_v=28, **RUNNING)
    bench.core.pass_outage(3600)
    record = bench.step()
    assert (record["voltage_v"], record["pwm_raw"]) == (None, 63)


@pytest.mark.parametrize(
    "regulator",
    ['tuning = "smith"', 'tuning = "bus-paper"', "gain = 1.2", "response_s = 2\ndead_time_s = 0.4"],
)
def test_new_settings_take_over_without_a_bump(regulator):
    loop = Loop(FirstOrder())
    loop.run(10, drop_v=0.8)
    changed = vehicle("bus-24v", f"generator.target_v = 28.33\n[regulator]\n{regulator}")
    loop.bench.core.configure(changed.core_params())
    assert max(map(abs, loop.run(10, drop_v=0.8))) < 0.11
