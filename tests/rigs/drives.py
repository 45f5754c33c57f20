"""Drives of the simulated vehicles, under each strategy."""

from dataclasses import replace
from typing import Any

from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.runs import with_strategy
from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, drive
from tests.rigs import simulated
from tests.rigs.harness import DATA

WLTC = DATA / "cycles" / "wltc_class3b.csv"
QUICK_STEP_S = 0.02


def run(
    profile: str, cycle: str, strategy: str = "configured", soc_pct: float = DRIVE_SOC_PCT,
    duration_s: float | None = None, step_s: float = 0, own_curve: bool = False,
) -> dict[str, Any]:  # fmt: skip
    scenario = drive(SCENARIOS["drive"], load_cycle(cycle), soc_pct)
    (phase,) = scenario.phases
    phase = replace(phase, duration_s=duration_s or phase.duration_s, step_s=step_s)
    loaded = simulated.vehicle(profile, "kalman", own_curve)
    loop = ClosedLoop(with_strategy(loaded, strategy), scenario).run((phase,))
    return loop.summary() | loop.scores()
