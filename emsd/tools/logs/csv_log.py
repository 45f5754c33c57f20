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
from emsd.tools.logs.columns import Columns, ColumnUse
from emsd.tools.logs.row_order import MAX_STEP_BACK_S, sorted_blocks
from emsd.tools.logs.timestamps import Calendar, find_date_order, is_timestamp

UNIX_MS_DIGITS = 13

# The usual headings of a log with one row for each reading: the name, the value and the unit.
_LONG_HEADINGS = (
    re.compile(
        r"_?(name|pid|signal|sensor|channel|parameter|param|variable|metric|measurement|field|key"
        r"|tag|topic|entity|quantity|item)(_?(name|id))?"
    ),
    re.compile(r"_?(value|val|reading|state|phys(ical)?_?value)"),
    re.compile(r"units?"),
)
_LIKELY_TIME = re.compile(r"(?i)[\w ]{0,30}time\b[\w ()\[\]]{0,30}")

Words = Mapping[str, Callable[[str], float]]  # for each field that is text, its meaning as a number


def _first_match(pattern: re.Pattern[str], headings: list[str]) -> int | None:
    return next((at for at, one in enumerate(headings) if pattern.fullmatch(plain_name(one))), None)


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
        self._long_advice = self._likely_time = ""
        super().__init__(path, text, "time_s", wanted, warn)
        self._calendar = calendar or Calendar()
        self._last_time_s = -inf
        self._steps_back = 0
        self._words: Words = {}
        units = self._units_row()
        try:
            self._uses = self._column_uses(units)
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
        named = [use.name for use in self._uses] if "date" in columns.chosen else self.names
        self._date_column = named.index("date") if "date" in named else None
        if first_time and not (self._dated or self._uses[at].unit_known):
            raise self.error(
                f'"{self.headings[at]}" has no unit that emsd knows. If it is in seconds, name it '
                f"time_s, or give --column 'time_s={self.headings[at]} [s]'."
            )

        if self._dated:
            self._calendar.begin_log(columns.date_order or self._date_order())

    def _column_uses(self, units: list[str]) -> list[ColumnUse]:
        if advice := self._long_format_advice(self.headings):
            name_at, value_at = (_first_match(one, self.headings) for one in _LONG_HEADINGS[:2])
            others = [one for at, one in enumerate(self.headings) if at != value_at]
            names = {cell for _, cell in self._sample([name_at or 0])}
            is_mixed = len(names) > 1 or not self._columns.is_value(self.headings[value_at or 0])
            if is_mixed and not any(map(self._columns.is_value, others)):
                raise UserError(advice)
        return self._columns.uses(
            self.headings, units, lambda note: self._warn(f"{self._path}: {note}")
        )

    def _long_format_advice(self, headings: list[str]) -> str:
        found = [_first_match(pattern, headings) for pattern in _LONG_HEADINGS]
        if len(headings) < 3 or None in found[:2]:
            return ""
        named = ",".join(headings[at] for at in found if at is not None)
        return f"it seems to have one row for each reading. Give --long-format '{named}'."

    def _date_order(self) -> str | None:
        last_used = max(self._time_column, self._date_column or 0)
        with self._looking_ahead() as rows:
            times = (self._time_text(cells) for cells in rows if len(cells) > last_used)
            try:
                return find_date_order(times, self._calendar.order)
            except ValueError as error:
                self._line_number += 1
                raise self.error(f"{error}.") from None

    def timed_rows(self, names: list[str]) -> Iterator[tuple[float, Row]]:
        """They must be in order."""
        return self._timed(self.rows(["time_s", *names]), 0)

    def blocks(self, names: list[str], words: Words | None = None) -> Iterator["array[float]"]:
        """Rows end to end: the time, then `names`. NaN is no sample, and infinity a bad one."""
        self._words = {name: read for name, read in (words or {}).items() if name in names}
        columns = self._select(["time_s", *names])
        return sorted_blocks(self._blocks_as_written(columns), len(columns))

    def _blocks_as_written(self, columns: list[int]) -> Iterator[tuple["array[float]", bool]]:
        """Each with whether a time in it goes back."""
        layout = [(at, self._uses[at].scale, self._uses[at].offset) for at in columns]
        marks = self._delimiter + ("," if self._decimal_comma else ".")
        while block := "".join(self._unread) or next(self._blocks, ""):
            self._unread.clear()
            steps_back = self._steps_back
            if not (self._dated or self._words) and (
                plain := parse_plain_rows(block, marks, len(self.names), layout, self._last_time_s)
            ):
                values, lines, self._last_time_s = plain
                self._line_number += lines
            else:
                self._unread.extend(StringIO(block))
                values = array("d")
                for time_s, row in self._timed(self._unread_rows(columns), MAX_STEP_BACK_S):
                    values.append(time_s)
                    values.extend([nan if x is None else x if x == x else inf for x in row])
            if values:
                yield values, self._steps_back > steps_back

    def _timed(self, rows: Iterable[Row], max_back_s: float) -> Iterator[tuple[float, Row]]:
        for time_s, *values in rows:
            if time_s is None or not isfinite(time_s):
                raise self.error("this row has no time_s. Fill it in, or remove the row.")
            if time_s < self._last_time_s:
                self._step_back(time_s, max_back_s)
            else:
                self._last_time_s = time_s
            yield time_s, values

    def _step_back(self, time_s: float, max_back_s: float) -> None:
        step = f"time_s goes back from {self._last_time_s:.15g} to {time_s:.15g}"
        if time_s < self._last_time_s - max_back_s:
            raise self.error(
                f"{step}. Sort the rows by time. If the logger's clock was set back, as at the end "
                "of summer time, split the file there instead."
            )
        if not self._steps_back:
            self._warn(
                f"{self._path}, line {self._line_number}: {step}. "
                f"Rows that are up to {max_back_s:g} s out of order are sorted by time."
            )
        self._steps_back += 1

    def _repeated_column_advice(self, name: str) -> str:
        first, second, *_ = (self.headings[at] for at, one in enumerate(self.names) if one == name)
        choice = f"{first}#1" if plain_name(first) == plain_name(second) else first
        advice = f"two columns are named {name}. Choose one, as with --column '{name}={choice}'."
        if name == "time_s":
            advice += " If each signal has its own times, first export them on one time base."
        return advice

    def _is_header(self, headings: list[str]) -> bool:
        self._long_advice = self._long_advice or self._long_format_advice(headings)
        if len(headings) > 1 and not self._likely_time:
            self._likely_time = next(filter(_LIKELY_TIME.fullmatch, headings), "")
        return self._columns.is_header(headings)

    def _header_advice(self, wanted: str) -> str:
        if self._long_advice:
            return f"with a column for each signal: {self._long_advice}"
        if "time_s" not in self._columns.chosen:
            example = f" For example: --column 'time_s={self._likely_time}'."
            return super()._header_advice(wanted) + (example if self._likely_time else "")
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
            return self._word(read, cells[column])
        value, use = super()._number(cells, column), self._uses[column]
        return None if value is None else value * use.scale + use.offset

    @staticmethod
    def _word(read: Callable[[str], float], cell: str) -> float | None:
        word = plain_name(cell.strip(' \t"'))
        return read(word) if word else None

    def _time_text(self, cells: list[str]) -> str:
        text = cells[self._time_column].strip().strip('"')
        if text and self._date_column is not None and ":" in text[:3]:
            day = cells[self._date_column].strip().strip('"')
            text = f"{day.removesuffix('T00:00:00').removesuffix(' 00:00:00')} {text}"
        return text

    def _seconds(self, cells: list[str]) -> float | None:
        text = self._time_text(cells)
        try:
            return self._calendar.seconds(text) if text else None
        except ValueError as error:
            raise self.error(
                f'{self.headings[self._time_column]} is "{text[:40]}": {reason(error)}. '
                "Write times as in 2024-03-31T14:05:00.250, all with or all without an offset."
            ) from None
