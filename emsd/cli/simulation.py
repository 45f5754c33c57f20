"""The options that choose a simulation, for sim and report."""

from collections.abc import Callable
from dataclasses import replace
from math import isnan
from typing import TYPE_CHECKING, Any

import click

from emsd.common.errors import UserError, suggest

if TYPE_CHECKING:
    from emsd.common.vehicle import Vehicle
    from emsd.tools.simulator.scenarios import Scenario

SIMULATED_CONFIG = "bus-24v"
STRATEGIES = click.Choice(["configured", "stock", "constant", "uncontrolled"])
_OPTIONS = (
    click.option(
        "--cycle",
        metavar="CSV",
        help="For drive: a file of time_s and speed_kmh, or city-bus, mixed-car or downhill.",
    ),
    click.option(
        "--soc",
        type=click.FloatRange(20, 99),
        metavar="PCT",
        help="The battery's SOC at the start. Default: the scenario's; 78 for drive.",
    ),
    click.option(
        "--strategy",
        type=STRATEGIES,
        default="configured",
        show_default=True,
        help="The baselines are the stock logic, 14.4 V per 12 V, and no request at all.",
    ),
    click.option(
        "--inject",
        multiple=True,
        metavar="NAME[@START[-END]]",
        help="Give the vehicle a failure, such as sensor-frozen@20-40. May be repeated.",
    ),
)


def simulation_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def prepare(
    scenario: str,
    config: str,
    cycle: str | None,
    soc: float | None,
    strategy: str,
    inject: tuple[str, ...],
    live: bool = False,
) -> tuple["Vehicle", "Scenario", dict[str, Any]]:
    """What to simulate, and what the summary says about it."""
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.simulator.chassis import chassis_for
    from emsd.tools.simulator.cycle import load_cycle
    from emsd.tools.simulator.injected_faults import parse_injected_fault
    from emsd.tools.simulator.runs import changed, with_strategy
    from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, drive

    if scenario not in SCENARIOS:
        raise click.UsageError(f"no scenario {scenario}. {suggest(scenario, SCENARIOS)}")
    if cycle and scenario != "drive":
        raise click.UsageError("--cycle goes with the scenario drive.")
    if soc is not None and isnan(soc):
        raise click.UsageError("--soc must be a number.")
    try:
        injected_faults = tuple(map(parse_injected_fault, inject))
    except UserError as error:
        raise click.UsageError(f"--inject: {error}") from None
    chosen = replace(SCENARIOS[scenario], injected_faults=injected_faults)
    vehicle = with_strategy(changed(load_vehicle(config), chosen.changes or {}), strategy)

    settings = vehicle.settings
    if strategy == "stock" and not (settings.economy.enabled or settings.recuperation.enabled):
        raise click.UsageError("stock is a baseline for fuel economy, which this config has not.")
    about: dict[str, Any] = {"scenario": scenario, "strategy": strategy}
    if scenario == "drive":
        battery = settings.battery
        trace = load_cycle(cycle or chassis_for(battery.cells, battery.capacity_ah).default_cycle)
        chosen = drive(chosen, trace, soc or DRIVE_SOC_PCT, live)
        about |= {"cycle": trace.name, "warnings": trace.warnings}
    elif soc:
        chosen = replace(chosen, soc_pct=soc)
    return vehicle, chosen, about
