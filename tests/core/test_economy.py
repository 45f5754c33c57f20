"""Expected values: Liberatti 2013, chapter 4 and section 6.4, with car-12v's thresholds."""

import pytest
from pytest import approx

from tests.core.car import RegionsCar

NO_STARTUP = "modes.startup_s = 0\n"
IDLING = {"engine_rpm": 810, "speed_kmh": 0, "pedal_pct": 0}
# 2 g/kWh for each % of torque, 1 for each A, and 100 more at 3000 rpm than at 1000.
MAP = "engine_rpm,torque_pct,generator_a,fuel_g_per_kwh\n" + "".join(
    f"{rpm},{torque},{amps},{100 + rpm / 20 + 2 * torque + amps}\n"
    for rpm in (3000, 1000)
    for torque in (0, 100)
    for amps in (0, 50, 100)
)


@pytest.fixture
def own_map(write):
    return f'{NO_STARTUP}efficient_charge.engine_map = "{write(MAP, "engine.csv")}"\n'


@pytest.mark.parametrize(
    ("soc_pct", "region", "reason", "target_a"),
    [
        (85, "discharge", "spare_charge", None),
        (78, "slow_discharge", "spare_charge", None),
        (73, "light_charge", "engine_efficient", 20),
        (67, "light_charge", "engine_efficient", 30),
        (61, "strong_charge", "engine_efficient", 45),
        (55, "strong_charge", "engine_efficient", 60),
    ],
)
def test_a_trip_that_begins_in_each_region(soc_pct, region, reason, target_a):
    record = RegionsCar(soc_pct, NO_STARTUP).drive(5)
    assert (record["soc_region"], record["mode_reason"]) == (region, reason)
    assert record["target_a"] == target_a


def test_slow_discharge_takes_turns():
    car = RegionsCar(78)
    assert car.drive(55)["mode_reason"] == "spare_charge"
    assert car.drive(60)["mode_reason"] == "holding_soc"
    assert car.drive(10)["mode_reason"] == "spare_charge"


@pytest.mark.parametrize("inefficient", [{"engine_rpm": 3000}, {"generator_duty_pct": 25}])
def test_a_generator_that_would_work_badly_gets_a_short_turn(inefficient):
    car = RegionsCar(78)
    assert car.drive(65, **inefficient)["mode_reason"] == "holding_soc"
    assert car.drive(10)["mode_reason"] == "spare_charge"


def test_the_voltage_floor_ends_a_discharge():
    car = RegionsCar(90)
    assert car.drive(5)["request_v"] < 12.1
    assert car.drive(4, voltage_v=12.02, current_a=-30)["mode_reason"] == "holding_soc"


def test_slow_discharge_stops_at_the_trips_window():
    car = RegionsCar(79.5, "economy.discharge_s = 3600")
    # 3 % of 80 Ah at 20 A is 432 s.
    for _ in range(2):
        car.drive(170, current_a=-20, voltage_v=12.35)
        car.drive(30, current_a=0, voltage_v=12.55)  # the generator shows that it works
    assert car.drive(85, current_a=-20, voltage_v=12.35)["soc_region"] == "slow_discharge"
    record = car.drive(10)
    assert (record["soc_region"], record["mode_reason"]) == ("supply", "holding_soc")


def test_efficient_charge_begins_after_a_time_under_the_middle_and_ends_above_it():
    car = RegionsCar(75.8, "economy.below_middle_s = 100\nloads.enabled = false")
    assert car.drive(200, current_a=-20, voltage_v=12.3)["soc_region"] == "supply"
    assert car.drive(100, current_a=0, voltage_v=12.55)["soc_region"] == "light_charge"
    record = car.drive(250, current_a=20, voltage_v=14)
    assert record["soc_pct"] > 75.5
    assert record["soc_region"] == "slow_discharge"


def test_the_map_is_read_between_its_points(own_map):
    record = RegionsCar(67, own_map).drive(0.3, engine_rpm=1500, torque_pct=40)
    assert record["fuel_g_per_kwh"] == 100 + 75 + 80 + (30 + 25)


@pytest.mark.parametrize(("soc_pct", "mode"), [(67, "fuel_economy"), (61, "efficient_charge")])
def test_strong_charge_accepts_a_dearer_engine(own_map, soc_pct, mode):
    assert RegionsCar(soc_pct, own_map).drive(5, engine_rpm=1500, torque_pct=40)["mode"] == mode


def test_the_map_decision_is_debounced(own_map):
    car = RegionsCar(67, own_map)
    assert car.drive(5, torque_pct=10)["mode"] == "efficient_charge"
    assert car.drive(1.2, torque_pct=90)["mode"] == "efficient_charge"
    assert car.why(2) == ("fuel_economy", "engine_inefficient")
    assert car.drive(0.3, torque_pct=10)["mode"] == "fuel_economy"
    assert car.drive(0.5)["mode"] == "efficient_charge"


@pytest.mark.parametrize("change", [IDLING, {"pedal_pct": 90}])
def test_idle_and_a_demand_for_torque_end_it_at_once(change):
    car = RegionsCar(60, NO_STARTUP)
    assert car.drive(5)["mode"] == "efficient_charge"
    assert car.drive(0.12, **change)["mode"] == "fuel_economy"


def test_the_generators_current_is_the_batterys_plus_the_mean_load():
    car = RegionsCar()
    assert car.drive(1, current_a=12)["generator_a"] == approx(37)
    assert car.drive(1, current_a=-18, generator_duty_pct=0)["generator_a"] == 0
    assert car.drive(1, current_a=None)["generator_a"] is None


def test_the_generators_temperature_steps_with_the_running_time():
    car = RegionsCar()
    running = {"power_mode": 7, "engine_rpm": 900}
    temps_c = [car.hold(s, 0.5, **running)["generator_temp_c"] for s in (170, 20, 420, 900)]
    assert temps_c == [25, 55, 80, 100]
    assert car.hold(4 * 3600, 60, power_mode=0)["generator_temp_c"] == 25


def test_a_voltage_that_contradicts_the_soc_brings_a_refresh():
    car = RegionsCar(73, NO_STARTUP)
    # At no current, 12.2 V is 40 %. The sensor's offset has hidden the loss.
    assert car.why(8, voltage_v=12.2, **IDLING) == ("fuel_economy", "engine_inefficient")
    record = car.drive(4)
    assert (record["mode"], record["charge_stage"]) == ("normal", "refresh")


def test_stop_start_is_vetoed_in_strong_charge():
    assert [RegionsCar(soc_pct).drive(3)["engine_needed"] for soc_pct in (65, 60)] == [0, 1]
