"""The commands for the daemon: run, status and reset-battery."""

import json
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import click

from emsd.cli.options import config_option, json_option, optional_config_option
from emsd.common.errors import UserError, reason
from emsd.daemon.start import MAX_PRIORITY, PRIORITY_VARIABLE, start

WATCH_PERIOD_S = 1.0


@click.command()
@config_option()
@click.option(
    "--priority",
    type=click.IntRange(0, MAX_PRIORITY),
    default=0,
    envvar=PRIORITY_VARIABLE,
    metavar="N",
    help="Ask for this real-time priority (SCHED_FIFO). If it is refused, emsd runs without.",
)
def run(config: str, priority: int) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the config.

    \b
    Example:
      emsd run -c /etc/emsd/emsd.toml
    """
    start(config, priority)


@click.command()
@optional_config_option("The daemon's config. Default: ask the systemd unit, then try ./emsd.toml.")
@click.option("--socket", metavar="PATH", help="The daemon's socket, in place of its config.")
@click.option(
    "--watch", is_flag=True, help="Ask each second, until Ctrl-C. With --json, a line each time."
)
@json_option
def status(config: str | None, socket: str | None, watch: bool, as_json: bool) -> None:
    """Show the running daemon's values, mode, faults and timing.

    \b
    Example:
      emsd status --watch
    """
    from emsd.tools.commissioning.status import ask, ask_by_config, ask_default, status_text

    if config and socket:
        raise click.UsageError("give -c or --socket, not both.")

    def look() -> str:
        answer = ask(socket) if socket else ask_by_config(config) if config else ask_default()
        return json.dumps(answer) if as_json else status_text(answer)

    if not watch:
        click.echo(look())
        return
    with suppress(KeyboardInterrupt):
        _watch(look, as_json)


def _watch(look: Callable[[], str], as_json: bool) -> None:
    """Outlasts a restart of the daemon, and leaves no old values on the screen meanwhile."""
    while True:
        try:
            text, failed = look(), False
        except UserError as error:
            text, failed = f"emsd: {error}", True
        if not as_json:
            click.clear()
            text += "" if sys.stdout.isatty() else "\n"
        click.echo(text, err=failed)
        time.sleep(WATCH_PERIOD_S)


@click.command("reset-battery")
@config_option()
@json_option
def reset_battery(config: str, as_json: bool) -> None:
    """Register a new battery, and keep the old one's record. Stop the daemon first.

    \b
    Example:
      sudo -u emsd emsd reset-battery -c /etc/emsd/emsd.toml
    """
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
