"""The init command."""

import os
import shlex
from pathlib import Path
from typing import Any

import click

from emsd.cli.check import describe
from emsd.cli.options import Decorator
from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.errors import UserError
from emsd.common.shipped import OUTPUT_OVERLAYS

# Each flag's setting, its value's name and type, and its help.
_ANSWERS: dict[str, tuple[str, str, type, str]] = {
    "--vehicle-id": ("vehicle_id", "NAME", str, "Names the vehicle in MQTT topics."),
    "--cells": ("battery.cells", "N", int, "6 for 12 V, 12 for 24 V."),
    "--capacity-ah": ("battery.capacity_ah", "AH", float, "The nameplate capacity."),
    "--chemistry": ("battery.chemistry", "NAME", str, f"One of {', '.join(CHEMISTRIES)}."),
    "--can-interface": ("can.interface", "NAME", str, "Any python-can interface."),
    "--can-channel": ("can.channel", "NAME", str, "Such as can0. A path implies slcan."),
    "--can-bitrate": ("can.bitrate", "BIT/S", int, "For an adapter that is not SocketCAN."),
    "--lin-port": ("lin.port", "PATH", str, "The UART with the LIN transceiver."),
    "--alternator-port": ("lin.ports.alternator.port", "PATH", str, "A LIN regulator's UART."),
    "--pwm-chip": ("pwm_pin.chip", "PATH", str, "The PWM pin's controller in sysfs."),
    "--mqtt-host": ("mqtt.host", "NAME", str, "The broker."),
    "--mqtt-port": ("mqtt.port", "N", int, "Its port."),
    "--state-directory": ("state.directory", "PATH", str, "Where the daemon keeps its state."),
}
_OWN_FRAME = f"""Its output is emsd's own CAN frame. The engine ECU must be set up to obey it.
For an alternator that takes commands itself, give --output with one of
{", ".join(OUTPUT_OVERLAYS)}."""
_NEXT = """
Next:
  1. Read it, and correct what differs on your vehicle.
  2. Switch the ignition on, and see which inputs arrive:
       emsd doctor -c {file}
  3. Run it, listening only, and watch it from a second terminal:
       emsd run -c {file}
       emsd status -c {file} --watch
Follow docs/fitting/commissioning.md before you set listen_only to false."""


def _answer_options() -> Decorator:
    def decorate(command: Any) -> Any:
        for flag, (key, metavar, kind, meaning) in reversed(_ANSWERS.items()):
            name = key.replace(".", "__")
            command = click.option(flag, name, metavar=metavar, type=kind, help=meaning)(command)
        return command

    return decorate


@click.command()
@click.argument("file", default="emsd.toml", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "-p",
    "--profile",
    "profiles",
    multiple=True,
    default=["bus-24v"],
    show_default=True,
    metavar="NAME",
    help="bus-24v, bus-24v-no-sensor, car-12v, monitor, or a file. Repeat it to add an overlay, "
    "such as hella-ibs.",
)
@click.option(
    "--output",
    type=click.Choice(OUTPUT_OVERLAYS),
    help="How the alternator is commanded. Default: the 6-bit CAN frame for the engine ECU.",
)
@_answer_options()
@click.option("--dbc", multiple=True, metavar="FILE", help="A further DBC. May be repeated.")
@click.option("--no-mqtt", is_flag=True, help="There is no broker.")
@click.option("--force", is_flag=True, help="Replace FILE, and the schema beside it.")
def init(
    file: Path,
    profiles: tuple[str, ...],
    output: str | None,
    dbc: tuple[str, ...],
    no_mqtt: bool,
    force: bool,
    **given: Any,
) -> None:
    """Write a first, listen-only config to FILE (default: emsd.toml).

    \b
    Example:
      emsd init -p car-12v -p hella-ibs --vehicle-id van-417 --capacity-ah 70
    """
    from emsd.common.config.problems import ConfigError
    from emsd.common.replacing import replacing
    from emsd.tools.commissioning.first_config import (
        draft_config,
        relative_if_file,
        relative_to_config,
    )
    from emsd.tools.commissioning.json_schema import SCHEMA_NAME, schema_text
    from emsd.tools.commissioning.terminal import on_one_line

    if os.path.lexists(file) and not force:
        raise UserError(f"{file} exists. Name another file, or replace it with --force.")
    if file.name == SCHEMA_NAME:
        raise click.UsageError(f"{SCHEMA_NAME} is the schema's name. Name another file.")
    if os.path.lexists(file) and os.path.realpath(file) in map(os.path.realpath, profiles):
        raise click.UsageError(f"{file} cannot extend itself. Name another file.")
    answers = {name.replace("__", "."): value for name, value in given.items() if value is not None}
    channel = answers.get("can.channel", "")
    if "/" in channel:
        answers.setdefault("can.interface", "slcan")
    elif channel.isdecimal() and answers.get("can.interface", "socketcan") != "socketcan":
        answers["can.channel"] = int(channel)
    if answers.get("state.directory"):
        answers["state.directory"] = relative_to_config(file, answers["state.directory"])
    if output and output not in profiles:
        profiles = (*profiles, output)
    if dbc:
        answers["can.dbc"] = [relative_if_file(file, name) for name in dbc]
    if no_mqtt:
        answers["mqtt.enabled"] = False

    try:
        text, vehicle = draft_config(file, profiles, answers)
    except ConfigError as error:
        flags = {key: flag for flag, (key, *_) in _ANSWERS.items() if key in answers}
        flags |= {"extends": "--profile", "can.dbc": "--dbc"}
        causes = (
            f"{flags[p.key]}: {p.message}" if p.key in flags else str(p) for p in error.problems
        )
        lines = ["nothing was written.", *map(on_one_line, causes)]
        raise click.UsageError("\n  ".join(lines)) from None
    schema = file.with_name(SCHEMA_NAME)
    for path, content in ((file, text), (schema, schema_text())):
        if force or not os.path.lexists(path):
            with replacing(path) as out:
                out.write(content)
    for warning in vehicle.warnings:
        click.echo(f"warning: {on_one_line(str(warning))}", err=True)
    click.echo(f"Wrote {on_one_line(str(file))}: {describe(vehicle)}.")
    if (
        vehicle.settings.can.request.message == "GeneratorRequest"
        and not vehicle.settings.enabled_outputs
    ):
        click.echo(_OWN_FRAME)
    click.echo(_NEXT.format(file=on_one_line(shlex.quote(str(file)))))
