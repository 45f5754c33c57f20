"""Deletes what is older than its retention, and renews each vehicle's trend."""

from dataclasses import dataclass

from sqlalchemy import delete, func, select, update

from emsd.fleet.history.database import Database
from emsd.fleet.history.schema import DAY_S, HOUR_S, days, events, hours, summaries, vehicles
from emsd.fleet.history.trend import replacement_range_s

THIN_EVERY_S = 6 * HOUR_S
# Only a message that is still stored can be known for a repeat.
REPEATS_WITHIN_S = 7 * DAY_S


@dataclass(frozen=True)
class Retention:
    """Days are kept for ever."""

    minutes_days: int = 14  # also for changes of mode
    hours_days: int = 400  # also for other events


def thin(database: Database, retention: Retention, now_s: float, most: int) -> int:
    """Up to `most` vehicles that are due, each in a short transaction. Returns their number."""
    due = func.coalesce(vehicles.c.thinned_s, 0) < now_s - THIN_EVERY_S
    with database.reading() as connection:
        names = connection.scalars(select(vehicles.c.vehicle_id).where(due).limit(most)).all()
    for name in names:
        _thin_vehicle(database, name, retention, now_s)
    return len(names)


def _thin_vehicle(database: Database, name: str, retention: Retention, now_s: float) -> None:
    minutes_from_s = now_s - retention.minutes_days * DAY_S
    hours_from_s = now_s - retention.hours_days * DAY_S
    arrived_by_s = now_s - min(REPEATS_WITHIN_S, retention.minutes_days * DAY_S)
    trend = (days.c.time_s, days.c.soh_pct, days.c.resistance_mohm, days.c.throughput_ah)
    with database.reading() as connection:
        query = select(*trend).where(days.c.vehicle_id == name).order_by(days.c.time_s)
        from_s, until_s = replacement_range_s(connection.execute(query).all(), now_s) or (
            None,
            None,
        )
    with database.writing() as connection:
        # First, since a collector locks the vehicle's row before its other rows.
        connection.execute(
            update(vehicles)
            .where(vehicles.c.vehicle_id == name)
            .values(thinned_s=now_s, replace_from_s=from_s, replace_until_s=until_s)
        )
        for table, kept_from_s, *more in (
            (summaries, minutes_from_s, summaries.c.received_s < arrived_by_s),
            (events, minutes_from_s, events.c.received_s < arrived_by_s, events.c.kind == "mode"),
            (events, hours_from_s, events.c.received_s < arrived_by_s),
            (hours, hours_from_s),
        ):
            old = (table.c.vehicle_id == name, table.c.time_s < kept_from_s)
            connection.execute(delete(table).where(*old, *more))
