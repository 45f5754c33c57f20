"""The commands."""

import io
import json
import signal
import sys
from dataclasses import asdict
from pathlib import Path

import click

from emsd import __version__
from emsd.cli.options import (
    config_option,
    duration_option,
    hold_out_option,
    json_option,
    logs_argument,
    out_option,
    overlay_option,
    refuse_to_overwrite,
    require_scipy,
)
from emsd.cli.reset_battery import reset_battery
from emsd.cli.sim import sim
from emsd.cli.tune import tune
from emsd.errors import UserError


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="emsd")
def cli() -> None:
    """Energy management for vehicles with 12 or 24 V lead-acid batteries.

    Exit status: 0 done, 1 failed, 2 wrong usage, 78 bad configuration.
    """


@cli.command()
@config_option()
def run(config: str) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the config."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    from emsd.service import process
    from emsd.vehicle import load_vehicle

    process.run(load_vehicle(config, online=True), config)


@cli.command()
@duration_option("Stop after this many seconds. Default: at Ctrl-C.")
def demo(duration: float | None) -> None:
    """Run the daemon against a live simulated bus."""
    from emsd.demo.show import run_demo

    run_demo(duration)


@cli.command()
@config_option()
@json_option
def check(config: str, as_json: bool) -> None:
    """Validate a config, touching no hardware."""
    from emsd.config.problems import ConfigError
    from emsd.vehicle import load_vehicle

    try:
        vehicle = load_vehicle(config, online=True)
    except ConfigError as error:
        if not as_json:
            raise
        click.echo(
            json.dumps({"valid": False, "errors": [*map(asdict, error.problems)], "warnings": []})
        )
        sys.exit(error.exit_status)
    if as_json:
        warnings = [*map(asdict, vehicle.warnings)]
        click.echo(json.dumps({"valid": True, "errors": [], "warnings": warnings}))
        return
    for warning in vehicle.warnings:
        click.echo(f"warning: {warning}", err=True)
    battery = vehicle.settings.battery
    click.echo(
        f"{config} is valid: {2 * battery.cells} V, {battery.capacity_ah:g} Ah, "
        f"{battery.chemistry}, {'controls the generator' if vehicle.pwm else 'listens only'}."
    )


@cli.command()
@logs_argument
@config_option()
@out_option
@json_option
@click.option("--channel", metavar="NAME", help="Use only this channel of a CAN log.")
def replay(
    logs: tuple[Path, ...], config: str, out: Path | None, as_json: bool, channel: str | None
) -> None:
    """Run the core over CSV, candump, ASC, BLF or TRC logs."""
    from emsd.analysis.replay import replay as replay_logs
    from emsd.analysis.trace import open_trace
    from emsd.cli.report import print_summary
    from emsd.schema.fields import FIELDS
    from emsd.vehicle import load_vehicle

    refuse_to_overwrite(out, *logs, Path(config))
    vehicle = load_vehicle(config)
    with open_trace(out, FIELDS) as write_row:
        summary = replay_logs(vehicle, logs, write_row, channel)
    print_summary(summary, as_json)


@cli.command()
@logs_argument
@config_option()
@overlay_option
@hold_out_option("Keep this much of each log's end out of the fit, to test it on.")
@json_option
def fit(
    logs: tuple[Path, ...], config: str, out: Path | None, hold_out: int, as_json: bool
) -> None:
    """Fit the battery's parameters to logs with voltage and current."""
    require_scipy("fit")
    from emsd.analysis.fit import fit_battery
    from emsd.analysis.fit_data import read_series
    from emsd.analysis.overlay import overlay_toml
    from emsd.analysis.trace import replacing
    from emsd.cli.report import print_fit
    from emsd.vehicle import load_vehicle

    refuse_to_overwrite(out, *logs, Path(config))
    vehicle = load_vehicle(config)
    series = [read_series(vehicle, log, hold_out / 100) for log in logs]
    result = fit_battery(vehicle.settings, series)
    if out:
        with replacing(out) as file:
            file.write(overlay_toml(result))
    warnings = [warning for one in series for warning in one.warnings]
    if (result.rms_v["after"]["held_out"] or 0) > (result.rms_v["before"]["held_out"] or 0):
        warnings.append("the fit does worse than the config on the held-out part. Do not use it.")
    print_fit({**asdict(result), "warnings": warnings}, as_json)


cli.add_command(reset_battery)
cli.add_command(sim)
cli.add_command(tune)


def main() -> None:
    # A gateway's locale may have no Ω or °. Python already treats stderr this way.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="emsd")
    except UserError as error:
        click.echo(f"emsd: {error}", err=True)
        sys.exit(error.exit_status)
