"""From each older format of the state to the next. Each changes the document in place."""

from collections.abc import Callable
from math import sqrt
from typing import Any

Document = dict[str, Any]

INVERSE_SOH, DRAWN = 1, 15
# Only a discharge from full to empty gave format 3 a smaller standard deviation of SOH.
MEASURED_SOH_SIGMA = 0.03
# What format 4 knows of a crank's level and dependences beforehand, as standard deviations.
UNKNOWN_LEVEL_SIGMA, COLD_SIGMA, DEPTH_SIGMA, WARMTH_SIGMA = 10, 0.004, 0.3, 0.25
MISSED_DIP = 1.05  # of a slow input
WARM_SLOWNESS = -0.2  # the weakness's dependence on a warm engine


def _add_diagnosis_and_loads(document: Document) -> None:
    document["core"] |= {"diagnosis": {}, "loads": {}}


def _crank_model(level: float | None, variance: float, count: int, of_engine: bool) -> Document:
    """From a mean that had no learned dependences. Only one `of_engine` depends on its warmth."""
    per_warmth, warmth_sigma = (WARM_SLOWNESS, WARMTH_SIGMA) if of_engine else (0, 0)
    level_variance = UNKNOWN_LEVEL_SIGMA**2 if level is None else variance
    variances = [level_variance, COLD_SIGMA**2, DEPTH_SIGMA**2, warmth_sigma**2]
    return {
        "x": [level or 0, 0, 0, per_warmth],
        "p": [[v if i == j else 0 for j in range(4)] for i, v in enumerate(variances)],
        "count": 0 if level is None else max(count, 1),
    }


def _cranks_as_models(old: Document) -> Document:
    resistance, vigour, count = old["resistance"], old["vigour"], old["count"]
    weakness = None if vigour["mean"] is None else -vigour["mean"]
    fast = resistance["mean"] is not None or old["trend_kind"] >= 2  # nothing else gave those
    health = {
        "resistance": _crank_model(
            resistance["mean"], resistance["variance"], count, of_engine=False
        ),
        "dip": {"x": old["dip_x"], "p": old["dip_p"], "count": count},
        "weakness": _crank_model(weakness, vigour["variance"], old["trend_count"], of_engine=True),
        "weakness_kind": old["trend_kind"],
        "first_weakness": None if weakness is None else -old["baseline_vigour"],
        "missed_dip": MISSED_DIP if count and not fast else 0,
        "heaviest_a": old["heaviest_a"],
        "engine_warmth": old["engine_warmth"],
    }
    return {"count": count, "health": health}


def _reopen_curve_and_capacity(document: Document) -> None:
    """Without ocv_table, format 3 took a steep curve for a small battery."""
    core = document["core"]
    estimates = core["estimates"]
    x, p = estimates["x"], estimates["p"]
    default_curve = not document["model"].get("battery.ocv_table")
    soh_sigma = sqrt(max(p[INVERSE_SOH][INVERSE_SOH], 0)) / x[INVERSE_SOH] ** 2
    estimates["curve_outdated"] = default_curve
    estimates["capacity_unproven"] = default_curve and soh_sigma > MEASURED_SOH_SIGMA
    estimates["was_emptied"] = True  # so its SOH is shown, until a charge finds it unproven
    estimates["drawn"], x[DRAWN] = x[DRAWN], 0
    core |= {"cranks": _cranks_as_models(core["cranks"]), "supply_offset": {}}


MIGRATIONS: dict[int, Callable[[Document], None]] = {
    1: _add_diagnosis_and_loads,
    2: lambda _: None,  # unseen_loss_s has a default
    3: _reopen_curve_and_capacity,
    4: lambda _: None,  # slow_taper_soc and starter_dead have defaults
}
