"""Tables of numbers in CSV as people save it, read row by row."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import StringIO
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import TextIO

from emsd.common.errors import UserError, Warn
from emsd.common.limits import MAX_LOG_LINE_CHARS
from emsd.common.textfile import bounded_blocks, bounded_lines

DELIMITERS = ",;\t|"
MAX_LINES_ABOVE_HEADER = 100
MAX_COMMENTS_ABOVE_HEADER = 50_000
SAMPLED_ROWS = 1000

_EMPTY = {"", "-", "na", "n/a", "#n/a", "null", "none", "unavailable", "unknown"}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": None, "\u202f": None})
_LETTER = re.compile(r"[^\W\d]")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's #N/A or #REF! is no comment

Row = list[float | None]  # None is an empty cell


def plain_name(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().lower())


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter), [])


def _texts(line: str, delimiter: str) -> list[str]:
    """Of a header, which may be written as a comment."""
    return [cell.strip().strip('"') for cell in _split(line.lstrip("# "), delimiter)]


def possible_headers(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's cells with each delimiter."""
    return ((delimiter, _texts(line, delimiter)) for delimiter in DELIMITERS)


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
        self._text = text
        self._key = key
        self._warn = warn
        self._blocks = bounded_blocks(path, text)
        self._unread: deque[str] = deque()
        self._line_number = self._row_line_number = 0
        self._line = ""
        self._row_chars = 0
        self._decimal_comma = False
        self._warned_of_short_rows = False
        self._delimiter, self.headings = self._find_header(wanted)
        self.names = [plain_name(heading) for heading in self.headings]

    def error(self, message: str) -> UserError:
        return UserError(f"{self._path}, line {self._line_number}: {message}")

    def rows(self, names: list[str]) -> Iterator[Row]:
        """The named columns of each row that has anything in them."""
        columns = self._select(names)
        while self._read_more():
            yield from self._unread_rows(columns)

    def _select(self, names: list[str]) -> list[int]:
        for name in names:
            if name not in self.names:
                raise self.error(f"no column is named {name}. Add it, or rename the one that is.")
            if self.names.count(name) > 1:
                raise self.error(self._repeated_column_advice(name))
        columns = [self.names.index(name) for name in names]
        self._decimal_comma = self._has_decimal_commas(columns)
        return columns

    def _repeated_column_advice(self, name: str) -> str:
        return f"two columns are named {name}. Remove or rename one."

    def _unread_rows(self, columns: list[int]) -> Iterator[Row]:
        """To the end of the current block."""
        last_used = max(columns)
        for cells in self._unread_cells():
            if self._is_whole(cells, last_used):
                row = [self._number(cells, at) if cells[at] else None for at in columns]
                if row.count(None) < len(row):
                    yield row

    def _unread_cells(self) -> Iterator[list[str]]:
        try:
            for cells in csv.reader(self._row_lines(), delimiter=self._delimiter):
                if self._line_number > self._row_line_number:
                    self._check_for_stray_quote(cells)
                self._row_chars = 0
                if not self._repeats_header(cells):
                    yield cells
        except csv.Error as error:
            raise self.error(f"not valid CSV: {error}. Look for an unclosed quote.") from error

    def _repeats_header(self, cells: list[str]) -> bool:
        """Some loggers write it again after each pause."""
        return (
            len(cells) == len(self.headings)
            and cells[0].strip() == self.headings[0]
            and [cell.strip() for cell in cells] == self.headings
        )

    @contextmanager
    def _looking_ahead(self) -> Iterator[Iterator[list[str]]]:
        """All further rows, which stay unread. Bad CSV ends them, and is named when it is read."""

        def rows() -> Iterator[list[str]]:
            number = self._line_number + len(self._unread) + 1
            lines = chain(self._unread, bounded_lines(self._path, self._text, number))
            with suppress(csv.Error):
                data = filterfalse(_COMMENT.match, lines)
                yield from filterfalse(
                    self._repeats_header, csv.reader(data, delimiter=self._delimiter)
                )

        position = self._text.tell()
        yield rows()
        self._text.seek(position)

    def _check_for_stray_quote(self, cells: list[str]) -> None:
        """A note may run over several lines. One that holds a row's numbers has a stray quote."""
        for cell in cells:
            parts = re.split(f"[\n{self._delimiter}]", cell.removesuffix("\n"))
            if (
                "\n" in cell
                and len(parts) > len(self.names)
                and any(part.strip(' "-')[:1].isdigit() for part in parts[1:])
            ):
                self._line_number = self._row_line_number
                raise self.error(
                    "a quote opens here and takes in the rows below. Close it, or remove it."
                )

    def _read_more(self) -> bool:
        """False at the end of the file."""
        if not self._unread:
            self._unread.extend(StringIO(next(self._blocks, "")))
        return bool(self._unread)

    def _take_line(self) -> str:
        self._line = self._unread.popleft()
        self._line_number += 1
        return self._line

    def _row_lines(self) -> Iterator[str]:
        # Inside quotes, a row goes on over any number of lines, and so into the next block.
        while self._unread or (self._row_chars and self._read_more()):
            line = self._take_line()
            if line[0] != "#" or not self._is_comment(line):
                if not self._row_chars:
                    self._row_line_number = self._line_number
                self._row_chars += len(line)
                if self._row_chars > MAX_LOG_LINE_CHARS:
                    raise self.error(
                        f"not valid CSV: a row is over the limit of {MAX_LOG_LINE_CHARS} "
                        "characters. Look for an unclosed quote."
                    )
                yield line

    def _is_comment(self, line: str) -> bool:
        """A second header is not a comment: the columns may have changed."""
        if not _COMMENT.match(line):
            return False
        # A header has a delimiter and a word. To look for those first is much quicker.
        may_be_header = self._delimiter in line and _LETTER.search(line)
        return not (may_be_header and self._is_header(_texts(line, self._delimiter)))

    def _is_header(self, headings: list[str]) -> bool:
        return self._key in map(plain_name, headings)

    def _find_header(self, wanted: str) -> tuple[str, list[str]]:
        lines_left = MAX_LINES_ABOVE_HEADER
        while lines_left and self._line_number < MAX_COMMENTS_ABOVE_HEADER and self._read_more():
            line = self._take_line()
            lines_left -= not line.startswith("#")
            for delimiter, headings in possible_headers(line):
                if self._is_header(headings):
                    return delimiter, headings
        raise UserError(f"{self._path} has no header {self._header_advice(wanted)}")

    def _header_advice(self, wanted: str) -> str:
        return f"with a {self._key} column. The first line must name {self._key} and {wanted}."

    def _next_texts(self) -> list[str]:
        """The cells of the next line, which stays unread."""
        return _texts(self._unread[0], self._delimiter) if self._read_more() else []

    def _sample(self, columns: list[int]) -> Iterator[tuple[int, str]]:
        """The columns' first cells that are not empty. They stay unread."""
        while len(self._unread) < SAMPLED_ROWS and (block := next(self._blocks, "")):
            self._unread.extend(StringIO(block))
        for line in islice(self._unread, SAMPLED_ROWS):
            if not _COMMENT.match(line):
                cells = [cell.strip() for cell in _split(line, self._delimiter)]
                yield from ((at, cells[at]) for at in columns if at < len(cells) and cells[at])

    def _has_decimal_commas(self, columns: list[int]) -> bool:
        with_point, without = set(), set()
        for column, cell in self._sample(columns):
            # 1,234 and 1.234 are ambiguous: either mark may separate thousands.
            if not _MAYBE_THOUSANDS.fullmatch(cell) and cell.rfind(",") != cell.rfind("."):
                return cell.rfind(",") > cell.rfind(".")
            if "." in cell:
                with_point.add(column)
            elif cell.lstrip("-").isdigit():
                without.add(column)
        if not with_point or self._delimiter == ",":
            return self._delimiter == ";"
        if with_point & without:
            return True  # 1.000 below 800 is to be refused, not read as 1
        self._warn(
            f"{self._path}: the points in {self.headings[min(with_point)]} are taken for decimal "
            "points. If they separate thousands, save it without them."
        )
        return False

    def _is_whole(self, cells: list[str], last_used: int) -> bool:
        """Pads a short row. False for one that is to be left out."""
        if len(cells) == len(self.names):
            return True
        if any(cell.strip() for cell in cells[len(self.names) :]):
            raise self.error(
                f"{len(cells)} cells under {len(self.names)} columns. "
                "With decimal commas, the cells must be separated by semicolons."
            )
        if len(cells) < len(self.names) and not self._line.endswith("\n") and self._line.strip():
            self._warn(f"{self._path}, line {self._line_number}: cut short, and left out.")
            return False
        if len(cells) <= last_used and "".join(cells).strip() and not self._warned_of_short_rows:
            self._warned_of_short_rows = True
            self._warn(
                f"{self._path}, line {self._line_number}: {len(cells)} cells under "
                f"{len(self.names)} columns. In such rows the last are taken for empty: "
                "check that no other is missing."
            )
        cells += [""] * (len(self.names) - len(cells))
        return True

    def _number(self, cells: list[str], column: int) -> float | None:
        cell = cells[column]
        try:
            return _with_comma(cell) if self._decimal_comma else float(cell)
        except ValueError:
            cell = cell.translate(_TYPOGRAPHY).strip().strip('"').lower()
        if cell in _EMPTY:
            return None
        mark, parse = ("comma", _with_comma) if self._decimal_comma else ("point", _with_point)
        try:
            return _BOOLEANS[cell] if cell in _BOOLEANS else parse(cell)
        except ValueError:
            advice = (
                "That may be a thousand and more, or not. Save it without thousands separators."
                if _MAYBE_THOUSANDS.fullmatch(cell)
                else f"It must be a plain number with a decimal {mark}, like the file's others."
            )
            heading = self.headings[column]
            raise self.error(f'{heading} is "{cells[column][:40]}". {advice}') from None
