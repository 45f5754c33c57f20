"""Drives of the simulated vehicles, under each strategy."""

from dataclasses import replace
from typing import Any

from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.phases import parked, trip
from emsd.tools.simulator.runs import with_strategy
from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, drive
from tests.rigs import simulated
from tests.rigs.harness import DATA, vehicle

WLTC = DATA / "cycles" / "wltc_class3b.csv"
# A car is driven day after day. Each strategy then settles at an SOC of its own.
SETTLING_TRIPS = 8
SCORED_TRIPS = 12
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


def settled(profile: str, cycle: str, strategy: str) -> float:
    """The mean corrected fuel of a trip, after days of the same trip."""
    scenario = drive(SCENARIOS["drive"], load_cycle(cycle), DRIVE_SOC_PCT)
    loop = ClosedLoop(with_strategy(vehicle(profile), strategy), scenario)
    day = (replace(scenario.phases[0], step_s=QUICK_STEP_S), parked(11 * 3600), *trip(0)[:3])
    fuels_g = [
        loop.run(day).scores()["corrected_fuel_g"] for _ in range(SETTLING_TRIPS + SCORED_TRIPS)
    ]
    return sum(fuels_g[SETTLING_TRIPS:]) / SCORED_TRIPS
