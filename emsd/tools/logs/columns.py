"""Which of a log's columns holds which field, and in what unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from emsd.common.buses.units import conversion, is_unit, known_units
from emsd.common.csv_table import plain_name
from emsd.common.errors import UserError, Warn, suggest
from emsd.common.schema.inputs import INPUTS
from emsd.tools.logs.headings import split_unit, without_notes

LOG_UNITS = {
    "time_s": "s",
    **{declared.column: declared.unit for declared in INPUTS.values()},
    "request_v": "V",
    "pwm_raw": "",
    "mode": "",
}

_TIME_NAMES = ("time", "timestamp", "timestamps", "time_stamp", "datetime", "date_time")
_NUMBERED = re.compile(r"(.*?)\s*#([1-9]\d{0,3})(\s*[\[(].*)?")
_TIME_FIELDS = ("time_s", "date")


class ColumnUse(NamedTuple):
    """A column as a field."""

    name: str
    scale: float = 1
    offset: float = 0
    unit_known: bool = True


@dataclass(frozen=True)
class ColumnChoice:
    """One --column."""

    heading: str
    sign: int = 1

    def match_score(self, heading: str) -> int:
        """3 if exact, 2 if only the case differs, 1 if only a unit in brackets does, else 0."""
        if plain_name(heading) == plain_name(self.heading):
            return 2 + (heading == self.heading)
        has_note = without_notes(self.heading) != self.heading  # "U (left)" is not "U (right)"
        own = {plain_name(self.heading)} if has_note else _spellings(self.heading)
        return bool(_spellings(heading) & own)

    def unnumbered(self) -> tuple["ColumnChoice", int | None]:
        """ "U#2" is the second column named U."""
        if parts := _NUMBERED.fullmatch(self.heading):
            return replace(self, heading=parts[1] + (parts[3] or "")), int(parts[2])
        return self, None

    def may_be(self, heading: str) -> bool:
        return bool(self.match_score(heading) or self.unnumbered()[0].match_score(heading))


def _spellings(heading: str) -> set[str]:
    parts = split_unit(heading)
    return {plain_name(heading), *[parts.stem] * parts.bracketed}


@dataclass(frozen=True)
class Columns:
    """The fields that a log may hold, with their units, and the user's options for tables."""

    chosen: Mapping[str, ColumnChoice] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=lambda: LOG_UNITS)
    date_order: str | None = None
    sheet: str | None = None
    long_format: Sequence[ColumnChoice] = ()  # the columns of the name, the value and the unit

    def only_time(self) -> "Columns":
        chosen = {name: one for name, one in self.chosen.items() if name in _TIME_FIELDS}
        return replace(self, chosen=chosen, units={"time_s": "s"})

    def without_time(self) -> "Columns":
        return replace(
            self,
            chosen={name: one for name, one in self.chosen.items() if name not in _TIME_FIELDS},
            units={name: unit for name, unit in self.units.items() if name != "time_s"},
        )

    def is_value(self, heading: str) -> bool:
        """Whether the column may be a field other than the time."""
        return bool(
            self._field_of(heading, "") not in (None, "time_s")
            or self._by_stem.get(plain_name(heading)) not in (None, "time_s")
            or any(one.may_be(heading) for one in self.without_time().chosen.values())
        )

    def is_header(self, headings: list[str]) -> bool:
        if choice := self.chosen.get("time_s"):
            times = [heading for heading in headings if choice.may_be(heading)]
        else:
            times = [heading for heading in headings if self._field_of(heading, "") == "time_s"]
        # A title row may say "Time", too.
        return any(split_unit(time).unit for time in times) or any(
            self._field_of(heading, "")
            or plain_name(heading) in self._by_stem
            or any(choice.may_be(heading) for choice in self.chosen.values())
            for heading in headings
            if times and heading not in times
        )

    def uses(self, headings: Sequence[str], units: Sequence[str], warn: Warn) -> list[ColumnUse]:
        """For each column. `units` are those that the file gives apart from its headings."""
        fields = [self._field_of(*column) for column in zip(headings, units, strict=True)]
        names = [plain_name(heading) for heading in headings]
        for at, name in enumerate(fields):
            if name in self.chosen or (name in names and name != names[at]):
                fields[at] = None
        for name, choice in self.chosen.items():
            at = find_column(f"to be {name}", choice, headings)
            if fields[at] in self.chosen:
                raise UserError(f'--column takes "{headings[at]}" for two fields. Correct one.')
            fields[at] = name
        if set(fields) <= {None, *_TIME_FIELDS}:
            self._take_bare_names(fields, headings, units, warn)
        return [
            self.use(name, heading, unit, warn) if name else ColumnUse("")
            for name, heading, unit in zip(fields, headings, units, strict=True)
        ]

    def _take_bare_names(
        self, fields: list[str | None], headings: Sequence[str], units: Sequence[str], warn: Warn
    ) -> None:
        """ "Voltage" is voltage_v, but only in a log that has no field under a fuller name."""
        for at, heading in enumerate(headings):
            name = self._by_stem.get(plain_name(heading))
            if name and name != "time_s" and not (fields[at] or units[at]):
                fields[at], unit = name, self.units[name]
                warn(
                    f'"{heading}" has no unit, and is read in {unit}. '
                    f"To confirm or change that, give --column '{name}={heading} [{unit}]'."
                )

    def _field_of(self, heading: str, unit_below: str) -> str | None:
        """By the field's own name, or by its stem with a unit: "Voltage [mV]" is voltage_v."""
        stem, unit, bracketed = split_unit(heading)
        if own := _spellings(heading) & self.units.keys():
            return own.pop()
        if stem in _TIME_NAMES and (bracketed or conversion(unit, "s")):
            return "time_s" if "time_s" in self.units else None
        name, unit = self._by_stem.get(stem), unit or unit_below
        return name if name and unit and conversion(unit, self.units[name]) else None

    @cached_property
    def _by_stem(self) -> dict[str, str]:
        return {split_unit(name).stem: name for name, unit in self.units.items() if unit}

    def use(self, name: str, heading: str, unit_below: str, warn: Warn) -> ColumnUse:
        wanted, choice = self.units.get(name, ""), self.chosen.get(name)
        stem, unit, bracketed = split_unit(without_notes(heading))
        written = [unit_below, unit] if bracketed or len(unit) > 1 else [unit_below]
        if not bracketed and wanted and conversion(unit, wanted):  # "Battery A" is no current
            written.append(unit)
        if bracketed and stem == name:
            written.append(wanted)
        written = [unit for unit in dict.fromkeys(written) if unit]
        asked = split_unit(without_notes(choice.heading)) if choice else None
        if asked and asked.bracketed and (asked.unit != unit or is_unit(unit)):
            if {conversion(unit, wanted) for unit in written} - {conversion(asked.unit, wanted)}:
                warn(f'"{heading}" is read in {asked.unit}, as --column says. The file differs.')
            written = [asked.unit]
        factors = {conversion(unit, wanted) for unit in written} or {(1, 0)}
        if name == "time_s" and factors == {None} and not is_unit(written[0]):
            return ColumnUse(name, unit_known=False)  # such as UTC, or hh:mm:ss
        if len(factors) > 1 or (only := factors.pop()) is None:
            raise UserError(
                f'"{heading}" is in {" and in ".join(written)}, and {name} is in {wanted}. Say '
                f"which of {', '.join(known_units(wanted))} it is in, as with "
                f"--column '{name}={heading} [{wanted}]'."
            )
        sign = choice.sign if choice else 1
        return ColumnUse(name, sign * only[0], sign * only[1], bool(written or choice))


def find_column(purpose: str, choice: ColumnChoice, headings: Sequence[str]) -> int:
    plain, number = (choice, None)
    if not any(map(choice.match_score, headings)):
        plain, number = choice.unnumbered()
    scores = [plain.match_score(heading) for heading in headings]
    found = [at for at, score in enumerate(scores) if score and (number or score == max(scores))]
    if len(found) < (number or 1):
        hint = f"Only {len(found)} have that name." if found else suggest(plain.heading, headings)
        raise UserError(f'no column is named "{choice.heading}", which is {purpose}. {hint}')
    if len(found) > 1 and not number:
        raise UserError(
            f'two columns are named "{choice.heading}". '
            f"Add #1 to the name for the first of them, or #2 for the second."
        )
    return found[(number or 1) - 1]


def parse_long_format(option: str | None) -> list[ColumnChoice]:
    if option is None:
        return []
    headings = [heading.strip() for heading in option.split(",")]
    if len(headings) not in (2, 3) or not all(headings) or len(set(headings)) < len(headings):
        raise UserError(f'"{option}" must name two or three columns, such as PID,VALUE,UNITS.')
    return [ColumnChoice(heading) for heading in headings]


def parse_columns(options: Iterable[str]) -> Columns:
    chosen = {}
    for option in options:
        name, _, heading = (part.strip() for part in option.partition("="))
        name, sign = plain_name(name), -1 if heading.startswith("-") else 1
        heading = heading.removeprefix("-").strip()
        if not heading:
            raise UserError(f'"{option}" must be FIELD=NAME, such as voltage_v=Ubatt.')
        if name not in (*LOG_UNITS, "date"):
            raise UserError(f"no field is named {name}. It comes first. {suggest(name, LOG_UNITS)}")
        if name in chosen:
            raise UserError(f"{name} is given twice.")
        chosen[name] = ColumnChoice(heading, sign)
    return Columns(chosen)
