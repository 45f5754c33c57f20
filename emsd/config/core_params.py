"""The settings as the core takes them, with the defaults that depend on the battery filled in."""

from enum import IntEnum
from math import nan
from typing import Any

from emsd import _core
from emsd.config.chemistry import CHEMISTRIES, Table
from emsd.config.section import Section
from emsd.config.settings import Settings

# With a table, what is left is mostly the voltage sensor's own error.
OWN_TABLE_ERROR_V_PER_CELL = 0.003
TYPICAL_CURVE_ERROR_V_PER_CELL = 0.025
# Where a cold-cranking rating ends: 7.2 V for six cells.
MIN_CRANK_V_PER_CELL = 1.2

_CHOICES: dict[tuple[str, str], type[IntEnum]] = {
    ("battery", "capacity_law"): _core.CapacityLaw,
    ("estimator", "method"): _core.Method,
    ("regulator", "tuning"): _core.Tuning,
}


def core_table(points: Table) -> dict[str, Any]:
    padded = points + [points[-1]] * (_core.MAX_TABLE_POINTS - len(points))
    return {"count": len(points), "x": [x for x, _ in padded], "y": [y for _, y in padded]}


def _defaults(settings: Settings) -> dict[tuple[str, str], Any]:
    battery = settings.battery
    chemistry = CHEMISTRIES[battery.chemistry]
    error_v = OWN_TABLE_ERROR_V_PER_CELL if battery.ocv_table else TYPICAL_CURVE_ERROR_V_PER_CELL
    return {
        ("battery", "ocv_error_v"): error_v * battery.cells,
        ("battery", "discharge_resistance_factor"): chemistry.discharge_resistance_factor,
        ("battery", "charge_resistance_factor"): chemistry.charge_resistance_factor,
        ("start", "min_v"): MIN_CRANK_V_PER_CELL * battery.cells,
    }


def core_params(settings: Settings) -> dict[str, Any]:
    defaults = _defaults(settings)
    params: dict[str, Any] = {
        name: {
            key: defaults.get((name, key), nan) if value is None else value
            for key, value in section
        }
        for name, section in settings
        if isinstance(section, Section)
    }
    params["battery"]["ocv_table"] = core_table(settings.ocv_table)
    params["generator"]["charge_curve"] = core_table(settings.charge_curve)
    for (name, key), choices in _CHOICES.items():
        params[name][key] = choices[params[name][key].upper().replace("-", "_")]
    return params
