"""Faults and cranks, as the rows show them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emsd._core import CRANK, RUNNING
from emsd.common.schema.cranks import CRANK_KEYS
from emsd.common.schema.fields import rounded
from emsd.tools.report.batches import Batch, is_parked

MAX_PERIODS_KEPT = 200
MIN_IDLE_RPM = 300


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
        alarmed &= is_parked(batch.during("power_mode"))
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
