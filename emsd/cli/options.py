"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from importlib.util import find_spec
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emsd.common.errors import UserError
from emsd.installation import DEFAULT_CONFIGS, default_config, install_advice

if TYPE_CHECKING:
    from emsd.tools.logs.columns import ColumnChoice, Columns

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_EXTRAS = {
    "alerts": ["apprise"],
    "fit": ["scipy"],
    "web": ["aiohttp", "alembic", "jinja2", "plotly", "sqlalchemy"],
}
_CONFIG = click.Path(readable=False)  # checks nothing, but lets the shell complete file names
DEFAULT_CONFIG_HELP = ", or else ".join(DEFAULT_CONFIGS)


def required_config(given: str | None, why: str = "") -> str:
    """For a command that cannot go on without one. It says which it took, as the user did not."""
    if given is not None:
        return given
    if found := default_config():
        click.echo(f"Using the config {found}.", err=True)
        return found
    raise click.UsageError(
        f"Missing option '-c' / '--config'. {why}There is no {' or '.join(DEFAULT_CONFIGS)} that "
        "this user can see. Name one with -c, write one with emsd init, or use sudo."
    )


def _config(context: click.Context, _: click.Parameter, name: str | None) -> str | None:
    completing = context.resilient_parsing
    return name if completing else required_config(name)


def config_option(default: str | None = None) -> Decorator:
    return click.option(
        "-c",
        "--config",
        type=_CONFIG,
        metavar="FILE",
        default=default,
        callback=_config,
        help="A config file, or a shipped profile: bus-24v, bus-24v-no-sensor, car-12v, monitor. "
        f"Default: {default or DEFAULT_CONFIG_HELP}.",
    )


def optional_config_option(meaning: str) -> Decorator:
    return click.option("-c", "--config", type=_CONFIG, metavar="FILE", help=meaning)


def out_file_option(metavar: str, meaning: str, **more: Any) -> Decorator:
    file = click.Path(dir_okay=False, path_type=Path)
    return click.option("--out", type=file, metavar=metavar, help=meaning, **more)


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and not isfinite(value):
        raise click.BadParameter("must be a number of seconds.")
    return value


def duration_option(meaning: str) -> Decorator:
    seconds = click.FloatRange(0, min_open=True)
    return click.option("--duration", type=seconds, metavar="S", callback=_finite, help=meaning)


def _columns(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> "Columns":
    from emsd.tools.logs.columns import parse_columns

    try:
        return parse_columns(values)
    except UserError as error:
        raise click.BadParameter(str(error)) from None


def _long_format(_: click.Context, __: click.Parameter, value: str | None) -> "list[ColumnChoice]":
    from emsd.tools.logs.columns import parse_long_format

    try:
        return parse_long_format(value)
    except UserError as error:
        raise click.BadParameter(str(error)) from None


def missing_modules(extra: str) -> list[str]:
    return [module for module in _EXTRAS[extra] if find_spec(module) is None]


def require_extra(command: str, extra: str) -> None:
    if missing := missing_modules(extra):
        raise UserError(f"{command} needs {' and '.join(missing)}. {install_advice(extra)}")


def refuse_to_overwrite(out: Path | None, *inputs: Path | str | None) -> None:
    paths = map(Path, filter(None, inputs))
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise click.UsageError(f"writing {out} would overwrite an input. Name another file.")


logs_argument = click.argument(
    "logs", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="LOG..."
)
_TABLE_OPTIONS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="FIELD=NAME",
        callback=_columns,
        help="Take a field from a CSV column or MF4 channel of another name, unit or sign: "
        "'voltage_v=Ubatt', 'current_a=-Ibatt [mA]'. 'Ubatt#2' is the second of that name. "
        "May be repeated.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="The order of day, month and year, if a log's dates leave it open.",
    ),
    click.option(
        "--long-format",
        metavar="NAME,VALUE[,UNIT]",
        callback=_long_format,
        help="For a log with one row for each reading: the columns of the signal's name, its "
        "value and its unit.",
    ),
    click.option(
        "--sheet", metavar="NAME", help="Of an xlsx file. Default: the one with the most numbers."
    ),
)


def columns_option(command: Callable[..., None]) -> Callable[..., None]:
    """The options for reading a table. The command gets them together, as `columns`."""

    @wraps(command)
    def with_columns(*, columns: "Columns", **options: Any) -> None:
        table = {name: options.pop(name) for name in ("date_order", "long_format", "sheet")}
        command(columns=replace(columns, **table), **options)

    decorated: Callable[..., None] = with_columns
    for option in reversed(_TABLE_OPTIONS):
        decorated = option(decorated)
    return decorated


channel_option = click.option(
    "--channel",
    "channels",
    multiple=True,
    metavar="[BUS=]NAME",
    help="Use this channel of a CAN log for the default bus, or for a named one. May be repeated.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out_option = out_file_option("CSV", "Write every output field to this file.")
