"""Expected values: Kjelldal 2011, chapters 3, 5 and 7; Jonsson and Sundström 2006, chapter 4."""

from itertools import groupby
from math import inf, isnan, nan

import pytest
from pytest import approx

from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs.harness import TICK_S, vehicle
from tests.support import PWM_STEP_V, emsd, read_csv


def run(plant, duration_s, request_v=None):
    volts = []
    for _ in range(round(duration_s / TICK_S)):
        if request_v is not None:
            plant.request(request_v)
        plant.step(TICK_S)
        volts.append(plant.voltage_v)
    return volts


@pytest.fixture
def plant():
    idling = Rig(vehicle("bus-24v").settings, SCENARIOS["hot-climate"]).plant
    idling.engine_rpm = 650
    run(idling, 10, 28.0)
    return idling


def test_a_request_arrives_after_the_dead_time_and_the_lag(plant):
    before_v = plant.voltage_v
    rises_v = [voltage_v - before_v for voltage_v in run(plant, 3, 29.0)]
    assert rises_v[-1] == approx(1, abs=0.02)
    assert sum(rise_v < 0.002 for rise_v in rises_v) * TICK_S == approx(0.15, abs=0.01)
    assert sum(rise_v < 0.632 for rise_v in rises_v) * TICK_S == approx(0.15 + 0.22, abs=0.03)


def test_140_a_costs_half_a_volt_and_dropping_it_gives_a_short_peak(plant):
    before_v = run(plant, 3, 29.3)[-1]
    plant.load_a += 140
    assert run(plant, 3, 29.3)[-1] - before_v == approx(-0.5, abs=0.02)
    run(plant, 3, 29.8)
    plant.load_a -= 140
    volts = run(plant, 1, 29.8)
    assert max(volts) == approx(32.3, abs=0.5)
    assert sum(voltage_v > 30.5 for voltage_v in volts) * TICK_S < 0.2


def test_the_current_is_limited_by_engine_speed(plant):
    plant.load_a = 260
    run(plant, 3, 28.0)
    assert plant.current_a < -20
    plant.engine_rpm = 1500
    run(plant, 3, 28.0)
    assert plant.current_a > 0


@pytest.mark.parametrize("request_v", [None, nan])
def test_the_generator_returns_to_its_default(plant, request_v):
    run(plant, 3, 29.5)
    assert run(plant, 3, request_v)[-1] == approx(28.325 - 0.05, abs=0.03)


def test_the_sensor_has_the_published_errors():
    rig = Rig(vehicle("bus-24v").settings, SCENARIOS["hot-climate"])
    plant, sensor = rig.plant, rig.sensor
    plant.engine_rpm, plant.load_a = 0, 20
    run(plant, 1)
    assert sensor.current_a(fine=True) == approx(-20 * 1.005 + 0.005)
    assert sensor.current_a(fine=False) == approx(-20 * 1.005 + 0.1)
    assert sensor.voltage_v(fine=False) == approx(plant.voltage_v * 1.002 + 0.03, abs=0.0025)
    plant.load_a = 31
    run(plant, 1)
    assert isnan(sensor.current_a(fine=True))


@pytest.mark.parametrize("profile", ["bus-24v", "bus-24v-no-sensor"])
def test_the_hot_climate_drive(profile):
    summary = emsd("sim", "hot-climate", "-c", profile, "--json").json
    tunings = summary["tunings"]
    assert tunings["open-loop"]["true_mean_error_v"] == approx(-0.5, abs=0.05)
    for tuning in ("bus-paper", "imc"):
        assert tunings[tuning]["mean_error_v"] == approx(0, abs=0.02)
        assert tunings[tuning]["true_mean_error_v"] == approx(0, abs=PWM_STEP_V)
    papers_s = tunings["bus-paper"]["worst_settling_s"] or inf  # None: it never settles
    assert tunings["imc"]["worst_settling_s"] < min(papers_s / 3, 4)
    assert sum(summary["error_histogram_pct"].values()) == approx(100, abs=0.05)
    assert summary["faults_seen"] == []


def test_the_simulated_bus_is_back_within_2_s_of_a_load_step():
    scenario = SCENARIOS["load-step"]
    assert (
        ClosedLoop(vehicle("bus-24v"), scenario).run(scenario.phases).scores()["worst_settling_s"]
        < 2
    )


def test_a_12_v_car_is_regulated_too():
    summary = emsd("sim", "load-step", "-c", "car-12v", "--json").json
    assert summary["target_v"] == approx(14.3 + 5 * 0.03)
    assert summary["mean_error_v"] == approx(0, abs=0.02)


def test_the_sensor_mode_scenario(write, tmp_path):
    # The paper's 3.5 points hold for a battery whose OCV curve is known.
    config = write('extends = "bus-24v"\nbattery.ocv_table = [[0, 23.46], [100, 25.5]]')
    assert emsd("sim", "sensor-modes", "-c", config, "--out", tmp_path / "out.csv").status == 0
    rows = read_csv(tmp_path / "out.csv")
    changes = [next(group) for _, group in groupby(rows, lambda row: row["sensor_mode"])]
    assert [row["sensor_mode"] for row in changes] == ["1", "2", "3", "2", "1"]
    assert float(changes[4]["time_s"]) - float(changes[3]["time_s"]) == approx(1800, abs=1.1)
    assert float(rows[-1]["soc_pct"]) == approx(float(rows[-1]["true_soc_pct"]), abs=3.5)


def test_a_misspelt_scenario_is_wrong_usage():
    result = emsd("sim", "hot_climate")
    assert result.status == 2
    assert "Did you mean hot-climate?" in result.stderr


def test_the_help_names_every_scenario():
    assert all(name in emsd("sim", "--help").stdout for name in SCENARIOS)


def test_the_terminal_summary_gives_the_verdict_and_the_start_limit():
    summary, text = emsd("sim", "start", "--json").json, emsd("sim", "start").stdout
    assert f"verdict: {summary['battery_verdict']}. {summary['battery_verdict_reason']}" in text
    assert f"for a cold start: {round(summary['start_limit_c'])} °C" in text
