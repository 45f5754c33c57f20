"""The commands."""

import atexit
import gc
import io
import sys

import click

from emsd import __version__
from emsd.cli.check import check
from emsd.cli.dashboard import dashboard
from emsd.cli.demo import demo
from emsd.cli.doctor import doctor
from emsd.cli.fit import fit
from emsd.cli.init import init
from emsd.cli.replay import replay
from emsd.cli.report import report
from emsd.cli.reset_battery import reset_battery
from emsd.cli.run import run
from emsd.cli.schema import schema
from emsd.cli.sim import sim
from emsd.cli.status import status
from emsd.cli.tune import tune
from emsd.common.errors import UserError, printable


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="emsd")
def cli() -> None:
    """Energy management for vehicles with 12 or 24 V lead-acid batteries.

    Exit status: 0 done, 1 failed, 2 wrong usage, 78 bad configuration.
    """


for command in (
    check, dashboard, demo, doctor, fit, init, replay, report, reset_battery, run, schema, sim,
    status, tune,
):  # fmt: skip
    cli.add_command(command)


def main() -> None:
    atexit.register(gc.freeze)  # or Python's last collections walk every library's objects
    # A gateway's locale may have no Ω or °. Python already treats stderr this way.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Where it is installed, python-can would import it, and with it numpy and pandas.
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]
    try:
        cli(prog_name="emsd")
    except UserError as error:
        click.echo(printable(f"emsd: {error}"), err=True)
        sys.exit(error.exit_status)
