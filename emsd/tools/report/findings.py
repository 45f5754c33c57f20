"""The findings that a report opens with, written for a workshop."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan
from typing import Any, Literal

import numpy as np

from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import BAND_SIGMAS
from emsd.tools.report.charge import ACTIVITIES, Period
from emsd.tools.report.formatting import DAY_S, HOUR_S, count, duration, estimate, figure, percent
from emsd.tools.report.run import Run
from emsd.tools.report.statistics import BAND_SHARE

MIN_JUDGED_S = 30.0
MAX_OUTSIDE_BAND_SHARE = 0.2  # of the time
WEAK_CRANK_FACTOR = 1.1  # on start.min_v
WORN_SOH_PCT = 80
# Shares of the nameplate capacity.
LARGE_LOSS = 0.10
NOTABLE_LOSS = 0.02
MIN_HALF_DISCHARGE_S = 14 * DAY_S
MIN_PARKING_S = 0.5 * HOUR_S  # ECUs and fans run on at first
MIN_COUNTED_SHARE = 0.95
CURRENT_SENSOR_FAULTS = ("current_frozen", "current_reversed", "voltage_frozen")

Level = Literal["problem", "note", "ok"]


@dataclass(frozen=True)
class Finding:
    topic: str
    level: Level
    title: str
    text: str
    check: str | None = None


_VERDICTS: dict[str, tuple[Level, str]] = {
    "unknown": ("note", "There is no verdict on the battery"),
    "good": ("ok", "The battery is good"),
    "charge": ("problem", "Charge the battery"),
    "replace_soon": ("problem", "Replace the battery at the next service, and before frost"),
    "replace": ("problem", "Replace the battery now"),
}


def findings(run: Run) -> list[Finding]:
    """The charge balance and the battery's health first, then the problems."""
    balance, *others = (*_charge(run), *_voltage(run), *_cranks(run), _faults(run))
    others.sort(key=lambda one: ("problem", "note", "ok").index(one.level))
    # Only the core judges wear where it gave a verdict, so that the two cannot disagree.
    health = [_verdict(run)] if run.last.get("battery_verdict") else _wear(run)
    return [balance, *health, *others]


def _charge(run: Run) -> Iterator[Finding]:
    whole, fall = run.charge.whole, run.charge.fall
    if not whole.total.counted_s:
        yield _without_current(run)
        return
    discharged = fall.total.lost_ah >= LARGE_LOSS * run.capacity_ah
    period = fall if discharged else whole
    yield _fall(run, fall) if discharged else _balance(run, whole)
    yield from _parked(run, period, discharged)
    yield from _accessories(run, period, discharged)
    yield from _charging(run, period, discharged)


def _without_current(run: Run) -> Finding:
    text = "There is no valid battery current in the data, so the charge is unknown."
    if (voltage_v := run.series["parked_v"].known).size:
        first, last = (figure(voltage_v[at], "V", 2) for at in (0, -1))
        text += f" While parked, the voltage began at {first} and ended at {last}."
    return Finding("balance", "note", "Where the charge went is not known", text)


def _fall(run: Run, fall: Period) -> Finding:
    lost_ah, when = fall.total.lost_ah, run.clock.format
    losses_ah = {name: one.lost_ah for name, one in fall.by_activity.items() if one.lost_ah > 0}
    cause = max(losses_ah, key=losses_ah.__getitem__)
    most = "mostly" if losses_ah[cause] > sum(losses_ah.values()) / 2 else "the largest part"
    text = (
        f"From {when(fall.start.time_s)} to {when(fall.end.time_s)} it gave "
        f"{figure(fall.total.out_ah, 'Ah')} and got {figure(fall.total.in_ah, 'Ah')} back. "
        f"The loss is {percent(lost_ah, run.capacity_ah)} of its nameplate capacity.{_soc(fall)}"
    )
    regained_ah = run.charge.whole.end.balance_ah - fall.end.balance_ah
    if regained_ah >= NOTABLE_LOSS * run.capacity_ah:
        text += f" By the end it had regained {figure(regained_ah, 'Ah')}."
    verb = "may have lost" if run.charge.bridged_ah > lost_ah / 2 or _bad_sensor(run) else "lost"
    title = f"The battery {verb} {figure(lost_ah, 'Ah')}, {most} {ACTIVITIES[cause].loss}"
    level: Level = "note" if cause == "economy" else "problem"
    return Finding("balance", level, title, text + _caveats(run))


def _balance(run: Run, whole: Period) -> Finding:
    total, caveats = whole.total, _caveats(run)
    verb = "lost" if total.lost_ah > 0 else "gained"
    text = (
        f"It gave {figure(total.out_ah, 'Ah')} and took {figure(total.in_ah, 'Ah')} in "
        f"{duration(total.time_s)}. Its largest discharge was "
        f"{figure(run.charge.fall.total.lost_ah, 'Ah')}.{_soc(whole)}{caveats}"
    )
    if (economy_ah := whole.by_activity["economy"].lost_ah) > 0:
        text += f" Fuel saving took {figure(economy_ah, 'Ah')}, as intended."
    title = f"The battery {verb} {figure(abs(total.lost_ah), 'Ah')} in total"
    normal = not caveats and (total.lost_ah <= 0 or total.lost_ah < NOTABLE_LOSS * run.capacity_ah)
    return Finding("balance", "ok" if normal else "note", title, text)


def _soc(period: Period) -> str:
    first, last = (estimate(at.soc_pct, at.soc_sigma_pct) for at in (period.start, period.end))
    if isnan(period.end.soc_pct):
        return ""
    if isnan(period.start.soc_pct):
        return f" The estimated SOC ended at {last}."
    return f" The estimated SOC went from {first} to {last}."


def _bad_sensor(run: Run) -> bool:
    return any(name in run.faults.seen for name in CURRENT_SENSOR_FAULTS)


def _caveats(run: Run) -> str:
    total, caveats = run.charge.whole.total, ""
    if total.counted_s < MIN_COUNTED_SHARE * total.time_s:
        missing = duration(total.time_s - total.counted_s)
        caveats += f" For {missing} the current is not known, so that time is left out."
    if run.charge.bridged_ah >= NOTABLE_LOSS * run.capacity_ah:
        bridged = figure(run.charge.bridged_ah, "Ah")
        caveats += f" Of the charge, {bridged} is based on single readings across gaps in the data."
    if _bad_sensor(run):
        caveats += " The current sensor had a fault, so these figures may be wrong."
    return caveats


def _parked(run: Run, period: Period, discharged: bool) -> Iterator[Finding]:
    parked, alarm = period.by_activity["parked"], run.faults.seen.get("parked_drain")
    if not (parked.out_ah and parked.counted_s > (0 if alarm else MIN_PARKING_S)):
        return
    drain_a = parked.out_ah / parked.counted_s * HOUR_S
    half_s = run.capacity_ah / 2 / drain_a * HOUR_S
    text = f"It lost {figure(parked.out_ah, 'Ah')} in {duration(parked.counted_s)} with the key out"
    text += " during that discharge." if discharged else "."
    if not isnan(half_s):
        lasts = "over a year" if half_s > 365 * DAY_S else f"about {duration(half_s)}"
        text += f" At that rate, half the nameplate capacity lasts {lasts}."
    if alarm and run.faults.alarmed_drain_s:
        alarmed_a = run.faults.alarmed_drain_ah / run.faults.alarmed_drain_s * HOUR_S
        text += (
            f" The drain was first reported at {run.clock.format(alarm.periods_s[0][0])}. "
            f"While it lasted, the drain was {figure(alarmed_a, 'A')}."
        )
    title = f"While parked, the drain was {figure(drain_a, 'A')} on average"
    if alarm or half_s < MIN_HALF_DISCHARGE_S:
        yield Finding("parked_drain", "problem", title, text, FAULTS["parked_drain"].check)
    else:
        yield Finding("parked_drain", "note" if discharged else "ok", title, text)


def _accessories(run: Run, period: Period, discharged: bool) -> Iterator[Finding]:
    used = period.by_activity["accessory"]
    if not (used.counted_s and used.lost_ah >= NOTABLE_LOSS * run.capacity_ah):
        return
    text = (
        f"That is {figure(used.out_ah / used.counted_s * HOUR_S, 'A')} on average for "
        f"{duration(used.counted_s)}{' of that discharge' * discharged}, "
        "in accessory mode or with the ignition on."
    )
    if not run.series["engine_rpm"].known.size:
        text += " Without an ignition signal, a large parked drain looks the same."
    title = f"Loads took {figure(used.out_ah, 'Ah')} with the engine off"
    if discharged and used.lost_ah >= LARGE_LOSS * run.capacity_ah:
        check = "Find out which loads are used with the engine off, and for how long."
        yield Finding("accessories", "problem", title, text, check)
    else:
        yield Finding("accessories", "note", title, text)


def _charging(run: Run, period: Period, discharged: bool) -> Iterator[Finding]:
    running = period.by_activity["running"]
    time = duration(running.counted_s)
    if running.lost_ah >= NOTABLE_LOSS * run.capacity_ah:
        yield Finding(
            "charging",
            "problem",
            "The alternator did not cover the loads",
            f"In {time} with the engine running, and not saving fuel, the battery gave "
            f"{figure(running.lost_ah, 'Ah')} more than it took.",
            "Check the belt and the alternator. Compare the loads with its output at idle.",
        )
    elif discharged and running.in_ah >= NOTABLE_LOSS * run.capacity_ah:
        needed_ah = period.total.lost_ah - running.lost_ah
        yield Finding(
            "charging",
            "note",
            "Driving did not put the charge back",
            f"During that discharge the engine ran for {time}. The battery gained "
            f"{figure(-running.lost_ah, 'Ah')} then, and lost {figure(needed_ah, 'Ah')} otherwise.",
            "If that use is normal, the vehicle needs longer drives or a charger.",
        )


def _voltage(run: Run) -> Iterator[Finding]:
    error, origin = run.error, run.origin
    if error.regulated_s < MIN_JUDGED_S:
        return
    outside_s, side = max((error.under_band_s, "under"), (error.over_band_s, "over"))
    band = figure(100 * BAND_SHARE, "%", 0)
    held = (
        f"of the {duration(error.regulated_s)} of voltage regulation. "
        f"The mean error was {figure(error.mean_v, 'V', 2, '+')}."
    )
    share = percent(outside_s, error.regulated_s)
    text = f"It was more than {band} {side} the target for {share} {held}"
    if "generator_not_following" in run.faults.seen:
        check = FAULTS["generator_not_following"].check
        yield Finding("voltage", "problem", "The voltage did not follow the request", text, check)
    elif outside_s <= MAX_OUTSIDE_BAND_SHARE * error.regulated_s:
        near = percent(
            error.regulated_s - error.under_band_s - error.over_band_s, error.regulated_s
        )
        text = f"It was within {band} for {near} {held}"
        yield Finding("voltage", "ok", "The voltage was mostly near its target", text)
    else:
        if origin.open_loop or (origin.kind == "output" and not origin.simulated):
            text += " This target may never have been sent to the alternator."
        elif side == "under":
            text += " Heavy loads or a flat battery can cause this, even with a good alternator."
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
    when, cranks = run.clock.format, count(len(run.cranks), "crank")
    failed = [crank for crank in run.cranks if crank["success"] is False]
    weak = [crank for crank in run.cranks if is_weak(run, crank)]
    sentences = [f"The first failure was at {when(failed[0]['time_s'])}."] if failed else []
    measured = [crank for crank in run.cranks if crank["min_voltage_v"] is not None]
    lowest = min(measured, key=lambda crank: crank["min_voltage_v"], default=None)
    if lowest:
        sentences.append(
            f"The lowest voltage was {figure(lowest['min_voltage_v'], 'V', 1)}, at "
            f"{when(lowest['time_s'])}{_temperature(run, lowest['time_s'])}."
        )
        if not isnan(limit_v := run.battery.min_crank_v):
            sentences.append(f"A start is at risk under {figure(limit_v, 'V', 1)}.")
        if lowest["resistance_mohm"] is None:
            sentences.append("The samples may have missed the bottom of the dip.")
    text = " ".join(sentences) or "No voltage was measured during cranking."
    check = FAULTS["start_at_risk"].check
    if failed:
        title = f"{len(failed)} of {cranks} did not start the engine"
        yield Finding(
            "cranks", "problem", title, text, f"{check} Then check the starter and the fuel supply."
        )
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
        "Test its capacity. Check that emsd is set up for the capacity on its label.",
    )


def _faults(run: Run) -> Finding:
    seen = run.faults.seen
    if not seen:
        return Finding("faults", "ok", "No faults", "No fault was active at any time.")
    sentences = (
        (f"{run.clock.format(history.periods_s[0][0])}: " if history.count else "Briefly: ")
        + FAULTS[name].meaning.split(". ")[0].rstrip(".")
        + "."
        for name, history in seen.items()
    )
    return Finding("faults", "problem", count(len(seen), "fault"), "\n".join(sentences))
