"""Tables of numbers in CSV as people save it, read row by row."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from emsd.errors import UserError
from emsd.limits import LONGEST_LOG_LINE_CHARS
from emsd.textfile import bounded_lines

DELIMITERS = ",;\t|"
MOST_LINES_ABOVE_HEADER = 100
SAMPLED_ROWS = 1000

_EMPTY = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_TRUTH = {"true": 1.0, "false": 0.0}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": None, "\u202f": None})

Warn = Callable[[str], None]


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter), [])


def _with_point(cell: str) -> float:
    grouped = re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d+", cell)
    return float(cell.replace(",", "") if grouped else cell)


def _with_comma(cell: str) -> float:
    if "." in cell and not re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d+", cell):
        raise ValueError(cell)
    return float(cell.replace(".", "").replace(",", "."))


class CsvTable:
    """The header is the first line that names `key`. `wanted` says what else it should name."""

    def __init__(self, path: Path, text: TextIO, key: str, wanted: str, warn: Warn) -> None:
        self._path = path
        self._lines = bounded_lines(path, text)
        self._warn = warn
        self._line_number = 0
        self._line = ""
        self._row_chars = 0
        # Neither a commented header nor a spreadsheet's #N/A or #REF! is a comment.
        self._comment = re.compile(rf"#(?!\s*{key}|.*[,;\t|] *{key}|N/A|[A-Z/0]+[!?])")
        self._delimiter, self.names = self._find_header(key, wanted)

    def error(self, message: str) -> UserError:
        return UserError(f"{self._path}, line {self._line_number}: {message}")

    def rows(self, names: list[str]) -> Iterator[list[float | None]]:
        """The named columns of each row that has anything in them. None is an empty cell."""
        for name in names:
            if name not in self.names:
                raise self.error(f"no column is named {name}. Add it, or rename the one that is.")
            if self.names.count(name) > 1:
                raise self.error(f"two columns are named {name}. Remove or rename one.")
        columns = [self.names.index(name) for name in names]
        sample = list(islice(self._lines, SAMPLED_ROWS))
        self._parse = self._choose_decimal_mark(sample, columns)
        lines = self._numbered(chain(sample, self._lines))
        self._row_chars = 0
        try:
            for cells in csv.reader(lines, delimiter=self._delimiter):
                self._row_chars = 0
                if len(cells) == len(self.names) or self._fit_to_header(cells):
                    row = [self._number(cells, at) if cells[at] else None for at in columns]
                    if row.count(None) < len(row):
                        yield row
        except csv.Error as error:
            raise self.error(f"not valid CSV: {error}. Look for an unclosed quote.") from error

    def _numbered(self, lines: Iterator[str]) -> Iterator[str]:
        for self._line in lines:
            self._line_number += 1
            if not self._comment.match(self._line):
                # Inside quotes, a row goes on over any number of lines.
                self._row_chars += len(self._line)
                if self._row_chars > LONGEST_LOG_LINE_CHARS:
                    raise self.error(
                        f"not valid CSV: a row is over the limit of {LONGEST_LOG_LINE_CHARS} "
                        "characters. Look for an unclosed quote."
                    )
                yield self._line

    def _find_header(self, key: str, wanted: str) -> tuple[str, list[str]]:
        for line in islice(self._numbered(self._lines), MOST_LINES_ABOVE_HEADER):
            self._row_chars = 0
            for delimiter in DELIMITERS:
                cells = _split(line.lstrip("# "), delimiter)
                names = [re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower()) for cell in cells]
                if key in names:
                    return delimiter, names
        raise UserError(
            f"{self._path} has no header with a {key} column. "
            f"The first line must name {key} and {wanted}."
        )

    def _choose_decimal_mark(self, sample: list[str], used: list[int]) -> Callable[[str], float]:
        cells = [
            cell.strip()
            for line in sample
            if not self._comment.match(line)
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
        if any(cell.strip() for cell in cells[len(self.names) :]):
            raise self.error(
                f"{len(cells)} cells under {len(self.names)} columns. "
                "With decimal commas, the cells must be separated by semicolons."
            )
        if len(cells) < len(self.names) and not self._line.endswith("\n") and self._line.strip():
            self._warn(f"{self._path}, line {self._line_number}: cut short, and left out.")
            return False
        cells += [""] * (len(self.names) - len(cells))
        return True

    def _number(self, cells: list[str], column: int) -> float | None:
        cell = cells[column]
        try:
            return float(cell) if self._parse is _with_point else self._parse(cell)
        except ValueError:
            cell = cell.translate(_TYPOGRAPHY).strip().strip('"').lower()
        if cell in _EMPTY:
            return None
        try:
            return _TRUTH[cell] if cell in _TRUTH else self._parse(cell)
        except ValueError:
            mark = "point" if self._parse is _with_point else "comma"
            raise self.error(
                f'{self.names[column]} is "{cells[column][:40]}". It must be a plain number with '
                f"a decimal {mark}, like the file's others, in the unit that the name gives."
            ) from None
