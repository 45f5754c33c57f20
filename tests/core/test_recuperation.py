"""Expected values: Liberatti 2013, sections 5.2 and 7.1 and appendix C."""

from math import log

import pytest
from pytest import approx

from emsd.tools.simulator.drive_summary import wltp_window_pct
from tests.core.car import RegionsCar
from tests.rigs import plants

# Half a second after the pedal is lifted: the fuel is low and falling, and the car slows.
LIFTING = {"pedal_pct": 0, "fuel_l_per_h": (1.9, 0.8), "speed_kmh": (60, 58.5), "torque_pct": 0}


def cruising(toml=""):
    car = RegionsCar(toml=toml)
    assert car.drive(5)["mode"] == "fuel_economy"
    return car


def recuperating(toml=""):
    car = cruising(toml)
    car.drive(0.5, **LIFTING)
    assert car.drive(1, fuel_l_per_h=0, speed_kmh=(58.5, 56))["mode"] == "recuperation"
    return car


def test_it_enters_before_the_fuel_reaches_zero():
    record = cruising().drive(0.5, **LIFTING)
    assert (record["mode"], record["mode_reason"]) == ("recuperation", "overrun")
    assert record["target_v"] >= 14.6


@pytest.mark.parametrize(
    "broken",
    [{"engine_rpm": 990}, {"headlamps": 1}, {"speed_kmh": 9}],
    ids=["above idle", "headlamps off", "above the minimum speed"],
)
def test_each_mandatory_condition_bars_it_and_ends_it_at_once(broken):
    car = cruising()
    car.drive(3, **plants.OVERRUN | broken)
    assert "recuperation" not in car.modes
    assert recuperating().drive(0.02, **broken)["mode"] != "recuperation"


def test_the_headlamps_bar_it_even_without_their_own_mode():
    assert (
        recuperating("modes.headlamps = false").drive(0.02, headlamps=1)["mode"] == "fuel_economy"
    )


def test_a_clutch_held_long_ends_it():
    car = recuperating()
    assert car.drive(1.4, clutch=1, speed_kmh=(56, 52))["mode"] == "recuperation"
    assert car.drive(0.2, speed_kmh=(52, 51.5))["mode"] == "fuel_economy"


@pytest.mark.parametrize(
    "broken",
    [
        {"fuel_l_per_h": (2.9, 2.1)},
        {"speed_kmh": 60},
        {"pedal_pct": 20},
        {"engine_rpm": (1600, 1200)},
        {"clutch": 1, "speed_kmh": 60, "fuel_l_per_h": 0},
    ],
    ids=["fuel low", "slowing", "pedal released", "no upshift", "no upshift on the clutch"],
)
def test_each_entry_condition_is_needed(broken):
    car = cruising()
    car.drive(0.5, **LIFTING | broken)
    assert "recuperation" not in car.modes


def test_a_low_fuel_rate_that_does_not_fall_is_no_entry():
    car = RegionsCar()
    car.drive(5, fuel_l_per_h=1)
    car.drive(1, **LIFTING | {"fuel_l_per_h": 1})
    assert "recuperation" not in car.modes


@pytest.mark.parametrize(
    "instead",
    [
        {"speed_kmh": 60, "brake": 1},
        {"speed_kmh": (60, 61), "fuel_l_per_h": 0, "engine_rpm": (1600, 1627)},
        {"pedal_pct": (20, 1.5), "speed_kmh": (60, 57)},
    ],
    ids=["braking", "downhill", "pedal falling"],
)
def test_each_alternative_for_entry_is_enough(instead):
    assert cruising().drive(0.3, **LIFTING | instead)["mode"] == "recuperation"


def test_it_keeps_through_a_downshift():
    car = recuperating()
    car.drive(0.8, clutch=1, fuel_l_per_h=2.5, engine_rpm=(1500, 2100), speed_kmh=(56, 54))
    assert car.modes == ["recuperation"]
    car.drive(1.4, clutch=0, fuel_l_per_h=(1, 0), speed_kmh=(54, 50))
    assert car.modes == ["recuperation"]


def test_it_keeps_downhill_while_the_car_gathers_speed():
    car = recuperating()
    car.drive(30, speed_kmh=(56, 80), engine_rpm=(1600, 2300))
    assert car.modes == ["recuperation"]


@pytest.mark.parametrize(
    ("duration_s", "change"),
    [
        (0.02, {"pedal_pct": 3}),
        (0.02, {"fuel_l_per_h": 2.5, "brake": 1}),
        (1.8, {"fuel_l_per_h": 0.5}),
        (2.1, {"fuel_l_per_h": 0.5, "brake": 1}),
    ],
    ids=["pedal pressed", "cruise control feeds", "no longer slowing", "the fuel is never cut"],
)
def test_each_keep_condition_ends_it(duration_s, change):
    assert recuperating().drive(duration_s, **change)["mode"] == "fuel_economy"


def test_the_stock_logic_waits_for_zero_fuel_and_leaves_on_the_clutch():
    car = cruising('modes.strategy = "stock"')
    assert car.drive(0.5, **LIFTING)["mode"] == "fuel_economy"
    assert car.drive(0.02, fuel_l_per_h=0)["mode"] == "recuperation"
    assert car.drive(0.02, clutch=1)["mode"] == "fuel_economy"


def test_the_papers_pi_needs_18_samples_without_its_predictor():
    assert plants.rise_s(plants.car_paper_recuperation_v(predictor=False)) == approx(1.8)


def test_the_profile_has_the_papers_lag():
    assert -plants.CAR_PERIOD_S / log(plants.CAR_POLE) == approx(0.323, abs=0.0005)


@pytest.mark.parametrize(("strategy", "held_over_v"), [("smart", 0.01), ("least-cost", 0.12)])
def test_14_6_v_is_reached_within_1_5_s_on_the_papers_plant(strategy, held_over_v):
    volts = plants.car_recuperation_v(strategy=strategy)
    assert volts[0] == approx(12.38, abs=held_over_v)
    assert plants.rise_s(volts) <= 1.5
    assert max(volts) < 14.7
    assert volts[-1] == approx(14.6, abs=0.05)


def test_the_wltp_window():
    window_pct = wltp_window_pct(6.987 * 3.6e6, cells=6, capacity_ah=80)
    assert window_pct == approx(3.55, abs=0.005)
    assert window_pct / 100 * 80 * 3600 == approx(10225, abs=1)


def test_an_engine_speed_at_the_threshold_does_not_toggle_it():
    car = recuperating()
    seen = []
    for engine_rpm in (995, 1005) * 20:
        car.drive(1.5, engine_rpm=engine_rpm)
        seen += car.modes
    assert set(seen) == {"fuel_economy"}


def test_lifts_that_never_reach_the_fuel_cut_are_followed_ever_less():
    car, entries = cruising(), 0
    for _ in range(100):
        entries += car.drive(0.5, **LIFTING)["mode"] == "recuperation"
        car.drive(2.5, **plants.CRUISING | {"speed_kmh": (58.5, 60)})
    # Pauses of 4, 8, 16 and 32 s, and then a minute each, in 300 s.
    assert entries == 8
    assert car.drive(0.6, **plants.OVERRUN)["mode"] == "recuperation"
