"""The messages as they are published, and the event that counts lost ones."""

import json
import random
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from math import isnan
from operator import itemgetter
from typing import Any, NamedTuple

from emsd import __version__
from emsd._core import Core, PowerDownReason
from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS, Record
from emsd.common.schema.messages import CODED_FIELDS
from emsd.common.schema.states import WORDS
from emsd.common.storage.clock import boot_id

MODE, CRANK, TRIP, LOST = "mode", "crank", "trip", "lost"
FAULT, POWER_DOWN = "fault", "power_down"
# The last levels of the topics that go through the spool.
LEAVES = EVENT, SUMMARY = "event", "summary"
BOOT_ID_CHARS = 8

_COUNTED_AS = {MODE: "mode_changes", SUMMARY: "summaries", LOST: "counted_already"}
_LOSSES = ("mode_changes", "summaries", "other_events")
_NUMBERS = [name for name in NUMERIC_FIELDS if name != "time_s"]
_TEMPLATE = "".join(f'"{name}":{{:z.{FIELDS[name].decimals}f}},' for name in _NUMBERS)
_UNKNOWN = -1.0  # NaN is no key for a cache

_numbers = itemgetter(*_NUMBERS)
_words = itemgetter(*WORDS)


class Event(NamedTuple):
    """An event, a summary or a last state. `boot_s` is CLOCK_BOOTTIME at its time_s."""

    kind: str
    payload: bytes
    boot: str = ""  # unknown in the spool's first format
    boot_s: float = 0.0

    @property
    def leaf(self) -> str:
        return SUMMARY if self.kind == SUMMARY else EVENT


def boot_time_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def new_id() -> str:
    """Random, so it needs neither a disk nor a clock. os.urandom may block early in a boot."""
    return f"{random.getrandbits(64):016x}"


@cache
def this_boot() -> str:
    """If the kernel does not name the boot, the age is known only within this process."""
    return (boot_id() or new_id())[:BOOT_ID_CHARS]


def _json(members: Mapping[str, object]) -> bytes:
    return json.dumps(members, separators=(",", ":")).encode()


def _joined(first: bytes, second: bytes) -> bytes:
    """Two JSON objects as one."""
    return b"%s,%s" % (first[:-1], second[1:])


def new_event(kind: str, details: Mapping[str, Any], boot_s: float | None = None) -> Event:
    """`details` may bring its own time_s and id."""
    now_s = time.time()
    members = {"time_s": round(now_s, 3), "event": kind, "id": new_id(), **details}
    if boot_s is None:
        boot_s = boot_time_s() - (now_s - members["time_s"])
    return Event(kind, _json(members), this_boot(), round(boot_s, 3))


def new_summary(summary: Record, boot_s: float) -> Event:
    known = {key: value for key, value in summary.items() if value is not None}
    payload = _json({"id": new_id(), **known, "release": __version__})
    return Event(SUMMARY, payload, this_boot(), round(boot_s, 3))


def power_down_details(core: Core) -> Record:
    reason = PowerDownReason(core.power_down_reason)
    return {
        "reason": reason.name.removeprefix("FOR_").lower() if reason else None,
        "pending_faults": active_faults(core.pending_faults),
    }


def new_last_state(state: str, because: str, core: Core, boot_s: float) -> Event:
    details = power_down_details(core)
    members = {
        "sent_because": because,
        "power_down_reason": details["reason"],
        "pending_faults": details["pending_faults"],
        "release": __version__,
    }
    return Event("last_state", _joined(state.encode(), _json(members)), this_boot(), boot_s)


def as_sent(event: Event, gateway_id: str) -> bytes:
    members = {"gateway_id": gateway_id, "sent_s": round(time.time(), 3)}
    if event.boot == this_boot():
        members["age_s"] = round(max(boot_time_s() - event.boot_s, 0.0), 3)
    return _joined(event.payload, _json(members))


def lost(events: Sequence[Event]) -> Event:
    """One event that counts these. The counts of earlier losses among them are included."""
    earlier = [json.loads(event.payload) for event in events if event.kind == LOST]
    ends = [(json.loads(event.payload), event) for event in (events[0], events[-1])]
    first, first_event = min(ends, key=lambda end: end[0]["time_s"])
    counts = Counter(_COUNTED_AS.get(event.kind, "other_events") for event in events)
    details = {
        "time_s": first["time_s"],
        "end_time_s": max(end.get("end_time_s", end["time_s"]) for end, _ in ends),
        **{key: counts[key] + sum(loss.get(key, 0) for loss in earlier) for key in _LOSSES},
    }
    return new_event(LOST, details)._replace(boot=first_event.boot, boot_s=first_event.boot_s)


def unreadable(count: int, leaf: str) -> Event:
    now_s, key = round(time.time(), 3), _COUNTED_AS.get(leaf, "other_events")
    counts = dict.fromkeys(_LOSSES, 0) | {key: count}
    return new_event(LOST, {"time_s": now_s, "end_time_s": now_s, **counts})


def state_json(outputs: Mapping[str, float], unix_s: float, period_s: float = 1) -> str:
    """One format string makes it in about half the time of json.dumps."""
    numbers = _TEMPLATE.format(*_numbers(outputs)).replace(":nan", ":null")
    codes = [_UNKNOWN if isnan(code) else code for code in _words(outputs)]
    words = _words_json(int(outputs["faults"]), *codes)
    return f'{{"time_s":{unix_s:.3f},{numbers}{words},"period_s":{period_s:g}}}'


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
