"""A scenario's run, with the baselines that it is compared with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from emsd.common.progress import progress
from emsd.common.vehicle import Vehicle
from emsd.controller import Strategy
from emsd.tools.replay.trace import WriteRow
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.scenarios import Scenario

CONSTANT_V_PER_CELL = 2.4


def changed(vehicle: Vehicle, changes: Mapping[str, Any]) -> Vehicle:
    """The vehicle with other values for some "section.key" settings."""
    settings = vehicle.settings
    for key, value in changes.items():
        name, _, item = key.partition(".")
        section = getattr(settings, name).model_copy(update={item: value})
        settings = settings.model_copy(update={name: section})
    return replace(vehicle, settings=settings)


def with_strategy(vehicle: Vehicle, strategy: str) -> Vehicle:
    if strategy == "uncontrolled":
        return replace(changed(vehicle, {"loads.enabled": False}), pwm=None)
    constant_v = CONSTANT_V_PER_CELL * vehicle.settings.battery.cells
    changes: dict[str, dict[str, Any]] = {
        # A stock controller does not wait until emsd's SOC is certain.
        "stock": {"modes.strategy": "stock", "estimator.trusted_sigma_pct": 25},
        "constant": {"generator.target_v": constant_v},
    }
    return changed(vehicle, changes.get(strategy, {}))


def _run(
    vehicle: Vehicle,
    scenario: Scenario,
    write_row: WriteRow | None = None,
    own: Strategy | None = None,
) -> ClosedLoop:
    loop = ClosedLoop(vehicle, scenario, write_row, strategy=own)
    max_duration_s = sum(phase.duration_s for phase in scenario.phases)
    with progress("Simulating", max_duration_s, lambda: loop.rig.plant.time_s):
        return loop.run(scenario.phases)


def saves_fuel(vehicle: Vehicle) -> bool:
    return vehicle.settings.economy.enabled or vehicle.settings.recuperation.enabled


def simulate(
    vehicle: Vehicle, scenario: Scenario, write_row: WriteRow | None, own: Strategy | None = None
) -> dict[str, Any]:
    """With a strategy of the user's own, the baselines replace the scenario's comparison."""
    run = _run(vehicle, scenario, write_row, own)
    result = {"simulated": True, **run.summary(), **run.rig.truth(), **run.scores()}
    if own:
        result["strategies"] = {"own": run.scores()} | {
            name: _run(with_strategy(vehicle, name), scenario).scores()
            for name in ("configured", "stock", "constant", "uncontrolled")
            if name != "stock" or saves_fuel(vehicle)
        }
    elif scenario.comparison and vehicle.pwm:
        key, variants = scenario.comparison
        others = {name: changed(vehicle, changes) for name, changes in variants.items()}
        result[key] = {
            name: run.scores()
            if other.settings == vehicle.settings
            else _run(other, scenario).scores()
            for name, other in others.items()
        }
    return result
