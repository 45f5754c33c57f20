"""Expected values: the wear model's stated assumptions, Faraday's law, and the bound."""

from dataclasses import replace

import pytest
from pytest import approx

from emsd.tools.simulator._plant import ACCESSORY, RUNNING
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.drive_summary import life_years, wear_g_per_ah
from emsd.tools.simulator.phases import IDLE_RPM, Phase, parked
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs import fuel
from tests.rigs.fuel import Case
from tests.rigs.harness import vehicle
from tests.simulator.field import Run

pytestmark = pytest.mark.slow

DAY_S = 86400
MIXED = Case("mixed-car")


def parked_wear(temp_c, soc_pct):
    scenario = replace(SCENARIOS["start"], temp_c=temp_c, soc_pct=soc_pct)
    loop = ClosedLoop(vehicle("car-12v"), scenario).run((parked(DAY_S),))
    return loop.scores()["battery_wear_ppm"]


def test_corrosion_takes_ten_years_and_half_as_long_for_each_10_k():
    a_day_ppm = 1e6 / (10 * 365.25)
    assert parked_wear(25, 90)["corrosion"] == approx(a_day_ppm, rel=0.02)
    assert parked_wear(45, 90)["corrosion"] == approx(4 * a_day_ppm, rel=0.02)


def test_sulphation_goes_with_the_depth_squared():
    ratio = parked_wear(25, 40)["sulphation"] / parked_wear(25, 70)["sulphation"]
    assert ratio == approx(4, rel=0.05)


def test_cycling_counts_the_charge_that_is_drawn():
    run = fuel.trip(MIXED, "smart")
    weight = 0.5 + 2 * 0.23  # at a mean SOC of 77 %
    expected_ppm = 1e6 * run["battery_out_ah"] * weight / (300 * 80)
    assert run["battery_wear_ppm"]["cycling"] == approx(expected_ppm, rel=0.05)


def test_life_adds_the_trips_and_the_time_parked():
    # 1e-4 for a trip of an hour, and as much again for the other 11 hours: 5000 half days
    assert life_years(1e-4, 3600, 1e-4 / (11 * 3600)) == approx(2500 / 365.25)


def test_the_wear_price_is_the_batterys_price_over_the_charge_of_its_life():
    settings = vehicle("car-12v", "economy.battery_price_l = 120").settings
    assert wear_g_per_ah(settings) == approx(120 * 835 / (300 * 80))


@pytest.mark.parametrize("loads", fuel.LOADS)
def test_no_strategy_beats_the_bound_and_least_cost_comes_nearest(loads):
    case = replace(MIXED, loads=loads)
    least, price = fuel.bound(case), wear_g_per_ah(fuel.car("smart").settings)
    runs = {name: fuel.trip(case, name) for name in ("least-cost", "smart", "stock", "constant")}
    ratios = {name: fuel.cost_ratio(run, least, price) for name, run in runs.items()}
    assert min(ratios.values()) == ratios["least-cost"] > 1
    assert least.least_g() < least.least_g(0, price)
    assert runs["least-cost"]["faults_seen"] == []


def test_least_cost_on_the_wltc(data):
    case = Case(str(data / "cycles" / "wltc_class3b.csv"))
    ours, constant = (fuel.trip(case, name) for name in ("least-cost", "constant"))
    assert ours["corrected_fuel_g"] < 0.95 * constant["corrected_fuel_g"]
    assert ours["battery_out_ah"] < 1.35 * constant["battery_out_ah"]
    assert ours["fuel_cut_used_pct"] >= 92
    assert ours["inside_wltp_window"]


def test_a_free_battery_is_used_more():
    dear, free = (
        fuel.trip(Case("downhill", "high"), "least-cost", f"economy.battery_price_l = {price_l}")
        for price_l in (500, 0)
    )
    assert free["battery_out_ah"] > 1.5 * dear["battery_out_ah"]


@pytest.mark.parametrize("strategy", ["least-cost", "smart"])
def test_a_newly_fitted_car_recuperates_on_its_first_trip(strategy):
    assert fuel.from_fresh_install(MIXED, fuel.car(strategy), days=1).first_recuperation == 1


def test_least_cost_is_the_cars_default():
    assert vehicle("car-12v").settings.modes.strategy == "least-cost"


@pytest.mark.parametrize(
    "key", ["economy.middle_soc_pct = 76", "economy.window_pct = 0", "generator.min_duty_pct = 20"]
)
def test_a_key_of_the_five_regions_selects_them_unless_the_config_names_a_strategy(key):
    for toml, strategy, advice in (
        ("", "smart", "selects the five regions"),
        ('modes.strategy = "least-cost"', "least-cost", "has no effect"),
    ):
        loaded = vehicle("car-12v", f"{key}\n{toml}")
        assert loaded.settings.modes.strategy == strategy
        assert sum(key in str(one) and advice in str(one) for one in loaded.warnings) == 1
    confirmed = vehicle("car-12v", f'{key}\nmodes.strategy = "smart"')
    assert len(confirmed.warnings) == len(vehicle("car-12v").warnings)


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ("economy.battery_price_l = 1.47", "the whole battery's price"),
        ('economy.battery_price_l = 118\nmodes.strategy = "smart"', "has an effect only with"),
    ],
)
def test_a_price_that_cannot_be_meant_gets_a_warning(toml, advice):
    assert sum(advice in str(one) for one in vehicle("car-12v", toml).warnings) == 1


@pytest.mark.parametrize("fault", ["terminal-open", "terminal-loose"])
@pytest.mark.parametrize("used_h", [0, 0.7], ids=["full", "part-charged"])
@pytest.mark.parametrize("at_s", [100, 330])
def test_a_terminal_that_fails_while_the_battery_rests_is_found_before_an_auto_stop(
    fault, used_h, at_s
):
    start_s = 20 * 3600
    run = Run("car-12v", (fault, start_s + at_s)).fill()
    run.through(Phase("", used_h * 3600, ACCESSORY, 45)).park(start_s - run.plant.time_s).start()
    run.through(Phase("", 600, RUNNING, 0, IDLE_RPM, step_s=0.05, cycle=load_cycle("mixed-car")))
    # The test's period, and the fault's delay.
    assert run.first_s("battery_disconnected") < start_s + at_s + 120 + 25
    assert min(run.column("true_voltage_v", start_s + at_s)) > 11.5


def test_a_refresh_allows_auto_stops_until_its_last_part():
    run = Run("car-12v", toml="charging.refresh_period_s = 60000").fill().park(4 * 3600).start()
    run.run(2 * 3600, step_s=0.25, row_s=60)
    needed = [row["engine_needed"] for row in run.rows if row["charge_stage"] == "refresh"]
    assert needed
    assert not any(needed)
