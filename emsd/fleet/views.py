"""The JSON objects that the page asks for."""

from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import BAND_SIGMAS
from emsd.common.schema.states import LIMITS, MODES, REASONS
from emsd.fleet.events import in_words
from emsd.fleet.fleet import STALE_AFTER_S, Fleet, Link, Vehicle
from emsd.fleet.grading import Assessment, Grade, assess
from emsd.fleet.payloads import Json

LISTED = ("time_s", "voltage_v", "current_a", "soc_pct", "soh_pct", "start_margin_v", "mode")


def overview(fleet: Fleet) -> Json:
    return {
        "broker_problem": fleet.broker_problem,
        "states": fleet.states,
        "unreadable": fleet.unreadable,
        "turned_away": fleet.turned_away,
        "stale_after_s": STALE_AFTER_S,
        "band_sigmas": BAND_SIGMAS,
    }


def fleet_rows(fleet: Fleet, now_s: float) -> list[Json]:
    """The weakest first."""
    ranked = []
    for vehicle_id, vehicle in fleet.vehicles.items():
        assessment, row = _headline(fleet, vehicle_id, now_s)
        state = vehicle.state
        row |= {name: state[name] for name in LISTED}
        row["fault_count"] = None if state["faults"] is None else len(state["faults"])
        # Rounded, or noise would shuffle the rows each second.
        ranked.append((assessment.grade, round(assessment.score, 2), vehicle_id, row))
    return [row for *_, row in sorted(ranked)]


def vehicle_detail(fleet: Fleet, vehicle_id: str, now_s: float) -> Json | None:
    if not (vehicle := fleet.vehicles.get(vehicle_id)):
        return None
    _, headline = _headline(fleet, vehicle_id, now_s)
    state = vehicle.state
    return state | headline | {
        "mode_meaning": MODES.get(state["mode"]),
        "reason": _reason(vehicle),
        "limit": LIMITS.get(state["limited_by"]),
        "faults": state["faults"] and [*map(_fault, state["faults"])],
        "last_crank": vehicle.last_crank,
        "events": [event._asdict() for event in sorted(vehicle.events, reverse=True)],
        "history": vehicle.history.columns(now_s),
    }  # fmt: skip


def _headline(fleet: Fleet, vehicle_id: str, now_s: float) -> tuple[Assessment, Json]:
    vehicle = fleet.vehicles[vehicle_id]
    start_failed = bool(vehicle.last_crank and vehicle.last_crank["success"] is False)
    link, assessment = fleet.link(vehicle, now_s), assess(vehicle.state, start_failed)
    outdated = assessment.grade == Grade.GOOD and link not in (Link.LIVE, Link.PARKED)
    if outdated or (vehicle.state_s is None and not start_failed):
        assessment = Assessment(Grade.UNKNOWN, assessment.score, "no recent data")
    return assessment, {
        "id": vehicle_id,
        "link": link,
        "age_s": None if vehicle.state_s is None else round(now_s - vehicle.state_s, 1),
        "stale_after_s": vehicle.stale_after_s,
        "grade": assessment.grade.name.lower(),
        "cause": assessment.cause,
    }


def _reason(vehicle: Vehicle) -> str:
    name, missing = vehicle.state["mode_reason"] or "", vehicle.state["missing_input"]
    reason = REASONS.get(name, in_words(name))
    return f"{reason} The missing input is: {in_words(missing)}." if missing else reason


def _fault(name: str) -> Json:
    if fault := FAULTS.get(name):
        return {"name": name, "meaning": fault.meaning, "check": fault.check}
    return {"name": name, "meaning": "This is a newer fault.", "check": "See the recent events."}
