"""The depot's commands: dashboard, collect and fleet."""

import json
import re
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack
from ipaddress import ip_address
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from emsd.cli.broker_options import broker_options, chosen_broker
from emsd.cli.options import Decorator, json_option, require_extra
from emsd.common.errors import UserError, reason

if TYPE_CHECKING:
    from emsd.fleet.history.database import Database
    from emsd.fleet.housekeeping import Policy


def _address(_: click.Context, __: click.Parameter, value: str) -> str:
    try:
        return value if value == "localhost" else str(ip_address(value))
    except ValueError:
        raise click.BadParameter("must be an IP address, such as 127.0.0.1.") from None


def _name(_: click.Context, __: click.Parameter, value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", value):
        raise click.BadParameter("must be 1 to 32 letters, digits, - or _.")
    return value


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and not isfinite(value):
        raise click.BadParameter("must be a number.")
    return value


def database_option(meaning: str, **more: Any) -> Decorator:
    return click.option("--database", metavar="URL", help=meaning, **more)


_database_option = database_option(
    "An SQLite file, or a URL such as postgresql://emsd@localhost/fleet. "
    "Default: $EMSD_DATABASE, or else ~/.local/state/emsd/fleet.db.",
    envvar="EMSD_DATABASE",
)
_silence_option = click.option(
    "--silent-after-h",
    type=click.FloatRange(0, min_open=True),
    default=24,
    show_default=True,
    metavar="H",
    callback=_finite,
    help="A vehicle has gone silent after this many hours.",
)


def _days_option(name: str, default: int, meaning: str) -> Decorator:
    days = click.IntRange(1, 36500)
    return click.option(
        name, type=days, default=default, show_default=True, metavar="DAYS", help=meaning
    )


_COLLECTOR_OPTIONS = (
    _database_option,
    _silence_option,
    click.option("--alert", multiple=True, metavar="URL", help="Send alerts to this Apprise URL."),
    click.option(
        "--alert-file",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="The same, with one URL on each line. This keeps their tokens secret.",
    ),
    _days_option("--keep-minutes", 14, "Keep each minute's summary for this long."),
    _days_option("--keep-hours", 400, "Keep each hour's summary, and events, for this long."),
    click.option(
        "--name",
        default="main",
        show_default=True,
        callback=_name,
        help="Names the session on the broker. Each collector of a database needs its own.",
    ),
    click.option("--share", is_flag=True, help="Share the messages with the other collectors."),
    broker_options,
)


def _collector_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_COLLECTOR_OPTIONS):
        command = option(command)
    return command


def _policy(options: dict[str, Any]) -> "Policy":
    from emsd.fleet.alerts import read_destinations
    from emsd.fleet.history.thinning import Retention
    from emsd.fleet.housekeeping import Policy

    destinations = {}
    if options["alert"] or options["alert_file"]:
        require_extra("--alert", "alerts")
        destinations = read_destinations(options["alert"], options["alert_file"])
    if options["keep_hours"] < options["keep_minutes"]:
        raise click.UsageError("--keep-hours must be at least --keep-minutes.")
    retention = Retention(options["keep_minutes"], options["keep_hours"])
    return Policy(retention, 3600 * options["silent_after_h"], destinations)


@click.command()
@click.option(
    "--bind",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    callback=_address,
    help="Where to serve the page. It has no login.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8480,
    show_default=True,
    metavar="PORT",
    help="The page's port. 0 picks a free one.",
)
@click.option("--no-collect", is_flag=True, help="Leave the storing and alerts to emsd collect.")
@click.option("--no-broker", is_flag=True, help="Also show nothing live, but only the database.")
@_collector_options
def dashboard(bind: str, port: int, no_collect: bool, no_broker: bool, **options: Any) -> None:
    """Store the fleet's history, and serve it as a web page.

    Each --mqtt option overrides the config's key of that name.

    \b
    Example:
      emsd dashboard --mqtt-host broker.example.org
    """
    require_extra("dashboard", "web")
    from emsd.common.queued_logging import queued_logging
    from emsd.fleet import server
    from emsd.fleet.api import Api
    from emsd.fleet.collector import Collector

    access, policy = None if no_broker else chosen_broker(options), _policy(options)
    if policy.destinations and (no_collect or no_broker):
        raise click.UsageError("the collector sends the alerts. Give --alert to emsd collect.")
    with server.listen(bind, port) as listener, queued_logging(), ExitStack() as stack:
        database = _dashboards_database(options["database"], stack, create=not no_broker)
        broker = f"{access.host}:{access.port}" if access else None
        api = Api(database, policy.silent_after_s, broker)
        if access and not no_collect:
            collector = Collector(access, database, policy, options["name"], options["share"])
            api.watch(stack.enter_context(collector.running()))
        server.run(listener, api, access)


def _dashboards_database(url: str | None, stack: ExitStack, create: bool) -> "Database":
    """With no writable home, as on a gateway, the page must still work."""
    from emsd.fleet.history.database import Database, DatabaseError, default_path

    try:
        return Database(url, create)
    except DatabaseError as error:
        if url or default_path().is_file():
            raise
        click.echo(f"warning: {error} The history is lost at exit: give --database.", err=True)
        return Database(str(Path(stack.enter_context(TemporaryDirectory()), "fleet.db")))


@click.command()
@_collector_options
def collect(**options: Any) -> None:
    """Store the fleet's history and send alerts, with no page.

    \b
    Example:
      emsd collect --database postgresql://emsd@localhost/fleet --share --name a
    """
    require_extra("collect", "web")
    from emsd.common.queued_logging import queued_logging
    from emsd.fleet.collector import Collector
    from emsd.fleet.history.database import Database

    access, policy = chosen_broker(options), _policy(options)
    database, endings = Database(options["database"]), {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    collector = Collector(access, database, policy, options["name"], options["share"])
    with queued_logging(), collector.running():
        signal.sigwait(endings)


@click.command()
@_database_option
@_silence_option
@click.option(
    "--no-start-at",
    type=float,
    metavar="°C",
    callback=_finite,
    help="List only those that will not start at this temperature.",
)
@click.option("--all", "with_fine", is_flag=True, help="Also list those that are fine.")
@click.option(
    "--csv",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Export the list.",
)
@click.option("--retire", metavar="VEHICLE", help="Take it off the list until it reports again.")
@json_option
def fleet(
    database: str | None, silent_after_h: float, no_start_at: float | None, with_fine: bool,
    csv: Path | None, retire: str | None, as_json: bool,
) -> None:  # fmt: skip
    """List which vehicles need attention, and why.

    \b
    Example:
      emsd fleet --no-start-at -15 --csv winter.csv
    """
    require_extra("fleet", "web")
    from emsd.cli.options import refuse_to_overwrite
    from emsd.fleet import export, work_list
    from emsd.fleet.history.database import Database

    opened, now_s = Database(database, create=False), time.time()
    refuse_to_overwrite(csv, opened.name)
    if retire:
        work_list.retire(opened, retire, now_s)
    rows = work_list.read_rows(opened, now_s, 3600 * silent_after_h)
    listed = work_list.work_list(rows, work_list.Filter(no_start_at_c=no_start_at))
    if csv:
        try:
            csv.write_bytes(export.work_csv(listed["vehicles"]))
        except OSError as error:
            raise UserError(f"cannot write {csv}: {reason(error)}.") from None
    if as_json:
        click.echo(json.dumps(listed))
    else:
        click.echo(export.work_text(listed, with_fine or no_start_at is not None))
