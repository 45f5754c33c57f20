"""Writes messages to the database: each once, however often it comes."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Table, bindparam, case, func, select, update

from emsd.fleet.history import condition
from emsd.fleet.history.clock import UNKNOWN, Times, true_times
from emsd.fleet.history.database import Database
from emsd.fleet.history.messages import EVENT, STATE, SUMMARY, Message, storable
from emsd.fleet.history.schema import (
    LASTS,
    MAXIMA,
    MEANS,
    MEASURES,
    MINIMA,
    PERIODS_S,
    SUMS,
    events,
    summaries,
    vehicles,
)
from emsd.fleet.payloads import Json

_TABLES = {SUMMARY: summaries, EVENT: events}
_IN_OWN_COLUMNS = ("id", "event", "time_s", "sent_s", "age_s", "gateway_id")
_CRANK_RESULTS = {True: "started", False: "failed", None: None}


class Store:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._add_vehicle = database.insert(vehicles).on_conflict_do_nothing()
        self._add_new = {
            kind: database.insert(table)
            .on_conflict_do_nothing()
            .returning(table.c.vehicle_id, table.c.id)
            for kind, table in _TABLES.items()
        }
        self._merge = {table: _merging(database.insert(table), table) for table in PERIODS_S}

    def add(self, messages: Sequence[Message]) -> None:
        """All of them, or none."""
        with self._database.writing() as connection:
            known = self._lock_vehicles(connection, {one.vehicle_id for one in messages})
            errors_s = {name: vehicle["clock_error_s"] or 0.0 for name, vehicle in known.items()}
            timed = []
            for message in messages:
                timed.append((message, times := true_times(message, errors_s[message.vehicle_id])))
                if times.clock_error_s is not None:
                    errors_s[message.vehicle_id] = times.clock_error_s
            new = {kind: self._insert(connection, kind, timed) for kind in _TABLES}
            self._add_to_periods(connection, [*new[SUMMARY].values()])

            for message, times in timed:
                if message.kind != STATE:
                    row = new[message.kind].pop((message.vehicle_id, message.id), None)
                    # One from an earlier boot, of unknown age, must not pass for the newest.
                    if not row or (times.source == UNKNOWN and times.clock_error_s is not None):
                        continue
                condition.apply(known[message.vehicle_id], message, times)
            connection.execute(
                update(vehicles).where(vehicles.c.vehicle_id == bindparam("name")),
                [{"name": vehicle.pop("vehicle_id"), **vehicle} for vehicle in known.values()],
            )

    def _lock_vehicles(self, connection: Connection, names: set[str]) -> dict[str, Json]:
        """First, and in the order of their names, so that collectors cannot deadlock."""
        query = select(vehicles).where(vehicles.c.vehicle_id.in_(names))
        found = connection.scalars(query.with_only_columns(vehicles.c.vehicle_id))
        if missing := sorted(names.difference(found)):
            connection.execute(self._add_vehicle, [{"vehicle_id": name} for name in missing])
        rows = connection.execute(query.order_by(vehicles.c.vehicle_id).with_for_update())
        return {row.vehicle_id: row._asdict() for row in rows}

    def _insert(
        self, connection: Connection, kind: str, timed: list[tuple[Message, Times]]
    ) -> dict[tuple[str, str], Json]:
        """The rows that were not there before."""
        rows: dict[tuple[str, str], Json] = {}
        for message, times in timed:
            if message.kind == kind:
                rows.setdefault((message.vehicle_id, message.id), _row(message, times))
        added = connection.execute(self._add_new[kind], [*rows.values()]).all() if rows else []
        return {(name, key): rows[name, key] for name, key in added}

    def _add_to_periods(self, connection: Connection, added: list[Json]) -> None:
        """As each summary arrives, so a late one needs no second pass."""
        dated = [row for row in added if row["time_source"] != UNKNOWN]
        for table, period_s in PERIODS_S.items() if dated else ():
            periods = [
                {name: row[name] for name in ("vehicle_id", *MEASURES)}
                | {"time_s": row["time_s"] // period_s * period_s, "last_s": row["time_s"]}
                for row in dated
            ]
            connection.execute(self._merge[table], periods)


def _row(message: Message, times: Times) -> Json:
    row: Json = {
        "vehicle_id": message.vehicle_id,
        "id": message.id,
        "time_s": times.time_s,
        "time_source": times.source,
        "received_s": message.received_s,
        "gateway_id": message.name("gateway_id"),
    }
    if message.kind == EVENT:
        kind = message.name("event") or ""
        subject = _CRANK_RESULTS[message.flag("success")] if kind == "crank" else message.name(kind)
        details = {k: v for k, v in message.content.items() if k not in _IN_OWN_COLUMNS}
        return row | {"kind": kind, "subject": subject, "details": storable(details)}
    row |= {name: message.number(name) for name in MEASURES}
    return row | {
        **{name: max(row[name] or 0, 0) for name in SUMS},
        "parked": message.flag("parked"),
        "battery_verdict": message.name("battery_verdict"),
        "faults": " ".join(message.names("faults") or ()),
    }


def _merging(insert: Any, table: Table) -> Any:
    """An INSERT that adds one summary to its hour or day. Means are weighted by duration."""
    old, new = table.c, insert.excluded
    total_s = func.nullif(old.duration_s + new.duration_s, 0)

    def either(name: str, merged: Any) -> Any:
        return func.coalesce(merged, old[name], new[name])

    def mean(name: str) -> Any:
        return old[name] + (new[name] - old[name]) * new.duration_s / total_s

    merged = {
        **{name: old[name] + new[name] for name in SUMS},
        **{name: either(name, mean(name)) for name in MEANS},
        **{name: either(name, case((new[name] < old[name], new[name]))) for name in MINIMA},
        **{name: either(name, case((new[name] > old[name], new[name]))) for name in MAXIMA},
        **{
            name: case((new.last_s >= old.last_s, new[name]), else_=old[name])
            for name in (*LASTS, "last_s")
        },
    }
    return insert.on_conflict_do_update(index_elements=[*table.primary_key], set_=merged)
