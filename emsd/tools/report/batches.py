"""Rows of output, gathered into arrays, with the intervals between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from math import nan
from typing import Any

import numpy as np

from emsd._core import KEY_RECENTLY_OUT, SensorMode
from emsd.common.schema.states import LIMITS, MODES
from emsd.tools.arrays import Flags, Floats

ROWS_PER_BATCH = 4096
MIN_GAP_S = 60.0
MIN_RECORDED_GAP_S = 5.0
GAP_OVER_NEIGHBOURS = 10
STANDBY_GAP_FACTOR = 1.5

NUMBERS = (
    "time_s", "voltage_v", "current_a", "temp_c", "engine_rpm", "speed_kmh", "power_mode",
    "sensor_mode", "soc_pct", "soc_sigma_pct", "soh_pct", "soh_sigma_pct", "target_v", "request_v",
    "clutch", "fuel_l_per_h", "charge_in_ah", "charge_out_ah", "cycles", "resistance_mohm",
    "crank_trend_pct", "start_margin_v", "start_limit_c", "true_soc_pct", "true_load_a",
    "true_generator_a",
)  # fmt: skip
CODES = {
    "mode": {word: code for code, word in enumerate(MODES)},
    "limited_by": {word: code for code, word in enumerate(LIMITS)},
}


def is_key_out(power_mode: Floats) -> Flags:
    """As in ext/base/power.pxi. The rows hold the core's power mode, but not its `is_parked`."""
    return power_mode <= KEY_RECENTLY_OUT


class Spacing(Enum):
    """What the time between two rows means."""

    STEPPED = auto()  # the core's own pace: a row holds until the next, which is never late
    RECORDED = auto()  # the same, by a daemon, which steps each second unless parked or down
    LOGGED = auto()  # a CSV log: a row describes the interval that it ends, however long
    EITHER = auto()  # an --out file, which does not say


@dataclass(frozen=True)
class Batch:
    """n + 1 rows and the n intervals between them. The first row was the last batch's last."""

    rows: Mapping[str, Floats]  # unknown is NaN, and a word is its code
    faults: list[list[str]]
    gap: Flags  # far longer than the rows' spacing
    spacing: Spacing

    @cached_property
    def dt_s(self) -> Floats:
        return np.diff(self.rows["time_s"])

    @cached_property
    def in_ah(self) -> Floats:
        return self._counter_rise("charge_in_ah")

    @cached_property
    def out_ah(self) -> Floats:
        return self._counter_rise("charge_out_ah")

    @cached_property
    def described_by_end(self) -> Flags:
        """Whether the row that ends an interval describes it, and not the one that starts it."""
        current_a = self.rows["current_a"]
        if self.spacing is Spacing.EITHER:
            end_ah, start_ah = self._residual_ah(current_a[1:]), self._residual_ah(current_a[:-1])
            return np.where(self.gap, end_ah <= start_ah, end_ah < start_ah)
        return ~np.isnan(current_a[1:]) & (self.spacing is Spacing.LOGGED)

    @cached_property
    def known_s(self) -> Floats:
        """Each interval's length, or zero for a gap over which no current was counted."""
        residual_ah = self._residual_ah(self.rows["current_a"][1:])
        bridged = self.described_by_end & (residual_ah < (self.in_ah + self.out_ah) / 2)
        return np.where(self.gap & ~bridged, 0.0, self.dt_s)

    def during(self, name: str) -> Floats:
        column = self.rows[name]
        return np.where(self.described_by_end, column[1:], column[:-1])

    def is_one_of(self, name: str, *words: str) -> Flags:
        """A decision always holds from its row until the next."""
        return np.isin(self.rows[name][:-1], [CODES[name][word] for word in words])

    def _counter_rise(self, name: str) -> Floats:
        # The core's counters see every step between the rows. A new battery resets them.
        return np.maximum(np.diff(np.nan_to_num(self.rows[name])), 0.0)

    def _residual_ah(self, current_a: Floats) -> Floats:
        return np.abs(self.in_ah - self.out_ah - current_a * self.dt_s / 3600)


class Batcher:
    def __init__(
        self, on_batch: Callable[[Batch], None], spacing: Spacing, standby_period_s: float
    ) -> None:
        self._on_batch = on_batch
        self._spacing = spacing
        self._max_standby_gap_s = STANDBY_GAP_FACTOR * standby_period_s
        self._rows: list[Mapping[str, Any]] = []
        self._last_dt_s = nan

    def add(self, row: Mapping[str, Any]) -> None:
        if len(self._rows) > ROWS_PER_BATCH:
            self.flush(row["time_s"])
        self._rows.append(row)

    def flush(self, next_time_s: float = nan) -> None:
        rows = self._rows
        numbers = np.array([tuple(map(row.get, NUMBERS)) for row in rows], dtype=float)
        columns = dict(zip(NUMBERS, numbers.T, strict=True))
        for name, codes in CODES.items():
            columns[name] = np.array([codes.get(row[name], nan) for row in rows], dtype=float)
        gap = self._find_gaps(columns, next_time_s)
        self._on_batch(Batch(columns, [row["faults"] for row in rows], gap, self._spacing))
        self._rows = rows[-1:]

    def _find_gaps(self, columns: Mapping[str, Floats], next_time_s: float) -> Flags:
        dt_s = np.diff(columns["time_s"], prepend=nan, append=next_time_s)
        dt_s[0], self._last_dt_s = self._last_dt_s, dt_s[-2]
        standby = columns["sensor_mode"][:-1] == SensorMode.STANDBY
        awake_s = MIN_RECORDED_GAP_S if self._spacing is Spacing.RECORDED else MIN_GAP_S
        gap: Flags = dt_s[1:-1] > np.where(standby, self._max_standby_gap_s, awake_s)
        if self._spacing in (Spacing.LOGGED, Spacing.EITHER):
            gap &= dt_s[1:-1] > GAP_OVER_NEIGHBOURS * np.fmax(dt_s[:-2], dt_s[2:])
        return gap
