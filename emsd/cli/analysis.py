"""The commands that analyse logs and recordings: replay and report."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING

import click

from emsd.cli.options import (
    DEFAULT_CONFIG_HELP,
    channel_option,
    columns_option,
    json_option,
    logs_argument,
    optional_config_option,
    out_file_option,
    out_option,
    refuse_to_overwrite,
    require_extra,
    required_config,
)
from emsd.cli.sim import SIMULATED_CONFIG, STRATEGIES, prepare, simulation_options

if TYPE_CHECKING:
    from emsd.tools.logs.columns import Columns
    from emsd.tools.report.run import Run

_ONLY_A_RECORDING = "Only a recording brings its own. "


@click.command()
@logs_argument
@optional_config_option(
    "A config file or a shipped profile. Default: a recording's own. "
    f"For a log: {DEFAULT_CONFIG_HELP}."
)
@out_option
@json_option
@columns_option
@channel_option
def replay(
    logs: tuple[Path, ...],
    config: str | None,
    out: Path | None,
    as_json: bool,
    columns: "Columns",
    channels: tuple[str, ...],
) -> None:
    """Run the core over a recording, or CSV, xlsx, MF4 or CAN logs.

    \b
    Example:
      emsd replay drive.csv -c bus-24v --out states.csv
    """
    from emsd.cli.printing import print_summary
    from emsd.common.schema.fields import FIELDS
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.logs.log_file import log_format
    from emsd.tools.replay.replay import replay as replay_logs
    from emsd.tools.replay.trace import open_trace

    if config is None and log_format(logs[0]) != "recording":
        config = required_config(None, _ONLY_A_RECORDING)
    refuse_to_overwrite(out, *logs, config)
    vehicle = load_vehicle(config) if config else None
    with open_trace(out, FIELDS) as write_row:
        summary = replay_logs(vehicle, logs, write_row, channels, columns)
    print_summary(summary, as_json)


def _time(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    time_s = inf
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    with suppress(ValueError):  # last, as 20260301 is a date too
        time_s = float(text)
    if not isfinite(time_s):
        raise click.BadParameter("give seconds, or a date such as 2026-03-01T18:00 (UTC).")
    return time_s


@click.command()
@click.argument("sources", nargs=-1, type=click.Path(path_type=Path), metavar="[SOURCE]...")
@optional_config_option(
    "A config file or a shipped profile. "
    f"Default: a recording's own, and {SIMULATED_CONFIG} for --sim. "
    f"For a log: {DEFAULT_CONFIG_HELP}."
)
@out_file_option("HTML", "The file to write.", default="report.html", show_default=True)
@click.option("--from", "from_s", metavar="TIME", callback=_time, help="Seconds, or a UTC date.")
@click.option("--to", "to_s", metavar="TIME", callback=_time, help="The same, for the end.")
@columns_option
@channel_option
@click.option("--sim", "scenario", metavar="SCENARIO", help="Simulate this, as `emsd sim` does.")
@simulation_options
@click.option(
    "--vs",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="SOURCE",
    help="Compare with this source. Repeat it if that has several files.",
)
@click.option("--vs-config", metavar="FILE", help="Compare with a run under this config.")
@click.option("--vs-strategy", type=STRATEGIES, help="With --sim, compare with this strategy.")
@json_option
def report(
    sources: tuple[Path, ...],
    config: str | None,
    out: Path,
    from_s: float | None,
    to_s: float | None,
    columns: "Columns",
    channels: tuple[str, ...],
    scenario: str | None,
    cycle: str | None,
    soc: float | None,
    strategy: str,
    inject: tuple[str, ...],
    vs: tuple[Path, ...],
    vs_config: str | None,
    vs_strategy: str | None,
    as_json: bool,
) -> None:
    """Write one HTML file on where the charge went, with plots.

    SOURCE is a recording, a log, or a CSV that --out of replay or sim wrote.

    \b
    Examples:
      emsd report recordings/
      emsd report week.csv -c bus.toml --vs-config other.toml
      emsd report --sim drive -c car-12v --vs-strategy stock
    """
    if bool(sources) == bool(scenario):
        raise click.UsageError("name a recording or a log, or else a scenario with --sim.")
    if sources and (cycle or soc or inject or vs_strategy or strategy != "configured"):
        raise click.UsageError("--cycle, --soc, --inject and the strategies go with --sim.")
    if vs and vs_strategy:
        raise click.UsageError("compare with either --vs or --vs-strategy.")
    window = (-inf if from_s is None else from_s, inf if to_s is None else to_s)
    if window[0] >= window[1]:
        raise click.UsageError("--from must be before --to.")
    require_extra("report", "web")
    from emsd.common.replacing import replacing
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.logs.log_file import log_format
    from emsd.tools.report.page import render
    from emsd.tools.report.sources import from_output, from_replay, from_simulation, output_columns

    refuse_to_overwrite(out, *sources, *vs, config, vs_config, cycle)

    def plan(
        paths: tuple[Path, ...], config: str | None, strategy: str, what_if: bool = False
    ) -> Callable[[], "Run"]:
        if scenario and not paths:
            config = config or SIMULATED_CONFIG
            chosen = prepare(scenario, config, cycle, soc, strategy, inject)
            return partial(from_simulation, *chosen, config, window)
        vehicle = load_vehicle(config) if config else None
        if all(map(output_columns, paths)) and not (what_if or columns.chosen or columns.sheet):
            return partial(from_output, paths, vehicle, config, window)
        if not config and log_format(paths[0]) != "recording":
            config = required_config(None, _ONLY_A_RECORDING)
            refuse_to_overwrite(out, config)
            vehicle = load_vehicle(config)
        return partial(from_replay, paths, vehicle, config, columns, channels, window)

    # A mistake in the second run, or in --out, shows before the first has taken its time.
    plans = [plan(sources, config, strategy)]
    if vs or vs_config or vs_strategy:
        plans.append(plan(vs or sources, vs_config or config, vs_strategy or strategy, not vs))
    with replacing(out) as file:
        runs = [start() for start in plans]
        file.write(render(runs))
    _print_findings(runs, out, as_json)


def _print_findings(runs: list["Run"], out: Path, as_json: bool) -> None:
    from emsd.cli.printing import console_unless_json
    from emsd.tools.report.figures import figures

    warnings = list(dict.fromkeys(warning for run in runs for warning in run.warnings))
    results = list(map(figures, runs))
    if console_unless_json({"out": str(out), "runs": results, "warnings": warnings}, as_json):
        for letter, result in zip("AB", results, strict=False):
            for finding in result["findings"]:
                line = f"{f'{letter}: ' * (len(runs) - 1)}{finding['level']:8}{finding['title']}"
                click.echo(line)
        click.echo(f"Wrote {click.format_filename(out)}.")
