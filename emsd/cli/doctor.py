"""The doctor command."""

import json
import sys
from dataclasses import asdict

import click

from emsd.cli.options import config_option, duration_option, json_option

# The core needs 10 s at a charging voltage to find a reversed current.
DEFAULT_DURATION_S = 15


@click.command()
@config_option()
@duration_option(f"Listen for this many seconds, or until Ctrl-C. Default: {DEFAULT_DURATION_S}.")
@json_option
def doctor(config: str, duration: float | None, as_json: bool) -> None:
    """Listen to the buses, and say what is missing or wrong.

    Sends no CAN frame and no command, but polls the LIN devices. Also checks the permissions, the
    broker and the state directory. Exits with 1 if something needs fixing.

    \b
    Example:
      emsd doctor -c van.toml --duration 30
    """
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.commissioning.doctor import doctor_text, examine

    vehicle, duration_s = load_vehicle(config, online=True), duration or DEFAULT_DURATION_S
    if sys.stderr.isatty():
        click.echo(f"Listening for {duration_s:g} s. No CAN frame is sent.", err=True)
    diagnosis = examine(vehicle, config, duration_s)
    click.echo(json.dumps(asdict(diagnosis)) if as_json else doctor_text(diagnosis))
    sys.exit(0 if diagnosis.ok else 1)
