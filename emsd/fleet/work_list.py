"""Which vehicles need what, and why. docs/fleet/monitoring.md has the rules."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

from sqlalchemy import func, select, update

from emsd.common.errors import UserError, suggest
from emsd.common.schema.faults import FAULTS
from emsd.fleet.events import in_words
from emsd.fleet.grading import is_recharging
from emsd.fleet.history.clock import EARLIEST_S
from emsd.fleet.history.database import Database
from emsd.fleet.history.schema import DAY_S, HOUR_S, NEWEST, vehicles
from emsd.fleet.payloads import Json
from emsd.fleet.urgent_faults import URGENT_FAULTS

ACT_NOW, CHARGE, REPLACE_SOON, SILENT, FINE = "act_now", "charge", "replace_soon", "silent", "fine"
GROUPS = {
    ACT_NOW: "Act now",
    CHARGE: "Charge",
    REPLACE_SOON: "Replace soon",
    SILENT: "Gone silent",
    FINE: "Fine",
}
SIMULATED = "simulated"  # in place of a release

SILENT_AFTER_S = 24 * HOUR_S
PLANNED_SILENCE_FACTOR = 7  # for a gateway that said it was stopping
CONFLICT_SHOWN_S = 3 * DAY_S
STILL_CHARGING_S = 600
WRONG_CLOCK_S = 600
# Where there is no verdict, the verdict's own limits.
LOW_SOC_PCT = 60
LOW_SOH_PCT = 77

# A flat battery raises all of these, so only the first that is active is shown.
_FLAT = {
    "start_at_risk": "May not start",
    "under_voltage": "Low voltage",
    "start_at_risk_soon": "May soon not start",
}
_LOW_CHARGE_FAULTS = _FLAT | {"parked_drain": "Drained while parked"}
_STOPS = {
    "start_at_risk": (CHARGE, "The gateway switched itself off, as the next start was at risk."),
    "low_voltage": (CHARGE, "The gateway switched itself off, as the voltage was low."),
    "budget_used": (FINE, "The gateway switched itself off as planned, to save the battery."),
    "shutdown": (FINE, "emsd was stopped."),
}
_OTHER_STOP = (FINE, "The gateway switched itself off.")
_RANKS = {group: rank for rank, group in enumerate(GROUPS)}


class Evidence(NamedTuple):
    group: str  # that this alone would give
    title: str
    detail: str = ""
    time_s: float | None = None


@dataclass(frozen=True)
class Filter:
    group: str | None = None
    words: str = ""
    no_start_at_c: float | None = None


def read_rows(
    database: Database, now_s: float, silent_after_s: float, name: str | None = None
) -> list[Json]:
    """The most urgent first. A retired vehicle is given only by its name."""
    query = select(vehicles).where(vehicles.c.heard_s.is_not(None))
    in_service = vehicles.c.heard_s > func.coalesce(vehicles.c.retired_s, 0)
    with database.reading() as connection:
        found = connection.execute(
            query.where(in_service if name is None else vehicles.c.vehicle_id == name)
        )
        columns = [*found.keys()]
        rows = [_row(dict(zip(columns, one, strict=True)), now_s, silent_after_s) for one in found]
    return sorted(rows, key=_urgency)


def work_list(rows: list[Json], wanted: Filter) -> Json:
    terms, limit_c = wanted.words.casefold().split(), wanted.no_start_at_c
    if terms:
        rows = [row for row in rows if _matches(row, terms)]
    no_forecast = [row["id"] for row in rows if _coldest_start_c(row) == -inf]
    if limit_c is not None:
        rows = [row for row in rows if _coldest_start_c(row) > limit_c]
    counts = Counter(row["group"] for row in rows)
    return {
        "counts": {group: counts[group] for group in GROUPS},
        "no_start_forecast": [] if limit_c is None else no_forecast,
        "vehicles": [row for row in rows if wanted.group in (None, row["group"])],
    }


def retire(database: Database, name: str, now_s: float) -> None:
    """It leaves the list until it reports again. Its history stays."""
    with database.writing() as connection:
        named = update(vehicles).where(vehicles.c.vehicle_id == name)
        if not connection.execute(named.values(retired_s=now_s)).rowcount:
            known = connection.scalars(select(vehicles.c.vehicle_id))
            raise UserError(f"no vehicle is named {name}. {suggest(name, known)}")


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


def _matches(row: Json, terms: list[str]) -> bool:
    searched = " ".join([row["id"], *(item["title"] for item in row["evidence"])]).casefold()
    return all(term in searched for term in terms)


def _coldest_start_c(row: Json) -> float:
    """A battery that starts at no temperature has no limit, and neither has an unknown one."""
    return inf if row["no_start_now"] else _or(row["start_limit_c"], -inf)


def _urgency(row: Json) -> tuple[int, bool, float, str]:
    """Within a group: those with a fault, and then those that stand the least cold."""
    return _RANKS[row["group"]], not row["faults"], -_coldest_start_c(row), row["id"]


def _row(vehicle: Json, now_s: float, silent_after_s: float) -> Json:
    silent_after_s *= PLANNED_SILENCE_FACTOR if vehicle["stop_reason"] else 1
    silent = now_s - vehicle["heard_s"] > silent_after_s
    conflict = now_s - _or(vehicle["conflict_s"], -inf) < CONFLICT_SHOWN_S
    active = (vehicle["faults"] or "").split()
    faults, battery = [*_of_faults(vehicle)], _of_battery(vehicle, now_s)
    # "Good battery" must not stand beside "Hot battery", or for data of two vehicles.
    doubtful = conflict or any(item.group != FINE for item in faults)
    evidence = [
        *faults,
        *(item for item in battery if not (doubtful and item.group == FINE)),
        *_of_gateway(vehicle, silent, conflict),
    ]
    evidence.sort(key=lambda item: _RANKS[item.group])
    limit_c = vehicle["start_limit_c"]
    no_start_now = bool(vehicle["start_failed"]) or "start_at_risk" in active
    return {
        "id": vehicle["vehicle_id"],
        "group": evidence[0].group,
        "evidence": [
            {"group": group, "title": title, "detail": detail, "time_s": time_s}
            for group, title, detail, time_s in evidence
        ],
        "faults": active,
        "no_start_now": no_start_now,
        "silent": silent,
        "conflict": conflict,
        "simulated": vehicle["release"] == SIMULATED,
        **{name: vehicle[name] for name in _COPIED},
        "start_limit_c": None if limit_c is None or no_start_now else ceil(limit_c),
    }


_COPIED = (
    *NEWEST, "battery_verdict", "heard_s", "replace_from_s", "replace_until_s", "gateway_id",
    "release",
)  # fmt: skip


def _fault(name: str) -> Evidence:
    fault = FAULTS.get(name)
    detail = f"{fault.meaning} {fault.check}" if fault else "This is a newer fault."
    if name in URGENT_FAULTS:
        return Evidence(ACT_NOW, URGENT_FAULTS[name], detail)
    if name in _LOW_CHARGE_FAULTS:
        return Evidence(CHARGE, _LOW_CHARGE_FAULTS[name], detail)
    return Evidence(FINE, f"Fault: {in_words(name)}", detail)


def _of_faults(vehicle: Json) -> Iterator[Evidence]:
    if vehicle["start_failed"]:
        low_v = vehicle["crank_min_v"]
        dip = "" if low_v is None else f"The voltage fell to {low_v:.1f} V. "
        yield Evidence(ACT_NOW, "Failed start", f"{dip}No start since.", vehicle["crank_s"])
    active = (vehicle["faults"] or "").split()
    flat = [name for name in _FLAT if name in active]
    implied = flat if "battery_failed" in active else flat[1:]
    yield from (_fault(name) for name in active if name not in implied)
    for name, cleared in (vehicle["cleared_faults"] or {}).items():
        group, title, *_ = _fault(name)
        when = ", when last driven" if name in URGENT_FAULTS else ""
        yield Evidence(group, f"{title}{when}", FAULTS[name].check, cleared["time_s"])
    for name in (vehicle["pending_faults"] or "").split():
        group, title, detail, _ = _fault(name)
        if group == CHARGE:  # others are pending for a moment in many a sound vehicle
            yield Evidence(group, f"{title}, as the gateway stopped", detail, vehicle["stopped_s"])


def _of_wear(vehicle: Json) -> Iterator[Evidence]:
    verdict, why = vehicle["battery_verdict"], vehicle["battery_verdict_reason"] or ""
    soh_pct = vehicle["soh_pct"]
    if verdict == "replace":
        yield Evidence(ACT_NOW, "Replace the battery", why)
    elif verdict == "replace_soon":
        yield Evidence(REPLACE_SOON, "Worn battery", why)
    elif verdict in (None, "unknown") and _or(soh_pct, inf) < LOW_SOH_PCT:
        yield Evidence(REPLACE_SOON, "Worn battery", f"It has {soh_pct:.0f} % of its capacity.")


def _of_charge(vehicle: Json, now_s: float) -> Iterator[Evidence]:
    """The verdict replace_soon says nothing of the charge, and a worn battery goes flat too."""
    verdict, soc_pct = vehicle["battery_verdict"], vehicle["soc_pct"]
    is_low = verdict not in ("good", "replace") and _or(soc_pct, inf) < LOW_SOC_PCT
    if verdict == "charge" or is_low:
        level = "" if soc_pct is None else f"It is about {soc_pct:.0f} % charged."
        if now_s - vehicle["state_s"] < STILL_CHARGING_S and is_recharging(vehicle):
            yield Evidence(FINE, "Recharging", level)
        else:
            yield Evidence(CHARGE, "Low charge", level or vehicle["battery_verdict_reason"] or "")


def _of_battery(vehicle: Json, now_s: float) -> list[Evidence]:
    title = "Good battery" if vehicle["battery_verdict"] == "good" else "No verdict yet"
    otherwise = Evidence(FINE, title, vehicle["battery_verdict_reason"] or "")
    return [*_of_wear(vehicle), *_of_charge(vehicle, now_s)] or [otherwise]


def _of_gateway(vehicle: Json, silent: bool, conflict: bool) -> Iterator[Evidence]:
    if conflict:
        names = " and ".join(sorted([*vehicle["gateways"]][-2:]))
        advice = f"Gateways {names} both use it, so their data are mixed. Change one vehicle_id."
        yield Evidence(
            ACT_NOW, "Conflict: two gateways have this id", advice, vehicle["conflict_s"]
        )
    if silent:
        advice = "Check the battery, and the gateway's supply and network."
        yield Evidence(SILENT, "Nothing heard", advice, vehicle["heard_s"])
    if vehicle["stop_reason"]:
        group, detail = _STOPS.get(vehicle["stop_reason"], _OTHER_STOP)
        yield Evidence(group, "Gateway off", detail, vehicle["stopped_s"])
    if abs(error_s := vehicle["clock_error_s"] or 0) > WRONG_CLOCK_S:
        way = "ahead" if error_s > 0 else "behind"
        never_set = vehicle["heard_s"] + error_s < EARLIEST_S
        how = "has not been set" if never_set else f"is {abs(error_s) / HOUR_S:.1f} h {way}"
        detail = f"It {how}. The times here are corrected."
        yield Evidence(FINE, "The gateway's clock is wrong", detail)
