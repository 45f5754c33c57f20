"""A run's statistics, summed from its rows: voltage error, faults, cranks and drive summary."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import isnan, nan
from typing import Any

import numpy as np

from emsd._core import CRANK, RUNNING
from emsd.common.schema.cranks import CRANK_KEYS
from emsd.common.schema.drive_summary import drive_summary
from emsd.common.schema.fields import Record, rounded
from emsd.common.schema.states import MODE_TRAITS
from emsd.tools.report.batches import Batch, is_key_out
from emsd.tools.report.charge import Period, engine_runs
from emsd.tools.simulator._plant import FAST_CHARGE_V_PER_CELL

# In the others nothing is regulated, or the voltage is meant to differ from the target.
CONSTANT_VOLTAGE_MODES = [
    name
    for name, mode in MODE_TRAITS.items()
    if mode.regulates and not (mode.may_unload or mode.saves_fuel)
]
BIN_V = 0.05
BINS_EACH_SIDE = 40  # the outermost also take all that is beyond them
BAND_SHARE = 0.01  # of the target

MAX_PERIODS_KEPT = 200
MIN_IDLE_RPM = 300

# A total is unknown unless its inputs are known for this share of the engine's running time.
MIN_COVERAGE = 0.95
_INPUTS = (SPEED, FUEL, CLUTCH, VOLTAGE, GENERATOR, LOAD) = (
    "speed_kmh", "fuel_l_per_h", "clutch", "voltage_v", "true_generator_a", "true_load_a",
)  # fmt: skip


class VoltageError:
    """The voltage minus its target, weighted by time."""

    def __init__(self) -> None:
        self.regulated_s = 0.0
        self.under_band_s = 0.0
        self.over_band_s = 0.0
        self._sum_vs = 0.0
        self._bins_s = np.zeros(2 * BINS_EACH_SIDE + 1)

    def add(self, batch: Batch) -> None:
        target_v = batch.rows["target_v"][:-1]
        error_v = batch.rows["voltage_v"][:-1] - target_v
        # An alternator that cannot reach the target is an error. A current limit is not.
        held = batch.is_one_of("mode", *CONSTANT_VOLTAGE_MODES)
        held &= batch.is_one_of("limited_by", "voltage", "generator")
        held &= engine_runs(batch) & ~batch.gap & ~np.isnan(error_v)
        error_v, band_v, dt_s = error_v[held], BAND_SHARE * target_v[held], batch.dt_s[held]
        self.regulated_s += float(dt_s.sum())
        self.under_band_s += float(dt_s[error_v < -band_v].sum())
        self.over_band_s += float(dt_s[error_v > band_v].sum())
        self._sum_vs += float((error_v * dt_s).sum())
        bins = np.clip(np.round(error_v / BIN_V), -BINS_EACH_SIDE, BINS_EACH_SIDE).astype(int)
        self._bins_s += np.bincount(bins + BINS_EACH_SIDE, dt_s, self._bins_s.size)

    @property
    def mean_v(self) -> float:
        return self._sum_vs / self.regulated_s if self.regulated_s else np.nan

    @property
    def histogram_pct(self) -> dict[float, float]:
        """The share of the time, by the middle of each bin."""
        return {
            round((index - BINS_EACH_SIDE) * BIN_V, 2): 100 * time_s / self.regulated_s
            for index, time_s in enumerate(self._bins_s.tolist())
            if time_s
        }


@dataclass
class FaultHistory:
    count: int = 0
    active_s: float = 0.0
    periods_s: list[list[float]] = field(default_factory=list)  # the first ones, and the last


class FaultLog:
    def __init__(self) -> None:
        self.seen: dict[str, FaultHistory] = {}
        self.active: list[str] = []
        self.alarmed_drain_s = self.alarmed_drain_ah = 0.0  # while parked_drain was active

    def add(self, batch: Batch) -> None:
        if not any(batch.faults) and not self.active:
            return
        alarmed = np.array(["parked_drain" in names for names in batch.faults[:-1]], dtype=bool)
        alarmed &= is_key_out(batch.during("power_mode"))
        self.alarmed_drain_s += float(batch.known_s[alarmed].sum())
        self.alarmed_drain_ah += float(batch.out_ah[alarmed].sum())
        known_s = [0.0, *batch.known_s.tolist()]
        rows = zip(batch.rows["time_s"].tolist(), known_s, batch.faults, strict=True)
        for time_s, since_last_s, names in rows:
            for name in self.active:
                self.seen[name].active_s += since_last_s
                self.seen[name].periods_s[-1][1] = time_s
            for name in names:
                if name not in self.active:
                    history = self.seen.setdefault(name, FaultHistory())
                    history.count += 1
                    history.periods_s[MAX_PERIODS_KEPT - 1 :] = [[time_s, time_s]]
            self.active = names


class RowCranks:
    """Periods of cranking, for a file that has the rows but not the core's own analysis."""

    def __init__(self) -> None:
        self.cranks: list[dict[str, Any]] = []
        self._lowest = np.full(3, np.nan)  # time, voltage and current of the crank under way

    def add(self, batch: Batch) -> None:
        time_s, power_mode = batch.rows["time_s"], batch.rows["power_mode"]
        cranking = power_mode == CRANK
        for row in np.flatnonzero(cranking | np.append(False, cranking[:-1])).tolist():
            if cranking[row]:
                now = (time_s[row], batch.rows["voltage_v"][row], batch.rows["current_a"][row])
                self._lowest = np.fmin(self._lowest, now)
                continue
            start_s, lowest_v, lowest_a = self._lowest.tolist()
            self._lowest.fill(np.nan)
            self.cranks.append(
                dict.fromkeys(CRANK_KEYS)
                | {
                    "time_s": start_s,
                    "success": _started(batch, row),
                    "duration_s": rounded(float(time_s[row]) - start_s, 3),
                    "min_voltage_v": rounded(lowest_v, 3),
                    "peak_current_a": rounded(-lowest_a, 1),
                }
            )


def _started(batch: Batch, row: int) -> bool | None:
    if batch.rows["power_mode"][row] >= RUNNING:
        return True
    # The power mode may lag behind an engine that has started.
    return False if batch.rows["engine_rpm"][row] < MIN_IDLE_RPM else None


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
