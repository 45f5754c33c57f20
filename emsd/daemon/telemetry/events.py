"""Events as they are published, and the one that stands in for those that are lost."""

import json
import random
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

MODE, CRANK, TRIP, LOST = "mode", "crank", "trip", "lost"


class Event(NamedTuple):
    kind: str
    payload: bytes


def new_id() -> str:
    """Random, so it needs neither a disk nor a clock. os.urandom may block early in a boot."""
    return f"{random.getrandbits(64):016x}"


def new_event(kind: str, details: Mapping[str, object]) -> Event:
    """`details` may bring its own time_s and id."""
    members = {"time_s": round(time.time(), 3), "event": kind, "id": new_id(), **details}
    return Event(kind, json.dumps(members, separators=(",", ":")).encode())


def lost(events: Sequence[Event]) -> Event:
    """One event that counts these. The counts of earlier losses among them are included."""
    earlier = [json.loads(event.payload) for event in events if event.kind == LOST]
    ends = [json.loads(event.payload) for event in (events[0], events[-1])]
    modes = sum(event.kind == MODE for event in events)
    others = len(events) - modes - len(earlier)
    details = {
        "time_s": min(end["time_s"] for end in ends),
        "end_time_s": max(end.get("end_time_s", end["time_s"]) for end in ends),
        "mode_changes": modes + sum(loss["mode_changes"] for loss in earlier),
        "other_events": others + sum(loss["other_events"] for loss in earlier),
    }
    return new_event(LOST, details)


def unreadable(count: int) -> Event:
    now_s = round(time.time(), 3)
    details = {"time_s": now_s, "end_time_s": now_s, "mode_changes": 0, "other_events": count}
    return new_event(LOST, details)
