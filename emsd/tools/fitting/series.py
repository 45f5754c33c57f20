"""A log as the arrays that the battery model is fitted to."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emsd._core import SensorMode
from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.errors import UserError
from emsd.common.schema.fields import Value
from emsd.common.vehicle import Vehicle
from emsd.tools.arrays import Flags, Floats
from emsd.tools.logs.columns import Columns
from emsd.tools.replay.replay import replay

MIN_ROWS = 30
# A row stands for the time since the last, up to this, so dense stretches do not outvote sparse.
FULL_WEIGHT_S = 60.0
# The model is one of slow polarisation, and says nothing of a crank.
MAX_C_RATE = 0.5
CHARGING_C_RATE = 0.01
CHARGE_RELAXATION_S = 150.0
# The held-out rows are spread over the whole log, so that both parts have every SOC.
BLOCKS = 12

_COLUMNS = ("time_s", "voltage_v", "current_a", "temp_c", "sensor_mode")


@dataclass(frozen=True)
class Series:
    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    temp_c: Floats
    ignition_on: Flags
    charging: Flags  # or has only just stopped
    weight: Floats
    held_out: Flags
    cut_off: Flags  # the last row of each discharge that emptied the battery
    begins_full: bool
    warnings: list[str]

    @property
    def was_charged(self) -> bool:
        """Before its last cut-off."""
        last = np.flatnonzero(self.cut_off)[-1]
        return self.begins_full or bool(self.charging[:last].any())


def _last_between_charges(rows: Flags, charging: Flags) -> Flags:
    found = np.flatnonzero(rows)
    discharge = np.cumsum(charging)[found]
    last = np.zeros_like(rows)
    last[found[np.diff(discharge, append=-1) != 0]] = True
    return last


def read_series(
    vehicle: Vehicle,
    path: Path,
    held_out_share: float,
    columns: Columns,
    channels: Sequence[str] = (),
) -> Series:
    values = array("d")

    def keep(record: Mapping[str, Value]) -> None:
        cells = (record[name] for name in _COLUMNS)
        values.extend(cell if isinstance(cell, int | float) else np.nan for cell in cells)

    warnings = replay(vehicle, [path], keep, channels, columns)["warnings"]
    time_s, voltage_v, current_a, temp_c, mode = (
        np.array(values).reshape(-1, len(_COLUMNS)).T.copy()
    )
    battery = vehicle.settings.battery
    usable = np.isfinite(voltage_v) & (np.abs(current_a) <= MAX_C_RATE * battery.capacity_ah)
    weight = np.minimum(np.diff(time_s, prepend=time_s[0]), FULL_WEIGHT_S) / FULL_WEIGHT_S * usable
    in_block = BLOCKS * np.cumsum(weight) / max(weight.sum(), 1) % 1
    held_out = np.abs(in_block - 0.5) < held_out_share / 2
    if np.count_nonzero(weight[~held_out]) < MIN_ROWS:
        raise UserError(
            f"{path} has fewer than {MIN_ROWS} rows with both voltage and current to fit to. "
            "Record longer, with a current sensor."
        )
    chemistry, cell_v = CHEMISTRIES[battery.chemistry], np.nanmedian(voltage_v) / battery.cells
    if np.isnan(cell_v) or not chemistry.min_plausible_v <= cell_v <= chemistry.max_plausible_v:
        raise UserError(f"{path} is not of a battery of {battery.cells} cells. Set battery.cells.")
    # On float, a charger gives next to no current.
    on_charger = (current_a > CHARGING_C_RATE * battery.capacity_ah) | (
        (current_a > 0) & (voltage_v > chemistry.max_ocv_v * battery.cells)
    )
    charge_times_s = np.where(on_charger, time_s, -np.inf)
    # Over its curve, a battery has the surface charge of a charge that has just ended.
    full_v = vehicle.settings.ocv_table[-1][1]
    over_full = np.logical_and.accumulate(np.isnan(voltage_v) | (voltage_v >= full_v))
    # A quicker discharge reaches the cut-off with charge left.
    c_rate = current_a / battery.capacity_ah
    slow = (-battery.reference_c_rate < c_rate) & (c_rate < -CHARGING_C_RATE)
    emptied = slow & (voltage_v < chemistry.fit_cut_off_v * battery.cells)
    return Series(
        time_s=time_s,
        voltage_v=voltage_v,
        current_a=np.nan_to_num(current_a),
        temp_c=np.nan_to_num(temp_c, nan=battery.assumed_temp_c),
        ignition_on=mode == SensorMode.ENGINE_ON,
        charging=over_full | (time_s - np.maximum.accumulate(charge_times_s) < CHARGE_RELAXATION_S),
        weight=weight,
        held_out=held_out,
        cut_off=_last_between_charges(emptied, np.isfinite(charge_times_s)),
        begins_full=bool(np.any(over_full & usable & (c_rate < CHARGING_C_RATE))),
        warnings=warnings,
    )
