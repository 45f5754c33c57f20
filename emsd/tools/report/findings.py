"""The few plain statements that a report opens with."""

from collections.abc import Iterator
from math import isnan
from typing import Any

import numpy as np

from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import BAND_SIGMAS
from emsd.tools.report.charge_findings import charge_findings
from emsd.tools.report.control import FAR_OFF_SHARE
from emsd.tools.report.finding import Finding, Level
from emsd.tools.report.run import Run
from emsd.tools.report.words import count, duration, estimate, figure, percent

MIN_JUDGED_S = 30.0
MAX_FAR_OFF_SHARE = 0.2  # of the time
WEAK_CRANK_FACTOR = 1.1  # on start.min_v
WORN_SOH_PCT = 80

_VERDICTS: dict[str, tuple[Level, str]] = {
    "unknown": ("note", "There is no verdict on the battery"),
    "good": ("ok", "The battery is good"),
    "charge": ("problem", "Charge the battery"),
    "replace_soon": ("problem", "Replace the battery at the next service, and before frost"),
    "replace": ("problem", "Replace the battery now"),
}


def findings(run: Run) -> list[Finding]:
    """The charge balance and the battery's health first, then the problems."""
    balance, *others = (*charge_findings(run), *_voltage(run), *_cranks(run), _faults(run))
    others.sort(key=lambda one: ("problem", "note", "ok").index(one.level))
    # Only the core judges wear where it gave a verdict, so that the two cannot disagree.
    health = [_verdict(run)] if run.last.get("battery_verdict") else _wear(run)
    return [balance, *health, *others]


def _voltage(run: Run) -> Iterator[Finding]:
    error, origin = run.error, run.origin
    if error.held_s < MIN_JUDGED_S:
        return
    far_s, side = max((error.far_under_s, "under"), (error.far_over_s, "over"))
    band = figure(100 * FAR_OFF_SHARE, "%", 0)
    held = (
        f"of the {duration(error.held_s)} in which it was to be held. "
        f"The mean error was {figure(error.mean_v, 'V', 2, '+')}."
    )
    text = f"It was more than {band} {side} the target for {percent(far_s, error.held_s)} {held}"
    if "generator_not_following" in run.faults.seen:
        check = FAULTS["generator_not_following"].check
        yield Finding("voltage", "problem", "The voltage did not follow the request", text, check)
    elif far_s <= MAX_FAR_OFF_SHARE * error.held_s:
        near = percent(error.held_s - error.far_under_s - error.far_over_s, error.held_s)
        text = f"It was within {band} for {near} {held}"
        yield Finding("voltage", "ok", "The voltage was mostly near its target", text)
    else:
        if origin.open_loop or (origin.kind == "output" and not origin.simulated):
            text += " The generator may never have been asked for this target."
        elif side == "under":
            text += " Heavy loads or a very low battery can do that to a sound generator."
        yield Finding("voltage", "note", f"The voltage was often {side} its target", text)


def is_weak(run: Run, crank: dict[str, Any]) -> bool:
    lowest_v = crank["min_voltage_v"]
    return lowest_v is not None and lowest_v < WEAK_CRANK_FACTOR * run.battery.min_crank_v


def _temperature(run: Run, time_s: float) -> str:
    series = run.series["temp_c"]
    temp_c = float(np.interp(time_s, series.time_s, series.values))
    return "" if isnan(temp_c) else f", with the battery at about {figure(temp_c, '°C', 0)}"


def _cranks(run: Run) -> Iterator[Finding]:
    if not run.cranks:
        return
    tell, cranks = run.clock.tell, count(len(run.cranks), "crank")
    failed = [crank for crank in run.cranks if crank["success"] is False]
    weak = [crank for crank in run.cranks if is_weak(run, crank)]
    sentences = [f"The first failure was at {tell(failed[0]['time_s'])}."] if failed else []
    measured = [crank for crank in run.cranks if crank["min_voltage_v"] is not None]
    lowest = min(measured, key=lambda crank: crank["min_voltage_v"], default=None)
    if lowest:
        sentences.append(
            f"The lowest voltage was {figure(lowest['min_voltage_v'], 'V', 1)}, at "
            f"{tell(lowest['time_s'])}{_temperature(run, lowest['time_s'])}."
        )
        if not isnan(limit_v := run.battery.min_crank_v):
            sentences.append(f"A start is at risk under {figure(limit_v, 'V', 1)}.")
        if lowest["resistance_mohm"] is None:
            sentences.append("The samples may have missed the bottom of the dip.")
    text = " ".join(sentences) or "The data have no voltage for them."
    check = FAULTS["start_at_risk"].check
    if failed:
        title = f"{len(failed)} of {cranks} did not start the engine"
        yield Finding("cranks", "problem", title, text, f"{check} Then the starter and the fuel.")
    elif weak:
        title = f"{len(weak)} of {cranks} dipped near or under the limit"
        yield Finding("cranks", "problem", title, text, check)
    elif all(crank["success"] for crank in run.cranks):
        yield Finding("cranks", "ok", f"{cranks}, and none failed", text)
    else:
        yield Finding("cranks", "note", f"{cranks}, not all with a known outcome", text)


def _verdict(run: Run) -> Finding:
    last = run.last
    sentences = [last.get("battery_verdict_reason")]
    soh_pct, sigma_pct = last.get("soh_pct"), last.get("soh_sigma_pct")
    if soh_pct is not None and sigma_pct is not None:
        sentences.append(_capacity(soh_pct, sigma_pct))
    if (limit_c := last.get("start_limit_c")) is not None:
        limit = figure(limit_c, "°C", 0)
        sentences.append(f"At its last charge level, a cold start needs {limit} or warmer.")
    level, title = _VERDICTS[last["battery_verdict"]]
    return Finding("verdict", level, title, " ".join(filter(None, sentences)))


def _capacity(soh_pct: float, sigma_pct: float) -> str:
    return f"Its capacity is estimated at {estimate(soh_pct, sigma_pct)} of the nameplate."


def _wear(run: Run) -> Iterator[Finding]:
    soh_pct, sigma_pct = run.last.get("soh_pct"), run.last.get("soh_sigma_pct")
    if soh_pct is None or sigma_pct is None or soh_pct >= WORN_SOH_PCT:
        return
    level: Level = "problem" if soh_pct + BAND_SIGMAS * sigma_pct < WORN_SOH_PCT else "note"
    yield Finding(
        "health",
        level,
        f"The battery {'is probably' if level == 'problem' else 'may be'} worn",
        _capacity(soh_pct, sigma_pct),
        "Test its capacity, and check battery.capacity_ah.",
    )


def _faults(run: Run) -> Finding:
    seen = run.faults.seen
    if not seen:
        return Finding("faults", "ok", "No faults", "None was active at any time in the data.")
    told = (
        f"{name} from {run.clock.tell(history.spells_s[0][0])}" if history.count else name
        for name, history in seen.items()
    )
    return Finding("faults", "problem", count(len(seen), "fault"), f"{', '.join(told)}.")
