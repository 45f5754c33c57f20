"""The check command."""

import json
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from emsd.cli.options import config_option, json_option

if TYPE_CHECKING:
    from emsd.common.vehicle import Vehicle


@click.command()
@config_option()
@click.option("--show", is_flag=True, help="Print each value with its origin, and the bytes sent.")
@json_option
def check(config: str, show: bool, as_json: bool) -> None:
    """Validate a config, touching no hardware.

    \b
    Example:
      emsd check -c van.toml --show
    """
    from emsd.common.config.load import load_settings
    from emsd.common.config.problems import ConfigError
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.commissioning.effective import effective_settings, effective_text
    from emsd.tools.commissioning.request_preview import preview_text, request_previews
    from emsd.tools.commissioning.terminal import on_one_line

    try:
        vehicle = load_vehicle(config, online=True)
    except ConfigError as error:
        if not as_json:
            raise
        click.echo(
            json.dumps({"valid": False, "errors": [*map(asdict, error.problems)], "warnings": []})
        )
        sys.exit(error.exit_status)
    settings = effective_settings(vehicle, load_settings(config)[1]) if show else []
    listen_only, previews, errors_ahead = vehicle.settings.can.listen_only, [], []
    try:
        if show:
            previews = request_previews(load_vehicle(config, controlling=True))
    except ConfigError as error:
        errors_ahead = list(error.problems)
    if as_json:
        result = {"valid": True, "errors": [], "warnings": [*map(asdict, vehicle.warnings)]}
        if show:
            result["settings"] = [*map(asdict, settings)]
            result["requests"] = [*map(asdict, previews)]
            result["errors_when_controlling"] = [*map(asdict, errors_ahead)]
        click.echo(json.dumps(result))
        return
    if show:
        click.echo(f"{effective_text(settings)}\n")
    if previews:
        click.echo(f"{preview_text(previews, listen_only)}\n")
    if errors_ahead:
        lines = ["Before can.listen_only can be false, correct these:", *map(str, errors_ahead)]
        click.echo("\n  ".join(map(on_one_line, lines)) + "\n")
    for warning in vehicle.warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo(f"{config} is valid: {describe(vehicle)}.")


def describe(vehicle: "Vehicle") -> str:
    battery = vehicle.settings.battery
    return (
        f"{2 * battery.cells} V, {battery.capacity_ah:g} Ah, "
        f"{battery.chemistry}, {'controls the generator' if vehicle.pwm else 'listens only'}"
    )
