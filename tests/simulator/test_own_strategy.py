"""A strategy of the user's own, in `emsd sim` and in `emsd.Controller`."""

from math import nan

import pytest
from pytest import approx

from emsd import Controller
from tests.support import REPOSITORY, column, emsd, read_csv

CRUISE = "time_s,speed_kmh\n0,0\n5,0\n25,70\n90,70\n"
RUNNING = {"power_mode": 7, "engine_rpm": 2000, "current_a": 5, "temp_c": 25}


def drive(write, strategy, *arguments):
    path = write(strategy, "mine.py") if isinstance(strategy, str) else strategy
    cycle = write(CRUISE, "cruise.csv")
    return emsd(
        "sim", "drive", "-c", "car-12v", "--cycle", cycle, "--strategy-file", path, *arguments
    )


def last_voltage_v(write, tmp_path, target_v, *arguments):
    out = tmp_path / "out.csv"
    drive(write, f"def target_v(outputs):\n    return {target_v}", "--out", out, *arguments)
    return column(read_csv(out), "true_voltage_v")[-1]


def test_the_example_runs_beside_the_baselines(write):
    summary = drive(write, REPOSITORY / "docs" / "examples" / "own_strategy.py", "--json").json
    scores = summary["strategies"]
    assert list(scores) == ["own", "configured", "stock", "constant", "uncontrolled"]
    assert summary["time_in_mode_s"]["custom"] > 60
    assert scores["own"]["soc_change_pct"] < scores["constant"]["soc_change_pct"]
    assert all(score["battery_life_years"] > 0 for score in scores.values())


def test_the_regulator_holds_the_proposed_voltage(write, tmp_path):
    assert last_voltage_v(write, tmp_path, 13.5) == approx(13.5, abs=0.1)


def test_the_limits_hold_whatever_is_proposed(write, tmp_path):
    assert 14.4 < last_voltage_v(write, tmp_path, 100) < 15
    assert last_voltage_v(write, tmp_path, 0) > 11.8


def test_a_warm_battery_gets_no_more_than_its_own_charge_curve():
    """At 50 °C there is no boost, and the curve is 0.75 V under its 14.4 V of 25 °C, or lower."""
    controller = Controller("car-12v", strategy=lambda _: 20.0)
    for step in range(100):
        outputs = controller.step(
            step / 50, **RUNNING | {"voltage_v": 13 + step % 2 / 100, "temp_c": 50}
        )
    assert (outputs["mode"], outputs["target_v"] < 13.7) == ("custom", True)


@pytest.mark.parametrize(("keep_charging", "discharges"), [(0, True), (1, False)])
def test_the_supervisor_may_forbid_a_discharge(keep_charging, discharges):
    controller = Controller("car-12v", strategy=lambda _: 12.0)
    for step in range(100):
        outputs = controller.step(
            step / 50, voltage_v=13 + step % 2 / 100, keep_charging=keep_charging, **RUNNING
        )
    assert (outputs["target_v"] < 12.5) == discharges


def test_what_it_prints_stays_out_of_the_json(write):
    summary = drive(write, "print('hello')\ndef target_v(outputs): print(1)", "--json").json
    assert "custom" not in summary["time_in_mode_s"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def strategy(outputs): pass", "Define a function target_v(outputs)"),
        ("def target_v(outputs:", "SyntaxError"),
        ("def target_v(outputs):\n    return outputs['soc']", "mine.py, line 2: KeyError: 'soc'"),
        ("def target_v(outputs): return '14 V'", "'14 V', which is not a number"),
        ("def target_v(outputs): return float('nan')", "returned nan. Return volts, or None"),
        ("raise SystemExit", "line 1: SystemExit"),
    ],
)
def test_a_mistake_is_named(write, source, message):
    result = drive(write, source)
    assert result.status != 0
    assert message in result.stderr


def test_a_controller_follows_the_proposal_until_it_is_withdrawn():
    controller = Controller(
        "car-12v", strategy=lambda outputs: 13.6 if outputs["time_s"] < 5 else None
    )
    steps = [
        controller.step(step / 50, voltage_v=13.6 + step % 2 / 100, **RUNNING)
        for step in range(400)
    ]
    assert (steps[200]["mode"], steps[200]["target_v"]) == ("custom", 13.6)
    assert steps[-1]["mode"] != "custom"
    assert steps[-1]["target_v"] > 14


def test_a_refused_proposal_changes_nothing():
    results = iter([nan, None])
    controller = Controller("car-12v", strategy=lambda _: next(results))
    controller.step(0, voltage_v=14, **RUNNING)
    with pytest.raises(ValueError, match="returned nan"):
        controller.step(2, voltage_v=14, **RUNNING)
    assert controller.step(1, voltage_v=14, **RUNNING)["time_s"] == 1
    with pytest.raises(TypeError, match="must be a function"):
        Controller("car-12v", strategy=14.4)
