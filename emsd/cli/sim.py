"""The sim command, and the options that report shares with it."""

import json
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf, isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.options import (
    config_option,
    duration_option,
    json_option,
    out_option,
    refuse_to_overwrite,
)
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


@click.command()
@click.argument("scenario")
@config_option(SIMULATED_CONFIG)
@simulation_options
@out_option
@json_option
@click.option("--live", is_flag=True, help="Run in real time on two ptys, for `emsd run` to use.")
@click.option(
    "--starter-model",
    type=click.IntRange(1, 2),
    default=2,
    show_default=True,
    help="1 has the starter's inductance and every friction term.",
)
@duration_option("With --live, stop after this many seconds. Default: at Ctrl-C.")
def sim(
    scenario: str,
    config: str,
    cycle: str | None,
    soc: float | None,
    strategy: str,
    inject: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    live: bool,
    starter_model: int,
    duration: float | None,
) -> None:
    """Run the core against a simulated vehicle, faster than real time.

    \b
    SCENARIO is drive, start, load-step, hot-climate, recharge,
    overload, errand, binary-test, sensor-modes, silent-watch,
    cold-starts, cold-starts-aged or seasons.
    """
    from emsd.cli.printing import print_summary
    from emsd.tools.replay.trace import open_trace
    from emsd.tools.simulator.closed_loop import COLUMNS
    from emsd.tools.simulator.runs import simulate

    if duration and not live:
        raise click.UsageError("--duration goes with --live.")
    if live and strategy != "configured":
        raise click.UsageError("with --live, the strategy is in the config of `emsd run`.")
    refuse_to_overwrite(out, Path(config), Path(cycle or config))
    vehicle, chosen, about = prepare(scenario, config, cycle, soc, strategy, inject, live)
    chosen = replace(chosen, starter_model=starter_model)
    if live:
        _run_live(vehicle, chosen, config, out, as_json, duration or inf)
        return
    with open_trace(out, COLUMNS) as write_row:
        summary = simulate(vehicle, chosen, write_row)
    print_summary(about | summary, as_json)


def _run_live(
    vehicle: "Vehicle",
    scenario: "Scenario",
    config: str,
    out: Path | None,
    as_json: bool,
    duration_s: float,
) -> None:
    from emsd.tools.replay.trace import open_trace
    from emsd.tools.simulator.live import COLUMNS, LiveVehicle

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), open_trace(out, COLUMNS, live=True) as write_row:
        live_vehicle = LiveVehicle(vehicle, scenario)
        _print_ports(config, live_vehicle.can.path, live_vehicle.lin.path, as_json)
        live_vehicle.run(write_row, duration_s)


def _print_ports(config: str, can_channel: str, lin_port: str, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({"can_channel": can_channel, "lin_port": lin_port}))
        return
    extends = str(Path(config).resolve()) if Path(config).is_file() else config
    click.echo(
        "# The vehicle is waiting. Save this to a file and give it to `emsd run -c`.\n"
        f"extends = {json.dumps(extends, ensure_ascii=False)}\n\n"
        f'[can]\ninterface = "slcan"\nchannel = "{can_channel}"\n\n'
        f'[lin]\nport = "{lin_port}"'
    )
