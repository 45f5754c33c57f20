"""Which of a log's columns holds which field, and in what unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from emsd.common.buses.units import conversion, is_unit, known_units
from emsd.common.csv_table import plain_name
from emsd.common.errors import UserError, Warn, suggest
from emsd.common.schema.inputs import INPUTS

LOG_UNITS = {
    "time_s": "s",
    **{declared.column: declared.unit for declared in INPUTS.values()},
    "request_v": "V",
    "pwm_raw": "",
    "mode": "",
}

_TIME_NAMES = ("time", "timestamp", "timestamps", "time_stamp", "datetime", "date_time")
_BRACKETED = re.compile(r"(.*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_BEFORE_SUFFIX = re.compile(r"[\s_/,.-]+(?:in\s+)?|(?<=[a-z])(?=[A-Z])")
_MAX_UNIT_CHARS = 24


class Heading(NamedTuple):
    stem: str
    unit: str
    bracketed: bool


class ColumnUse(NamedTuple):
    """A column as a field."""

    name: str
    scale: float = 1
    offset: float = 0
    unit_known: bool = True


def split_unit(heading: str) -> Heading:
    """Of "U [mV]", "U (mV)", "U/mV", "U in mV" and "u_mv"."""
    if parts := _BRACKETED.fullmatch(heading):
        return Heading(plain_name(parts[1].rstrip("_")), (parts[2] or parts[3] or "").strip(), True)
    for gap in _BEFORE_SUFFIX.finditer(heading, max(len(heading) - _MAX_UNIT_CHARS, 0)):
        if is_unit(unit := heading[gap.end() :]):
            return Heading(plain_name(heading[: gap.start()]), unit, False)
    return Heading(plain_name(heading), "", False)


@dataclass(frozen=True)
class ColumnChoice:
    """One --column."""

    heading: str
    sign: int

    def match_score(self, heading: str) -> int:
        """3 if exact, 2 if only the case differs, 1 if only a unit in brackets does, else 0."""
        if plain_name(heading) == plain_name(self.heading):
            return 2 + (heading == self.heading)
        return bool(_spellings(heading) & _spellings(self.heading))


def _spellings(heading: str) -> set[str]:
    parts = split_unit(heading)
    return {plain_name(heading), *[parts.stem] * parts.bracketed}


@dataclass(frozen=True)
class Columns:
    """The fields that a log may hold, with their units, and the user's choices among them."""

    chosen: Mapping[str, ColumnChoice] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=lambda: LOG_UNITS)

    def is_header(self, headings: list[str]) -> bool:
        if choice := self.chosen.get("time_s"):
            times = [heading for heading in headings if choice.match_score(heading)]
        else:
            times = [heading for heading in headings if self._field_of(heading, "") == "time_s"]
        # A title row may say "Time", too.
        return any(split_unit(time).unit for time in times) or any(
            self._field_of(heading, "")
            or plain_name(heading) in self._by_stem
            or any(choice.match_score(heading) for choice in self.chosen.values())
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
            at = _find(name, choice, headings)
            if fields[at] in self.chosen:
                raise UserError(f'--column takes "{headings[at]}" for two fields. Correct one.')
            fields[at] = name
        return [
            self._use(name, heading, unit, warn) if name else ColumnUse("")
            for name, heading, unit in zip(fields, headings, units, strict=True)
        ]

    def _field_of(self, heading: str, unit_below: str) -> str | None:
        """By the field's own name, or by its stem with a unit: "Voltage [mV]" is voltage_v."""
        stem, unit, bracketed = split_unit(heading)
        if own := _spellings(heading) & self.units.keys():
            return own.pop()
        if stem in _TIME_NAMES and (bracketed or conversion(unit, "s")):
            return "time_s"
        name, unit = self._by_stem.get(stem), unit or unit_below
        return name if name and unit and conversion(unit, self.units[name]) else None

    @cached_property
    def _by_stem(self) -> dict[str, str]:
        return {split_unit(name).stem: name for name, unit in self.units.items() if unit}

    def _use(self, name: str, heading: str, unit_below: str, warn: Warn) -> ColumnUse:
        wanted, choice = self.units[name], self.chosen.get(name)
        stem, unit, bracketed = split_unit(heading)
        written = [unit_below, unit] if bracketed or len(unit) > 1 else [unit_below]
        if not bracketed and wanted and conversion(unit, wanted):  # "Battery A" is no current
            written.append(unit)
        if bracketed and stem == name:
            written.append(wanted)
        written = [unit for unit in dict.fromkeys(written) if unit]
        asked = split_unit(choice.heading) if choice else None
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


def _find(name: str, choice: ColumnChoice, headings: Sequence[str]) -> int:
    scores = [choice.match_score(heading) for heading in headings]
    if not any(scores):
        hint = suggest(choice.heading, headings)
        raise UserError(f'no column is named "{choice.heading}", which is to be {name}. {hint}')
    if scores.count(max(scores)) > 1:
        raise UserError(f'two columns are named "{choice.heading}". Remove or rename one.')
    return scores.index(max(scores))


def parse_columns(options: Iterable[str]) -> Columns:
    chosen = {}
    for option in options:
        name, _, heading = (part.strip() for part in option.partition("="))
        name, sign = plain_name(name), -1 if heading.startswith("-") else 1
        heading = heading.removeprefix("-").strip()
        if not heading:
            raise UserError(f'"{option}" must be FIELD=NAME, such as voltage_v=Ubatt.')
        if name not in LOG_UNITS:
            raise UserError(f"no field is named {name}. It comes first. {suggest(name, LOG_UNITS)}")
        if name in chosen:
            raise UserError(f"{name} is given twice.")
        chosen[name] = ColumnChoice(heading, sign)
    return Columns(chosen)
