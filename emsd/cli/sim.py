"""The sim command."""

import json
import signal
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import click

from emsd.cli.options import (
    config_option,
    duration_option,
    json_option,
    out_option,
    refuse_to_overwrite,
)
from emsd.cli.simulation import SIMULATED_CONFIG, prepare, simulation_options

if TYPE_CHECKING:
    from emsd.common.vehicle import Vehicle
    from emsd.tools.simulator.scenarios import Scenario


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
