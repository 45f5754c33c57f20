"""The status command."""

import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import click

from emsd.cli.options import json_option
from emsd.common.errors import UserError

WATCH_PERIOD_S = 1.0


@click.command()
@click.option(
    "-c", "--config", metavar="FILE", help="The daemon's config. Default: ask the systemd unit."
)
@click.option("--socket", metavar="PATH", help="The daemon's socket, in place of its config.")
@click.option(
    "--watch", is_flag=True, help="Ask each second, until Ctrl-C. With --json, a line each time."
)
@json_option
def status(config: str | None, socket: str | None, watch: bool, as_json: bool) -> None:
    """Show the running daemon's values, mode, faults and timing."""
    from emsd.tools.commissioning.status import ask, ask_by_config, ask_unit, status_text

    if config and socket:
        raise click.UsageError("give -c or --socket, not both.")

    def look() -> str:
        answer = ask(socket) if socket else ask_by_config(config) if config else ask_unit()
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
