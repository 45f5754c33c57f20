"""Keeps a vehicle's row at what its newest reports say, in whichever order they arrive."""

from emsd.common.limits import MAX_EVENT_CHARS, MAX_FAULTS_LISTED
from emsd.fleet.history.clock import Times
from emsd.fleet.history.messages import EVENT, STATE, SUMMARY, Message
from emsd.fleet.history.schema import DAY_S, NEWEST
from emsd.fleet.payloads import Json, text
from emsd.fleet.urgent_faults import CLEARS_BY_ITSELF

# A broken belt is no fault while the engine is off. It is over after this much running without.
PROVEN_AFTER_S = 300.0
SAME_FLEET_S = 7 * DAY_S  # a gateway that returns later has been fitted again
MAX_GATEWAYS = 8
RUN_ON_S = 120.0  # a gateway still reports while it powers down


def _is_newest(vehicle: Json, column: str, time_s: float) -> bool:
    """And if so, notes its time."""
    if time_s < (vehicle[column] or 0):
        return False
    vehicle[column] = time_s
    return True


def apply(vehicle: Json, message: Message, times: Times) -> None:
    """For a message that is not a repeat, or is a state: that may be applied twice."""
    if _is_newest(vehicle, "heard_s", times.sent_s):
        vehicle["release"] = message.name("release") or vehicle["release"]
        if times.clock_error_s is not None:
            vehicle["clock_error_s"] = times.clock_error_s
    _note_gateway(vehicle, message.name("gateway_id"), times.sent_s)
    stays_on = message.name("sent_because") in ("started", "staying_on")
    if times.time_s > (vehicle["stopped_s"] or 0) + (0 if stays_on else RUN_ON_S):
        vehicle["stopped_s"] = vehicle["stop_reason"] = vehicle["pending_faults"] = None
    if message.kind == EVENT:
        _apply_event(vehicle, message, times.time_s)
    else:
        _apply_report(vehicle, message, times.time_s)


def _note_gateway(vehicle: Json, gateway_id: str | None, sent_s: float) -> None:
    """A replaced gateway falls silent. Two that share an id take turns."""
    heard_s = dict(vehicle["gateways"] or {})
    if not gateway_id or sent_s <= heard_s.get(gateway_id, 0):
        return
    before_s = heard_s.get(gateway_id, 0)
    another_between = any(before_s < other_s <= sent_s for other_s in heard_s.values())
    if another_between and sent_s - before_s < SAME_FLEET_S:
        vehicle["conflict_s"] = sent_s
    heard_s[gateway_id] = sent_s
    newest = sorted(heard_s, key=heard_s.__getitem__)[-MAX_GATEWAYS:]
    vehicle["gateways"] = {name: heard_s[name] for name in newest}
    vehicle["gateway_id"] = newest[-1]


def _apply_report(vehicle: Json, message: Message, time_s: float) -> None:
    faults = message.names("faults")
    if faults is not None and _is_newest(vehicle, "faults_s", time_s):
        _set_faults(vehicle, faults, time_s)
    if message.kind == SUMMARY:  # also a late one: the last state overtakes the spool
        _note_cleared(vehicle, faults or [], time_s)
        _count_running(vehicle, message, time_s)
    if (cause := message.name("sent_because")) in ("power_down", "shutdown"):
        _note_stop(vehicle, message, message.name("power_down_reason") or cause or "", time_s)
    verdict = message.name("battery_verdict")
    is_newest = _is_newest(vehicle, "state_s", time_s)
    if is_newest:
        vehicle |= {name: message.number(name) for name in NEWEST}
        if verdict != vehicle["battery_verdict"]:
            vehicle["battery_verdict"], vehicle["battery_verdict_reason"] = verdict, None
    # Only a state has the reason, and the summary of the same minute may have overtaken it.
    has_reason = message.kind == STATE and verdict == vehicle["battery_verdict"]
    if has_reason and (is_newest or not vehicle["battery_verdict_reason"]):
        reason = message.content.get("battery_verdict_reason")
        vehicle["battery_verdict_reason"] = text(reason, MAX_EVENT_CHARS)


def _apply_event(vehicle: Json, message: Message, time_s: float) -> None:
    kind, fault = message.name("event"), message.name("fault")
    if kind == "fault" and fault:
        fault = fault.replace(" ", "_")
        if _is_newest(vehicle, "faults_s", time_s):
            others = [name for name in (vehicle["faults"] or "").split() if name != fault]
            faults = others if message.flag("active") is False else [fault, *others]
            _set_faults(vehicle, faults[:MAX_FAULTS_LISTED], time_s)
        _note_cleared(vehicle, [fault], time_s)
    elif kind == "crank" and _is_newest(vehicle, "crank_s", time_s):
        vehicle["start_failed"] = message.flag("success") is False
        vehicle["crank_min_v"] = message.number("min_voltage_v")
    elif kind == "power_down" and message.flag("allowed"):
        _note_stop(vehicle, message, message.name("reason") or "power_down", time_s)
    elif kind == "trip" and not message.name("gateway_id"):  # older gateways send no summaries
        _note_cleared(vehicle, message.names("faults_seen") or [], time_s)
        _count_running(vehicle, message, time_s)


def _note_stop(vehicle: Json, message: Message, reason: str, time_s: float) -> None:
    """The shutdown that follows a power-down must not hide its reason."""
    outdated = (vehicle["state_s"] or 0) > time_s + RUN_ON_S
    if not outdated and (reason != "shutdown" or not vehicle["stop_reason"]):
        vehicle["stopped_s"], vehicle["stop_reason"] = time_s, reason
        vehicle["pending_faults"] = " ".join(message.names("pending_faults") or ())


def _set_faults(vehicle: Json, faults: list[str], time_s: float) -> None:
    before, vehicle["faults"] = (vehicle["faults"] or "").split(), " ".join(faults)
    _note_cleared(vehicle, before, time_s)


def _note_cleared(vehicle: Json, seen: list[str], time_s: float) -> None:
    """Remembers when each was last seen, unless it is active now."""
    cleared, active = dict(vehicle["cleared_faults"] or {}), (vehicle["faults"] or "").split()
    for name in CLEARS_BY_ITSELF.intersection(seen):
        if name not in cleared or time_s > cleared[name]["time_s"]:
            cleared[name] = {"time_s": time_s, "running_s": 0}
    vehicle["cleared_faults"] = {k: v for k, v in cleared.items() if k not in active} or None


def _count_running(vehicle: Json, message: Message, time_s: float) -> None:
    """The message sums up the time before `time_s`."""
    engine_on_s = message.number("engine_on_s") or 0
    if engine_on_s <= 0:
        return
    began_s = time_s - (message.number("duration_s") or 0)
    if vehicle["start_failed"] and began_s > vehicle["crank_s"]:  # it was started by rolling
        vehicle["start_failed"] = False
    counted = {
        name: since | {"running_s": since["running_s"] + engine_on_s * (time_s > since["time_s"])}
        for name, since in (vehicle["cleared_faults"] or {}).items()
    }
    unproven = {name: one for name, one in counted.items() if one["running_s"] < PROVEN_AFTER_S}
    vehicle["cleared_faults"] = unproven or None
