"""The declared settings, looked up by key and put into words."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from emsd.common.config.section import Allowed, Scaled, Section
from emsd.common.config.settings import Settings

NAMED_BUSES = ("can.buses", "lin.ports")
_KINDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    dict: "a table",
}


def is_section(annotation: Any) -> bool:
    return (
        get_origin(annotation) is None and annotation is not Any and issubclass(annotation, Section)
    )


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


def entry_type(annotation: Any) -> Any:
    """What each name in a table takes, apart from false. None if this is not a table of names."""

    def bare(kind: Any) -> Any:
        optional = type(None) in get_args(kind)
        return bare(get_args(kind)[0]) if optional or get_origin(kind) is Annotated else kind

    return bare(get_args(bare(annotation))[1]) if get_origin(bare(annotation)) is dict else None


def written_values(section: Section, prefix: str = "") -> Iterator[tuple[str, FieldInfo, Any]]:
    """As `declared`, with each value, and with the keys of each named bus in place of its table."""
    for name, field in type(section).model_fields.items():
        key, value = prefix + name, getattr(section, name)
        if isinstance(value, Section):
            yield from written_values(value, f"{key}.")
        elif key in NAMED_BUSES and any(value.values()):
            for bus in filter(value.get, value):
                yield from written_values(value[bus], f"{key}.{bus}.")
        else:
            yield key, field, value


def scaled_settings() -> list[tuple[str, Scaled]]:
    return [(key, m) for key, field in declared() for m in field.metadata if isinstance(m, Scaled)]


def locate(location: tuple[int | str, ...]) -> tuple[tuple[str, ...], FieldInfo | None, list[str]]:
    """For a place in the config: the key it belongs to, its declaration, and its table's keys."""
    parts = tuple(map(str, location))
    kind: Any = Settings
    field, siblings = None, []
    for depth, part in enumerate(parts):
        if entry := entry_type(kind):
            kind = entry
        elif is_section(kind):
            field, siblings = kind.model_fields.get(part), list(kind.model_fields)
            if field is None:
                return parts[: depth + 1], None, siblings
            kind = field.annotation
        else:
            return parts[:depth], field, siblings
    return parts, field, siblings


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
