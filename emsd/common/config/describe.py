"""The declared settings, looked up by key and put into words."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from emsd.common.config.bus_settings import InputMapping
from emsd.common.config.section import Allowed, IsPath, Scaled, Section
from emsd.common.config.settings import Settings

_KINDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    dict: "a table",
}


def is_section(annotation: Any) -> bool:
    return get_origin(annotation) is None and issubclass(annotation, Section)


def declared(
    section: type[Section] = Settings, prefix: str = ""
) -> Iterator[tuple[str, FieldInfo]]:
    """Each setting's dotted key and declaration."""
    for name, field in section.model_fields.items():
        kind: Any = field.annotation
        if is_section(kind):
            yield from declared(kind, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def path_keys() -> list[str]:
    return [key for key, field in declared() if IsPath in field.metadata]


def scaled_settings() -> list[tuple[str, Scaled]]:
    return [(key, m) for key, field in declared() for m in field.metadata if isinstance(m, Scaled)]


def locate(location: tuple[int | str, ...]) -> tuple[tuple[str, ...], FieldInfo | None, list[str]]:
    """For a place in the config: the key it belongs to, its declaration, and its table's keys."""
    parts = tuple(map(str, location))
    section: type[Section] = Settings
    depth = 0
    if parts[0] == "inputs" and len(parts) > 2:
        section, depth = InputMapping, 2
    while True:
        field = section.model_fields.get(parts[depth])
        depth += 1
        inner: Any = field and field.annotation
        if depth == len(parts) or not (inner and is_section(inner)):
            break
        section = inner
    if get_origin(inner) is dict:
        depth += 1
    return parts[:depth], field, list(section.model_fields)


def limits(field: FieldInfo) -> list[float]:
    """A setting's lowest and highest value, if it has a range."""
    return [getattr(m, name) for m in field.metadata for name in ("ge", "le") if hasattr(m, name)]


def allowed(field: FieldInfo) -> str:
    """What a setting accepts."""
    for marker in field.metadata:
        if isinstance(marker, Allowed):
            return marker.text
    kind: Any = field.annotation
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if get_origin(kind) is Literal:
        return "one of " + ", ".join(f'"{choice}"' for choice in get_args(kind))
    if is_section(kind):
        return "a [table] of keys"
    text = _KINDS.get(get_origin(kind) or kind, "text in quotes")
    ends = limits(field)
    return f"{text} from {ends[0]:.10g} to {ends[1]:.10g}" if ends else text
