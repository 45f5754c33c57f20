import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from emsd.fleet.history.queries import vehicle_history
from emsd.fleet.history.schema import DAY_S, HOUR_S, days, events, hours, summaries, vehicles
from emsd.fleet.history.thinning import Retention, thin
from tests.history.conftest import MIDNIGHT_S

T = MIDNIGHT_S - DAY_S


def history(depot, from_s, until_s, name="bus"):
    with depot.database.reading() as connection:
        return vehicle_history(connection, name, from_s, until_s)


def test_an_hour_is_the_same_in_any_order_and_with_any_repeats(depot):
    minutes = [
        (60, {"voltage_v": 12.0, "min_voltage_v": 9.5, "max_voltage_v": 12.6, "soc_pct": 70}),
        (60, {"voltage_v": 14.0, "min_voltage_v": 13.0, "max_voltage_v": 14.4, "soc_pct": 71}),
        (120, {"voltage_v": 14.2, "min_voltage_v": ..., "max_voltage_v": 14.3, "soc_pct": 72}),
    ]
    for seed in range(6):
        messages = 2 * [
            depot.message(f"bus-{seed}", "summary", T + 200 * at, duration_s=duration_s, **values)
            for at, (duration_s, values) in enumerate(minutes)
        ]
        random.Random(seed).shuffle(messages)
        depot.store.add(messages[:2])
        depot.store.add(messages[2:])
    assert len(depot.table(summaries)) == 6 * 3
    for period in (*depot.table(hours), *depot.table(days)):
        assert (period.time_s, period.duration_s, period.soc_pct) == (T, 240, 72)
        assert period.voltage_v == pytest.approx((12 + 14 + 2 * 14.2) / 4)
        assert (period.min_voltage_v, period.max_voltage_v) == (9.5, 14.4)
    assert [vehicle.soc_pct for vehicle in depot.table(vehicles)] == 6 * [72]


def test_collectors_that_share_a_database_count_each_summary_once(depot):
    messages = [depot.message(f"bus-{n % 5}", "summary", T + n) for n in range(100)]

    def collect(seed):
        shuffled = random.Random(seed).sample(messages, len(messages))
        for at in range(0, len(shuffled), 10):
            depot.store.add(shuffled[at : at + 10])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(collect, range(3)))
    assert [hour.duration_s for hour in depot.table(hours)] == 5 * [20 * 60]


def test_a_crank_is_one_event_though_last_crank_repeats_it(depot):
    for leaf in ("event", "last_crank"):
        depot.add("bus", leaf, T, id="c", event="crank", success=True)
    assert [(one.kind, one.subject) for one in depot.table(events)] == [("crank", "started")]


@pytest.mark.parametrize(
    ("clock_error_s", "age_s", "in_broker_s", "source"),
    [
        pytest.param(0, 0, 0, "gateway", id="right"),
        pytest.param(0, DAY_S, 0, "gateway", id="a day in the spool"),
        pytest.param(0, 0, DAY_S, "gateway", id="a day in the broker"),
        pytest.param(-T + 100, 30, 0, "corrected", id="1970"),
        pytest.param(3 * HOUR_S, 0, 0, "corrected", id="ahead"),
        pytest.param(-40 * DAY_S, DAY_S, 0, "corrected", id="behind, and a day in the spool"),
    ],
)
def test_a_summary_gets_its_true_time(depot, clock_error_s, age_s, in_broker_s, source):
    sent_s = T + age_s
    depot.add(
        "bus", "summary", T + clock_error_s, sent_s + in_broker_s, sent_s,
        sent_s=sent_s + clock_error_s, age_s=age_s,
    )  # fmt: skip
    assert [(one.time_s, one.time_source) for one in depot.table(summaries)] == [(T, source)]


def test_a_clock_that_was_set_while_a_summary_waited(depot):
    depot.add("bus", "summary", 50, T + 600, sent_s=T + 600, age_s=600)
    assert depot.table(summaries)[0].time_s == T


def test_a_summary_of_unknown_time_is_kept_but_changes_no_figure(depot):
    depot.add("bus", "summary", T, soc_pct=80)
    depot.add("bus", "summary", 50, T + 60, sent_s=T + 60, age_s=..., soc_pct=20)
    assert [one.time_source for one in depot.table(summaries)] == ["gateway", "unknown"]
    assert (depot.table(vehicles)[0].soc_pct, depot.table(hours)[0].duration_s) == (80, 60)
    assert history(depot, T, T + HOUR_S)["points"]["soc_pct"] == [80]


def test_a_clock_in_the_future_does_not_freeze_the_vehicles_row(depot):
    depot.add("bus", "summary", T + 900 * DAY_S, T, soc_pct=80)
    assert "The gateway's clock is wrong" in depot.verdict("bus", T)[1]
    depot.add("bus", "summary", T + 60, soc_pct=70)
    assert depot.table(vehicles)[0].soc_pct == 70
    assert depot.verdict("bus", T + 60) == ("fine", ["Good battery"])


def test_the_first_releases_event_is_stored_once(depot):
    old = dict.fromkeys(("id", "gateway_id", "sent_s", "age_s"), ...)
    for received_s in (T + 5, T + 500):
        depot.add("bus", "event", T, received_s, event="crank", success=False, **old)
    assert [one.time_s for one in depot.table(events)] == [T]


@pytest.mark.parametrize(
    "odd", ["\x00", "\ud800", "'; DROP TABLE events --", 1e300, 10**30, float("nan"), [[[1]]], {}]
)
def test_no_value_can_stop_the_batch_that_it_is_in(depot, odd):
    keys = ("id", "gateway_id", "soc_pct", "faults", "fault", "duration_s", "release", "sent_s")
    for key in (*keys, "age_s", "battery_verdict_reason", str(odd)):
        for leaf in ("summary", "event", "last_state"):
            depot.add("bus", leaf, T, **{"event": "fault", key: odd})
    assert len(depot.table(events)) == 11
    assert len(history(depot, T - 1, T + 1)["events"]) == 11
    assert len(depot.rows(T)) == 1


def test_old_minutes_and_hours_are_thinned_and_days_stay(depot):
    for age_days in (1, 20, 500):
        at_s = MIDNIGHT_S - age_days * DAY_S + 100
        depot.add("bus", "summary", at_s)
        depot.add("bus", "event", at_s, event="mode", mode="normal")
        depot.add("bus", "event", at_s, event="crank", success=True)
    assert thin(depot.database, Retention(14, 400), MIDNIGHT_S, 10) == 1
    assert thin(depot.database, Retention(14, 400), MIDNIGHT_S, 10) == 0
    assert [len(depot.table(table)) for table in (summaries, hours, days)] == [1, 2, 3]
    assert sorted(one.kind for one in depot.table(events)) == ["crank", "crank", "mode"]
    for age_days, period_s in ((1, 60), (20, HOUR_S), (500, DAY_S)):
        from_s = MIDNIGHT_S - age_days * DAY_S
        found = history(depot, from_s, from_s + 2 * HOUR_S)
        assert (found["period_s"], found["points"]["voltage_v"]) == (period_s, [12.7])


def test_a_very_late_summary_is_still_known_when_it_is_repeated(depot):
    late = depot.message("bus", "summary", T - 30 * DAY_S, T, sent_s=T, age_s=30 * DAY_S)
    depot.store.add([late])
    thin(depot.database, Retention(), T, 10)
    depot.store.add([late])
    assert depot.table(hours)[0].duration_s == 60


def days_of(depot, soh_pct, throughput_ah=lambda day: 10 * day, count=84):
    depot.store.add(
        [
            depot.message(
                "bus", "summary", T + (day + 1 - count) * DAY_S, soh_pct=soh_pct(day),
                throughput_ah=throughput_ah(day),
            )
            for day in range(count)
        ]
    )  # fmt: skip
    thin(depot.database, Retention(), T, 10)
    (row,) = depot.rows(T)
    return row["replace_from_s"], row["replace_until_s"]


def test_a_steady_loss_of_capacity_gives_dates_round_the_day_of_50_percent(depot):
    noise = random.Random(1)
    from_s, until_s = days_of(depot, lambda day: 70 + 0.2 * (83 - day) + noise.gauss(0, 1))
    assert T + 60 * DAY_S < from_s < T + 100 * DAY_S < until_s < T + 160 * DAY_S


@pytest.mark.parametrize(
    ("soh_pct", "count"),
    [
        pytest.param(lambda day: 80 + random.Random(day).gauss(0, 4), 84, id="noise"),
        pytest.param(lambda day: 90 - day, 14, id="two weeks"),
        pytest.param(lambda day: 99 - day / 100, 84, id="years away"),
    ],
)
def test_no_dates_are_given_without_a_clear_trend(depot, soh_pct, count):
    assert days_of(depot, soh_pct, count=count) == (None, None)


def test_a_new_battery_ends_the_old_ones_trend(depot):
    dates = days_of(depot, lambda day: 80 - day / 4 if day < 77 else 100, lambda day: day % 77)
    assert dates == (None, None)
    found = history(depot, T - DAY_S, T)
    assert found["battery_changes_s"] == [T - 6 * DAY_S]
    assert len(found["health"]["soh_pct"]) == 84
