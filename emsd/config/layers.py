"""A config file and all that it extends, merged into one table."""

from pathlib import Path
from typing import Any

from emsd import shipped
from emsd.config.describe import path_keys
from emsd.config.problems import Origin, Problem, Report, as_toml
from emsd.config.toml_file import read_toml
from emsd.errors import suggest

Table = dict[str, Any]


def find_config(name: str, folder: Path) -> Path | None:
    """A file, else a shipped profile."""
    if (folder / name).is_file():
        return folder / name
    return shipped.PROFILE_DIR / f"{name}.toml" if name in shipped.profile_names() else None


def not_found(name: str) -> str:
    if Path(name).suffix or "/" in name:
        return f"no such file. The shipped profiles are {', '.join(shipped.profile_names())}."
    return f"no such file or shipped profile. {suggest(name, shipped.profile_names())}"


def merge_layers(path: Path, report: Report) -> Table:
    merged: Table = {}
    for rank, (file, table) in enumerate(_layers(path, report, ())):
        _resolve_paths(table, file.parent)
        _merge(merged, table, "", Origin(file, rank, None), report)
    return merged


def _layers(path: Path, report: Report, children: tuple[Path, ...]) -> list[tuple[Path, Table]]:
    table = read_toml(path, report)
    extends = table.pop("extends", [])
    layers: list[tuple[Path, Table]] = []
    for name in extends if isinstance(extends, list) else [extends]:
        parent = find_config(name, path.parent) if isinstance(name, str) else None
        if parent and parent.resolve() not in (*children, path.resolve()):
            inherited = _layers(parent, report, (*children, path.resolve()))
            if _is_shipped_overlay(layers) and any("battery" in layer for _, layer in inherited):
                message = "name the overlay after the vehicle: this order would undo it."
                report.errors.append(Problem(str(path), "extends", as_toml(extends), message))
                report.incomplete = True
            layers += inherited
            continue
        message = "must be a profile's name or a file, in quotes, or a list of them."
        if isinstance(name, str):
            message = "that file leads back to this one." if parent else not_found(name)
        report.errors.append(Problem(str(path), "extends", as_toml(name), message))
        report.incomplete = True
    return [*layers, (path, table)]


def _is_shipped_overlay(layers: list[tuple[Path, Table]]) -> bool:
    return bool(layers) and all(
        file.parent == shipped.PROFILE_DIR and "battery" not in table for file, table in layers
    )


def _resolve_paths(table: Table, folder: Path) -> None:
    def resolved(name: object) -> object:
        if not isinstance(name, str) or not name or "\0" in name:
            return name
        own = folder / name
        return str(own if own.exists() else shipped.data_file(name) or own)

    for key in path_keys():
        section_name, name = key.split(".")
        section = table.get(section_name)
        if isinstance(section, dict) and name in section:
            value = section[name]
            section[name] = [*map(resolved, value)] if isinstance(value, list) else resolved(value)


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
            if prefix == "inputs." or not isinstance(merged.get(name), dict):
                merged[name] = {}
                for stale in [known for known in report.origins if known.startswith(f"{key}.")]:
                    del report.origins[stale]
            _merge(merged[name], value, f"{key}.", origin, report)
        else:
            merged[name] = value
