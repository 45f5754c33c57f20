"""Expected values: Kjelldal 2011, and arithmetic on its equations."""

from itertools import pairwise
from statistics import fmean

import pytest
from pytest import approx

from emsd._core import imc_gains
from tests.rigs.harness import RUNNING, TICK_S, Bench
from tests.rigs.plants import M1, M2, Arx, FirstOrder, Loop, settling_s
from tests.support import PWM_STEP_V

FIXED = "[generator]\ntarget_v = 28.33\n"


@pytest.mark.parametrize(("model", "gain", "rise_s"), [(M1, 0.735, 0.79), (M2, 1.114, 1.39)])
def test_the_arx_plants_are_the_papers(model, gain, rise_s):
    plant = Arx(model)
    response = [plant(1.0) for _ in range(4000)]
    assert response[-1] == approx(gain, abs=0.001)
    assert sum(y < 0.632 * gain for y in response) * TICK_S == approx(rise_s, abs=0.03)


def test_the_imc_rule():
    assert imc_gains(lag_s=0.22, dead_time_s=0.15, response_s=0.44) == approx(
        {"gain": 0.5, "integral_s": 0.295, "derivative_s": 0.0559}, abs=0.00005
    )


def test_the_papers_pid_needs_about_16_s():
    assert settling_s(Loop(FirstOrder(), "bus-paper").run(60, drop_v=0.5)) == approx(16, abs=2.5)


def test_the_papers_pid_follows_its_difference_equation():
    bench = Bench(toml=FIXED + '[regulator]\ntuning = "bus-paper"')
    # With a steady error of 1 V, sample n gives 0.0268 + 0.04065 (n - 1), and the request moves
    # at every second sample: one adds less than the 0.05 V that it takes.
    record = bench.hold(10.25, voltage_v=27.33, **RUNNING)
    assert record["pwm_raw"] == round((28.33 + 0.0268 + 0.04065 * 19 - 24.75) / PWM_STEP_V)


def test_the_default_tuning_cancels_the_drop_on_and_off_within_two_seconds():
    loop = Loop(FirstOrder())
    assert settling_s(loop.run(20, drop_v=0.5)) < 2
    assert settling_s(loop.run(20, drop_v=0)) < 2


@pytest.mark.parametrize("drop_v", [0.45, 0.48, 0.5, 0.52])
def test_the_mean_is_finer_than_a_step_without_hunting(drop_v):
    loop = Loop(FirstOrder())
    loop.run(5, drop_v)
    assert abs(fmean(loop.run(10, drop_v))) < 0.02
    assert sum(a != b for a, b in pairwise(loop.codes)) <= 20
    assert max(loop.codes) - min(loop.codes) <= 1


@pytest.mark.parametrize("sample_period_s", [0.005, 0.1, 1.0])
@pytest.mark.parametrize(
    "plant",
    [
        lambda: Arx(M1),
        lambda: Arx(M2),
        lambda: FirstOrder(0.5, 0.088),
        lambda: FirstOrder(0.5, 0.352),
        lambda: FirstOrder(1.5, 0.088),
        lambda: FirstOrder(1.5, 0.352),
    ],
)
def test_the_default_tuning_is_stable_on_other_plants_and_slow_feedback(plant, sample_period_s):
    loop = Loop(plant(), sample_period_s=sample_period_s)
    loop.run(30, drop_v=0.5)
    assert abs(fmean(loop.run(30, drop_v=0.5))) < 0.02
    assert max(loop.codes) - min(loop.codes) <= 1


def test_open_loop_corrects_nothing():
    assert Loop(FirstOrder(), "open-loop").run(10, drop_v=0.5)[-1] == approx(-0.505, abs=0.001)


@pytest.mark.parametrize(("tuning", "recovery_s"), [("imc", 3), ("bus-paper", 45)])
def test_minutes_at_the_limit_do_not_delay_the_recovery(tuning, recovery_s):
    loop = Loop(FirstOrder(), tuning)
    loop.run(300, drop_v=2.4)
    assert loop.codes[-1] == 53
    assert settling_s(loop.run(90, drop_v=0.5)) < recovery_s


def test_a_generator_at_its_limit_is_not_pushed():
    bench = Bench(toml=FIXED)
    # The proportional part alone: 0.42 of the 0.6 V that the regulator sees, and a step.
    assert bench.hold(60, voltage_v=25.2, **RUNNING)["request_v"] < 28.33 + 0.25 + PWM_STEP_V


@pytest.mark.parametrize("sample_period_s", [0.005, 1.0])
def test_a_generator_held_just_short_of_the_target_does_not_overcharge_when_freed(sample_period_s):
    plant, cap_v = FirstOrder(), -0.1
    loop = Loop(lambda request_v: plant(min(request_v, cap_v)), sample_period_s=sample_period_s)
    loop.run(120, drop_v=0.5)
    cap_v = 3
    errors_v = loop.run(30, drop_v=0.5)
    assert max(errors_v) < 0.5
    assert abs(fmean(errors_v[-1000:])) < 0.05


def test_a_held_sample_is_not_integrated():
    bench = Bench(toml=FIXED)
    before = bench.hold(3, supply_voltage_v=27.9, **RUNNING)
    assert bench.hold(2.9, **RUNNING)["pwm_raw"] == before["pwm_raw"]


def test_a_load_dump_raises_no_fault_and_moves_the_request_less_than_a_cable_drop():
    bench = Bench(toml=FIXED)
    bench.hold(5, voltage_v=28.33, **RUNNING)
    record = bench.hold(0.2, voltage_v=32.3, **RUNNING)
    assert record["faults"] == []
    assert record["request_v"] > 28.33 - 0.5


def test_a_lasting_over_voltage_takes_the_request_to_its_floor_within_a_second():
    bench = Bench(toml=FIXED)
    bench.hold(5, voltage_v=28.33, **RUNNING)
    assert bench.hold(1, voltage_v=32.3, **RUNNING)["request_v"] == 25.4


def test_a_generator_that_is_still_coming_up_is_not_taken_for_a_cable_drop():
    assert Bench(toml=FIXED).hold(1.9, voltage_v=27, **RUNNING)["pwm_raw"] == 33
