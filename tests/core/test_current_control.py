"""Current control on the car paper's plants, and on batteries unlike each other."""

from itertools import pairwise
from math import exp
from statistics import fmean

import pytest
from pytest import approx

from tests.core.car import RegionsCar
from tests.rigs.harness import TICK_S
from tests.rigs.plants import OVERRUN, FirstOrder

DEFAULT_V = 13.8125


class Battery:
    """An ohmic part and one RC branch, behind a generator that cannot take current back."""

    def __init__(self, ohm, branch_ohm=0.0, branch_s=1.0, most_a=1000.0):
        self._ohm, self._branch_ohm, self._most_a = ohm, branch_ohm, most_a
        self._share, self._branch_v = 1 - exp(-TICK_S / branch_s), 0.0

    def __call__(self, generator_v, rest_v):
        current_a = max((generator_v - rest_v - self._branch_v) / self._ohm, -20)
        self._branch_v += (self._branch_ohm * max(current_a, 0) - self._branch_v) * self._share
        voltage_v = max(generator_v, rest_v + self._branch_v - 20 * self._ohm)
        return voltage_v, min(current_a, self._most_a)


# The paper's current plant settles at 3.23 A for each %, and its voltage plant at 0.03 V.
PAPER_OHM = 0.007994 / (1 - 0.7339) / (0.7 * (1 - 0.643) / ((1 - 0.786) * (1 - 0.639)))
BATTERIES = {
    "the paper's": lambda: Battery(PAPER_OHM),
    "capacitive": lambda: Battery(0.01, 0.04, 5),
    "resistive": lambda: Battery(0.01, 0.05, 0.05),
}


class Rig:
    def __init__(self, battery, soc_pct, toml="", generator=None):
        self.car = RegionsCar(soc_pct, f"modes.startup_s = 0\n{toml}")
        self._battery, self._rest_v = battery, self.car.inputs["voltage_v"]
        self._generator = generator or FirstOrder(1, 0.323, 0.5)
        self._generator_v = DEFAULT_V

    def run(self, duration_s, **changes):
        self.car.inputs |= changes
        self.volts, self.amps, self.requests_v = [], [], []
        for _ in range(round(duration_s / TICK_S)):
            voltage_v, current_a = self._battery(self._generator_v, self._rest_v)
            self.car.advance(**self.car.inputs | {"voltage_v": voltage_v, "current_a": current_a})
            self._generator_v = (
                DEFAULT_V - 0.1 + self._generator(self.car.core.request_v - DEFAULT_V)
            )
            self.volts.append(voltage_v)
            self.amps.append(current_a)
            self.requests_v.append(self.car.core.request_v)
        return self.car.record()


def test_the_papers_battery_is_about_9_milliohms():
    assert approx(0.0093, abs=0.0001) == PAPER_OHM


@pytest.mark.parametrize("battery", BATTERIES)
@pytest.mark.parametrize("generator", [(1, 0.323, 0.5), (1, 0.22, 0.15), (1.3, 0.45, 0.6)])
def test_the_current_is_held(battery, generator):
    rig = Rig(BATTERIES[battery](), 66, generator=FirstOrder(*generator))
    rig.run(15)
    record = rig.run(20)
    assert (record["mode"], record["limited_by"]) == ("efficient_charge", "current")
    assert fmean(rig.amps) == approx(30, abs=2)
    assert max(rig.requests_v) - min(rig.requests_v) < 0.4


@pytest.mark.parametrize("battery", BATTERIES)
def test_supplying_the_loads_leaves_the_battery_alone(battery):
    rig = Rig(BATTERIES[battery](), 66)
    rig.run(15, engine_rpm=810, speed_kmh=0)
    record = rig.run(60)
    assert (record["mode"], record["target_a"]) == ("fuel_economy", 0)
    assert fmean(rig.amps) == approx(0, abs=1)


def test_it_hands_over_at_the_voltage_limit_and_takes_over_again():
    battery = Battery(0.01, 0.09, 0.05)
    rig = Rig(battery, 58)
    record = rig.run(20)
    assert (record["target_a"], record["limited_by"]) == (60, "voltage")
    assert max(rig.volts) < 14.8 + 0.1
    assert fmean(rig.volts[-1000:]) == approx(14.8, abs=0.03)
    battery._branch_ohm = 0.02
    assert rig.run(15)["limited_by"] == "current"
    assert fmean(rig.amps[-1000:]) == approx(60, abs=3)


def test_it_stops_pushing_when_the_battery_accepts_no_more():
    rig = Rig(Battery(0.04, most_a=25), 58)
    rig.run(15)
    assert rig.run(30)["limited_by"] == "acceptance"
    assert max(rig.volts) < 14.1
    assert min(rig.amps) == 25


@pytest.mark.parametrize("battery", BATTERIES)
def test_plain_charging_keeps_to_the_current_limit(battery):
    limit_a = 70 if battery == "the paper's" else 25
    rig = Rig(BATTERIES[battery](), 45, f"charging.max_current_a = {limit_a}")
    rig.run(15)
    record = rig.run(20)
    assert (record["mode"], record["limited_by"]) == ("normal", "current")
    assert fmean(rig.amps) == approx(limit_a, abs=2)


def test_changes_between_current_and_voltage_control_have_no_bump():
    rig = Rig(BATTERIES["resistive"](), 66)
    rig.run(20)
    before_v = rig.volts[-1]
    assert rig.run(5, **OVERRUN)["mode"] == "recuperation"
    assert before_v - 0.1 < min(rig.volts) < max(rig.volts) < 14.8 + 0.1
    assert rig.run(10, engine_rpm=810)["mode"] == "fuel_economy"
    assert min(rig.amps) > -15
    assert max(abs(a - b) for a, b in pairwise(rig.requests_v)) < 0.2


@pytest.mark.parametrize("gain", [0.5, 1.5])
@pytest.mark.parametrize("lag_s", [0.129, 0.517])
@pytest.mark.parametrize("dead_time_s", [0.15, 0.5])
def test_the_smith_predictor_is_stable_on_other_generators(gain, lag_s, dead_time_s):
    plant = FirstOrder(gain, lag_s, dead_time_s)
    rig = Rig(Battery(0.1), 90, "generator.target_v = 13.4", plant)
    rig.run(40)
    rig.run(20)
    assert fmean(rig.volts) == approx(13.4, abs=0.02)
    assert max(rig.requests_v) - min(rig.requests_v) < 0.1


def test_a_low_current_limit_is_not_passed_by_a_step_of_the_target():
    rig = Rig(BATTERIES["capacitive"](), 78, "charging.max_current_a = 24")
    rig.run(20)
    assert rig.run(10, **OVERRUN)["mode"] == "recuperation"
    assert 20 < max(rig.amps) < 1.5 * 24


def test_a_generator_that_takes_up_its_load_slowly_does_not_overshoot():
    plant, level_v = FirstOrder(1, 0.323, 0.5), [0.0]

    def ramping(request_v):
        level_v[0] = min(plant(request_v), level_v[0] + 0.4 * TICK_S)
        return level_v[0]

    rig = Rig(Battery(0.1), 90, generator=ramping)
    rig.run(20)
    rig.run(15, **OVERRUN)
    assert 14.55 < max(rig.volts) < 14.7
