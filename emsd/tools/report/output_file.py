"""Reading back the CSV that --out of replay or sim wrote."""

import csv
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

from emsd.common.errors import UserError, Warn
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.states import VERDICTS
from emsd.common.textfile import bounded_lines, decode_stream
from emsd.tools.logs.log_file import log_format, open_log
from emsd.tools.report.batches import CODES, NUMBERS

_REQUIRED_COLUMNS = {"time_s", "faults", "target_v", "charge_out_ah", *CODES}
MAX_NUMBER = 1e15


def output_columns(path: Path) -> list[str]:
    """Empty for any other kind of file."""
    if log_format(path) != "csv":
        return []
    with open_log(path) as stream:
        names = next(bounded_lines(path, decode_stream(stream)), "").strip().split(",")
    return names if set(names) >= _REQUIRED_COLUMNS else []


def output_rows(path: Path, warn: Warn) -> Iterator[dict[str, Any]]:
    with open_log(path) as stream:
        lines = enumerate(bounded_lines(path, decode_stream(stream)), start=1)
        names = next(lines)[1].strip().split(",")
        last_time_s = -inf
        for number, line in lines:
            if not line.strip(", \n"):
                continue
            try:
                cells = next(csv.reader([line]))
                if len(cells) < len(names) and not line.endswith("\n"):
                    warn(f"{path}, line {number}: cut short, and left out.")
                    return
                row = _parse(names, cells, last_time_s)
            except (ValueError, csv.Error) as error:
                raise UserError(
                    f"{path}, line {number}: {error}. Write the file again with --out."
                ) from None
            last_time_s = row["time_s"]
            yield row


def _parse(names: list[str], cells: list[str], last_time_s: float) -> dict[str, Any]:
    if len(cells) != len(names):
        raise ValueError(f"{len(cells)} cells under {len(names)} columns")
    text = dict(zip(names, cells, strict=True))
    row: dict[str, Any] = {name: _number(name, text[name]) for name in NUMBERS if text.get(name)}
    if "time_s" not in row or row["time_s"] < last_time_s:
        raise ValueError("time_s is missing or goes back")
    row |= {name: text[name] for name in CODES} | {"faults": text["faults"].split()}
    # A file of the first release has no verdict.
    row |= {name: text.get(name) or None for name in ("battery_verdict", "battery_verdict_reason")}
    for name, known in (("mode", CODES["mode"]), ("faults", FAULTS), ("battery_verdict", VERDICTS)):
        for word in row["faults"] if name == "faults" else filter(None, [row[name]]):
            if word not in known:
                raise ValueError(f"{name} has {word[:40]!r}, which this emsd does not know")
    return row


def _number(name: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = inf
    if not abs(value) < MAX_NUMBER:
        raise ValueError(f"{name} is {cell[:40]!r}, not a plausible number")
    return value
