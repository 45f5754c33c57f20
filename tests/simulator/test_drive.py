"""Expected values: the cycles' published lengths, Liberatti 2013, and conservation of charge."""

from itertools import groupby, pairwise

import pytest
from pytest import approx

from emsd.common import shipped
from emsd.common.schema.drive_summary import DRIVE_FIELDS
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.maps import shipped_maps
from tests.rigs import drives
from tests.support import column, emsd, read_csv

SHORT = "time_s,speed_kmh\n0,0\n8,0\n28,70\n40,70\n65,0\n80,0\n"


def drive(*arguments):
    return emsd("sim", "drive", "-c", "car-12v", "--json", *arguments)


def test_the_wltc(data):
    wltc = str(data / "cycles" / "wltc_class3b.csv")
    ours, stock, constant = (
        drives.run("car-12v", wltc, strategy, step_s=drives.QUICK_STEP_S)
        for strategy in ("configured", "stock", "constant")
    )
    assert ours["distance_km"] == approx(23.266, abs=0.002)
    assert ours["fuel_cut_s"] == stock["fuel_cut_s"] == constant["fuel_cut_s"]
    assert ours["fuel_cut_used_pct"] >= 92
    assert ours["fuel_cut_raised_pct"] > stock["fuel_cut_raised_pct"]
    assert stock["soc_change_pct"] < -3.55 < ours["soc_change_pct"]
    assert ours["corrected_fuel_g"] < min(stock["corrected_fuel_g"], constant["corrected_fuel_g"])
    assert ours["faults_seen"] == []


def test_the_drive_summary_adds_up(write, tmp_path):
    summary = drive("--cycle", write(SHORT, "short.csv"), "--out", tmp_path / "out.csv").json
    assert summary.keys() >= DRIVE_FIELDS.keys()
    assert summary["distance_km"] == approx(70 * (10 + 12 + 12.5) / 3600, abs=0.001)
    assert sum(summary["time_in_mode_s"].values()) == approx(80, abs=0.05)
    net_ah = (
        summary["battery_in_with_fuel_ah"]
        + summary["battery_in_without_fuel_ah"]
        - summary["battery_out_ah"]
    )
    generated_ah = summary["generator_with_fuel_ah"] + summary["generator_without_fuel_ah"]
    assert generated_ah - summary["load_ah"] == approx(net_ah, abs=0.004)
    assert summary["soc_change_pct"] == approx(100 * net_ah / 80, abs=0.01)
    assert summary["time_in_mode_s"]["recuperation"] == approx(
        summary["recuperation_with_fuel_s"] + summary["recuperation_without_fuel_s"], abs=0.2
    )

    rows = read_csv(tmp_path / "out.csv")
    assert column(rows, "time_s")[0] == approx(0, abs=0.01)
    assert column(rows, "true_soc_pct")[0] == approx(78, abs=0.2)
    slowing = [row for row in rows if float(row["time_s"]) > 39]
    cut = next(at for at, row in enumerate(slowing) if row["fuel_l_per_h"] == "0.0")
    lifted = max(
        at for at in range(cut) if slowing[at]["pedal_pct"] != "0.0" or slowing[at]["clutch"] == "1"
    )
    assert 0.1 * (cut - lifted) == approx(1.36, abs=0.2)
    engine_on = [on for on, _ in groupby(float(row["engine_rpm"]) > 0 for row in rows)]
    assert engine_on == [True, False, True, False]
    assert sum(a["clutch"] < b["clutch"] for a, b in pairwise(rows)) >= 6


def test_the_constant_baseline_holds_14_4_v(write):
    summary = drive("--cycle", write(SHORT, "short.csv"), "--strategy", "constant").json
    assert (summary["min"]["target_v"], summary["max"]["target_v"]) == (14.4, 14.4)
    assert summary["fuel_cut_used_pct"] == 0


def test_efficient_charge_brings_five_points_in_a_quarter_of_an_hour():
    summary = drives.run(
        "car-12v", "mixed-car", soc_pct=55, duration_s=900, step_s=0.02, own_curve=True
    )
    assert summary["soc_change_pct"] >= 5
    assert summary["time_in_mode_s"]["efficient_charge"] > 450


def test_downhill_the_battery_charges_without_fuel():
    summary = drives.run("car-12v", "downhill", step_s=0.02)
    assert summary["fuel_cut_s"] > summary["duration_s"] / 2
    assert summary["soc_change_pct"] > 0


def test_the_bus_cycle_with_and_without_control():
    ours, without = (
        drives.run("bus-24v", "city-bus", strategy, step_s=0.02)
        for strategy in ("configured", "uncontrolled")
    )
    assert ours["mean_error_v"] == approx(0, abs=0.05)
    # The default less the cable's drop under 170 A, against the curve's target at 26 °C.
    assert without["true_mean_error_v"] == approx(28.325 - 0.6 - 27.97, abs=0.1)
    assert ours["soc_change_pct"] > without["soc_change_pct"]


def test_control_shortens_the_bus_papers_recharge():
    tunings = emsd("sim", "recharge", "--json").json["tunings"]
    assert tunings["imc"]["recharge_s"] < 0.9 * tunings["open-loop"]["recharge_s"]


def test_load_management_stops_the_loss_and_is_released_again(tmp_path):
    summary = emsd("sim", "overload", "--json", "--out", tmp_path / "out.csv").json
    assert (summary["max"]["idle_boost"], summary["idle_boost"], summary["load_shed"]) == (3, 0, 0)
    assert summary["max"]["load_shed"] >= 1
    # Left alone, 330 A against 223 A would take 48 points in that hour.
    assert min(column(read_csv(tmp_path / "out.csv"), "true_soc_pct")) > 80 - 10


@pytest.mark.parametrize(
    ("profile", "truth"), [("bus-24v", (0.22, 0.15)), ("car-12v", (0.323, 0.5))]
)
def test_the_test_signal_identifies_the_simulated_generator(tmp_path, profile, truth):
    log = tmp_path / "test.csv"
    summary = emsd("sim", "binary-test", "-c", profile, "--json", "--out", log).json
    assert summary["mode_reason"] == "test_signal"
    found = emsd("tune", log, "--json").json["first_order"]
    assert (found["lag_s"], found["dead_time_s"]) == approx(truth, abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,pace\n0,0\n1,2\n", "speed_kmh"),
        ("time_s,speed_kmh\n0,0\n", "at least two rows"),
        ("time_s,speed_kmh\n0,0\n1,-3\n", "line 3: speed_kmh is -3"),
        ("time_s,speed_kmh\n0,0\n1,nan\n", "line 3: speed_kmh is nan"),
        ("time_s,speed_kmh\n0,0\n1,120\n", "line 3: the speed jumps"),
        ("time_s,speed_kmh\n0,0\n100000,10\n", "another unit"),
        ("time_s,speed_kmh\n5,0\n1,1\n", "goes back"),
    ],
)
def test_a_bad_cycle_is_explained(write, text, message):
    result = drive("--cycle", write(text, "cycle.csv"))
    assert result.status == 1
    assert message in result.stderr


def test_a_misspelt_cycle_is_explained():
    assert "Did you mean downhill?" in drive("--cycle", "downhil").stderr


def test_a_cycle_that_never_moves_has_no_ratios(write):
    summary = drive("--cycle", write("time_s,speed_kmh\n0,0\n20,0\n", "still.csv")).json
    assert (summary["fuel_cut_used_pct"], summary["corrected_co2_g_per_km"]) == (None, None)


def test_the_shipped_maps_are_a_current_snapshot_of_the_model():
    for name, text in shipped_maps().items():
        assert (shipped.MAP_DIR / name).read_text() == text, (
            "run python -m emsd.tools.simulator.maps"
        )


def test_a_cycle_in_miles_is_converted(write):
    cycle = load_cycle(write("time_s,speed_mph\n0,0\n10,25\n", "cycle.csv"))
    assert cycle.speeds_kmh[-1] == approx(25 * 1.609344)
