"""The command line's entry point, and the two commands that only call a tool."""

import atexit
import gc
import io
import sys

import click

from emsd import __version__
from emsd.cli.analysis import replay, report
from emsd.cli.calibration import fit, tune
from emsd.cli.check import check
from emsd.cli.daemon import reset_battery, run, status
from emsd.cli.depot import collect, dashboard, database_option, fleet
from emsd.cli.doctor import doctor
from emsd.cli.init import init
from emsd.cli.options import duration_option, missing_modules, require_extra
from emsd.cli.sim import sim
from emsd.common.errors import UserError, printable
from emsd.installation import commit, install_advice


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Wraps a long summary, which click would cut off."""
        commands = sorted(self.commands.items())
        with formatter.section("Commands"):
            formatter.write_dl([(name, one.get_short_help_str(200)) for name, one in commands])


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        click.echo(f"emsd, version {__version__} (commit {commit()})")
        context.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and the commit, and exit.",
)
def cli() -> None:
    """Energy management for vehicles with 12 or 24 V lead-acid batteries.

    Exit status: 0 done, 1 failed, 2 wrong usage, 78 bad configuration.

    \b
    Example:
      emsd init --help
    """


for command in (
    check, collect, dashboard, doctor, fit, fleet, init, replay, report, reset_battery, run, sim,
    status, tune,
):  # fmt: skip
    cli.add_command(command)


@cli.command()
@duration_option("Stop after this many seconds. Default: at Ctrl-C.")
@click.option("--fleet", is_flag=True, help="Show the dashboard of a simulated fleet instead.")
@database_option("With --fleet: keep the simulated history here, and use it again next time.")
def demo(duration: float | None, fleet: bool, database: str | None) -> None:
    """Run the daemon against a live simulated bus.

    \b
    Example:
      emsd demo --duration 60
    """
    if fleet:
        require_extra("demo --fleet", "web")
        from emsd.tools.demo.fleet import run_fleet_demo

        run_fleet_demo(database, duration)
        return
    if database:
        raise click.UsageError("--database goes with --fleet.")
    from emsd.tools.demo.terminal import run_demo

    run_demo(duration, with_dashboard=not missing_modules("web"))


@cli.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors.

    \b
    Example:
      emsd schema > emsd.schema.json
    """
    from emsd.tools.commissioning.json_schema import schema_text

    click.echo(schema_text(), nl=False)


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
    except ModuleNotFoundError as error:
        if error.name != "numpy":  # the one dependency that a gateway does not get
            raise
        sys.exit(f"emsd: this needs numpy. {install_advice()}")
    except MemoryError:
        sys.exit("emsd: out of memory. If a log is long, split it into shorter ones.")
