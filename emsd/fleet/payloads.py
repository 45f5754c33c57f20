"""Validates published payloads, by type and size. A wrong value becomes unknown."""

import json
from typing import Any

from emsd.common.limits import MAX_EVENT_CHARS, MAX_FAULTS_LISTED, MAX_NAME_CHARS, MAX_PAYLOAD_BYTES
from emsd.common.schema.cranks import CRANK_KEYS
from emsd.common.schema.messages import PROBE

# Holds any Unix time, and fits a 32-bit float and a browser's date.
MAX_NUMBER = 1e11

NUMBERS = (
    "time_s", "voltage_v", "target_v", "request_v", "current_a", "temp_c",
    "soc_pct", "soc_sigma_pct", "soh_pct", "soh_sigma_pct", "start_margin_v", "next_crank_min_v",
    "silent_watch_s", "sensor_mode", "start_limit_c",
)  # fmt: skip
NAMES = ("mode", "mode_reason", "missing_input", "limited_by", "battery_verdict")

Json = dict[str, Any]


class InvalidMessageError(ValueError):
    """The message is left out, and counted."""


def split_topic(topic: str) -> tuple[str, str]:
    """The vehicle's id and the last level. The subscription has matched the rest."""
    above, _, leaf = topic.rpartition("/")
    return above.rpartition("/")[2], leaf


def is_probe(payload: bytes) -> bool:
    return payload.startswith(PROBE.encode())


def check_id(vehicle_id: str) -> None:
    if not vehicle_id.strip() or text(vehicle_id) != vehicle_id:
        raise InvalidMessageError


def read_object(payload: bytes) -> Json:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InvalidMessageError
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise InvalidMessageError from error
    if not isinstance(value, dict):
        raise InvalidMessageError
    return value


def number(value: Any) -> float | None:
    return value if type(value) in (int, float) and abs(value) < MAX_NUMBER else None


def text(value: object, max_chars: int = MAX_NAME_CHARS) -> str | None:
    """Without control characters, some of which would reverse or hide the text beside them."""
    if not isinstance(value, str):
        return None
    cut = value if len(value) <= max_chars else value[: max_chars - 1] + "…"
    return cut if cut.isprintable() else "".join(c if c.isprintable() else " " for c in cut)


def read_state(published: Json) -> Json:
    """Every key is there, with None for unknown."""
    state: Json = {name: number(published.get(name)) for name in NUMBERS}
    state |= {name: text(published.get(name)) for name in NAMES}
    state["battery_verdict_reason"] = text(published.get("battery_verdict_reason"), MAX_EVENT_CHARS)
    faults = published.get("faults")
    readable = isinstance(faults, list) and all(isinstance(name, str) for name in faults)
    state["faults"] = [*map(text, published["faults"][:MAX_FAULTS_LISTED])] if readable else None
    return state


def read_crank(published: Json) -> Json:
    crank: Json = {key: number(published.get(key)) for key in CRANK_KEYS}
    if crank["time_s"] is None:
        raise InvalidMessageError
    success = published.get("success")
    crank["success"] = success if isinstance(success, bool) else None
    return crank
