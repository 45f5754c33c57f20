"""The building blocks that settings are declared with."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from emsd.common.config.chemistry import LEAD_ACID_RANGES
from emsd.common.limits import MAX_TABLE_POINTS

REQUIRED: Any = ...


@dataclass(frozen=True)
class Allowed:
    """What a setting accepts, in words, where its type and range do not say."""

    text: str


class IsPath:
    """Marks a setting that is a path, relative to the file that holds it."""


def setting(default: Any, meaning: str, low: float | None = None, high: float | None = None) -> Any:
    return Field(default, description=meaning, ge=low, le=high)


@dataclass(frozen=True)
class Scaled:
    """A setting whose default and range go with the battery's size."""

    basis: str
    default: float
    low: float
    high: float


_BASES = {
    "V per cell": "battery.cells",
    "A per Ah": "battery.capacity_ah",
    "L per Ah": "battery.capacity_ah",
}


def scaled(unit: str, default: float, meaning: str, low: float, high: float) -> Any:
    """The config gives the whole battery's value. The default and the range are in `unit`."""
    field: Any = Field(None, description=f"{meaning} Default: {default:.3g} {unit}.")
    field.metadata += [
        Scaled(_BASES[unit], default, low, high),
        Allowed(f"a number for the whole battery, {low:g} to {high:g} {unit}"),
    ]
    return field


def cell_voltage(key: str, meaning: str) -> Any:
    """Described with the figures of lead-acid. Those of the configured chemistry apply."""
    low, high, default = LEAD_ACID_RANGES[key]
    assert default
    return scaled("V per cell", default, meaning, low, high)


def rises(values: Sequence[float]) -> bool:
    return all(earlier < later for earlier, later in pairwise(values))


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower_case)
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
OptionalPath = Annotated[Text | None, IsPath]
Names = Annotated[
    list[Text], BeforeValidator(_as_list), Allowed("a name in quotes, or a list of them")
]
Points = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]],
    Field(min_length=2, max_length=MAX_TABLE_POINTS),
]


def points(first: str, second: str) -> Allowed:
    return Allowed(f"a list of 2 to {MAX_TABLE_POINTS} [{first}, {second}] pairs")


def false_as_none(table: object) -> object:
    if not isinstance(table, dict):
        return table
    return {key: None if value is False else value for key, value in table.items()}


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        hide_input_in_errors=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _false_unsets(cls, table: object) -> object:
        """TOML has no null, so `false` takes back an optional value that a profile has set."""
        if not isinstance(table, dict):
            return table
        optional = {
            name
            for name, field in cls.model_fields.items()
            if field.default is None and field.annotation != bool | None
        }
        return {k: v for k, v in table.items() if v is not False or k not in optional}
