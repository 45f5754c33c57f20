"""Grades a battery, on one scale for 12 and 24 V. docs/fleet/monitoring.md has the rules."""

from enum import IntEnum
from math import inf
from typing import NamedTuple

from emsd.common.schema.fields import BAND_SIGMAS
from emsd.fleet.events import in_words
from emsd.fleet.payloads import Json
from emsd.fleet.urgent_faults import URGENT_FAULTS

# Where each measure scores 0 and 1, in percent. The start margin is a share of start.min_v.
SCALES_PCT = {"SOC": (30, 60), "SOH": (50, 75), "start margin": (0, 10)}
# The daemon's faults and verdicts, which know the vehicle's thresholds.
FAULT_SCORES = {
    **dict.fromkeys(URGENT_FAULTS, 0.0),
    "start_at_risk": 0.0,
    "under_voltage": 0.0,
    "start_at_risk_soon": 0.5,
}
VERDICT_SCORES = {
    "replace": (0.0, "replace now"),
    "replace_soon": (0.5, "replace soon"),
    "charge": (0.9, "needs charging"),
}
RECHARGING_A = 1.0


class Grade(IntEnum):
    CRITICAL = 0
    WEAK = 1
    UNKNOWN = 2
    GOOD = 3


class Assessment(NamedTuple):
    """The weaker sorts first."""

    grade: Grade
    score: float
    cause: str


def is_recharging(state: Json) -> bool:
    return (state["current_a"] or 0) > RECHARGING_A


def assess(state: Json, start_failed: bool = False) -> Assessment:
    measures = {
        "SOC": (state["soc_pct"], state["soc_sigma_pct"]),
        "SOH": (state["soh_pct"], state["soh_sigma_pct"]),
        "start margin": (_margin_pct(state), None),
    }
    scores = [(FAULT_SCORES[f], in_words(f)) for f in state["faults"] or () if f in FAULT_SCORES]
    scores += [(0.0, "failed start")] * start_failed
    verdict, uncertain = state["battery_verdict"], []
    if verdict == "charge" and is_recharging(state) and not scores:  # sound, and being helped
        return Assessment(Grade.GOOD, 1.0, "recharging")
    for name, (value_pct, sigma_pct) in measures.items():
        bad_pct, fine_pct = SCALES_PCT[name]
        if value_pct is None or value_pct - BAND_SIGMAS * (sigma_pct or 0) < fine_pct:
            uncertain.append(name)
        if value_pct is not None:
            scores.append(((value_pct - bad_pct) / (fine_pct - bad_pct), f"low {name}"))
    if verdict == "good" and "SOH" in uncertain:  # the cranks have shown its health
        uncertain.remove("SOH")
    score, cause = min(scores, default=(-inf, ""))
    if verdict in VERDICT_SCORES:
        # The verdict says what to do, so it is named even where a measure scores lower.
        verdict_score, action = VERDICT_SCORES[verdict]
        cause = f"{action}, {cause}" if scores and score < 1 else action
        scores.append((verdict_score, action))
        score = min(scores)[0]
    if scores and score < 1:
        return Assessment(Grade.WEAK if score > 0 else Grade.CRITICAL, score, cause)
    if uncertain:
        return Assessment(Grade.UNKNOWN, score, f"unsure of {', '.join(uncertain)}")
    if verdict == "unknown":  # as when the starts have grown weaker
        return Assessment(Grade.UNKNOWN, score, "no verdict")
    return Assessment(Grade.GOOD, score, "")


def _margin_pct(state: Json) -> float | None:
    margin_v, next_v = state["start_margin_v"], state["next_crank_min_v"]
    if margin_v is None or next_v is None or next_v <= margin_v:
        return None
    return float(100 * margin_v / (next_v - margin_v))
