"""CSV logs: a time, and samples of the inputs."""

from collections.abc import Iterator
from math import inf, isfinite
from pathlib import Path
from typing import TextIO

from emsd.csv_table import CsvTable, Warn
from emsd.errors import suggest
from emsd.schema.fields import FIELDS
from emsd.schema.inputs import INPUTS, Input

_BY_COLUMN = {declared.column: declared for declared in INPUTS.values()}

Row = tuple[float, list[tuple[int, float]]]  # the time, and (index into `inputs`, value)


def timed_rows(table: CsvTable, names: list[str]) -> Iterator[tuple[float, list[float | None]]]:
    last_time_s = -inf
    for time_s, *values in table.rows(["time_s", *names]):
        if time_s is None or not isfinite(time_s):
            raise table.error("this row has no time_s. Fill it in, or remove the row.")
        if time_s < last_time_s:
            raise table.error(
                f"time_s goes back from {last_time_s:.15g} to {time_s:.15g}. "
                "Sort the rows by time, or split the file there."
            )
        last_time_s = time_s
        yield time_s, values


class CsvLog:
    def __init__(self, path: Path, text: TextIO, warn: Warn) -> None:
        columns = ", ".join(_BY_COLUMN)
        self._table = CsvTable(path, text, "time_s", f"any of {columns}", warn)
        names = self._table.names
        for name in names:
            if name and name not in {*_BY_COLUMN, *FIELDS} and not name.startswith("true_"):
                warn(f'{path}: column "{name}" is not used. {suggest(name, _BY_COLUMN)}')
        self.inputs: list[Input] = [_BY_COLUMN[name] for name in names if name in _BY_COLUMN]
        if not self.inputs:
            raise self._table.error(f"no input column. Name at least one of {columns}.")

    def __iter__(self) -> Iterator[Row]:
        for time_s, values in timed_rows(self._table, [item.column for item in self.inputs]):
            yield time_s, [(at, value) for at, value in enumerate(values) if value is not None]
