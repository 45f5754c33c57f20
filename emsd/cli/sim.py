"""The sim command, and the options that report shares with it."""

import json
import signal
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from math import inf, isnan
from pathlib import Path
from tempfile import TemporaryDirectory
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
    from emsd.common.config.settings import Settings
    from emsd.common.vehicle import Vehicle
    from emsd.tools.simulator.live import LiveVehicle
    from emsd.tools.simulator.scenarios import Scenario

SIMULATED_CONFIG = "bus-24v"
REHEARSAL_NAME = "rehearsal"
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
    from emsd.common.config.problems import ConfigError
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.simulator.chassis import chassis_for
    from emsd.tools.simulator.cycle import load_cycle
    from emsd.tools.simulator.injected_faults import parse_injected_fault
    from emsd.tools.simulator.rehearsal import rehearsal_scenario
    from emsd.tools.simulator.runs import changed, saves_fuel, with_strategy
    from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, drive

    rehearsing = live and scenario == REHEARSAL_NAME
    if scenario not in SCENARIOS and not rehearsing:
        raise click.UsageError(f"no scenario {scenario}. {suggest(scenario, SCENARIOS)}")
    if cycle and scenario != "drive":
        raise click.UsageError("--cycle goes with the scenario drive.")
    if soc is not None and isnan(soc):
        raise click.UsageError("--soc must be a number.")
    try:
        injected_faults = tuple(map(parse_injected_fault, inject))
    except UserError as error:
        raise click.UsageError(f"--inject: {error}") from None
    vehicle = load_vehicle(config)
    if live and vehicle.settings.can.listen_only:
        with suppress(ConfigError):  # the vehicle must obey once the user lets emsd send
            vehicle = load_vehicle(config, controlling=True)
    chosen = rehearsal_scenario(vehicle.settings.battery) if rehearsing else SCENARIOS[scenario]
    chosen = replace(chosen, injected_faults=injected_faults)
    vehicle = with_strategy(changed(vehicle, chosen.changes or {}), strategy)

    settings = vehicle.settings
    if strategy == "stock" and not saves_fuel(vehicle):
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
@click.argument("scenario", required=False)
@config_option(SIMULATED_CONFIG)
@simulation_options
@click.option(
    "--strategy-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="PY",
    help="Run this file's function target_v(outputs), and compare it with the baselines.",
)
@out_option
@json_option
@click.option("--live", is_flag=True, help="Run in real time on ptys, for `emsd run` to use.")
@click.option(
    "--starter-model",
    type=click.IntRange(1, 2),
    default=2,
    show_default=True,
    help="1 has the starter's inductance and every friction term.",
)
@duration_option("With --live, stop after this many seconds. Default: at Ctrl-C.")
def sim(
    scenario: str | None,
    config: str,
    cycle: str | None,
    soc: float | None,
    strategy: str,
    inject: tuple[str, ...],
    strategy_file: Path | None,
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

    With --live and no SCENARIO, you rehearse the config's own vehicle: type commands to turn its
    key and to switch its loads.

    \b
    Examples:
      emsd sim hot-climate --out drive.csv
      emsd sim drive -c car-12v --cycle downhill
    """
    from emsd.cli.printing import print_summary
    from emsd.tools.replay.trace import open_trace
    from emsd.tools.simulator.closed_loop import COLUMNS
    from emsd.tools.simulator.own_strategy import load_strategy
    from emsd.tools.simulator.runs import simulate

    if scenario is None and not live:
        raise click.UsageError("name a SCENARIO, or rehearse your vehicle with --live -c FILE.")
    scenario = scenario or REHEARSAL_NAME
    if duration and not live:
        raise click.UsageError("--duration goes with --live.")
    if strategy_file and strategy != "configured":
        raise click.UsageError("--strategy-file runs every baseline. Leave --strategy out.")
    if live and (strategy != "configured" or strategy_file):
        raise click.UsageError("with --live, the strategy is in the config of `emsd run`.")
    refuse_to_overwrite(out, Path(config), Path(cycle or config), strategy_file)
    vehicle, chosen, about = prepare(scenario, config, cycle, soc, strategy, inject, live)
    chosen = replace(chosen, starter_model=starter_model)
    if live:
        _run_live(vehicle, chosen, config, out, as_json, duration or inf)
        return
    if strategy_file:
        if vehicle.pwm is None:
            raise click.UsageError("this config sends no request, so a strategy has no effect.")
        about["strategy"] = "own"
    # What the user's code prints must not get into the JSON.
    with open_trace(out, COLUMNS) as write_row, redirect_stdout(sys.stderr):
        own = load_strategy(strategy_file) if strategy_file else None
        summary = simulate(vehicle, chosen, write_row, own)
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
    from emsd.tools.simulator.rehearsal import HELP

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # in the background, it takes no commands
    say = partial(click.echo, err=True)
    with (
        suppress(KeyboardInterrupt),
        TemporaryDirectory(prefix="emsd-sim-") as folder,
        open_trace(out, COLUMNS, live=True) as write_row,
    ):
        live_vehicle = LiveVehicle(vehicle, scenario, Path(folder), say)
        keys = _port_settings(vehicle.settings, live_vehicle)
        if scenario.interactive:  # the real vehicle's state and topics must stay its own
            keys |= {
                "vehicle_id": REHEARSAL_NAME,
                "state.directory": f"{folder}/state",
                "recorder.directory": f"{folder}/state/recordings",
                "parking.flag_file": f"{folder}/power-down",
                "status.socket": f"{folder}/status",
            }
        _print_ports(config, keys, as_json)
        if scenario.interactive and not as_json:
            say(HELP)
        live_vehicle.run(write_row, duration_s)


def _port_settings(settings: "Settings", live_vehicle: "LiveVehicle") -> dict[str, str]:
    keys: dict[str, str] = {}
    for bus, path in live_vehicle.ports.items():
        table = settings.bus_key(bus)
        if bus in settings.can_buses:
            keys |= {f"{table}.interface": "slcan", f"{table}.channel": path}
        else:
            keys[f"{table}.port"] = path
    return keys | ({"pwm_pin.chip": str(live_vehicle.pwm_chip)} if settings.pwm_pin.enabled else {})


def _print_ports(config: str, keys: dict[str, str], as_json: bool) -> None:
    if as_json:
        ports = {"can_channel": keys["can.channel"], "lin_port": keys["lin.port"]}
        click.echo(json.dumps(ports | {"settings": keys}))
        return
    tables = {"": {"extends": str(Path(config).resolve()) if Path(config).is_file() else config}}
    for key, value in keys.items():
        table, _, name = key.rpartition(".")
        tables.setdefault(table, {})[name] = value
    lines = ["# The vehicle is waiting. Save this to a file and give it to `emsd run -c`."]
    for table, values in tables.items():
        lines += [f"\n[{table}]"] if table else []
        lines += (f"{name} = {json.dumps(v, ensure_ascii=False)}" for name, v in values.items())
    click.echo("\n".join(lines))
