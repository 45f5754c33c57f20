"""The least-cost strategy. Expected values are arithmetic on the loads and the prices."""

import pytest
from pytest import approx

from tests.core.car import Car

LEAST_COST = "modes.startup_s = 0\n"  # the strategy is the profile's own


@pytest.mark.parametrize(
    ("soc_pct", "price_l", "decision"),
    [
        (60, 120, ("efficient_charge", "engine_efficient")),
        (95, 0, ("fuel_economy", "spare_charge")),
        (95, 1000, ("fuel_economy", "holding_soc")),
    ],
)
def test_the_choice_follows_the_soc_and_the_batterys_price(soc_pct, price_l, decision):
    assert Car(soc_pct, f"{LEAST_COST}economy.battery_price_l = {price_l}").why(8) == decision


def test_charge_is_worth_its_cost_at_the_target_and_nothing_12_points_over_it():
    low, usual, high = (Car(soc, LEAST_COST).drive(5) for soc in (66, 78, 91))
    # About 14 V at 150 to 350 g per kWh.
    assert 2 < usual["charge_price_g_per_ah"] < 5
    assert low["charge_price_g_per_ah"] == approx(2 * usual["charge_price_g_per_ah"], rel=0.1)
    assert high["charge_price_g_per_ah"] == 0


@pytest.mark.parametrize("exponent", [-1, 0, 1])
def test_it_learns_the_loads_exponent_from_the_generators_current(exponent):
    car = Car(78, LEAST_COST)
    for voltage_v in (13, 14.4, 13, 14.4):
        load_a = 30 * (voltage_v / 14) ** exponent
        record = car.drive(5, voltage_v=voltage_v, current_a=2, generator_current_a=load_a + 2)
    assert record["load_exponent"] == approx(exponent, abs=0.05)


def test_a_discharge_pauses_after_three_minutes_to_test_the_belt():
    car = Car(95, f"{LEAST_COST}economy.battery_price_l = 0")
    assert car.why(170, current_a=-20) == ("fuel_economy", "spare_charge")
    assert car.why(20)[1] != "spare_charge"


def test_a_resting_battery_is_tested_every_two_minutes_until_it_feeds_the_loads():
    car = Car(85, LEAST_COST)
    assert car.why(115) == ("fuel_economy", "holding_soc")
    testing = car.drive(7)
    assert (testing["mode_reason"], testing["engine_needed"]) == ("connection_test", 1)
    assert testing["target_v"] == approx(12)
    car.drive(0.1, voltage_v=12.55, current_a=-10)
    after = car.drive(2, voltage_v=12.65, current_a=0)
    assert (after["mode_reason"], after["engine_needed"]) == ("holding_soc", 0)


def test_a_test_that_shows_nothing_gives_up_after_8_s():
    car = Car(85, LEAST_COST)
    assert car.why(127)[1] == "connection_test"
    assert car.why(3)[1] == "holding_soc"


@pytest.mark.parametrize(
    ("stop_start", "reason"), [("true", "connection_test"), ("false", "holding_soc")]
)
def test_it_is_tested_once_before_an_auto_stop(stop_start, reason):
    car = Car(85, f"{LEAST_COST}modes.stop_start = {stop_start}")
    car.drive(5)
    assert car.why(2, speed_kmh=14)[1] == reason
    assert car.why(20, speed_kmh=0)[1] == "holding_soc"


def test_it_is_tested_before_each_stop_in_a_slow_queue():
    car = Car(85, LEAST_COST)
    car.drive(20, speed_kmh=0)
    for _ in range(2):
        assert car.why(3, speed_kmh=10)[1] == "holding_soc"
        assert car.why(2, speed_kmh=6)[1] == "connection_test"
        assert car.why(10, speed_kmh=0)[1] == "holding_soc"


@pytest.mark.parametrize("objection", [{"keep_charging": 1}, {"headlamps": 1}])
def test_no_test_lowers_the_voltage_outside_fuel_economy(objection):
    car = Car(85, LEAST_COST)
    record = car.drive(125, voltage_v=14.3, current_a=15, **objection)
    assert record["mode"] != "fuel_economy"
    assert (record["target_v"] > 14, record["engine_needed"]) == (True, 0)
