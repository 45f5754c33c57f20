"""The filter at 12 and 24 V. Expected values are arithmetic on a plain battery."""

import json
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emsd._core import Pace
from tests.core.battery import DAY_S, HOUR_S, Battery
from tests.rigs.harness import RUNNING, Bench

pytestmark = pytest.mark.parametrize("cells", [6, 12])


def test_a_small_current_at_a_low_voltage_is_not_a_full_battery(cells):
    assert Battery(cells, 60).flow(2, 600, volts=13.5)["soc_pct"] == approx(60.4, abs=0.05)


def test_charge_past_full_is_not_counted(cells):
    battery = Battery(cells, 100)
    assert all(battery.flow(5, 600, volts=14.4)["soc_pct"] <= 100 for _ in range(12))
    assert battery.flow(-8, HOUR_S)["soc_pct"] == approx(90, abs=1)


def test_a_sensor_offset_is_learned_and_costs_no_soc(cells):
    record = Battery(cells, 80).flow(0, 14 * DAY_S, 1800, offset_a=-0.08)
    assert record["soc_pct"] == approx(80, abs=1)
    assert record["current_offset_a"] == approx(-0.08, abs=0.005)
    assert record["soh_pct"] is None


def test_after_a_restart_a_new_battery_is_charged_by_its_curve_while_it_is_learned(cells):
    assert Battery(cells, 90, soh_pct=55).cycle(10)["soh_pct"] == approx(55, abs=2)
    new = Battery(cells, 90)
    charging = new.flow(10, 60, temp_c=25)
    assert (charging["soh_pct"], charging["target_v"]) == (None, approx(14.3 * new.scale))
    assert new.cycle(10)["soh_pct"] == approx(100, abs=3)


def test_a_battery_changed_without_a_restart_is_followed_too(cells):
    battery = Battery(cells, 60, soh_pct=55)
    battery.cycle(10)
    battery.soc_pct, battery.soh_pct = 95, 100
    assert battery.flow(0, 3 * HOUR_S, 600)["soc_pct"] == approx(95, abs=2)


def test_placeholders_after_waking_reach_neither_the_estimate_nor_the_history(cells):
    battery = Battery(cells, 70)
    for volts, current_a in ((22.38, 328), (6, 0)):
        battery.bench.advance(0.01, flagged=True, voltage_v=volts, current_a=current_a, temp_c=-40)
    record = battery.flow(0, 10, 1)
    assert record["soc_pct"] == approx(70, abs=0.01)
    assert record["lowest_v"] == record["highest_v"] == 12.5 * battery.scale
    assert (record["throughput_ah"], record["crank_count"]) == (0, 0)


@pytest.mark.parametrize("power_mode", [7, 0], ids=["generator", "external charger"])
def test_a_tail_current_at_the_charging_voltage_is_a_full_battery(cells, power_mode):
    battery = Battery(cells, 60)
    assert battery.flow(0.4, 240, volts=14.4, power_mode=power_mode)["since_full_s"] is None
    record = battery.flow(0.4, 1200, volts=14.4, power_mode=power_mode)
    assert (record["soc_pct"], record["since_full_s"]) == (approx(100, abs=0.5), 0)
    assert record["soc_sigma_pct"] < 1


@pytest.mark.parametrize(
    ("volts", "current_a"), [(13.5, 0.6), (13.8, 1), (13.5, -0.5), (14.4, 0.4)]
)
def test_ten_minutes_of_tail_do_not_fill_a_half_empty_battery(cells, volts, current_a):
    record = Battery(cells, 60).flow(current_a, 600, volts=volts)
    assert (record["soc_pct"], record["since_full_s"]) == (approx(60, abs=0.5), None)


def test_a_long_float_is_a_full_battery(cells):
    assert Battery(cells, 90).flow(0.03, DAY_S, 600, volts=13.35)["soc_pct"] > 99


@pytest.mark.parametrize("chemistry", ["flooded", "efb", "agm", "gel"])
def test_a_sensor_offset_costs_little_soc_on_a_default_curve_too(cells, chemistry):
    bench = Bench("monitor", f'[battery]\ncells = {cells}\nchemistry = "{chemistry}"', Pace.LOGGED)
    parked = {"voltage_v": 2.1 * cells, "current_a": -0.08, "power_mode": 0}
    first_pct = bench.step(HOUR_S, **parked)["soc_pct"]
    assert bench.hold(14 * DAY_S, HOUR_S, **parked)["soc_pct"] == approx(first_pct, abs=3)


def test_unflagged_placeholders_stay_out_of_the_history_too(cells):
    battery = Battery(cells, 70)
    battery.bench.advance(HOUR_S, voltage_v=3.3 * cells, current_a=328)
    battery.bench.advance(0.01, voltage_v=1 * cells, current_a=0)
    battery.bench.advance(0.01, voltage_v=0, current_a=-2000)
    record = battery.flow(0, 10, 1)
    assert record["lowest_v"] == record["highest_v"] == 12.5 * battery.scale
    assert (record["charge_in_ah"], record["crank_count"]) == (0, 0)


def test_a_frozen_battery_that_accepts_little_is_not_full(cells):
    record = Battery(cells, 60).flow(1, HOUR_S, volts=14.8, temp_c=-20)
    assert record["soc_pct"] == approx(61.25, abs=0.2)


def test_surface_charge_is_not_taken_for_charge(cells):
    battery = Battery(cells, 60)
    battery.flow(16, HOUR_S, volts=14.3)
    for hour in range(12):
        record = battery.flow(0, HOUR_S, 60, volts=battery.ocv_v + 0.3 * 0.7**hour)
        assert record["soc_pct"] == approx(80, abs=3)  # the voltage alone says up to 110


def test_one_full_discharge_measures_the_capacity_on_an_unknown_curve(cells):
    bench = Bench("monitor", f"[battery]\ncells = {cells}", Pace.LOGGED)
    bench.hold(HOUR_S, 60, voltage_v=2.4 * cells, current_a=0.2)
    for minute in range(1, 15 * 60 + 1):  # 60 Ah
        left = 1 - minute / 900
        cell_v = 1.9 + 0.2 * left - 0.15 * max(1 - 20 * left, 0)
        bench.advance(60, voltage_v=cell_v * cells, current_a=-4)
    record = bench.record()
    assert (record["soh_pct"], record["soc_pct"]) == (approx(75, abs=3), approx(0, abs=2))


@pytest.mark.parametrize("dt_s", [0.005, 1, 1800])
def test_the_sample_spacing_does_not_matter(cells, dt_s):
    battery = Battery(cells, 80)
    record = battery.flow(-8, 1800, dt_s)
    assert record["soc_pct"] == approx(75, abs=0.5)
    assert 1 < record["soc_sigma_pct"] < 4.5  # many samples of one error are no more evidence


def test_the_share_of_the_nameplate_is_soc_times_soh(cells):
    record = Battery(cells, 80, soh_pct=70).cycle(10)
    assert record["nameplate_left_pct"] == approx(80 * 0.7, abs=2)
    assert abs(record["soh_pct"] - 70) < 2 * record["soh_sigma_pct"]


def test_with_voltage_only_the_sigma_is_wide_and_a_long_drive_makes_it_unknown(cells):
    bench = Bench("monitor", f"[battery]\ncells = {cells}")
    record = bench.hold(60, 1, supply_voltage_v=(1.955 + 0.165 * 0.7) * cells, power_mode=0)
    assert record["soc_pct"] == approx(70, abs=2)
    assert record["soc_sigma_pct"] > 10
    assert bench.hold(2 * HOUR_S, 1, supply_voltage_v=2.35 * cells, **RUNNING)["soc_pct"] is None


ROWS = st.tuples(
    st.sampled_from([0, 0.005, 1, 600, 1e6]),
    st.floats(1.3, 2.7) | st.just(nan),
    st.floats(-1000, 300) | st.sampled_from([0, 0.3, -5, nan]),
    st.floats(-50, 100),
    st.sampled_from([0, 4, 6, 7, 9, nan]),
)


@given(st.lists(ROWS, max_size=80))
def test_any_samples_leave_the_estimates_bounded_and_able_to_recover(cells, rows):
    battery = Battery(cells, 70)
    for dt_s, cell_v, current_a, temp_c, power_mode in rows:
        samples = {"current_a": current_a, "temp_c": temp_c, "power_mode": power_mode}
        record = battery.bench.step(dt_s, voltage_v=cell_v * cells, **samples)
        assert record["soc_pct"] is None or 0 <= record["soc_pct"] <= 100
        assert record["soh_pct"] is None or 19 <= record["soh_pct"] <= 180
        json.dumps(record, allow_nan=False)
    battery.flow(20, 120, volts=14.4, temp_c=25, power_mode=0)  # which refutes any wrong diagnosis
    assert battery.flow(0.2, HOUR_S, volts=14.4, temp_c=25)["soc_pct"] > 98


def test_the_history(cells):
    battery = Battery(cells, 90)
    battery.flow(-0.05, 2 * HOUR_S, 60)
    battery.flow(-16, 2 * HOUR_S, 60)
    record = battery.flow(8, HOUR_S, 60)
    assert record["throughput_ah"] == approx(40.1)
    assert record["cycles"] == approx(32.1 / 80, abs=0.001)
    assert record["deepest_discharge_pct"] == approx(50, abs=3)
    assert record["lowest_v"] == approx((12.3 - 0.32) * battery.scale, abs=0.01)
    assert record["highest_v"] == approx(12.7 * battery.scale, abs=0.001)
    assert record["parked_drain_a"] == approx(0.05, abs=0.001)
    bands_s = [record[f"soc_{low}_{low + 20}_s"] for low in range(0, 100, 20)]
    assert bands_s == approx([0, 0, 1.5 * HOUR_S, HOUR_S, 2.5 * HOUR_S], abs=400)


def test_a_sensors_own_estimates_are_published_and_not_used(cells):
    record = Battery(cells, 70).flow(0, 60, sensor_soc_pct=22.5, sensor_soh_pct=50)
    assert (record["sensor_soc_pct"], record["sensor_soh_pct"]) == (22.5, 50)
    assert record["soc_pct"] == approx(70, abs=0.01)


def test_a_capacity_that_is_lost_suddenly_is_found_in_the_next_discharge(cells):
    battery = Battery(cells, 95)
    assert battery.cycle(10)["soh_pct"] == approx(100, abs=3)
    battery.soh_pct = 50
    record = battery.flow(-4, 6 * HOUR_S, 60)
    assert record["soc_pct"] == approx(35, abs=2 * record["soc_sigma_pct"])
    assert record["soc_pct"] == approx(35, abs=12)  # coulomb counting gives 65
    assert (record["soh_pct"] or 0) < 70
