"""Battery state in closed loop, against a plant that is not the estimator's model."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from emsd.common.config.core_params import core_params
from emsd.common.vehicle import Vehicle
from emsd.tools.simulator._plant import ACCESSORY
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.phases import HOUR_S, Phase, parked, trip
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs import harness
from tests.rigs.recorded import Score, score

COLUMNS = ("time_s", "soc_pct", "soc_sigma_pct", "soh_pct", "soh_sigma_pct", "true_soc_pct")
KEPT = itemgetter(*COLUMNS)
DAY_S = 24 * HOUR_S
WATCH = Phase("silent watch", 60, ACCESSORY, 25)
WATCH_AMBIENTS_C = (20, 0, 45)
PREDICTED_AFTER_S = 600


@dataclass(frozen=True)
class Seasons:
    soc: Score
    resistance_error_pct: float
    crank_error_v_per_12_v: float
    watch_errors_pct: list[float]


def vehicle(profile: str, method: str, own_curve: bool) -> Vehicle:
    """With `own_curve`, the config has the battery's rested voltages, as from a data sheet."""
    plant = Rig(harness.vehicle(profile).settings, SCENARIOS["seasons"]).plant
    table = [[pct, plant.ocv_v_at(pct)] for pct in (0, 100)]
    curve = f"battery.ocv_table = {table}" if own_curve else ""
    return harness.vehicle(profile, f'estimator.method = "{method}"\n{curve}')


def seasons(profile: str, method: str, own_curve: bool, starter_model: int) -> Seasons:
    """SOC from a cold start, and the cranks from the second."""
    rows = []
    loaded = vehicle(profile, method, own_curve)
    scenario = replace(SCENARIOS["seasons"], starter_model=starter_model)
    loop = ClosedLoop(loaded, scenario, lambda row: rows.append(KEPT(row)), raw_rows=True)
    summary = loop.run(scenario.phases).summary()

    # Each 10 s counts alike: rows are far denser while the engine runs.
    table = np.array(rows, dtype=float)
    even = np.searchsorted(table[:, 0], np.arange(0, table[-1, 0], 10))
    out = dict(zip(COLUMNS, table[even].T, strict=True))
    case = f"seasons, {profile}{', own curve' if own_curve else ''}"
    cranks = summary["cranks"]
    worst_crank_v = max(abs(c["predicted_min_v"] - c["true_min_v"]) for c in cranks[1:])
    return Seasons(
        score(case, method, out, out["true_soc_pct"], scenario.soh_pct),
        max(100 * abs(c["resistance_mohm"] / c["true_resistance_mohm"] - 1) for c in cranks),
        worst_crank_v * 6 / loaded.settings.battery.cells,
        [watch_error_pct(loop, loaded, ambient_c) for ambient_c in WATCH_AMBIENTS_C],
    )


def watch_error_pct(loop: ClosedLoop, loaded: Vehicle, ambient_c: float) -> float:
    """After a long drive and a day's soak: the time predicted ten minutes into a silent watch.

    The truth is when the plant's own usable charge reaches the reserve, or a trial crank of a copy
    of the plant dips under the limit.
    """
    loop.run((*trip(8 * HOUR_S), parked(DAY_S, ambient_c)))
    loop.run((replace(WATCH, duration_s=PREDICTED_AFTER_S),))
    predicted_s = loop.core.outputs()["silent_watch_s"]
    plant, start_s = loop.rig.plant, loop.rig.plant.time_s
    limits = core_params(loaded.settings)["start"]
    while plant.usable_pct > limits["reserve_pct"] and plant.trial_crank_min_v() > limits["min_v"]:
        loop.run((WATCH,))
    return 100 * (predicted_s / (plant.time_s - start_s) - 1)
