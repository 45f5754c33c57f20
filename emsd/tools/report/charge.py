"""Where the charge went: by what the vehicle was doing, in total and in the largest discharge."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emsd._core import CRANK, RUNNING
from emsd.tools.arrays import Flags, Floats
from emsd.tools.report.batches import Batch, is_key_out


class Activity(NamedTuple):
    heading: str  # in the table
    tick: str  # on the plot's axis
    loss: str  # completes "The battery lost charge ..."


ACTIVITIES = {
    "parked": Activity("Parked, key out", "parked", "while parked"),
    "accessory": Activity("Key in, engine off", "key in", "to loads with the engine off"),
    "cranking": Activity("Cranking", "crank", "while cranking"),
    "running": Activity("Running", "running", "with the engine running"),
    "economy": Activity("Running, in fuel economy", "economy", "to save fuel, as intended"),
    "unknown": Activity("In an unknown state", "unknown", "while the vehicle's state was unknown"),
}


def engine_runs(batch: Batch) -> Flags:
    power_mode = batch.during("power_mode")
    stopped = batch.during("engine_rpm") == 0  # stop/start leaves the power mode at running
    runs: Flags = (power_mode >= RUNNING) & (power_mode < CRANK) & ~stopped
    return runs


def activities(batch: Batch) -> NDArray[np.intp]:
    """Each interval's place in ACTIVITIES."""
    power_mode, runs = batch.during("power_mode"), engine_runs(batch)
    first_that_applies = {
        "unknown": np.isnan(power_mode) | (batch.known_s < batch.dt_s),
        "parked": is_key_out(power_mode),
        "cranking": power_mode == CRANK,
        "economy": runs & batch.is_one_of("mode", "fuel_economy"),
        "running": runs,
    }
    place = list(ACTIVITIES).index
    places = [place(name) for name in first_that_applies]
    return np.select(list(first_that_applies.values()), places, place("accessory"))


@dataclass(frozen=True)
class ChargeTotals:
    time_s: float
    counted_s: float  # the part of it with a known current
    in_ah: float
    out_ah: float

    @property
    def lost_ah(self) -> float:
        return self.out_ah - self.in_ah


@dataclass(frozen=True)
class Snapshot:
    time_s: float
    soc_pct: float
    soc_sigma_pct: float
    totals: Floats  # since the first row: ChargeTotals' figures for each activity

    @property
    def balance_ah(self) -> float:
        return -ChargeTotals(*self.totals.sum(axis=0).tolist()).lost_ah


@dataclass(frozen=True)
class Period:
    start: Snapshot
    end: Snapshot

    @property
    def by_activity(self) -> dict[str, ChargeTotals]:
        figures = (self.end.totals - self.start.totals).tolist()
        return {name: ChargeTotals(*one) for name, one in zip(ACTIVITIES, figures, strict=True)}

    @property
    def total(self) -> ChargeTotals:
        return ChargeTotals(*(self.end.totals - self.start.totals).sum(axis=0).tolist())


class ChargeBalance:
    def __init__(self) -> None:
        self._peak = Snapshot(nan, nan, nan, np.zeros((len(ACTIVITIES), 4)))
        self.whole = Period(self._peak, self._peak)
        self.fall = self.whole  # the largest, from a high of the charge balance to a later low
        self.bridged_ah = 0.0  # a log's single currents, each held over a gap

    def add(self, batch: Batch) -> Floats:
        """Returns the charge balance at each row."""
        intervals = batch.dt_s.size
        counted_s = batch.known_s * ~np.isnan(batch.during("current_a"))
        entries = np.zeros((intervals + 1, *self._peak.totals.shape))
        entries[0] = self.whole.end.totals
        entries[np.arange(intervals) + 1, activities(batch)] = np.column_stack(
            (batch.dt_s, counted_s, batch.in_ah, batch.out_ah)
        )
        totals = entries.cumsum(axis=0)

        def snapshot(row: int) -> Snapshot:
            names = ("time_s", "soc_pct", "soc_sigma_pct")
            time_s, soc_pct, sigma_pct = (float(batch.rows[name][row]) for name in names)
            return Snapshot(time_s, soc_pct, sigma_pct, totals[row].copy())

        def peak_until(row: int) -> Snapshot:
            latest = row - int(balance_ah[row::-1].argmax())
            return snapshot(latest) if balance_ah[latest] >= peak_ah else self._peak

        if np.isnan(self._peak.time_s):
            self._peak = snapshot(0)
            self.whole = self.fall = Period(self._peak, self._peak)
        peak_ah = self._peak.balance_ah
        net_ah = np.cumsum(np.append(0.0, batch.in_ah - batch.out_ah))
        balance_ah: Floats = self.whole.end.balance_ah + net_ah
        fallen_ah = np.maximum(np.maximum.accumulate(balance_ah), peak_ah) - balance_ah
        low = int(fallen_ah.argmax())
        if fallen_ah[low] > self.fall.total.lost_ah:
            self.fall = Period(peak_until(low), snapshot(low))
        self._peak = peak_until(intervals)
        self.whole = Period(self.whole.start, snapshot(intervals))
        self.bridged_ah += float((batch.in_ah + batch.out_ah)[batch.gap].sum())
        return balance_ah
