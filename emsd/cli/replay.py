"""The replay command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from emsd.cli.options import (
    channel_option,
    columns_option,
    json_option,
    logs_argument,
    out_option,
    refuse_to_overwrite,
)

if TYPE_CHECKING:
    from emsd.tools.logs.columns import Columns


@click.command()
@logs_argument
@click.option(
    "-c",
    "--config",
    metavar="FILE",
    help="A config file or a shipped profile. Default, for a recording: the one it was made with.",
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
    channel: str | None,
) -> None:
    """Run the core over a recording, or CSV, candump, ASC, BLF, TRC or MF4 logs."""
    from emsd.cli.printing import print_summary
    from emsd.common.schema.fields import FIELDS
    from emsd.common.vehicle import load_vehicle
    from emsd.tools.logs.log_file import log_format
    from emsd.tools.replay.replay import replay as replay_logs
    from emsd.tools.replay.trace import open_trace

    if config is None and log_format(logs[0]) != "recording":
        raise click.UsageError("Missing option '-c' / '--config': only a recording brings its own.")
    refuse_to_overwrite(out, *logs, *([Path(config)] if config else []))
    vehicle = load_vehicle(config) if config else None
    with open_trace(out, FIELDS) as write_row:
        summary = replay_logs(vehicle, logs, write_row, channel, columns)
    print_summary(summary, as_json)
