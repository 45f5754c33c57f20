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
@click.option("--show", is_flag=True, help="Print each effective value, and where it comes from.")
@json_option
def check(config: str, show: bool, as_json: bool) -> None:
    """Validate a config, touching no hardware."""
    from emsd.common.config.load import load_settings
    from emsd.common.config.problems import ConfigError
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.commissioning.effective import effective_settings, effective_text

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
    if as_json:
        result = {"valid": True, "errors": [], "warnings": [*map(asdict, vehicle.warnings)]}
        click.echo(json.dumps(result | ({"settings": [*map(asdict, settings)]} if show else {})))
        return
    if show:
        click.echo(f"{effective_text(settings)}\n")
    for warning in vehicle.warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo(f"{config} is valid: {describe(vehicle)}.")


def describe(vehicle: "Vehicle") -> str:
    battery = vehicle.settings.battery
    return (
        f"{2 * battery.cells} V, {battery.capacity_ah:g} Ah, "
        f"{battery.chemistry}, {'controls the generator' if vehicle.pwm else 'listens only'}"
    )
