"""Cranks of a battery that is a source and a resistance, at 12 and 24 V."""

from math import exp, sin

import pytest
from pytest import approx

from emsd.common.schema.cranks import crank_record
from tests.core.battery import DAY_S, HOUR_S, Battery
from tests.rigs.harness import Bench

pytestmark = pytest.mark.parametrize("cells", [6, 12])


def current_a(time_s):
    """500 A at first, then 150 A with the compressions' ripple, for 1 s."""
    if not 0 <= time_s < 1:
        return -5
    return -150 - 350 * exp(-time_s / 0.08) + 20 * sin(30 * time_s)


def crank(
    bench, cells, ohms=0.005, dt_s=0.005, late_s=0, rpm=180, fires=True, sensed="vin", **more
):
    """`sensed` has v for voltage, i for current and n for engine speed."""
    for tick in range(-round(1 / dt_s), round(3 / dt_s)):
        time_s = tick * dt_s
        samples = {
            "v": ("voltage_v", (12.5 + ohms * current_a(time_s - late_s)) * cells / 6),
            "i": ("current_a", current_a(time_s)),
            "n": ("engine_rpm", 0 if time_s < 0.05 else rpm if time_s < 1 else 800 * fires),
        }
        bench.advance(dt_s, **dict(samples[letter] for letter in sensed), **more)
    return crank_record(bench.core.last_crank())


def monitor(cells):
    return Bench("monitor", f"[battery]\ncells = {cells}")


def test_a_crank_is_one_event_with_its_figures(cells):
    bench = monitor(cells)
    assert crank(bench, cells) == {
        "time_s": approx(1, abs=0.01),
        "success": True,
        "duration_s": approx(1, abs=0.01),
        "min_voltage_v": 10 * cells / 6,
        "peak_current_a": 500,
        "cranking_rpm": approx(180, abs=2),
        "resistance_mohm": approx(5 * cells / 6, rel=0.001),
        "resistance_refused": None,
    }
    assert bench.core.crank_count == 1
    assert bench.record()["crank_trend_pct"] is None


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"dt_s": 0.01}, None),
        ({"dt_s": 0.1}, "too_slow"),
        ({"late_s": 0.005}, "skewed"),
        ({"late_s": -0.02}, "skewed"),
        ({"sensed": "vn"}, "no_current"),
    ],
)
def test_a_resistance_is_refused_from_samples_that_cannot_carry_one(cells, options, refusal):
    bench = monitor(cells)
    assert crank(bench, cells, **options)["resistance_refused"] == refusal
    assert (bench.record()["resistance_mohm"] is None) == bool(refusal)


def test_a_failed_attempt_and_a_second_one(cells):
    bench = monitor(cells)
    assert crank(bench, cells, fires=False)["success"] is False
    assert crank(bench, cells)["success"] is True
    assert bench.core.crank_count == 2


def test_with_no_engine_data_the_current_shows_the_crank_but_not_its_outcome(cells):
    record = crank(monitor(cells), cells, sensed="vi")
    assert (record["success"], record["resistance_mohm"]) == (
        None,
        approx(5 * cells / 6, rel=0.001),
    )


def test_a_stop_start_restart_is_a_crank_though_the_power_mode_stays_running(cells):
    assert crank(monitor(cells), cells, power_mode=7)["success"] is True


@pytest.mark.parametrize("samples", [{"engine_rpm": 0}, {"engine_rpm": 900}])
def test_a_large_lasting_load_is_no_crank(cells, samples):
    bench = monitor(cells)
    bench.hold(60, 0.1, voltage_v=1.9 * cells, current_a=-150, **samples)
    assert bench.hold(5, 0.1, voltage_v=2.0 * cells, current_a=-1, **samples)["crank_count"] == 0


def test_a_winch_is_no_crank_and_does_not_clear_a_warning(cells):
    battery = Battery(cells, 70)
    crank(battery.bench, cells, 0.012)
    for _ in range(5):
        battery.flow(-120, 5, 0.01, volts=11.2, engine_rpm=0, power_mode=6)
        record = battery.flow(-1, 20, 1, engine_rpm=0, power_mode=6)
    assert record["crank_count"] == 1
    assert "start_at_risk" in record["faults"]


@pytest.mark.parametrize("dt_s", [0.005, 0.1])
def test_a_sudden_deep_dip_is_accepted_at_once_however_slowly_it_was_sampled(cells, dt_s):
    battery = Battery(cells, 70)
    for _ in range(6):
        crank(battery.bench, cells)
    crank(battery.bench, cells, 0.013, dt_s, fires=False)
    record = battery.flow(-1, 20, 1, engine_rpm=0)
    # It dipped to 6 V. A slow input may have missed worse.
    assert 5 < record["next_crank_min_v"] / battery.scale < 6.3
    assert "start_at_risk" in record["faults"]


def test_a_crank_is_kept_when_the_logs_next_row_is_a_minute_later(cells):
    battery = Battery(cells, 70)
    battery.flow(-300, 1, 0.005, volts=10, power_mode=9)
    assert battery.flow(10, 180, 60)["crank_count"] == 1
    assert battery.bench.core.last_crank()["duration_s"] == approx(1, abs=0.01)


def test_a_start_between_two_rows_claims_no_figures(cells):
    battery = Battery(cells, 70)
    battery.flow(-5, 120, 60, engine_rpm=0)
    battery.flow(10, 120, 60, engine_rpm=800)
    record = crank_record(battery.bench.core.last_crank())
    assert (record["success"], record["min_voltage_v"], record["duration_s"]) == (True, None, None)
    assert record["resistance_refused"] == "too_slow"


def test_cranks_are_normalised_and_the_surer_one_counts_more(cells):
    def combined_mohm(*cranks):
        bench = monitor(cells)
        for ohms, temp_c in cranks:
            bench.advance(3 * 3600)
            crank(bench, cells, ohms, temp_c=temp_c)
        return bench.record()["resistance_mohm"] * 6 / cells

    assert combined_mohm((0.005, 25)) == approx(5, rel=0.03)
    assert 9 / 2 < combined_mohm((0.009, -15)) < 9 / 1.4
    assert combined_mohm((0.005, 25), (0.011, -15)) == approx(5, rel=0.05)
    assert combined_mohm((0.005, 25), (0.0054, 25)) == approx(5.2, rel=0.02)


def test_without_a_current_a_weakening_battery_shows_as_a_trend(cells):
    bench = monitor(cells)

    def trend_pct(days, **options):
        for _ in range(days):
            bench.advance(DAY_S)
            crank(bench, cells, sensed="vn", **options)
        return bench.record()["crank_trend_pct"]

    assert trend_pct(4, temp_c=25) == approx(100)
    assert trend_pct(10, ohms=0.0075, rpm=120, temp_c=-10) == approx(100, abs=5)
    # The dip over the minimum goes from 0.25 to 0.43, and the speed by two thirds.
    assert trend_pct(20, ohms=0.0075, rpm=120, temp_c=25) == approx(62, abs=3)


def test_the_next_crank_is_predicted_from_the_last_and_is_lower_in_the_cold(cells):
    battery = Battery(cells, 70)
    crank(battery.bench, cells, 0.007, temp_c=25, power_mode=6)
    mild_v = battery.flow(0, 60, temp_c=25, engine_rpm=0)["next_crank_min_v"]
    # 500 A, and half of the 18 A by which it falls in the first sample.
    assert mild_v == approx((12.5 - 0.007 * 509) * battery.scale, rel=0.005)
    assert (
        battery.flow(0, 6 * 3600, 3 * 3600, temp_c=-20)["next_crank_min_v"] < mild_v - battery.scale
    )


def test_silent_watch_counts_down_to_the_reserve_with_a_warning_ahead(cells):
    battery = Battery(cells, 80)
    record = battery.flow(-8, 600)
    assert record["silent_watch_s"] == approx(5 * HOUR_S - 600, rel=0.02)  # 40 Ah at 8 A
    assert battery.flow(-8, 4 * HOUR_S)["faults"] == []
    assert battery.flow(-8, 2100)["faults"] == ["start_at_risk_soon"]
    record = battery.flow(-8, 1800)
    assert (record["silent_watch_s"], record["faults"][-1]) == (0, "start_at_risk")
    record = battery.flow(20, 1200)
    assert (record["silent_watch_s"], record["faults"]) == (None, [])


def test_the_start_alarm_stays_until_the_reserve_is_well_back(cells):
    battery = Battery(cells, 40)
    assert "start_at_risk" in battery.flow(-8, 1.1 * HOUR_S)["faults"]
    record = battery.flow(10, 720)  # 2 Ah of 100
    assert 30.5 < record["soc_pct"] < 32.5
    assert "start_at_risk" in record["faults"]
    assert battery.flow(10, 720 * 2)["faults"] == []


def test_a_weak_cranks_voltage_ends_the_watch_before_the_reserve(cells):
    battery = Battery(cells, 70, toml=f"start.min_v = {1.44 * cells}")
    crank(battery.bench, cells, 0.007, temp_c=25, power_mode=6)
    assert 0 < battery.flow(-8, 600, engine_rpm=0)["silent_watch_s"] < 0.6 * (4 * HOUR_S - 600)
