"""A config file and all that it extends, merged into one table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emsd.common import shipped
from emsd.common.config.describe import entry_type, is_section
from emsd.common.config.paths import find_config, find_path
from emsd.common.config.problems import Origin, Report
from emsd.common.config.section import IsPath
from emsd.common.config.settings import Settings
from emsd.common.config.toml_file import TOO_DEEP, read_toml, refuse
from emsd.common.errors import suggest
from emsd.common.limits import (
    MAX_CONFIG_LINE_CHARS,
    MAX_CONFIG_VALUES,
    MAX_EXTENDS_DEPTH,
    MAX_LAYERS,
    MAX_NESTING_DEPTH,
)

Table = dict[str, Any]
# An entry of these tables replaces the profile's whole, and is not merged with it.
_ENTRY = re.compile(r"(inputs|.*\.signals|.*\.more_frames\.[^.]+)\.")


def not_found(name: str) -> str:
    if Path(name).suffix or "/" in name:
        return f"no such file. The shipped profiles are {', '.join(shipped.profile_names())}."
    return f"no such file or shipped profile. {suggest(name, shipped.profile_names())}"


def merge_layers(path: Path, report: Report) -> Table:
    merged: Table = {}
    for rank, (file, table) in enumerate(_layers(path, _Reader(report), report, ())):
        _resolve_paths(table, Settings, file.parent)
        _merge(merged, table, "", Origin(file, rank, None), report)
    return merged


def _values(value: object, depth: int = 0) -> Iterator[tuple[object, int]]:
    yield value, depth
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item, depth + 1)


class _Reader:
    """Reads a config's files, and enforces the limits."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._layer_count = 0
        self._value_count = 0

    def read(self, path: Path, extends_depth: int) -> Table:
        self._layer_count += 1
        if extends_depth > MAX_EXTENDS_DEPTH:
            message = f"extends goes over the limit of {MAX_EXTENDS_DEPTH} deep. Merge some files."
            refuse(self._report.file, message, self._report)
        if self._layer_count > MAX_LAYERS:
            message = f"extends reads over the limit of {MAX_LAYERS} files. Name each only once."
            refuse(self._report.file, message, self._report)
        table = read_toml(path, self._report)
        for value, depth in _values(table):
            self._value_count += 1
            if depth > MAX_NESTING_DEPTH:
                refuse(path, TOO_DEEP, self._report)
            if self._value_count > MAX_CONFIG_VALUES:
                message = f"the config is over the limit of {MAX_CONFIG_VALUES} values. Cut it."
                refuse(path, message, self._report)
            if isinstance(value, str) and len(value) > MAX_CONFIG_LINE_CHARS:
                message = f"a text is over the limit of {MAX_CONFIG_LINE_CHARS} characters."
                refuse(path, f"{message} Look for an unclosed quote.", self._report)
        return table


def _layers(
    path: Path, reader: _Reader, report: Report, children: tuple[Path, ...]
) -> list[tuple[Path, Table]]:
    table = reader.read(path, len(children))
    extends = table.pop("extends", [])
    layers: list[tuple[Path, Table]] = []
    for name in extends if isinstance(extends, list) else [extends]:
        parent = find_config(name, path.parent) if isinstance(name, str) else None
        if parent and not _is_among(parent, (*children, path)):
            inherited = _layers(parent, reader, report, (*children, path))
            if _is_shipped_overlay(layers) and any("battery" in layer for _, layer in inherited):
                message = "name the overlay after the vehicle: this order would undo it."
                report.not_extended(path, extends, message)
            layers += inherited
            continue
        message = "must be a profile's name or a file, in quotes, or a list of them."
        if isinstance(name, str):
            message = "that file leads back to this one." if parent else not_found(name)
        report.not_extended(path, name, message)
    return [*layers, (path, table)]


def _is_among(path: Path, files: tuple[Path, ...]) -> bool:
    try:
        return any(map(path.samefile, files))
    except OSError:
        return False


def _is_shipped_overlay(layers: list[tuple[Path, Table]]) -> bool:
    return bool(layers) and all(
        file.parent == shipped.PROFILE_DIR and "battery" not in table for file, table in layers
    )


def _resolve_paths(table: Table, kind: Any, folder: Path) -> None:
    def resolved(name: object) -> object:
        if not isinstance(name, str) or not name or "\0" in name:
            return name
        return str(find_path(name, folder))

    for name, value in table.items():
        field = kind.model_fields.get(name) if is_section(kind) else None
        if field and IsPath in field.metadata:
            table[name] = [*map(resolved, value)] if isinstance(value, list) else resolved(value)
        elif isinstance(value, dict) and (inner := field.annotation if field else entry_type(kind)):
            _resolve_paths(value, inner, folder)


def _merge(merged: Table, table: Table, prefix: str, origin: Origin, report: Report) -> None:
    for name, value in table.items():
        key = prefix + name
        report.origins[key] = Origin(origin.file, origin.rank, value)
        if key == "can.dbc" and isinstance(value, list | str):
            earlier = merged.get(name)
            added = value if isinstance(value, list) else [value]
            report.origins.update({f"{key}:{dbc}": report.origins[key] for dbc in added})
            merged[name] = [*(earlier if isinstance(earlier, list) else []), *added]
        elif isinstance(value, dict):
            if _ENTRY.fullmatch(prefix) or not isinstance(merged.get(name), dict):
                merged[name] = {}
                for stale in [known for known in report.origins if known.startswith(f"{key}.")]:
                    del report.origins[stale]
            _merge(merged[name], value, f"{key}.", origin, report)
        else:
            merged[name] = value
