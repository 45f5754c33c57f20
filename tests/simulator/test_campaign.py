"""A short slice of `make campaign`, and that its checks can fail."""

from dataclasses import replace
from math import inf

import pytest

from emsd.tools.simulator.runs import changed
from tests.rigs import verdicts
from tests.rigs.campaign.scoring import Result, run_trial, table
from tests.rigs.campaign.trial import ControlledRun, Outcome, random_trial

pytestmark = pytest.mark.slow

PASSING = Result(0, "", None, False, False, Outcome(hottest_c=30), Outcome(hottest_c=30))


@pytest.mark.parametrize("seed", range(24))
def test_a_random_vehicle_is_no_worse_off_than_with_no_control(seed):
    violations = run_trial(seed, days=2).violations
    violations.pop("not named", None)  # two days are too short for some failures to show
    assert violations == {}


@pytest.mark.parametrize("seed", verdicts.seeds(0, 3, verdicts.has_sensor))
def test_with_a_rating_a_worn_battery_is_distinguished_from_a_healthy_one(seed):
    worn, healthy = (verdicts.verdict_outcome(seed, (pct, pct), rated=True) for pct in (50, 100))
    assert worn.fields["battery_verdict"] in verdicts.REPLACE
    assert healthy.fields["battery_verdict"] in verdicts.KEEP
    assert worn.true_limit_c > healthy.true_limit_c


def is_mild_town_car(trial):
    """In the cold, some batteries never come near enough to full."""
    return verdicts.has_stop_start(trial) and verdicts.town_duty(trial.seed).mean_temp_c > 15


@pytest.mark.parametrize("seed", verdicts.seeds(0, 3, is_mild_town_car))
def test_a_stop_start_car_in_a_mild_town_comes_to_trust_its_soc(seed):
    assert verdicts.town_outcome(seed).trusted_s < inf


def test_a_seed_repeats_its_vehicle_and_its_run():
    assert str(run_trial(1, days=1)) == str(run_trial(1, days=1))


def test_the_plant_differs_from_the_config():
    vehicle = random_trial(0, days=1).vehicle
    assert vehicle.chassis.machine.lag_s != vehicle.configured.settings.regulator.lag_s


def test_a_controller_that_never_charges_is_caught():
    trial = next(
        trial
        for trial in (random_trial(seed, days=1) for seed in range(99))
        if trial.vehicle.profile == "car-12v" and not trial.vehicle.chassis.machine.lowest_v
    )
    harmful = changed(trial.vehicle.configured, {"generator.target_v": 11.8})
    outcome = ControlledRun(
        replace(trial, vehicle=replace(trial.vehicle, configured=harmful))
    ).run()
    assert outcome.unintended_discharge_s > 10


@pytest.mark.parametrize(
    ("ours", "plain", "violations"),
    [
        ({"failed_start_s": 500}, {"failed_start_s": inf}, ["failed start"]),
        ({"failed_start_s": 500}, {"failed_start_s": 502}, []),
        ({"hottest_c": 56, "hot_s": 500}, {"hottest_c": 54}, ["hot battery"]),
        ({"hottest_c": 56, "hot_s": 500}, {"hottest_c": 70}, []),
        ({"hottest_c": 56, "hot_s": 500}, {"hottest_c": 30, "failed_start_s": 100}, []),
        ({"unintended_discharge_s": 11}, {}, ["unintended discharge"]),
        ({"unfounded_s": {"battery_failed": 3}}, {}, ["false fault"]),
    ],
)
def test_what_counts_as_a_violation(ours, plain, violations):
    result = replace(
        PASSING,
        emsd=replace(PASSING.emsd, lowest_soc_pct=50, **ours),
        uncontrolled=replace(PASSING.uncontrolled, lowest_soc_pct=50, **plain),
    )
    assert list(result.violations) == violations
    assert table([result])[1] == (not violations)
