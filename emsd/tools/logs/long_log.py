"""CSV logs in the long format: each row has a time, a signal's name and one value."""

from array import array
from collections.abc import Iterator
from math import inf, isfinite, isnan
from pathlib import Path
from typing import TextIO

import numpy as np

from emsd.common.errors import UserError, Warn
from emsd.common.limits import MAX_LONG_LOG_READINGS, MAX_LONG_LOG_SIGNALS
from emsd.tools.logs.channel_rows import in_order, joined
from emsd.tools.logs.columns import Columns, ColumnUse, find_column
from emsd.tools.logs.csv_log import CsvLog, Words
from emsd.tools.logs.timestamps import Calendar, is_timestamp

Signal = tuple[str, str]  # its name in lower case, and its unit


class LongLog:
    """As a table, with a column for each signal. The rows may be in any order."""

    def __init__(
        self,
        path: Path,
        text: TextIO,
        columns: Columns,
        wanted: str,
        warn: Warn,
        calendar: Calendar | None,
    ) -> None:
        self._path = path
        self._rows = _Rows(path, text, columns, wanted, warn, calendar)
        self._units = self._rows.signals()
        self.headings = list(self._units)
        self._columns = columns.without_time()
        first_units = [units[0] for units in self._units.values()]
        try:
            self._uses = self._columns.uses(
                self.headings, first_units, lambda note: warn(f"{path}: {note}")
            )
        except UserError as error:
            raise self.error(str(error)) from None
        self.names = [use.name for use in self._uses]
        if not self.names:
            raise self.error("it has no rows under its header.")

    def error(self, message: str) -> UserError:
        return UserError(f"{self._path}: {message}")

    def blocks(self, names: list[str], words: Words | None = None) -> Iterator["array[float]"]:
        uses: dict[Signal, ColumnUse] = {}
        for name in names:
            if self.names.count(name) > 1:
                raise self.error(f"two signals are {name}. Choose one with --column.")
            heading = self.headings[self.names.index(name)]
            for unit in self._units[heading]:
                try:
                    use = self._columns.use(name, heading, unit, lambda _: None)
                except UserError as error:
                    raise self.error(str(error)) from None
                uses[heading.lower(), unit] = use
        samples = {name: array("d") for name in names}
        for name, time_s, value in self._rows.readings(uses, words or {}):
            samples[name].extend((time_s, value))
        return joined([in_order(np.array(own).reshape(-1, 2).T) for own in samples.values()])


class _Rows(CsvLog):
    """The file's own columns."""

    def _is_header(self, headings: list[str]) -> bool:
        return all(
            any(map(choice.match_score, headings)) for choice in self._columns.long_format[:2]
        )

    def _header_advice(self, wanted: str) -> str:
        named = " and ".join(f'"{choice.heading}"' for choice in self._columns.long_format[:2])
        return f"that names {named}. Check --long-format against the file's spelling."

    def _column_uses(self, units: list[str]) -> list[ColumnUse]:
        self._name_at, self._value_at, *self._unit_at = (
            find_column("in --long-format", choice, self.headings)
            for choice in self._columns.long_format
        )
        uses = self._columns.only_time().uses(self.headings, units, self._warn)
        if not any(use.name == "time_s" for use in uses):
            taken = {self._name_at, self._value_at, *self._unit_at}
            others = [at for at in range(len(self.headings)) if at not in taken]
            if not others:
                raise UserError("it has no column for the time. Export it with one.")
            dated = (at for at, cell in self._sample(others) if is_timestamp(cell))
            raise UserError(
                "no column is named as the time. Say which it is, as with "
                f"--column 'time_s={self.headings[next(dated, others[0])]}'."
            )
        return uses

    def _signal(self, cells: list[str]) -> Signal:
        name, *unit = (
            " ".join(cells[at].split()).strip('"') if at < len(cells) else ""
            for at in (self._name_at, *self._unit_at)
        )
        return name.lower(), "".join(unit)

    def signals(self) -> dict[str, list[str]]:
        """Each with the units that it comes in."""
        found: dict[Signal, str] = {}
        headings: dict[str, str] = {}  # the first spelling of each name
        with self._looking_ahead() as rows:
            for cells in rows:
                if len(cells) > self._value_at and (signal := self._signal(cells))[0]:
                    heading = " ".join(cells[self._name_at].split()).strip('"')
                    found[signal] = headings.setdefault(signal[0], heading)
                if len(found) > MAX_LONG_LOG_SIGNALS:
                    raise self.error(
                        f'"{self.headings[self._name_at]}" has over the limit of '
                        f"{MAX_LONG_LOG_SIGNALS} names. In --long-format, the names come first."
                    )
        units: dict[str, list[str]] = {}
        for (_, unit), heading in found.items():
            units.setdefault(heading, []).append(unit)
        return units

    def readings(
        self, uses: dict[Signal, ColumnUse], words: Words
    ) -> Iterator[tuple[str, float, float]]:
        """Each field's name, time and value. Infinity is a bad value."""
        used, count = [self._time_column, self._value_at], 0
        self._decimal_comma = self._has_decimal_commas(used)
        while self._read_more():
            for cells in self._unread_cells():
                use = uses.get(self._signal(cells))
                if not (use and self._is_whole(cells, max(used))):
                    continue
                if use.name in words:
                    value = self._word(words[use.name], cells[self._value_at])
                else:
                    value = self._number(cells, self._value_at)
                if value is None:
                    continue
                time_s = self._number(cells, self._time_column)
                if time_s is None or not isfinite(time_s):
                    raise self.error("this row has no time. Fill it in, or remove the row.")
                if (count := count + 1) > MAX_LONG_LOG_READINGS:
                    raise self.error(
                        f"over the limit of {MAX_LONG_LOG_READINGS} readings. Split the file."
                    )
                yield use.name, time_s, inf if isnan(value) else value * use.scale + use.offset
