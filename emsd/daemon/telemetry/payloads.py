"""The state and the events as they are published, and the event that counts lost ones."""

import json
import random
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import isnan
from operator import itemgetter
from typing import NamedTuple

from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS
from emsd.common.schema.messages import CODED_FIELDS
from emsd.common.schema.states import WORDS

MODE, CRANK, TRIP, LOST = "mode", "crank", "trip", "lost"

_NUMBERS = [name for name in NUMERIC_FIELDS if name != "time_s"]
_TEMPLATE = "".join(f'"{name}":{{:z.{FIELDS[name].decimals}f}},' for name in _NUMBERS)
_UNKNOWN = -1.0  # NaN is no key for a cache

_numbers = itemgetter(*_NUMBERS)
_words = itemgetter(*WORDS)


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


def state_json(outputs: Mapping[str, float], unix_s: float) -> str:
    """One format string makes it in about half the time of json.dumps."""
    numbers = _TEMPLATE.format(*_numbers(outputs)).replace(":nan", ":null")
    codes = [_UNKNOWN if isnan(code) else code for code in _words(outputs)]
    return f'{{"time_s":{unix_s:.3f},{numbers}{_words_json(int(outputs["faults"]), *codes)}}}'


@lru_cache(maxsize=16)
def _words_json(fault_bits: int, *codes: float) -> str:
    members: dict[str, object] = {}
    for (name, words), code in zip(WORDS.items(), codes, strict=True):
        members[name] = words.get(code)
        if name in CODED_FIELDS:
            members[f"{name}_code"] = int(code) if code in words else None
    faults = active_faults(fault_bits)
    members |= {"faults": faults, "fault_bits": fault_bits, "fault_count": len(faults)}
    return json.dumps(members, separators=(",", ":"))[1:-1]
