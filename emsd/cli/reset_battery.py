"""The reset-battery command."""

import json
from contextlib import closing
from pathlib import Path

import click

from emsd.cli.options import config_option, json_option
from emsd.common.errors import UserError, reason


@click.command("reset-battery")
@config_option()
@json_option
def reset_battery(config: str, as_json: bool) -> None:
    """Register a new battery, and keep the old one's record. Stop the daemon first."""
    from emsd.common.storage.folder import InUseError, StateFolder
    from emsd.common.vehicle import load_vehicle

    settings = load_vehicle(config).settings
    path, kept = Path(settings.state.directory), None
    try:
        if path.exists():
            with closing(StateFolder(path)) as folder:
                folder.load(lambda warning: click.echo(f"warning: {warning}", err=True))
                kept = folder.retire()
    except InUseError:
        raise UserError(
            f"the daemon is using {path}. Stop it (systemctl stop emsd), and run this again."
        ) from None
    except OSError as error:
        raise UserError(
            f"cannot change {path}: {reason(error)}. Run this as the daemon's user."
        ) from error
    battery = settings.battery
    if battery.ocv_table or battery.initial_soh_pct != 100:
        click.echo(
            "warning: the config sets battery.ocv_table or initial_soh_pct. "
            "Remove what was fitted to the old battery.",
            err=True,
        )
    if as_json:
        click.echo(json.dumps({"old_record": kept and str(kept)}))
    elif kept:
        click.echo(f"The next start begins with a new battery. The old one's record is {kept}.")
    else:
        click.echo(f"{path} holds no battery's record, so the next start begins afresh anyway.")
