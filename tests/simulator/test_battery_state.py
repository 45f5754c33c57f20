"""The estimator on public data and against the simulated plant, by the benchmark's own scoring."""

from dataclasses import replace
from itertools import pairwise

import pytest
from pytest import approx

from emsd.tools.simulator._plant import CRANK, RUNNING, oil_viscosity_pa_s
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs.harness import TICK_S, vehicle
from tests.rigs.recorded import (
    POROUS_SOH_PCT,
    full_discharges,
    porous,
    second_unit,
    shallow_cycles,
)
from tests.rigs.simulated import seasons
from tests.support import emsd

pytestmark = pytest.mark.slow


def assert_honest(score):
    assert score.within_2_sigma_pct >= 90
    assert not abs(score.soh_error) > 2 * score.soh_sigma


@pytest.mark.parametrize("trace", POROUS_SOH_PCT)
def test_the_porous_electrode_traces(data, trace):
    score = porous(data, trace, "kalman", own_curve=True)
    assert score.worst <= 2
    assert abs(score.soh_error) <= 4
    assert score.median_sigma < 3
    assert_honest(score)


@pytest.mark.parametrize("trace", POROUS_SOH_PCT)
def test_they_are_uncertain_and_not_wrong_without_their_table(data, trace):
    assert_honest(porous(data, trace, "kalman", own_curve=False))


def test_counting_is_as_wrong_on_the_taxi_as_published(data):
    assert porous(data, "taxi-aged", "counting", own_curve=True).worst == approx(19, abs=1)


def test_the_measured_battery(data):
    first, *later = full_discharges(data, "kalman")
    assert first.worst <= 12
    assert_honest(first)
    assert len(later) == 3
    for score in later:
        assert score.worst <= 3
        assert abs(score.soh_error) <= 5
        assert_honest(score)


def test_the_last_capacity_makes_counting_right_after_the_first_discharge(data):
    first, *later = full_discharges(data, "counting, last capacity")
    assert first.worst == approx(100 * (1 - 17 / 19.74), abs=0.5)
    assert max(score.worst for score in later) < 100 * (1 - 19.28 / 19.84)


@pytest.mark.parametrize(("case", "rms"), [(shallow_cycles, 3), (second_unit, 6)])
def test_measured_cycles_that_do_not_show_the_capacity(data, case, rms):
    score = case(data, "kalman")
    assert score.rms <= rms
    assert_honest(score)


def test_thirty_days_from_frost_to_heat():
    run = seasons("bus-24v", "kalman", own_curve=False, starter_model=1)
    assert run.soc.rms <= 0.2 * 25  # it lacks a fifth of its capacity, and of its charge 25 % rms
    assert_honest(run.soc)
    assert run.resistance_error_pct <= 5
    assert run.crank_error_v_per_12_v <= 0.3
    assert all(-20 <= error <= 10 for error in run.watch_errors_pct)  # it errs on the short side


@pytest.mark.parametrize(("temp_c", "pa_s"), [(0, 2.18), (35, 0.191)])
def test_the_oils_viscosity_is_the_cranking_studys(temp_c, pa_s):
    assert oil_viscosity_pa_s(temp_c) == approx(pa_s, rel=0.003)


def cranked(duration_s, **changes):
    rig = Rig(vehicle("bus-24v").settings, replace(SCENARIOS["start"], **changes))
    rig.enter(Phase("cranking", duration_s, CRANK, 0))
    currents_a = []
    while not rig.phase_is_over():
        rig.plant.step(TICK_S)
        currents_a.append(-rig.plant.current_a)
    return rig, currents_a


@pytest.mark.parametrize("starter_model", [1, 2])
def test_the_starter_draws_an_inrush_and_ripples_with_each_compression(starter_model):
    rig, currents_a = cranked(2, temp_c=-25, starter_model=starter_model)
    assert 750 < max(currents_a) < 1000
    assert (currents_a[0] < max(currents_a)) == (starter_model == 1)  # its inductance
    second = currents_a[200:]
    peaks = sum(a < b > c for a, b, c in zip(second, second[1:], second[2:], strict=False))
    assert peaks == approx(rig.plant.engine_rpm / 60 * 2.5, abs=1.5)


def test_an_engine_that_does_not_fire_does_not_run():
    rig, _ = cranked(15, temp_c=-25, soh_pct=30, soc_pct=35)
    rig.enter(Phase("driving", 60, RUNNING, 10, 900))
    assert (rig.plant.engine_rpm, rig.phase.power_mode) == (0, 0)


def cold_starts(scenario, profile):
    return emsd("sim", scenario, "-c", profile, "--json").json["cranks"]


@pytest.mark.parametrize("profile", ["bus-24v", "car-12v"])
def test_cold_and_age_deepen_and_lengthen_the_crank(profile):
    new, aged = cold_starts("cold-starts", profile), cold_starts("cold-starts-aged", profile)
    assert [crank["temp_c"] - 3 for crank in new] == list(range(35, -26, -10))
    for warmer, colder in pairwise(new):
        assert colder["min_voltage_v"] < warmer["min_voltage_v"]
        assert colder["duration_s"] > warmer["duration_s"]
    for young, old in zip(new, aged, strict=True):
        assert old["min_voltage_v"] < young["min_voltage_v"]
        assert old["resistance_mohm"] == approx(old["true_resistance_mohm"], rel=0.05)


@pytest.fixture(scope="module")
def silent_watch():
    return emsd("sim", "silent-watch", "--json").json


def test_a_silent_watch_is_warned_of_and_still_leaves_a_start_and_a_recharge(silent_watch):
    assert "start_at_risk_soon" in silent_watch["faults_seen"]
    assert [crank["success"] for crank in silent_watch["cranks"]] == [True, True]
    assert (silent_watch["since_full_s"], silent_watch["faults"]) == (0, [])


def test_an_soc_dependent_voltage_shortens_the_recharge_after_a_silent_watch(silent_watch):
    voltages = silent_watch["voltages"]
    assert voltages["soc-dependent"]["recharge_s"] < voltages["fixed"]["recharge_s"]
