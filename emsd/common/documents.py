"""JSON objects that are declared by annotations, and checked strictly against them.

The daemon checks its state at the start and at each save. pydantic would do that too, but it
would add a third to the daemon's memory.
"""

from math import isfinite
from types import NoneType, SimpleNamespace, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Self,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

_IN_WORDS = {
    bool: "true or false", int: "a whole number", float: "a finite number", str: "text",
    list: "a list", dict: "an object",
}  # fmt: skip


class Between(NamedTuple):
    """Annotates a number with its range, or a list with the range of its length."""

    low: float
    high: float


class DocumentError(ValueError):
    def __init__(self, place: str, message: str) -> None:
        super().__init__(f"{place.lstrip('.')}: {message}" if place else message)


@dataclass_transform(kw_only_default=True)
class Document(SimpleNamespace):
    """Each annotated name is a key. One that has a value in the class is optional."""

    ignores_unknown_keys: ClassVar[bool] = False

    @classmethod
    def from_json(cls, value: object, place: str = "") -> Self:
        """Raises DocumentError."""
        if not isinstance(value, dict):
            raise DocumentError(place, f"must be {_IN_WORDS[dict]}")
        kinds = cls.__annotations__
        if (unknown := value.keys() - kinds) and not cls.ignores_unknown_keys:
            raise DocumentError(f"{place}.{min(unknown)}", "unknown key")
        given = {**vars(cls), **value}
        if missing := kinds.keys() - given:
            raise DocumentError(f"{place}.{min(missing)}", "missing")
        document = cls(**{k: _checked(kind, given[k], f"{place}.{k}") for k, kind in kinds.items()})
        if flaw := document.flaw():
            raise DocumentError(place, flaw)
        return document

    def to_json(self) -> dict[str, Any]:
        return {key: _as_json(getattr(self, key)) for key in type(self).__annotations__}

    def flaw(self) -> str | None:
        """What is wrong with its values when they are taken together."""
        return None


def _as_json(value: object) -> object:
    if isinstance(value, list):
        return [*map(_as_json, value)]
    return value.to_json() if isinstance(value, Document) else value


def _checked(kind: Any, value: Any, place: str) -> Any:
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        value = _checked(arguments[0], value, place)
        size = len(value) if isinstance(value, list) else value
        for ends in arguments[1:]:
            if isinstance(ends, Between) and not ends.low <= size <= ends.high:
                subject = "its length " if isinstance(value, list) else ""
                raise DocumentError(place, f"{subject}must be from {ends.low:g} to {ends.high:g}")
        return value
    if origin in (Union, UnionType):
        (inner,) = set(arguments) - {NoneType}
        return None if value is None else _checked(inner, value, place)
    if origin is Any:
        return value
    if issubclass(origin, Document):
        return origin.from_json(value, place)
    if origin is float and type(value) is int and value.bit_length() < 1000:
        value = float(value)
    if type(value) is not origin or (origin is float and not isfinite(value)):
        raise DocumentError(place, f"must be {_IN_WORDS[origin]}")
    if origin is list:
        return [_checked(arguments[0], item, f"{place}.{at}") for at, item in enumerate(value)]
    if origin is dict:
        return {key: _checked(arguments[1], item, f"{place}.{key}") for key, item in value.items()}
    return value
