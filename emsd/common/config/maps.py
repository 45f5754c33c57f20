"""Efficiency maps: CSV files with a row for each point of a grid."""

from collections.abc import Sequence
from io import StringIO
from itertools import product
from math import isfinite
from pathlib import Path
from typing import Any

from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.csv_table import CsvTable
from emsd.common.errors import UserError, cannot_read
from emsd.common.limits import MAX_AXIS_POINTS, MAX_GRID_POINTS, MAX_MAP_BYTES
from emsd.common.textfile import read_text

Point = tuple[float, ...]
Grid = dict[str, Any]

# Each map's three axes and its value.
_COLUMNS = {
    ("efficient_charge", "engine_map"): "engine_rpm torque_pct generator_a fuel_g_per_kwh",
    ("generator", "efficiency_map"): "engine_rpm generator_a generator_temp_c efficiency_pct",
}
# A map's highest entry must lie between these, or it is in another unit.
_MAXIMUM_RANGES = {
    "engine_rpm": (100, 20000),
    "torque_pct": (2, 125),
    "generator_a": (1, 3000),
    "generator_temp_c": (-50, 250),
    "fuel_g_per_kwh": (50, 100000),
    "efficiency_pct": (2, 100),
}


def load_maps(settings: Settings, report: Report) -> dict[tuple[str, str], Grid]:
    grids = {}
    for (section, key), columns in _COLUMNS.items():
        grids[section, key] = _core_grid([[], [], []], [])
        name = getattr(getattr(settings, section), key)
        try:
            if name:
                grids[section, key] = _read_grid(Path(name), columns.split())
        except UserError as error:
            report.unusable(f"{section}.{key}", str(error))
    return grids


def _core_grid(axes: Sequence[list[float]], values: list[float]) -> Grid:
    return {
        "counts": [len(axis) for axis in axes],
        "axes": [axis + [0] * (MAX_AXIS_POINTS - len(axis)) for axis in axes],
        "values": values + [0] * (MAX_GRID_POINTS - len(values)),
    }


def _refuse(warning: str) -> None:
    raise UserError(warning)


def _read_points(path: Path, names: list[str]) -> dict[Point, float]:
    points: dict[Point, float] = {}
    try:
        text = StringIO(read_text(path, MAX_MAP_BYTES))
    except OSError as error:
        raise cannot_read(path, error) from error
    table = CsvTable(path, text, names[0], ", ".join(names[1:]), _refuse)
    for row in table.rows(names):
        numbers = [cell for cell in row if cell is not None and isfinite(cell)]
        if len(numbers) < len(names):
            raise table.error(f"each of {', '.join(names)} needs a number.")
        if points.setdefault(tuple(numbers[:-1]), numbers[-1]) != numbers[-1]:
            raise table.error("an earlier row gives this point another value.")
        if len(points) > MAX_GRID_POINTS:
            raise table.error(f"over {MAX_GRID_POINTS} points. Thin the map out.")
    if not points:
        raise UserError(f"{path} has no rows under its header.")
    return points


def _read_grid(path: Path, names: list[str]) -> Grid:
    points = _read_points(path, names)
    axes = [sorted(set(column)) for column in zip(*points, strict=True)]
    for name, column in zip(names, [*axes, list(points.values())], strict=True):
        low, high = _MAXIMUM_RANGES[name]
        if not low <= max(column) <= high:
            raise UserError(f"{path}: {name} goes up to {max(column):g}. Is it in another unit?")
    for name, axis in zip(names, axes, strict=False):
        if len(axis) > MAX_AXIS_POINTS:
            raise UserError(
                f"{path}: {name} has {len(axis)} different values, and {MAX_AXIS_POINTS} are "
                "allowed. Resample the map onto a grid."
            )
    for point in product(*axes):
        if point not in points:
            place = ", ".join(f"{name} {x:g}" for name, x in zip(names, point, strict=False))
            raise UserError(f"{path} has no row for {place}. Every combination needs one.")
    return _core_grid(axes, [points[point] for point in product(*axes)])
