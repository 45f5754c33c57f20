"""Expected values: arithmetic on the samples."""

from math import nan

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emsd.common.schema.fields import FIELDS
from emsd.common.schema.messages import SENDING_KEYS, SUMMARY_KEYS
from emsd.daemon.telemetry.summaries import Summaries

UNIX_S = 1.8e9
DRIVING = dict.fromkeys(FIELDS, nan) | {
    "faults": 0, "sensor_mode": 3, "power_mode": 7, "engine_rpm": 900, "voltage_v": 14,
}  # fmt: skip
KEY_OUT = {"sensor_mode": 2, "power_mode": 0, "engine_rpm": nan, "voltage_v": 12.8}
STANDBY = KEY_OUT | {"sensor_mode": 1, "voltage_v": 12.6}


def feed(summaries, times_s, **changes):
    made = (summaries.sample(DRIVING | changes | {"time_s": t}, UNIX_S + t) for t in times_s)
    return [summary for summary in made if summary]


def test_a_minute_has_means_by_time_extremes_and_last_values():
    summaries = Summaries()
    assert not feed(summaries, range(46), current_a=10, temp_c=20, soc_pct=70, faults=1)
    summaries.crank(9.5, 600)
    last = {"voltage_v": 12, "current_a": -30, "engine_rpm": 0, "soc_pct": 69, "faults": 8}
    (summary,) = feed(summaries, [60], **last, battery_verdict=2)
    assert summary.keys() == SUMMARY_KEYS.keys() - SENDING_KEYS.keys() - {"id", "release"}
    assert {key: value for key, value in summary.items() if value is not None} == {
        "time_s": UNIX_S + 60, "duration_s": 60, "parked": False, "engine_on_s": 45,
        "voltage_v": 13.5, "min_voltage_v": 9.5, "max_voltage_v": 14,
        "current_a": 0, "min_current_a": -600, "max_current_a": 10,
        "temp_c": 20, "max_temp_c": 20,
        "soc_pct": 69, "battery_verdict": "charge", "faults": ["can_down"],
    }  # fmt: skip


def test_parking_each_standby_sample_waking_and_stopping_each_end_one():
    summaries = Summaries()
    made = feed(summaries, range(81)) + feed(summaries, range(81, 150), **KEY_OUT)
    made += feed(summaries, [150, 4246], **STANDBY) + feed(summaries, range(5000, 5011))
    assert [(s["duration_s"], s["parked"], s["engine_on_s"]) for s in (*made, summaries.end())] == [
        (60, False, 60), (21, True, 20), (60, True, 0), (9, True, 0), (4096, True, 0),
        (754, True, 0), (10, False, 10),
    ]  # fmt: skip
    assert [summary["max_voltage_v"] for summary in made[-2:]] == [12.6, 12.6]
    assert summaries.end() is None


def test_a_power_mode_that_flickers_makes_no_flood():
    summaries = Summaries()
    made = [s for t in range(3600) for s in feed(summaries, [t], **(KEY_OUT if t % 2 else {}))]
    assert 59 <= len(made) <= 120


@given(st.lists(st.tuples(st.floats(0, 5000), st.sampled_from([{}, KEY_OUT, STANDBY]))))
def test_at_any_spacing_the_summaries_cover_all_the_time_once(steps):
    summaries, now_s = Summaries(), 0
    made = feed(summaries, [0])
    for dt_s, changes in steps:
        now_s += dt_s
        made += feed(summaries, [now_s], **changes)
    made += filter(None, [summaries.end()])
    assert sum(s["duration_s"] for s in made) == approx(now_s, abs=0.051 * len(made))
    assert all(s["min_voltage_v"] <= s["voltage_v"] <= s["max_voltage_v"] for s in made)
