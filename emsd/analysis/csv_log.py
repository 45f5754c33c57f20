"""CSV logs, read row by row."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from math import inf, isfinite
from pathlib import Path
from typing import TextIO

from emsd.analysis.log_file import Warn
from emsd.errors import UserError, suggest
from emsd.schema.fields import FIELDS
from emsd.schema.inputs import INPUTS, Input

DELIMITERS = ",;\t|"
MOST_LINES_ABOVE_HEADER = 100
SAMPLED_ROWS = 1000

_BY_COLUMN = {declared.column: declared for declared in INPUTS.values()}
_NO_SAMPLE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
# Neither a commented header nor a spreadsheet's #N/A or #REF! is a comment.
_COMMENT = re.compile(r"#(?!.*time_s|N/A|[A-Z/0]+[!?])")
_TRUTH = {"true": 1.0, "false": 0.0}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": None, "\u202f": None})

Row = tuple[float, list[tuple[int, float]]]  # the time, and (index into `inputs`, value)


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter), [])


def _with_point(cell: str) -> float:
    grouped = re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d+", cell)
    return float(cell.replace(",", "") if grouped else cell)


def _with_comma(cell: str) -> float:
    if "." in cell and not re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d+", cell):
        raise ValueError(cell)
    return float(cell.replace(".", "").replace(",", "."))


class CsvLog:
    def __init__(self, path: Path, text: TextIO, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        self._line_number = 0
        self._line = ""
        lines = self._numbered(text)
        self._delimiter, self._names = self._find_header(lines)
        self._time_column = self._names.index("time_s")
        self._columns = self._input_columns()
        self.inputs: list[Input] = [_BY_COLUMN[self._names[column]] for column in self._columns]

        sample = list(islice(text, SAMPLED_ROWS))
        self._parse = self._choose_decimal_mark(sample)
        self._rows = csv.reader(self._numbered(chain(sample, text)), delimiter=self._delimiter)

    def __iter__(self) -> Iterator[Row]:
        last_time_s = -inf
        try:
            for cells in self._rows:
                if len(cells) != len(self._names) and not self._fit_to_header(cells):
                    continue
                row = self._row(cells)
                if row is None:
                    continue
                if row[0] < last_time_s:
                    raise self._error(
                        f"time_s goes back from {last_time_s:.15g} to {row[0]:.15g}. "
                        "Sort the rows by time, or split the file there."
                    )
                last_time_s = row[0]
                yield row
        except csv.Error as error:
            raise self._error(f"not valid CSV: {error}. Look for an unclosed quote.") from error

    def _numbered(self, lines: Iterator[str]) -> Iterator[str]:
        for self._line in lines:
            self._line_number += 1
            if not _COMMENT.match(self._line):
                yield self._line

    def _error(self, message: str) -> UserError:
        return UserError(f"{self._path}, line {self._line_number}: {message}")

    def _find_header(self, lines: Iterator[str]) -> tuple[str, list[str]]:
        for line in islice(lines, MOST_LINES_ABOVE_HEADER):
            for delimiter in DELIMITERS:
                cells = _split(line.lstrip("# "), delimiter)
                names = [re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower()) for cell in cells]
                if "time_s" in names:
                    return delimiter, names
        raise UserError(
            f"{self._path} has no header with a time_s column. "
            f"The first line must name time_s and any of {', '.join(_BY_COLUMN)}."
        )

    def _input_columns(self) -> list[int]:
        for name in self._names:
            if name in _BY_COLUMN or name == "time_s":
                if self._names.count(name) > 1:
                    raise self._error(f"two columns are named {name}. Remove or rename one.")
            elif name and name not in FIELDS and not name.startswith("true_"):
                self._warn(
                    f'{self._path}: column "{name}" is not used. {suggest(name, _BY_COLUMN)}'
                )
        columns = [column for column, name in enumerate(self._names) if name in _BY_COLUMN]
        if not columns:
            raise self._error(f"no input column. Name at least one of {', '.join(_BY_COLUMN)}.")
        return columns

    def _choose_decimal_mark(self, sample: list[str]) -> Callable[[str], float]:
        used = {self._time_column, *self._columns}
        cells = [
            cell.strip()
            for line in sample
            if not _COMMENT.match(line)
            for column, cell in enumerate(_split(line, self._delimiter))
            if column in used
        ]
        # 1,234 and 1.234 tell nothing: either may be a thousand and more.
        for cell in cells:
            if not _MAYBE_THOUSANDS.fullmatch(cell) and cell.rfind(",") != cell.rfind("."):
                return _with_comma if cell.rfind(",") > cell.rfind(".") else _with_point
        has_points = any("." in cell for cell in cells)
        return _with_comma if self._delimiter == ";" and not has_points else _with_point

    def _fit_to_header(self, cells: list[str]) -> bool:
        """Pad a short row. False for one that is to be left out."""
        if any(cell.strip() for cell in cells[len(self._names) :]):
            raise self._error(
                f"{len(cells)} cells under {len(self._names)} columns. "
                "With decimal commas, the cells must be separated by semicolons."
            )
        if len(cells) < len(self._names) and not self._line.endswith("\n") and self._line.strip():
            self._warn(f"{self._path}, line {self._line_number}: cut short, and left out.")
            return False
        cells += [""] * (len(self._names) - len(cells))
        return True

    def _row(self, cells: list[str]) -> Row | None:
        samples = [
            (index, value)
            for index, column in enumerate(self._columns)
            if cells[column] and (value := self._number(cells, column)) is not None
        ]
        time_s = self._number(cells, self._time_column)
        if time_s is None and not samples:
            return None
        if time_s is None or not isfinite(time_s):
            raise self._error("this row has no time_s. Fill it in, or remove the row.")
        return time_s, samples

    def _number(self, cells: list[str], column: int) -> float | None:
        cell = cells[column]
        try:
            return float(cell) if self._parse is _with_point else self._parse(cell)
        except ValueError:
            cell = cell.translate(_TYPOGRAPHY).strip().strip('"').lower()
        if cell in _NO_SAMPLE:
            return None
        try:
            return _TRUTH[cell] if cell in _TRUTH else self._parse(cell)
        except ValueError:
            mark = "point" if self._parse is _with_point else "comma"
            raise self._error(
                f'{self._names[column]} is "{cells[column][:40]}". It must be a plain number with '
                f"a decimal {mark}, like the file's others, in the unit that the name gives."
            ) from None
