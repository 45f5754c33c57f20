"""The verdict, the start limit, and what is learned from cranks, on an arithmetic battery."""

import pytest
from pytest import approx

from emsd.common.schema.states import FINDINGS
from emsd.common.storage.format import INVERSE_SOH
from tests.core.battery import DAY_S, HOUR_S, Battery
from tests.core.failing import imbalanced, shorted
from tests.rigs.harness import Bench

pytestmark = pytest.mark.parametrize("cells", [6, 12])

NEW_OHM = 0.008  # the cranking study's battery, scaled to 80 Ah, has 8.4 mOhm
STARTER_OHM = 0.03


def start(battery, ohms=NEW_OHM, starter_ohm=STARTER_OHM, source_v=None, temp_c=25, dt_s=0.005):
    """A battery and a starter in series, after a night. Ohms and volts are given per 12 V."""
    bench, scale = battery.bench, battery.scale
    battery.flow(0, 12 * HOUR_S, HOUR_S, temp_c=temp_c, engine_rpm=0)
    source_v = source_v or battery.ocv_v
    for tick in range(-round(1 / dt_s), round(3 / dt_s)):
        time_s = tick * dt_s
        turning_ohm = 0.05 * (time_s > 0.06)
        current_a = -source_v / (ohms + starter_ohm + turning_ohm) if 0 <= time_s < 1 else -4
        bench.advance(
            dt_s, voltage_v=(source_v + ohms * current_a) * scale, current_a=current_a,
            engine_rpm=0 if time_s < 0.05 else 200 if time_s < 1 else 800, temp_c=temp_c,
            power_mode=6 if time_s < 0 else 9 if time_s < 1 else 7,
        )  # fmt: skip
    return battery.flow(0, 60, temp_c=temp_c, engine_rpm=0)


def starts(battery, how_many, **options):
    return [start(battery, **options) for _ in range(how_many)][-1]


def verdict(record):
    (reason,) = (
        name for name, text in FINDINGS.items() if text == record["battery_verdict_reason"]
    )
    return record["battery_verdict"], reason


def test_nothing_is_said_before_there_is_evidence(cells):
    record = Battery(cells, 90).flow(0, 60)
    assert (verdict(record), record["start_limit_c"]) == (("unknown", "too_little_known"), None)


@pytest.mark.parametrize(
    ("soc_pct", "ohms", "expected"),
    [
        (90, NEW_OHM, ("good", "sound")),
        (90, NEW_OHM / 2, ("good", "sound")),
        (45, 1.15 * NEW_OHM, ("charge", "low_charge")),
        (90, 2 * NEW_OHM, ("replace_soon", "worn")),
        (45, 2.3 * NEW_OHM, ("replace_soon", "worn")),
        (90, 5 * NEW_OHM, ("replace", "worn")),
    ],
)
def test_a_battery_is_assessed_though_it_was_never_seen_new(cells, soc_pct, ohms, expected):
    record = starts(Battery(cells, soc_pct), 3, ohms=ohms, starter_ohm=0.06)
    assert verdict(record) == expected


@pytest.mark.parametrize(("rating_a", "expected"), [(350, "good"), (700, "replace_soon")])
def test_the_cold_cranking_rating_says_what_resistance_to_expect(cells, rating_a, expected):
    """2.7 V over 350 A is 7.7 mOhm."""
    battery = Battery(cells, 90, battery_toml=f"cold_cranking_a = {rating_a}")
    assert starts(battery, 3)["battery_verdict"] == expected


@pytest.mark.parametrize(
    ("ohms", "expected"), [(0.005, "good"), (0.007, "replace_soon"), (0.009, "replace")]
)
def test_the_resistance_is_compared_with_the_batterys_own_best(cells, ohms, expected):
    battery = Battery(cells, 90)
    starts(battery, 5, ohms=0.004)
    assert starts(battery, 2, ohms=ohms)["battery_verdict"] == expected


def test_a_cold_morning_is_no_wear(cells):
    battery = Battery(cells, 90)
    starts(battery, 5)
    assert starts(battery, 5, ohms=2 * NEW_OHM, temp_c=-18)["battery_verdict"] == "good"


@pytest.mark.parametrize("factor", [1.6, 0.45], ids=["a bad contact", "a shorted winding"])
def test_a_failing_starter_or_cable_is_distinguished_from_a_weak_battery(cells, factor):
    battery = Battery(cells, 90)
    starts(battery, 5)
    assert verdict(starts(battery, 6, starter_ohm=factor * STARTER_OHM)) == ("good", "starter")


def test_behind_a_bad_cable_no_start_limit_is_given(cells):
    battery = Battery(cells, 90)
    assert starts(battery, 5)["start_limit_c"] < -15
    assert starts(battery, 6, starter_ohm=2 * STARTER_OHM)["start_limit_c"] is None


def test_a_starter_that_hardly_loads_the_battery_is_named_at_the_first_attempt(cells):
    battery = Battery(cells, 90)
    battery.flow(-4, 5, 0.1, power_mode=6, engine_rpm=0)
    battery.flow(-30, 3, 0.005, power_mode=9, engine_rpm=0)
    record = battery.flow(-4, 5, 0.1, power_mode=6, engine_rpm=0)
    assert (verdict(record), record["start_limit_c"]) == (("good", "starter"), None)
    assert verdict(starts(battery, 3)) == ("good", "sound")


def test_one_crank_is_too_few_for_a_good_verdict(cells):
    assert start(Battery(cells, 90))["battery_verdict"] == "unknown"


def test_a_flat_battery_that_has_been_filled_needs_no_more_charge(cells):
    battery = Battery(cells, 5)
    assert battery.flow(0, HOUR_S, 60, volts=11.6)["battery_verdict"] == "charge"
    battery.flow(16, 5 * HOUR_S, 60, volts=14.4)
    assert battery.flow(0.4, HOUR_S, 60, volts=14.4)["battery_verdict"] != "charge"


@pytest.mark.parametrize(("soh_pct", "expected"), [(42, "replace"), (65, "replace_soon")])
def test_a_known_capacity_decides(cells, soh_pct, expected):
    record = Battery(cells, 90, soh_pct=soh_pct).cycle(10)
    assert verdict(record) == (expected, "small_capacity")


def test_a_battery_that_loses_charge_by_itself(cells):
    """5 % a day, which the sensor does not see."""
    battery = Battery(cells, 95)
    record = battery.flow(-0.17, 6 * DAY_S, 1800, offset_a=0.16)
    assert verdict(record) == ("replace_soon", "self_discharge")
    assert battery.cycle(7)["battery_verdict"] == "good"  # it was a load, and has been removed


@pytest.mark.parametrize(("temp_c", "expected"), [(25, "replace_soon"), (-5, "unknown")])
def test_a_battery_that_takes_little_charge_though_it_is_warm(cells, temp_c, expected):
    battery = Battery(cells, 65)
    battery.flow(0, HOUR_S, 60, temp_c=temp_c)
    assert battery.flow(2.5, 600, 1, volts=14.4, temp_c=temp_c)["battery_verdict"] == expected


def test_a_battery_that_cannot_start_this_engine_in_cool_weather(cells):
    record = starts(Battery(cells, 95), 3, starter_ohm=0.013)
    assert verdict(record) == ("replace_soon", "weak_when_full")


@pytest.mark.parametrize(
    ("failed", "expected"),
    [(shorted, ("replace", "failed")), (imbalanced, ("replace_soon", "imbalanced"))],
)
def test_a_diagnosis_decides(cells, failed, expected):
    assert verdict(failed(cells).park(60)) == expected


def test_the_start_limit_is_where_a_cold_crank_reaches_the_least_voltage(cells):
    """This battery's resistance doubles from 25 to -15 °C, and copper's falls by 16 %.

    So 12.6 V falls to 7.2 V there, where 16 mOhm is three quarters of the starter's.
    """
    battery = Battery(cells, 85)
    for temp_c in (25, 5, 15, 0, 20):
        factor = 2 ** ((1 / (temp_c + 273) - 1 / 298) / (1 / 258 - 1 / 298))
        starter_ohm = 0.0255 * (1 + 0.0039 * (temp_c - 25))
        record = start(battery, factor * NEW_OHM, starter_ohm, temp_c=temp_c)
    assert record["start_limit_c"] == approx(-15, abs=4)
    assert (
        battery.flow(-8, 4 * HOUR_S, 60, temp_c=20)["start_limit_c"] > record["start_limit_c"] + 3
    )


@pytest.mark.parametrize("how_many", [1, 3])
@pytest.mark.parametrize("source_v", [12.7, 13.9], ids=["a resting donor", "a running donor"])
def test_a_jump_start_is_not_learned_from(cells, source_v, how_many):
    battery = Battery(cells, 80)
    before = starts(battery, 3, ohms=0.025)
    after = starts(battery, how_many, ohms=0.006, source_v=source_v)
    assert before["next_crank_min_v"] == approx(6.9 * battery.scale, rel=0.02)
    for name in ("next_crank_min_v", "resistance_mohm"):
        assert after[name] == approx(before[name], rel=0.03)
    assert "start_at_risk" in after["faults"]


def test_nor_does_one_that_is_the_first_crank_ever_seen(cells):
    battery = Battery(cells, 80)
    record = start(battery, ohms=0.006, source_v=13.9)
    assert (record["resistance_mohm"], record["start_limit_c"]) == (None, None)
    assert record["next_crank_sigma_v"] > 0.8 * battery.scale


@pytest.mark.parametrize("before_v", [14.3, 13.2])
def test_cranks_from_a_charging_voltage_are_no_wear(cells, before_v):
    """Beside solar panels. That voltage is gone as soon as the starter draws."""
    battery = Battery(cells, 100)
    starts(battery, 4)
    for _ in range(6):
        battery.flow(0, 12 * HOUR_S, HOUR_S, engine_rpm=0)
        battery.flow(1, 5, 0.005, volts=before_v, engine_rpm=0, power_mode=6)
        for current_a in (-337, -330, -320, -310):
            volts = 12.8 + NEW_OHM * current_a
            battery.flow(current_a, 0.03, 0.005, volts=volts, engine_rpm=0, power_mode=9)
        battery.flow(-140, 1, 0.005, volts=11.7, engine_rpm=200, power_mode=9)
        record = battery.flow(5, 5, 0.1, engine_rpm=800)
    assert record["resistance_mohm"] == approx(8 * battery.scale, rel=0.03)
    assert verdict(record) == ("good", "sound")


def test_a_slowly_sampled_restart_does_not_undo_what_fast_samples_have_shown(cells):
    battery = Battery(cells, 90)
    before = starts(battery, 4)
    after = starts(battery, 10, dt_s=0.05)
    assert after["start_limit_c"] == approx(before["start_limit_c"], abs=1)


def test_a_start_by_rolling_is_not_learned_from(cells):
    battery = Battery(cells, 80)
    before = starts(battery, 3, ohms=0.025)
    for _ in range(6):
        for engine_rpm in (0, 150, 300, 800):
            battery.flow(-4, 1, 0.01, engine_rpm=engine_rpm, power_mode=6)
        battery.flow(0, 3, 0.1, engine_rpm=800, power_mode=7)
        after = battery.flow(0, 12 * HOUR_S, 600, engine_rpm=0)
    assert after["crank_count"] == 9
    assert after["next_crank_min_v"] == approx(before["next_crank_min_v"], rel=0.01)


def test_a_battery_that_stays_better_is_accepted_in_the_end(cells):
    battery = Battery(cells, 80)
    starts(battery, 3, ohms=0.025)
    assert starts(battery, 5)["resistance_mohm"] == approx(8 * battery.scale, rel=0.05)


def test_the_warning_never_comes_after_the_alarm(cells):
    battery = Battery(cells, 20)
    for current_a in (10, 0, -8, 10, -1):
        assert {"start_at_risk_soon", "start_at_risk"} <= {*battery.flow(current_a, 60)["faults"]}


@pytest.mark.parametrize(("unproven", "expected"), [(False, "replace"), (True, "unknown")])
def test_a_stored_capacity_gives_no_verdict_while_it_is_unproven(cells, unproven, expected):
    battery = Battery(cells, 90)
    stored = battery.bench.core.stored()
    estimates = stored["estimates"]
    estimates["x"][INVERSE_SOH], estimates["p"][INVERSE_SOH][INVERSE_SOH] = 1 / 0.4, 0.2**2
    estimates["capacity_unproven"] = unproven
    battery.bench.core.restore(stored, True)
    assert battery.flow(0, 60)["battery_verdict"] == expected


@pytest.mark.parametrize(("volts", "expected"), [(11.7, "charge"), (11.85, "unknown")])
def test_a_flat_ocv_calls_for_a_charge_while_soc_is_uncertain(cells, volts, expected):
    bench, scale = Bench("monitor", f"battery.cells = {cells}"), cells / 6
    bench.hold(2 * HOUR_S, 60, power_mode=0, voltage_v=12.7 * scale, current_a=0)
    record = bench.hold(8, 0.1, power_mode=0, voltage_v=volts * scale, current_a=0)
    assert (record["soc_pct"] > 60, record["battery_verdict"]) == (True, expected)
