"""The settings as the core takes them, with the defaults that depend on the battery filled in."""

from math import nan
from typing import Any

from emsd.common.config.chemistry import CHEMISTRIES, THRESHOLDS, Table
from emsd.common.config.core_types import CORE_SECTIONS, Member, members
from emsd.common.config.describe import scaled_settings
from emsd.common.config.settings import Settings
from emsd.common.limits import MAX_TABLE_POINTS
from emsd.common.schema.faults import FAULTS

# With a table, what is left is mostly the voltage sensor's own error.
OWN_TABLE_ERROR_V_PER_CELL = 0.003
TYPICAL_CURVE_ERROR_V_PER_CELL = 0.025
CRUISING_OVER_RUNNING = 2.8
PARKING_BUDGET_SHARE = 0.05
BATTERY_MOHM_AH_PER_CELL = 160
# GM's first steps, 0.6 and 4 Ah, for an 80 Ah battery.
IDLE_BOOST_SHARES = (0.0075, 0.015, 0.03)
SHED_SHARES = (0.05, 0.1, 0.15)
TUNED_HOLD_S = 0.1  # the regulator's settings allow for requests that are this far apart

_BOOSTS = (("charging", "boost_v"), ("charging", "refresh_boost_v"), ("recuperation", "boost_v"))


def core_table(points: Table) -> dict[str, Any]:
    padded = points + [points[-1]] * (MAX_TABLE_POINTS - len(points))
    return {"count": len(points), "x": [x for x, _ in padded], "y": [y for _, y in padded]}


def _defaults(settings: Settings) -> dict[tuple[str, str], Any]:
    battery, capacity_ah = settings.battery, settings.battery.capacity_ah
    chemistry = CHEMISTRIES[battery.chemistry]
    error_v = OWN_TABLE_ERROR_V_PER_CELL if battery.ocv_table else TYPICAL_CURVE_ERROR_V_PER_CELL
    budget_wh_per_ah = PARKING_BUDGET_SHARE * chemistry.nominal_v
    return {
        ("battery", "ocv_error_v"): error_v * battery.cells,
        ("battery", "discharge_resistance_factor"): chemistry.discharge_resistance_factor,
        ("battery", "charge_resistance_factor"): chemistry.charge_resistance_factor,
        ("battery", "ocv_table"): settings.ocv_table,
        ("generator", "charge_curve"): settings.charge_curve,
        ("engine", "cruising_rpm"): CRUISING_OVER_RUNNING * settings.engine.running_rpm,
        ("regulator", "battery_mohm"): BATTERY_MOHM_AH_PER_CELL * battery.cells / capacity_ah,
        ("charging", "max_v"): max(volts for _, volts in settings.charge_curve),
        ("charging", "max_current_a"): chemistry.max_charge_c_rate * capacity_ah,
        ("parking", "budget_wh"): budget_wh_per_ah * capacity_ah * battery.cells,
        ("loads", "idle_boost_ah"): [share * capacity_ah for share in IDLE_BOOST_SHARES],
        ("loads", "shed_ah"): [share * capacity_ah for share in SHED_SHARES],
    }


def _for_core(member: Member, value: Any) -> Any:
    if member.kind == "table":
        return core_table(value)
    if member.kind == "choice":
        return member.choices.index(value)
    return nan if value is None else value


def _fit_regulator_to_output(regulator: dict[str, Any], settings: Settings, hold_s: float) -> None:
    if settings.generator.remote_sense and settings.regulator.tuning != "binary-test":
        tuning = next(member for member in members("regulator") if member.key == "tuning")
        regulator["tuning"] = _for_core(tuning, "open-loop")
    # The generator acts on a request that is up to one period old.
    regulator["dead_time_s"] += max(hold_s - TUNED_HOLD_S, 0)
    regulator["response_s"] += max(hold_s - TUNED_HOLD_S, 0)


def core_params(settings: Settings, hold_s: float = 0) -> dict[str, Any]:
    """`hold_s` is the time between two requests on the wire."""
    chemistry = CHEMISTRIES[settings.battery.chemistry]
    keys = [*dict(scaled_settings()), *chemistry.ranges]
    defaults = {tuple(key.split(".")): settings.effective(key) for key in keys}
    defaults.update(_defaults(settings).items())
    params: dict[str, Any] = {name: {} for name in CORE_SECTIONS}
    for name in CORE_SECTIONS:
        for member in members(name):
            value = getattr(getattr(settings, name), member.key)
            value = defaults.get((name, member.key)) if value is None else value
            params[name][member.key] = _for_core(member, value)
    params["battery"]["chemistry"] = {name: getattr(chemistry, name) for name in THRESHOLDS}
    if not chemistry.tolerates_boost:
        for name, key in _BOOSTS:
            params[name][key] = 0
    _fit_regulator_to_output(params["regulator"], settings, hold_s)
    params["faults"] = {
        "debounce_s": [settings.debounce_s(name) for name in FAULTS],
        "clear_s": [fault.clear_s for fault in FAULTS.values()],
    }
    return params
