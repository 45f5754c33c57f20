"""Simulated cars for comparing strategies by fuel and wear. The config's engine map is wrong."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from emsd.common.vehicle import Vehicle
from emsd.tools.simulator.chassis import CAR, BatteryModel, LoadModel
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.drive_summary import DAY_S, TRIPS_A_DAY, YEAR_S
from emsd.tools.simulator.maps import shipped_maps
from emsd.tools.simulator.phases import idling, parked, starting
from emsd.tools.simulator.runs import with_strategy
from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, Scenario, drive
from tests.rigs.bound import Bound
from tests.rigs.drives import QUICK_STEP_S
from tests.rigs.harness import vehicle

ACCEPTANCES = {"low": 1, "high": 3}
LOADS = {
    "constant current": LoadModel(),
    "resistive": LoadModel(resistive_share=1),
    "constant power": LoadModel(constant_power_share=1),
}
HIGHEST_V = 14.57  # car-12v's raised voltage on the simulated day
FITTED_SOC_PCT = 85
MONTHS_STEP_S = 0.05


@dataclass(frozen=True)
class Case:
    cycle: str
    acceptance: str = "low"
    loads: str = "constant current"

    @property
    def cycle_name(self) -> str:
        return Path(self.cycle).stem

    def scenario(self, step_s: float = QUICK_STEP_S) -> Scenario:
        battery = BatteryModel(acceptance_factor=ACCEPTANCES[self.acceptance])
        chassis = replace(CAR, battery=battery, loads=LOADS[self.loads])
        scenario = replace(SCENARIOS["drive"], chassis=chassis)
        scenario = drive(scenario, load_cycle(self.cycle), DRIVE_SOC_PCT)
        return replace(scenario, phases=(replace(scenario.phases[0], step_s=step_s),))


def _wrong_map() -> str:
    """12 % too high at 800 rpm, and 4 % too low at 4000 rpm."""
    _, header, *lines = shipped_maps()["car-engine.csv"].splitlines()
    rows = (
        f"{rpm},{torque},{current},{float(fuel) * (1.16 - float(rpm) / 20000):.0f}"
        for rpm, torque, current, fuel in csv.reader(lines)
    )
    return "\n".join([header, *rows])


def stock_toml(soc_pct: int) -> str:
    return f"economy = {{middle_soc_pct = {soc_pct}, discharge_above_soc_pct = {soc_pct + 5}}}"


def car(strategy: str, toml: str = "") -> Vehicle:
    with TemporaryDirectory() as folder:
        path = Path(folder, "engine.csv")
        path.write_text(_wrong_map())
        toml += f'\nefficient_charge.engine_map = "{path}"'
        if strategy in ("least-cost", "smart"):
            return vehicle("car-12v", f'{toml}\nmodes.strategy = "{strategy}"')
        return with_strategy(vehicle("car-12v", toml), strategy)


def trip(case: Case, strategy: str, toml: str = "") -> dict[str, Any]:
    """From a trusted SOC."""
    scenario = case.scenario()
    loop = ClosedLoop(car(strategy, toml), scenario).run(scenario.phases)
    return loop.summary() | loop.scores()


def bound(case: Case) -> Bound:
    scenario = case.scenario()
    return Bound(ClosedLoop(car("uncontrolled"), scenario), scenario.phases[0], HIGHEST_V)


def cost_ratio(run: dict[str, Any], least: Bound, wear_g_per_ah: float) -> float:
    """Fuel plus priced wear, over the least for the same final SOC."""
    gained_ah = run["soc_change_pct"] / 100 * CAR.capacity_ah
    cost_g = run["electricity_fuel_g"] + wear_g_per_ah * run["battery_out_ah"]
    return cost_g / least.least_g(gained_ah, wear_g_per_ah)


@dataclass(frozen=True)
class Months:
    electricity_g: float  # the mean of a trip, at equal final SOC
    all_fuel_g: float
    mean_soc_pct: float
    life_years: float
    first_recuperation: int | None  # the trip's number


def from_fresh_install(case: Case, fitted: Vehicle, days: int) -> Months:
    """Nothing is prepared, and refresh charges count."""
    scenario = replace(case.scenario(MONTHS_STEP_S), prelude=(), prelude_s=0)
    loop = ClosedLoop(fitted, replace(scenario, soc_pct=FITTED_SOC_PCT))
    (driving,) = scenario.phases
    half_day = (parked(DAY_S / TRIPS_A_DAY - driving.duration_s), *starting(2), idling(1), driving)
    trips, socs_pct = [], []
    for _ in range(TRIPS_A_DAY * days):
        trips.append(loop.run(half_day).scores())
        socs_pct.append(loop.rig.plant.soc_pct)
    # Each trip's own correction would also excuse the charge that parking took.
    gained_pct = (socs_pct[-1] - FITTED_SOC_PCT) / len(trips)
    most = max(trips, key=lambda one: abs(one["soc_change_pct"]))
    g_per_pct = (most["electricity_fuel_g"] - most["corrected_fuel_g"]) / most["soc_change_pct"]
    electricity_g = fmean(one["electricity_fuel_g"] for one in trips) - gained_pct * g_per_pct
    driving_g = fmean(one["all_fuel_g"] - one["corrected_fuel_g"] for one in trips)
    recuperated = (at for at, one in enumerate(trips, 1) if one["recuperation_without_fuel_s"])
    return Months(
        electricity_g, driving_g + electricity_g, fmean(socs_pct),
        days * DAY_S / YEAR_S / sum(loop.rig.wear.used.values()), next(recuperated, None),
    )  # fmt: skip
