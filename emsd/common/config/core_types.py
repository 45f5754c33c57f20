"""Which settings the core gets, and as what. The build makes the core's structs from this."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args, get_origin

from emsd.common.config.section import IsPath
from emsd.common.config.settings import Settings

CORE_SECTIONS = (
    "battery", "estimator", "start", "sensor", "engine", "generator", "regulator", "charging",
    "modes", "recuperation", "economy", "efficient_charge", "loads", "parking",
)  # fmt: skip
# The core gets other forms of these, or has no use for them.
_LEFT_OUT = ("chemistry", "ocv_curve", "pwm_points", "remote_sense", "flag_file", "run_on_s")

Kind = Literal["number", "switch", "choice", "steps", "table", "map"]


@dataclass(frozen=True)
class Member:
    key: str
    kind: Kind
    choices: tuple[str, ...] = ()


def members(section: str) -> Iterator[Member]:
    for key, field in Settings.model_fields[section].annotation.model_fields.items():  # type: ignore[union-attr]
        if key in _LEFT_OUT:
            continue
        if get_origin(field.annotation) is Literal:
            yield Member(key, "choice", get_args(field.annotation))
        elif IsPath in field.metadata:
            yield Member(key, "map")
        elif field.annotation is bool:
            yield Member(key, "switch")
        else:
            kinds: tuple[Kind, ...] = ("number", "steps", "table")
            yield Member(key, kinds[_list_depth(field.annotation)])


def _list_depth(annotation: object) -> int:
    inner = max(map(_list_depth, get_args(annotation)), default=0)
    return inner + (get_origin(annotation) is list)
