"""CSV logs: a time, and samples in columns."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from io import StringIO
from math import inf, isfinite, nan
from pathlib import Path
from typing import TextIO

from emsd.common.buses.units import is_unit
from emsd.common.csv_table import CsvTable, Row, plain_name
from emsd.common.errors import UserError, Warn, reason
from emsd.tools.logs._rows import parse_plain_rows
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.timestamps import Calendar, is_timestamp

UNIX_MS_DIGITS = 13

Words = Mapping[str, Callable[[str], float]]  # for each field that is text, its meaning as a number


class CsvLog(CsvTable):
    """`names` are those of the fields, and values are in the fields' units."""

    def __init__(
        self,
        path: Path,
        text: TextIO,
        columns: Columns,
        wanted: str,
        warn: Warn,
        calendar: Calendar | None = None,
    ) -> None:
        self._columns = columns
        super().__init__(path, text, "time_s", wanted, warn)
        self._calendar = calendar or Calendar()
        self._last_time_s = -inf
        self._words: Words = {}
        units = self._units_row()
        try:
            self._uses = columns.uses(self.headings, units, lambda note: warn(f"{path}: {note}"))
        except UserError as error:
            raise self.error(str(error)) from None
        self.names = [
            use.name or ("" if name in columns.units else name)
            for use, name in zip(self._uses, self.names, strict=True)
        ]
        if "time_s" not in self.names:
            raise self.error("--column takes the time for another field. Correct it.")
        self._time_column = at = self.names.index("time_s")
        _, first_time = next(self._sample([at]), (at, ""))
        self._dated = is_timestamp(first_time)
        self._date_column = self.names.index("date") if "date" in self.names else None
        if first_time and not (self._dated or self._uses[at].unit_known):
            raise self.error(
                f'"{self.headings[at]}" has no unit that emsd knows. If it is in seconds, name it '
                f"time_s, or give --column 'time_s={self.headings[at]} [s]'."
            )

    def timed_rows(self, names: list[str]) -> Iterator[tuple[float, Row]]:
        return self._timed(self.rows(["time_s", *names]))

    def blocks(self, names: list[str], words: Words | None = None) -> Iterator["array[float]"]:
        """Rows end to end: the time, then `names`. NaN is no sample, and infinity a bad one."""
        self._words = {name: read for name, read in (words or {}).items() if name in names}
        columns = self._select(["time_s", *names])
        layout = [(at, self._uses[at].scale, self._uses[at].offset) for at in columns]
        marks = self._delimiter + ("," if self._decimal_comma else ".")
        while block := "".join(self._unread) or next(self._blocks, ""):
            self._unread.clear()
            if not (self._dated or self._words) and (
                plain := parse_plain_rows(block, marks, len(self.names), layout, self._last_time_s)
            ):
                values, lines, self._last_time_s = plain
                self._line_number += lines
            else:
                self._unread.extend(StringIO(block))
                values = array("d")
                for time_s, row in self._timed(self._unread_rows(columns)):
                    values.append(time_s)
                    values.extend([nan if x is None else x if x == x else inf for x in row])
            if values:
                yield values

    def _timed(self, rows: Iterable[Row]) -> Iterator[tuple[float, Row]]:
        for time_s, *values in rows:
            if time_s is None or not isfinite(time_s):
                raise self.error("this row has no time_s. Fill it in, or remove the row.")
            if time_s < self._last_time_s:
                raise self.error(
                    f"time_s goes back from {self._last_time_s:.15g} to {time_s:.15g}. "
                    "Sort the rows by time, or split the file there."
                )
            self._last_time_s = time_s
            yield time_s, values

    def _is_header(self, headings: list[str]) -> bool:
        return self._columns.is_header(headings)

    def _header_advice(self, wanted: str) -> str:
        if "time_s" not in self._columns.chosen:
            return super()._header_advice(wanted)
        named = ", ".join(f'"{choice.heading}"' for choice in self._columns.chosen.values())
        return f"that names {named}. Check each --column against the file's spelling."

    def _select(self, names: list[str]) -> list[int]:
        columns = super()._select(names)
        self._warn_of_odd_times(columns)
        return columns

    def _warn_of_odd_times(self, columns: list[int]) -> None:
        at, cells = self._time_column, list(self._sample(columns))
        heading, times = self.headings[at], {cell for column, cell in cells if column == at}
        readings = Counter(column for column, _ in cells if column != at)
        if self._date_column is None and max(readings.values(), default=0) > 2 * len(times) + 5:
            self._warn(
                f"{self._path}: {heading} gives the same time to several readings. A spreadsheet "
                "may have rounded it: save it with all its digits, or with its seconds."
            )
        whole_digits = min((len(re.split("[.,]", time)[0]) for time in times), default=0)
        if not self._dated and self._uses[at].scale == 1 and whole_digits >= UNIX_MS_DIGITS:
            self._warn(
                f"{self._path}: {heading} is read in seconds, but is too large for a date in "
                f"seconds. If it is in ms, give --column 'time_s={heading} [ms]'."
            )

    def _units_row(self) -> list[str]:
        """Loggers often write each column's unit under its name."""
        while self._read_more() and not self._unread[0].strip(f" \n{self._delimiter}"):
            self._take_line()
        units = [cell.strip("[]() ") for cell in self._next_texts()]
        has_values = any(cell.lstrip("+-")[:1].isdigit() and not is_unit(cell) for cell in units)
        if has_values or not any(map(is_unit, units)):
            return [""] * len(self.names)
        self._take_line()
        return (units + [""] * len(self.names))[: len(self.names)]

    def _has_decimal_commas(self, columns: list[int]) -> bool:
        return super()._has_decimal_commas(columns[self._dated :])

    def _number(self, cells: list[str], column: int) -> float | None:
        if self._dated and column == self._time_column:
            return self._seconds(cells)
        if self._words and (read := self._words.get(self.names[column])):
            word = plain_name(cells[column].strip(' \t"'))
            return read(word) if word else None
        value, use = super()._number(cells, column), self._uses[column]
        return None if value is None else value * use.scale + use.offset

    def _seconds(self, cells: list[str]) -> float | None:
        text = cells[self._time_column].strip().strip('"')
        if text and self._date_column is not None and ":" in text[:3]:
            text = cells[self._date_column].strip().strip('"') + " " + text
        try:
            return self._calendar.seconds(text) if text else None
        except ValueError as error:
            raise self.error(
                f'{self.headings[self._time_column]} is "{text[:40]}": {reason(error)}. '
                "Write times as in 2024-03-31T14:05:00.250, all with or all without an offset."
            ) from None
