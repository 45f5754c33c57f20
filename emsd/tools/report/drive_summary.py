"""The recuperation and charge-balance sheet, as far as the rows can give it."""

from collections import defaultdict
from math import isnan, nan

import numpy as np

from emsd.common.schema.drive_summary import DRIVE_SUMMARY_KEYS
from emsd.common.schema.fields import rounded
from emsd.tools.report.batches import Batch
from emsd.tools.report.charge import Period, engine_runs

RAISED_V_PER_CELL = 14 / 6
# A figure is unknown unless its inputs are known for this share of the engine's running time.
MIN_COVERAGE = 0.95
_INPUTS = (
    "speed_kmh", "fuel_l_per_h", "clutch", "voltage_v", "true_generator_a", "true_load_a",
)  # fmt: skip


class RowDriveSummary:
    def __init__(self, cells: float) -> None:
        self._raised_v = RAISED_V_PER_CELL * cells
        self._sums: dict[str, float] = defaultdict(float)

    def add(self, batch: Batch) -> None:
        dt_s, runs = batch.known_s, engine_runs(batch)
        now = {name: batch.during(name) for name in _INPUTS}
        # An engine that runs down at a stop has no fuel either.
        cut = runs & (now["fuel_l_per_h"] == 0) & ~batch.says("mode", "auto_stop")
        cut &= now["speed_kmh"] != 0
        recuperating_s = dt_s * batch.says("mode", "recuperation")
        generator_ah = now["true_generator_a"] * dt_s / 3600
        terms = {
            "running_s": dt_s * runs,
            "km": now["speed_kmh"] * dt_s / 3600,
            "litres": now["fuel_l_per_h"] * dt_s / 3600,
            "cut_s": dt_s * cut,
            "raised_s": dt_s * cut * (now["voltage_v"] > self._raised_v),
            "free_s": recuperating_s * cut,
            "fuelled_s": recuperating_s * ~cut,
            "clutch_s": recuperating_s * (now["clutch"] == 1),
            "generator_fuelled_ah": generator_ah * ~cut,
            "generator_free_ah": generator_ah * cut,
            "in_fuelled_ah": batch.in_ah * (runs & ~cut),
            "in_free_ah": batch.in_ah * cut,
            "load_ah": now["true_load_a"] * dt_s / 3600,
            **{name: dt_s * runs * ~np.isnan(values) for name, values in now.items()},
        }
        for name, values in terms.items():
            self._sums[name] += float(np.nansum(values))

    def figures(self, whole: Period, soc_change_pct: float) -> dict[str, float | None]:
        total = whole.total
        km, cut_s = self._sum("km", "speed_kmh"), self._fuel_sum("cut_s")
        raised_s = nan if isnan(self._raised_v) else self._fuel_sum("raised_s", "voltage_v")
        counted = 1 if total.counted_s else nan
        mode_known = whole.accounts["unknown"].time_s < total.time_s
        figures = {
            "distance_km": km,
            "engine_on_s": self._sums["running_s"] if mode_known else nan,
            "fuel_l_per_100_km": _per_hundred(self._fuel_sum("litres"), km),
            "fuel_cut_s": cut_s,
            "fuel_cut_used_pct": _per_hundred(self._fuel_sum("free_s"), cut_s),
            "fuel_cut_raised_pct": _per_hundred(raised_s, cut_s),
            "recuperation_without_fuel_s": self._fuel_sum("free_s"),
            "recuperation_with_fuel_s": self._fuel_sum("fuelled_s"),
            "recuperation_on_clutch_s": self._sum("clutch_s", "clutch"),
            "generator_with_fuel_ah": self._fuel_sum("generator_fuelled_ah", "true_generator_a"),
            "generator_without_fuel_ah": self._fuel_sum("generator_free_ah", "true_generator_a"),
            "battery_in_with_fuel_ah": counted * self._fuel_sum("in_fuelled_ah"),
            "battery_in_without_fuel_ah": counted * self._fuel_sum("in_free_ah"),
            "battery_out_ah": counted * total.out_ah,
            "load_ah": self._sum("load_ah", "true_load_a"),
            "soc_change_pct": soc_change_pct,
        }
        return {key: rounded(figures.get(key, nan), 3) for key in DRIVE_SUMMARY_KEYS}

    def _sum(self, name: str, *inputs: str) -> float:
        sums = self._sums
        covered = all(sums[needed] > MIN_COVERAGE * sums["running_s"] for needed in inputs)
        return sums[name] if covered else nan

    def _fuel_sum(self, name: str, *inputs: str) -> float:
        return self._sum(name, "fuel_l_per_h", *inputs)


def _per_hundred(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else nan
