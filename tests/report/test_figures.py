import pickle
from unittest.mock import patch

import numpy as np
import pytest

from emsd.tools.report import batches
from emsd.tools.report.charts import chart_data
from emsd.tools.report.figures import figures
from emsd.tools.report.series import Series
from tests.report.examples import FLAT, HOUR_S, START_S, findings, log, report, run_of_rows


@pytest.fixture
def of_log(write, tmp_path):
    return lambda text, *more: report(tmp_path, write(text, "log.csv"), "-c", "bus-24v", *more)[0]


@pytest.mark.parametrize("rows_per_batch", [5, 4096])
def test_the_charge_is_split_by_what_the_vehicle_did(of_log, rows_per_batch):
    with patch.object(batches, "ROWS_PER_BATCH", rows_per_batch):
        run = of_log(FLAT)
    assert run["charge"]["by_activity"] == {
        "parked": {"time_s": 40 * HOUR_S, "in_ah": 0, "out_ah": 80},
        "accessory": {"time_s": 2 * HOUR_S, "in_ah": 0, "out_ah": 30},
        "running": {"time_s": 1.5 * HOUR_S, "in_ah": 30, "out_ah": 0},
    }
    fall = run["largest_fall"]
    assert (fall["start_s"], fall["end_s"]) == (START_S + HOUR_S, START_S + 43 * HOUR_S)
    assert run["faults"]["parked_drain"]["count"] == 1
    found = findings(run)
    assert found["balance"].startswith("problem: The battery lost 110 Ah, mostly while parked")
    assert "From 1 Mar 01:00 to 2 Mar 19:00" in found["balance"]
    assert "49 % of its nameplate" in found["balance"]
    assert "regained 20.0 Ah" in found["balance"]
    assert "2.00 A on average" in found["parked_drain"]
    assert "While it lasted, the drain was 2.00 A" in found["parked_drain"]
    assert "about 56.2 h" in found["parked_drain"]  # 112.5 Ah at 2 A
    assert "30.0 Ah with the engine off. That is 15.0 A" in found["accessories"]


def test_a_healthy_vehicle_has_no_problem(of_log):
    run = of_log(log(*[(1, 7, 1200, 28.3, 3), (23, 0, 0, 25.4, -0.02)] * 3))
    assert "problem" not in {one["level"] for one in run["findings"]}
    assert findings(run)["balance"].startswith("ok: The battery gained 7.62 Ah")


def test_short_drives_that_do_not_put_the_charge_back(of_log):
    found = findings(of_log(log(*[(1, 4, 0, 24.6, -12), (0.5, 7, 1200, 28.3, 8)] * 5)))
    assert "lost 44.0 Ah, mostly to loads with the engine off" in found["balance"]
    assert "gained 16.0 Ah then, and lost 60.0 Ah" in found["charging"]


def test_an_alternator_that_does_not_cover_the_loads(of_log):
    found = findings(of_log(log((2, 7, 650, 24.5, -30), step_s=10)))
    assert "lost 60.0 Ah, mostly with the engine running" in found["balance"]
    assert found["charging"].startswith("problem: The alternator did not cover the loads")
    assert "may never have been sent" in found["voltage"]


def test_without_a_current_the_charge_is_unknown(of_log):
    run = of_log("time_s,voltage_v,power_mode\n0,25.4,0\n20000,24.9,0\n40000,23.1,0\n")
    assert "not known" in findings(run)["balance"]
    assert "began at 25.40 V and ended at 23.10 V" in findings(run)["balance"]
    assert run["charge"]["by_activity"]["parked"]["out_ah"] is None
    assert run["sheet"]["battery_out_ah"] is None


def test_one_reading_over_a_gap_is_pointed_out(of_log):
    rows = "".join(f"{time_s},-3,0\n" for time_s in (0, 1, 36001, 36002))
    assert (
        "30.0 Ah is based on single readings"
        in findings(of_log(f"time_s,current_a,power_mode\n{rows}"))["balance"]
    )


def test_a_part_is_chosen_by_date_or_by_seconds(of_log):
    run = of_log(FLAT, "--from", "2026-03-01T13:00+02:00", "--to", START_S + 21 * HOUR_S)
    assert run["charge"]["by_activity"] == {"parked": {"time_s": 36000, "in_ah": 0, "out_ah": 20}}


def test_the_error_is_weighted_by_time_where_a_voltage_is_held():
    rows = [
        {"time_s": 0, "voltage_v": 28.1},
        *(
            {"time_s": 30 + tenth / 10, "voltage_v": 27.0, "limited_by": "generator"}
            for tenth in range(100)
        ),
        {"time_s": 40, "voltage_v": 25, "mode": "fuel_economy"},
        {"time_s": 60, "voltage_v": 26, "limited_by": "current"},
        {"time_s": 80, "voltage_v": None},
        {"time_s": 90, "voltage_v": 20},  # a gap follows
        {"time_s": 9000, "voltage_v": 28},
    ]
    run = figures(run_of_rows(row | {"target_v": 28} for row in rows))
    assert run["error_histogram_pct"] == {"-1.00": 25, "+0.10": 75}
    assert run["mean_error_v"] == pytest.approx((30 * 0.1 - 10 * 1) / 40)
    assert run["time_in_mode_s"] == {"normal": 70, "fuel_economy": 20}
    assert "more than 1 % under the target for 25 %" in findings(run)["voltage"]


def test_stand_by_is_parked_and_a_silence_is_a_gap():
    standby = {"power_mode": 0, "sensor_mode": 1, "current_a": -0.05, "charge_in_ah": 0}
    run = run_of_rows(
        [
            standby | {"time_s": 0, "charge_out_ah": 7},
            standby | {"time_s": 3600, "charge_out_ah": 7.05, "power_mode": 4, "sensor_mode": 2},
            standby | {"time_s": 7200, "charge_out_ah": 7.05},
        ]
    )
    assert figures(run)["charge"]["by_activity"] == {
        "parked": {"time_s": 3600, "in_ah": 0, "out_ah": 0.05},
        "unknown": {"time_s": 3600, "in_ah": None, "out_ah": None},
    }
    assert "For 60.0 min the current is not known" in findings(figures(run))["balance"]
    assert chart_data([run])["runs"][0]["series"]["current_a"]["y"] == [-0.05, -0.05, None, -0.05]


def test_the_drive_summary_from_rows():
    def row(time_s):
        cut = time_s >= 60
        return {
            "time_s": time_s,
            "speed_kmh": 36,
            "fuel_l_per_h": 0 if cut else 6,
            "mode": "recuperation" if 55 <= time_s < 90 else "normal",
            "voltage_v": 29 if time_s >= 80 else 27,
            "current_a": 36,
            "charge_in_ah": time_s / 100,
        }

    summary = run_of_rows(map(row, range(101))).drive_summary
    assert {key: value for key, value in summary.items() if value is not None} == {
        "distance_km": 1,
        "engine_on_s": 100,
        "fuel_l_per_100_km": 10,
        "fuel_cut_s": 40,
        "fuel_cut_used_pct": 75,
        "fuel_cut_raised_pct": 50,
        "recuperation_without_fuel_s": 30,
        "recuperation_with_fuel_s": 5,
        "battery_in_with_fuel_ah": 0.6,
        "battery_in_without_fuel_ah": 0.4,
        "battery_out_ah": 0,
    }


@pytest.mark.parametrize(
    ("lowest_v", "after", "expected"),
    [
        (19, {"power_mode": 7}, "ok: 1 crank, and none failed"),
        (15, {"power_mode": 7}, "problem: 1 of 1 crank dipped near or under the limit"),
        (12, {"power_mode": 6, "engine_rpm": 0}, "problem: 1 of 1 crank did not start"),
        (19, {"power_mode": 6}, "note: 1 crank, not all with a known outcome"),
    ],
)
def test_cranks_are_judged(lowest_v, after, expected):
    rows = [
        {"time_s": 1, "power_mode": 9, "voltage_v": lowest_v, "current_a": -700},
        {"time_s": 2, "power_mode": 9, "voltage_v": 21, "current_a": -300},
        {"time_s": 3} | after,
    ]
    run = figures(run_of_rows(rows))
    (crank,) = run["cranks"]
    assert (crank["duration_s"], crank["min_voltage_v"], crank["peak_current_a"]) == (
        2,
        lowest_v,
        700,
    )
    assert findings(run)["cranks"].startswith(expected)


@pytest.mark.parametrize(("sigma_pct", "expected"), [(3, "is probably worn"), (8, "may be worn")])
def test_without_a_verdict_the_wording_of_wear_follows_its_uncertainty(sigma_pct, expected):
    run = run_of_rows([{"time_s": 0, "soh_pct": 70, "soh_sigma_pct": sigma_pct}])
    assert expected in findings(figures(run))["health"]


@pytest.mark.parametrize(
    ("verdict", "title"),
    [
        ("unknown", "note: There is no verdict"),
        ("good", "ok: The battery is good"),
        ("charge", "problem: Charge the battery"),
        ("replace_soon", "problem: Replace the battery at the next service"),
        ("replace", "problem: Replace the battery now"),
    ],
)
def test_the_verdict_replaces_the_reports_own_judgement_of_wear(verdict, title):
    fields = {"battery_verdict": verdict, "battery_verdict_reason": "Why.", "start_limit_c": 3.2}
    run = figures(run_of_rows([{"time_s": 0, "soh_pct": 78, "soh_sigma_pct": 0.5} | fields]))
    assert run.items() >= fields.items()
    assert findings(run)["verdict"].startswith(title)
    assert "Why. Its capacity is estimated at 78 ± 1 %" in findings(run)["verdict"]
    assert "3 °C or warmer" in findings(run)["verdict"]
    assert "worn" not in str(run["findings"])


def test_an_estimate_is_stated_and_drawn_with_two_sigma():
    run = run_of_rows([{"time_s": time_s, "soh_pct": 70, "soh_sigma_pct": 8} for time_s in (0, 1)])
    assert "70 ± 16 %" in findings(figures(run))["health"].replace("\N{NO-BREAK SPACE}", " ")
    assert set(run.series["soh_pct_low"].known) == {54}
    assert set(run.series["soh_pct_high"].known) == {86}


def test_a_fault_between_rows_is_not_lost():
    run = figures(run_of_rows([{"time_s": 0}, {"time_s": 1}], {"faults_seen": ["can_down"]}))
    assert findings(run)["faults"].startswith("problem: 1 fault. Briefly: The CAN interface")


def test_a_month_is_thinned_but_keeps_its_extremes_and_gaps():
    time_s = np.arange(30 * 86400.0)
    values = np.random.default_rng(1).uniform(24, 25, time_s.size)
    values[[1000, 2_000_000, 1_500_000]] = 14, 33, np.nan
    series = Series()
    for part in np.array_split(np.arange(time_s.size), 100):
        series.add(time_s[part], values[part])
    assert series.values.size < 10_000
    assert series.time_s[[np.nanargmin(series.values), np.nanargmax(series.values)]].tolist() == [
        1000,
        2_000_000,
    ]
    assert series.time_s[np.isnan(series.values)].tolist() == [1_500_000]
    assert series.time_s[[0, -1]].tolist() == [0, time_s[-1]]


def test_what_is_kept_does_not_grow_with_the_rows():
    def kept_bytes(count):
        rows = (
            {"time_s": second, "voltage_v": 24 + second % 7, "faults": ["can_down"] * (second % 2)}
            for second in range(count)
        )
        run = run_of_rows(rows)
        assert run.faults.seen["can_down"].count == count / 2
        return len(pickle.dumps(run))

    assert kept_bytes(40_000) < 1.1 * kept_bytes(10_000)
