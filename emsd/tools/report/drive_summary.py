"""The drive summary's totals, summed from the rows where no simulator has done so."""

from collections import defaultdict
from math import isnan, nan

import numpy as np

from emsd.common.schema.drive_summary import drive_summary
from emsd.common.schema.fields import Record
from emsd.tools.report.batches import Batch
from emsd.tools.report.charge import Period, engine_runs
from emsd.tools.simulator._plant import FAST_CHARGE_V_PER_CELL

# A total is unknown unless its inputs are known for this share of the engine's running time.
MIN_COVERAGE = 0.95
_INPUTS = (SPEED, FUEL, CLUTCH, VOLTAGE, GENERATOR, LOAD) = (
    "speed_kmh", "fuel_l_per_h", "clutch", "voltage_v", "true_generator_a", "true_load_a",
)  # fmt: skip


class RowDriveSummary:
    def __init__(self, cells: float) -> None:
        self._raised_v = FAST_CHARGE_V_PER_CELL * cells
        self._totals: dict[str, float] = defaultdict(float)
        self._needs: dict[str, list[str]] = {}
        self._known_s = dict.fromkeys(_INPUTS, 0.0)

    def add(self, batch: Batch) -> None:
        dt_s, runs = batch.known_s, engine_runs(batch)
        now = {name: batch.during(name) for name in _INPUTS}
        # An engine that runs down at a stop has no fuel either.
        cut = runs & (now[FUEL] == 0) & ~batch.is_one_of("mode", "auto_stop") & (now[SPEED] != 0)
        recuperating_s = dt_s * batch.is_one_of("mode", "recuperation")
        generator_ah = now[GENERATOR] * dt_s / 3600
        for name, values, *inputs in (
            ("engine_on_s", dt_s * runs),
            ("distance_km", now[SPEED] * dt_s / 3600, SPEED),
            ("fuel_l", now[FUEL] * dt_s / 3600, FUEL),
            ("fuel_cut_s", dt_s * cut, FUEL),
            ("fuel_cut_raised_s", dt_s * cut * (now[VOLTAGE] > self._raised_v), FUEL, VOLTAGE),
            ("recuperation_without_fuel_s", recuperating_s * cut, FUEL),
            ("recuperation_with_fuel_s", recuperating_s * ~cut, FUEL),
            ("recuperation_on_clutch_s", recuperating_s * (now[CLUTCH] == 1), CLUTCH),
            ("generator_with_fuel_ah", generator_ah * ~cut, FUEL, GENERATOR),
            ("generator_without_fuel_ah", generator_ah * cut, FUEL, GENERATOR),
            ("battery_in_with_fuel_ah", batch.in_ah * (runs & ~cut), FUEL),
            ("battery_in_without_fuel_ah", batch.in_ah * cut, FUEL),
            ("load_ah", now[LOAD] * dt_s / 3600, LOAD),
        ):
            self._totals[name] += float(np.nansum(values))
            self._needs[name] = inputs
        for name, values in now.items():
            self._known_s[name] += float(dt_s[runs & ~np.isnan(values)].sum())

    def summary(self, whole: Period, soc_change_pct: float) -> Record:
        min_known_s = MIN_COVERAGE * self._totals["engine_on_s"]
        totals = {"battery_out_ah": whole.total.out_ah, "soc_change_pct": soc_change_pct}
        for name, inputs in self._needs.items():
            if all(self._known_s[needed] > min_known_s for needed in inputs):
                totals[name] = self._totals[name]
        if not whole.total.counted_s:
            totals |= {name: nan for name in totals if name.startswith("battery_")}
        if whole.by_activity["unknown"].time_s >= whole.total.time_s:
            totals["engine_on_s"] = nan
        if isnan(self._raised_v):
            totals["fuel_cut_raised_s"] = nan
        return drive_summary(totals, decimals=3)
