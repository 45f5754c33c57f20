"""Reads one vehicle's history over a range of time."""

from typing import Any

from sqlalchemy import Connection, Row, Select, Table, func, select

from emsd.common.limits import MAX_HISTORY_EVENTS, MAX_HISTORY_POINTS
from emsd.fleet.events import read_event
from emsd.fleet.history.clock import UNKNOWN
from emsd.fleet.history.schema import DAY_S, HOUR_S, PERIODS_S, days, events, hours, summaries
from emsd.fleet.history.trend import battery_changes_s
from emsd.fleet.payloads import Json, number

PLOTTED = (
    "duration_s", "voltage_v", "min_voltage_v", "max_voltage_v", "current_a", "soc_pct",
    "parked_drain_a",
)  # fmt: skip
HEALTH = ("soh_pct", "resistance_mohm", "crank_trend_pct", "start_limit_c")
TRIP = ("duration_s", "distance_km", "soc_start_pct", "soc_end_pct", "min_voltage_v")
MINUTE_S = 60
DECIMALS = 3


def vehicle_history(connection: Connection, name: str, from_s: float, until_s: float) -> Json:
    def newest(table: Table, *columns: Any) -> Select[Any]:
        # An hour or a day has the time of its beginning.
        begins_s = from_s - from_s % PERIODS_S[table] if table in PERIODS_S else from_s
        return (
            select(table.c.time_s, *columns)
            .where(table.c.vehicle_id == name, table.c.time_s.between(begins_s, until_s))
            .order_by(table.c.time_s.desc())
        )

    def happened(*conditions: Any) -> list[Row[Any]]:
        query = newest(events, events.c.kind, events.c.time_source, events.c.details)
        return [*connection.execute(query.where(*conditions).limit(MAX_HISTORY_EVENTS))]

    table = _finest_table(connection, name, from_s, until_s)
    query = newest(table, *table.c[PLOTTED]).limit(2 * MAX_HISTORY_POINTS)
    if table is summaries:
        query = query.where(summaries.c.time_source != UNKNOWN)
    points = connection.execute(query).all()[::-1]
    all_days = connection.execute(
        select(days.c.time_s, days.c.throughput_ah, *days.c[HEALTH])
        .where(days.c.vehicle_id == name)
        .order_by(days.c.time_s)
    ).all()
    crank, failed = events.c.kind == "crank", events.c.subject == "failed"
    trips, cranks = happened(events.c.kind == "trip"), happened(crank)
    notable = happened(events.c.kind.not_in(("mode", "trip")), ~crank | failed)
    return {
        "period_s": PERIODS_S.get(table, MINUTE_S),
        "points": _columns(points, PLOTTED),
        "health": _columns(all_days, HEALTH),
        "battery_changes_s": battery_changes_s(all_days),
        "trips": [_numbers(trip, TRIP) for trip in trips],
        "cranks": [
            _numbers(crank, ("min_voltage_v",)) | {"failed": crank.details.get("success") is False}
            for crank in cranks
        ],
        "events": [*map(_in_words, notable)],
        "cut_short": MAX_HISTORY_EVENTS in map(len, (trips, cranks, notable)),
    }


def _finest_table(connection: Connection, name: str, from_s: float, until_s: float) -> Table:
    """The first that gives few enough points, and has not been thinned in this range."""

    def first_s(table: Table, since_s: float) -> float | None:
        in_range = table.c.time_s.between(since_s, until_s)
        query = select(func.min(table.c.time_s)).where(table.c.vehicle_id == name, in_range)
        return number(connection.scalar(query))

    for fine, period_s, coarse in ((summaries, MINUTE_S, hours), (hours, HOUR_S, days)):
        if until_s - from_s > MAX_HISTORY_POINTS * period_s:
            continue
        since_s = from_s - from_s % PERIODS_S[coarse]
        fine_s, coarse_s = first_s(fine, since_s), first_s(coarse, since_s)
        if coarse_s is None and first_s(days, from_s - DAY_S) is not None and fine_s is None:
            continue  # the hours may be gone too
        if coarse_s is None or (fine_s is not None and fine_s < coarse_s + PERIODS_S[coarse]):
            return fine
    return days


def _columns(rows: Any, names: tuple[str, ...]) -> Json:
    return {
        name: [None if (v := getattr(row, name)) is None else round(v, DECIMALS) for row in rows]
        for name in ("time_s", *names)
    }


def _numbers(event: Row[Any], names: tuple[str, ...]) -> Json:
    return {"time_s": event.time_s} | {name: number(event.details.get(name)) for name in names}


def _in_words(event: Row[Any]) -> Json:
    worded = read_event(event.details | {"time_s": event.time_s, "event": event.kind})
    is_fault = event.kind == "fault" and event.details.get("active") is not False
    return worded._asdict() | {
        "bad": is_fault or event.kind == "crank",
        "time_source": event.time_source,
    }
