"""The first version of the schema."""

import secrets
from typing import Any

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Double, Text

revision = "1"
down_revision = None

_MEASURES = """
    duration_s engine_on_s voltage_v current_a temp_c min_voltage_v min_current_a max_voltage_v
    max_current_a max_temp_c soc_pct soh_pct resistance_mohm crank_trend_pct start_limit_c
    parked_drain_a throughput_ah
"""
_VEHICLE_NUMBERS = """
    heard_s state_s voltage_v current_a temp_c soc_pct soh_pct start_limit_c faults_s crank_s
    crank_min_v stopped_s conflict_s clock_error_s replace_from_s replace_until_s retired_s
    thinned_s
"""
_VEHICLE_TEXTS = """
    battery_verdict battery_verdict_reason stop_reason gateway_id release faults pending_faults
"""


def _columns(kind: Any, names: str, **options: Any) -> list[Column[Any]]:
    return [Column(name, kind, **options) for name in names.split()]


def _message() -> list[Column[Any]]:
    return [
        *_columns(Text, "vehicle_id id", primary_key=True),
        *_columns(Double, "time_s received_s", nullable=False),
        *_columns(Text, "time_source", nullable=False),
        *_columns(Text, "gateway_id"),
    ]


def upgrade() -> None:
    fleet = op.create_table("fleet", *_columns(Text, "id", primary_key=True))
    op.bulk_insert(fleet, [{"id": secrets.token_hex(4)}])
    op.create_table(
        "vehicles",
        *_columns(Text, "vehicle_id", primary_key=True),
        *_columns(Double, _VEHICLE_NUMBERS),
        *_columns(Boolean, "start_failed"),
        *_columns(Text, _VEHICLE_TEXTS),
        *_columns(JSON, "cleared_faults gateways"),
    )
    op.create_table(
        "summaries",
        *_message(),
        *_columns(Double, _MEASURES),
        *_columns(Boolean, "parked"),
        *_columns(Text, "battery_verdict faults"),
    )
    op.create_index("summaries_by_time", "summaries", ["vehicle_id", "time_s"])
    for name in ("hours", "days"):
        op.create_table(
            name,
            *_columns(Text, "vehicle_id", primary_key=True),
            *_columns(Double, "time_s", primary_key=True),
            *_columns(Double, "last_s", nullable=False),
            *_columns(Double, _MEASURES),
        )
    op.create_table(
        "events",
        *_message(),
        *_columns(Text, "kind", nullable=False),
        *_columns(Text, "subject"),
        *_columns(JSON, "details", nullable=False),
    )
    op.create_index("events_by_time", "events", ["vehicle_id", "time_s", "kind"])
    op.create_table(
        "alerts",
        *_columns(Text, "vehicle_id kind destination", primary_key=True),
        *_columns(Text, "message", nullable=False),
        *_columns(Double, "tried_s", nullable=False),
        *_columns(Double, "sent_s"),
    )
