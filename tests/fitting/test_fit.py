import numpy as np
import pytest
from pytest import approx

from emsd._core import model_voltages
from emsd.common.config.core_params import core_params
from emsd.common.vehicle import load_vehicle
from tests.rigs.harness import vehicle
from tests.support import emsd

AGM = 'extends = "monitor"\n[battery]\nchemistry = "agm"\n'
OWN_TABLE = "ocv_table = [[0, 11.45], [100, 12.95]]"
KNOWN = {
    "initial_soh_pct": 82,
    "discharge_resistance_factor": 1.6,
    "charge_resistance_factor": 0.7,
    "diffusion_lag_s": 2500,
}


def modelled_log(write, hours_at_a):
    """The model's own voltage for known parameters, with 5 mV of noise."""
    current_a = np.concatenate([np.full(round(60 * hours), a, float) for hours, a in hours_at_a])
    time_s = 60.0 * np.arange(current_a.size)
    battery = core_params(vehicle("monitor", '[battery]\nchemistry = "agm"').settings)["battery"]
    voltage_v, temp_c = np.full_like(time_s, 12.5), np.full_like(time_s, 25)
    for _ in range(4):  # gassing and surface charge depend on the voltage in turn
        measured_v, soc = voltage_v.copy(), np.empty_like(time_s)
        model_voltages(battery | KNOWN, 0.9, time_s, current_a, temp_c, measured_v, voltage_v, soc)
    voltage_v += np.random.default_rng(1).normal(0, 0.005, time_s.size)
    rows = (f"{t},{v:.4f},{a}\n" for t, v, a in zip(time_s, voltage_v, current_a, strict=True))
    return write("time_s,voltage_v,current_a\n" + "".join(rows), "log.csv")


def test_known_parameters_are_recovered_and_the_overlay_loads(write, tmp_path):
    day = [(1, 0), (3, -10), (2, 0), (1, -22), (2, 0), (5, 10), (6, 0)]
    log, overlay = modelled_log(write, day * 3), tmp_path / "fit.toml"
    fit = emsd("fit", log, "-c", write(AGM + OWN_TABLE), "--out", overlay, "--json").json
    for name, value in KNOWN.items():
        estimate = fit["estimates"][name]
        assert estimate["value"] == approx(value, rel=0.03)
        assert abs(estimate["value"] - value) < 4 * estimate["standard_error"]
    assert fit["rms_v"]["after"]["held_out"] == approx(0.005, abs=0.001)
    fitted = load_vehicle(write('extends = ["vehicle.toml", "fit.toml"]', "fitted.toml"))
    assert fitted.settings.battery.initial_soh_pct == approx(82, rel=0.03)


def test_what_a_log_cannot_show_is_said_and_left_alone(write, tmp_path):
    log, overlay = modelled_log(write, [(1, 0), (1, -10), (2, 0)]), tmp_path / "fit.toml"
    result = emsd("fit", log, "-c", write(AGM), "--out", overlay)
    assert "do not show the capacity" in result.stdout
    lines = [line.split() for line in result.stdout.splitlines()]
    assert ["charge_resistance_factor", "1", "not", "identified"] in lines
    assert "# charge_resistance_factor: the logs do not identify it" in overlay.read_text()
    assert "\ndischarge_resistance_factor = 1." in overlay.read_text()


def test_the_capacity_of_an_independent_models_battery_is_found(data):
    log, config = data / "porous" / "commuter-aged.csv.gz", data / "porous" / "battery.toml"
    fit = emsd("fit", log, "-c", config, "--json").json
    assert fit["estimates"]["initial_soh_pct"]["value"] == approx(75, abs=4)


def fitted(log, write, tmp_path, toml):
    fit = emsd("fit", log, "-c", write(AGM + toml), "--out", tmp_path / "fit.toml", "--json").json
    config = write('extends = ["vehicle.toml", "fit.toml"]', "fitted.toml")
    return fit, load_vehicle(config).settings.battery


def test_a_bent_curve_and_the_capacity_are_found_from_one_full_discharge(write, tmp_path):
    """60 Ah at 4 A, with a rest after each 6 Ah. The battery has 25 mOhm."""
    rested_v = {0: 11.3, 20: 11.9, 50: 12.3, 80: 12.6, 100: 12.9}
    rows, soc_pct = ["0,13.1,0"], 100
    for minute in range(1, 1500 - 59):
        current_a = -4 if minute % 150 <= 90 and minute % 150 else 0
        soc_pct += 100 * current_a / 60 / 60
        knee_v = 0.7 * np.exp(-soc_pct / 6) * (current_a < 0)
        volts = np.interp(soc_pct, *zip(*rested_v.items(), strict=True)) + 0.025 * current_a
        rows.append(f"{60 * minute},{volts - knee_v:.3f},{current_a}")
    log = write("\n".join(["time_s,voltage_v,current_a", *rows]), "log.csv")
    fit, battery = fitted(log, write, tmp_path, "capacity_ah = 80")
    assert (battery.initial_soh_pct, fit["warnings"]) == (approx(75, abs=3), [])
    for pct in (20, 50, 80):
        assert dict(map(tuple, battery.ocv_table))[pct] == approx(rested_v[pct], abs=0.06)


@pytest.mark.parametrize(
    ("name", "soh_pct"), [("measured_17ah", 115), ("measured_17ah_second_unit", 83)]
)
def test_a_measured_discharge_gives_its_capacity_and_curve(data, write, tmp_path, name, soh_pct):
    fit, battery = fitted(data / "battery" / f"{name}.csv", write, tmp_path, "capacity_ah = 17")
    assert (battery.initial_soh_pct, fit["warnings"]) == (approx(soh_pct, abs=5), [])
    before_v, after_v = fit["held_out_discharge_rms_v"].values()
    assert after_v < 0.75 * before_v
    assert battery.ocv_error_v < 0.1


def test_shallow_cycles_give_no_capacity_and_no_certain_curve(data, write, tmp_path):
    log = data / "battery" / "joined_17ah_shallow_cycles.csv"
    _, battery = fitted(log, write, tmp_path, "capacity_ah = 17")
    assert (battery.initial_soh_pct, battery.ocv_error_v) == (100, 0.15)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [("voltage_v", "12.5", "both voltage and current"), ("voltage_v,current_a", "25,-1", "cells")],
)
def test_a_log_that_cannot_be_fitted_is_named(write, columns, cells, message):
    rows = "".join(f"{60 * minute},{cells}\n" for minute in range(100))
    result = emsd("fit", write(f"time_s,{columns}\n{rows}", "log.csv"), "-c", "monitor")
    assert result.status == 1
    assert message in result.stderr


@pytest.mark.parametrize("charged", [True, False])
def test_a_battery_with_half_its_capacity_is_fitted(write, tmp_path, charged):
    """40 Ah at 4 A, after a rest, and before that perhaps a charge and a float."""
    rows = [(14.4, 8)] * 60 + [(13.5, 0.05)] * 300 if charged else []
    rows += [(12.9, 0)] * 240
    for minute in range(1, 601):
        left = 1 - minute / 600
        rows.append((11.45 + 1.45 * left - 0.1 - 0.9 * max(1 - 20 * left, 0), -4))
    lines = (f"{60 * row},{volts:.3f},{amps}\n" for row, (volts, amps) in enumerate(rows))
    log = write("time_s,voltage_v,current_a\n" + "".join(lines), "log.csv")
    fit, _ = fitted(log, write, tmp_path, "")
    soh = fit["estimates"]["initial_soh_pct"]
    assert soh["value"] == approx(50, abs=2 if charged else 2 * soh["standard_error"])
    assert (soh["standard_error"] > 4) == (not charged)  # it may not have been full
