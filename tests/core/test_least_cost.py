"""The least-cost strategy. Expected values are arithmetic on the loads and the prices."""

import pytest
from pytest import approx

from tests.core.car import Car

LEAST_COST = 'modes.strategy = "least-cost"\nmodes.startup_s = 0\n'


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
