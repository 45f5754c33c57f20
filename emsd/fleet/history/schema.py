"""The tables. docs/fleet/database.md describes them, and a change needs a migration."""

from typing import Any

from sqlalchemy import JSON, Boolean, Column, Double, Index, MetaData, Table, Text

HOUR_S = 3600
DAY_S = 24 * HOUR_S

# A summary's numbers, by how those of an hour or a day are made from them.
SUMS = ("duration_s", "engine_on_s")
MEANS = ("voltage_v", "current_a", "temp_c")
MINIMA = ("min_voltage_v", "min_current_a")
MAXIMA = ("max_voltage_v", "max_current_a", "max_temp_c")
LASTS = (
    "soc_pct", "soh_pct", "resistance_mohm", "crank_trend_pct", "start_limit_c", "parked_drain_a",
    "throughput_ah",
)  # fmt: skip
MEASURES = (*SUMS, *MEANS, *MINIMA, *MAXIMA, *LASTS)
# Those that a vehicle's row has from its newest report.
NEWEST = ("voltage_v", "current_a", "temp_c", "soc_pct", "soh_pct", "start_limit_c")

metadata = MetaData()


def _numbers(*names: str) -> list[Column[Any]]:
    return [Column(name, Double) for name in names]


def _message_columns() -> list[Column[Any]]:
    return [
        Column("vehicle_id", Text, primary_key=True),
        Column("id", Text, primary_key=True),
        Column("time_s", Double, nullable=False),
        Column("time_source", Text, nullable=False),
        Column("received_s", Double, nullable=False),
        Column("gateway_id", Text),
    ]


def _period_table(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("vehicle_id", Text, primary_key=True),
        Column("time_s", Double, primary_key=True),
        Column("last_s", Double, nullable=False),
        *_numbers(*MEASURES),
    )


# One row. Its id goes into the names of the collectors' sessions on the broker.
fleet = Table("fleet", metadata, Column("id", Text, primary_key=True))

vehicles = Table(
    "vehicles",
    metadata,
    Column("vehicle_id", Text, primary_key=True),
    *_numbers("heard_s", "state_s", *NEWEST, "faults_s", "crank_s", "crank_min_v"),
    *_numbers("stopped_s", "conflict_s", "clock_error_s", "replace_from_s", "replace_until_s"),
    *_numbers("retired_s", "thinned_s"),
    Column("start_failed", Boolean),
    Column("battery_verdict", Text),
    Column("battery_verdict_reason", Text),
    Column("stop_reason", Text),
    Column("gateway_id", Text),
    Column("release", Text),
    Column("faults", Text),
    Column("pending_faults", Text),
    Column("cleared_faults", JSON(none_as_null=True)),
    Column("gateways", JSON(none_as_null=True)),
)

summaries = Table(
    "summaries",
    metadata,
    *_message_columns(),
    *_numbers(*MEASURES),
    Column("parked", Boolean),
    Column("battery_verdict", Text),
    Column("faults", Text),
    Index("summaries_by_time", "vehicle_id", "time_s"),
)
hours = _period_table("hours")
days = _period_table("days")
PERIODS_S = {hours: HOUR_S, days: DAY_S}

events = Table(
    "events",
    metadata,
    *_message_columns(),
    Column("kind", Text, nullable=False),
    Column("subject", Text),
    Column("details", JSON, nullable=False),
    Index("events_by_time", "vehicle_id", "time_s", "kind"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("vehicle_id", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("destination", Text, primary_key=True),
    Column("message", Text, nullable=False),
    Column("tried_s", Double, nullable=False),
    Column("sent_s", Double),
)
