"""The plotted quantities, each in a bounded number of points however long the run."""

from collections import defaultdict
from math import ceil, inf, log2, nan

import numpy as np
from numpy.typing import NDArray

from emsd.common.schema.fields import BAND_SIGMAS
from emsd.tools.arrays import Flags, Floats
from emsd.tools.report.batches import CODES, Batch, is_key_out
from emsd.tools.report.charge import activities

MAX_BUCKETS = 1500
MAX_UNTHINNED_POINTS = 4000
PLOTTED = (
    "voltage_v", "request_v", "current_a", "soc_pct", "true_soc_pct", "temp_c", "engine_rpm",
    "speed_kmh", "soh_pct", "resistance_mohm", "crank_trend_pct", "start_margin_v",
    "start_limit_c",
)  # fmt: skip
BANDS = {"soc_pct": ("soc_sigma_pct", 100), "soh_pct": ("soh_sigma_pct", inf)}
SETTLED_AFTER_S = 300.0


class Series:
    """For each bucket of time it keeps the ends, the lowest, the highest and any gap (NaN)."""

    def __init__(self) -> None:
        self.time_s: Floats = np.empty(0)
        self.values: Floats = np.empty(0)

    def add(self, time_s: Floats, values: Floats, gap: Flags | None = None) -> None:
        """`gap` says of each interval between these points whether the line breaks there."""
        if gap is not None:
            after = np.flatnonzero(gap) + 1
            time_s = np.insert(time_s, after, time_s[after - 1])
            values = np.insert(values, after, np.nan)
        self.time_s = np.concatenate((self.time_s, time_s))
        self.values = np.concatenate((self.values, values))
        if self.values.size > MAX_UNTHINNED_POINTS:
            self._thin()

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    def _thin(self) -> None:
        elapsed_s, values = self.time_s - self.time_s[0], self.values
        # As the width doubles, buckets only merge, so a dropped point is never needed later.
        width_s = 2.0 ** ceil(log2(max(elapsed_s[-1], 1.0) / MAX_BUCKETS))
        begins = np.diff(elapsed_s // width_s, prepend=-1) != 0
        starts, bucket = np.flatnonzero(begins), np.cumsum(begins) - 1
        kept, unknown = np.zeros(values.size, dtype=bool), np.isnan(values)
        for extreme in (np.fmin, np.fmax):
            kept[_one_per_bucket(bucket, values == extreme.reduceat(values, starts)[bucket])] = True
        for flags in (unknown, ~unknown):
            kept[_one_per_bucket(bucket, flags)] = True
            kept[::-1][_one_per_bucket(bucket[::-1], flags[::-1])] = True
        self.time_s, self.values = self.time_s[kept], values[kept]


class PlotSeries:
    def __init__(self) -> None:
        self.series: dict[str, Series] = defaultdict(Series)
        self._key_in_s = -inf
        self._described_by_end_s = 0.0

    @property
    def rows_end_intervals(self) -> bool:
        """Whether a step is drawn before its row, as in a CSV log, and not after."""
        return self._described_by_end_s > 0

    def add(self, batch: Batch, balance_ah: Floats) -> None:
        rows, parked = batch.rows, self._settled(batch)
        lines = {name: rows[name] for name in PLOTTED} | {
            "balance_ah": np.where(np.isnan(rows["charge_in_ah"]), nan, balance_ah),
            "target_v": np.where(rows["mode"] == CODES["mode"]["off"], nan, rows["target_v"]),
            # On the scale of a crank, what happens with the key out would not show.
            "parked_v": np.where(parked, rows["voltage_v"], nan),
            "parked_drain_a": np.where(parked, -rows["current_a"], nan),
        }
        for name, (sigma, highest) in BANDS.items():
            lines[f"{name}_low"] = np.maximum(rows[name] - BAND_SIGMAS * rows[sigma], 0)
            lines[f"{name}_high"] = np.minimum(rows[name] + BAND_SIGMAS * rows[sigma], highest)
        for name, values in lines.items():
            self.series[name].add(rows["time_s"], values, batch.gap)
        # It belongs to an interval, so it is drawn at both ends of each.
        activity = np.where(batch.gap, nan, activities(batch))
        self.series["activity"].add(rows["time_s"].repeat(2)[1:-1], activity.repeat(2))
        changes = np.abs(np.diff(rows["current_a"])) > 0
        lead_s = np.where(batch.described_by_end, batch.dt_s, -batch.dt_s)
        self._described_by_end_s += float(lead_s[changes].sum())

    def _settled(self, batch: Batch) -> Flags:
        time_s, power_mode = batch.rows["time_s"], batch.rows["power_mode"]
        parked = is_key_out(power_mode)
        key_in_s = np.where(parked | np.isnan(power_mode), self._key_in_s, time_s)
        key_in_s = np.maximum.accumulate(key_in_s)
        self._key_in_s = float(key_in_s[-1])
        settled: Flags = parked & (time_s - key_in_s > SETTLED_AFTER_S)
        return settled


def _one_per_bucket(bucket: NDArray[np.intp], flags: Flags) -> NDArray[np.intp]:
    found = np.flatnonzero(flags)
    first: Flags = np.diff(bucket[found], prepend=-1) != 0
    return found[first]
