"""What the control did: its time in each mode, and how well it held the voltage."""

import numpy as np

from emsd.common.schema.states import MODES
from emsd.tools.report.batches import Batch
from emsd.tools.report.charge import engine_runs

# In the others nothing is regulated, or the voltage is meant to differ from the target.
HOLDING_MODES = ("fixed", "headlamps", "wipers", "startup", "normal")
BIN_V = 0.05
BINS_EACH_SIDE = 40  # the outermost also take all that is beyond them
FAR_OFF_SHARE = 0.01  # of the target


class ModeTimes:
    def __init__(self) -> None:
        self._times_s = dict.fromkeys(MODES, 0.0)

    def add(self, batch: Batch) -> None:
        for mode in MODES:
            self._times_s[mode] += float(batch.known_s[batch.is_one_of("mode", mode)].sum())

    @property
    def times_s(self) -> dict[str, float]:
        return {mode: time_s for mode, time_s in self._times_s.items() if time_s}


class VoltageError:
    """The voltage minus its target, weighted by time."""

    def __init__(self) -> None:
        self.held_s = 0.0
        self.far_under_s = 0.0
        self.far_over_s = 0.0
        self._sum_vs = 0.0
        self._bins_s = np.zeros(2 * BINS_EACH_SIDE + 1)

    def add(self, batch: Batch) -> None:
        target_v = batch.rows["target_v"][:-1]
        error_v = batch.rows["voltage_v"][:-1] - target_v
        # A generator that cannot reach the target is an error. A current limit is not.
        held = batch.is_one_of("mode", *HOLDING_MODES)
        held &= batch.is_one_of("limited_by", "voltage", "generator")
        held &= engine_runs(batch) & ~batch.gap & ~np.isnan(error_v)
        error_v, far_v, dt_s = error_v[held], FAR_OFF_SHARE * target_v[held], batch.dt_s[held]
        self.held_s += float(dt_s.sum())
        self.far_under_s += float(dt_s[error_v < -far_v].sum())
        self.far_over_s += float(dt_s[error_v > far_v].sum())
        self._sum_vs += float((error_v * dt_s).sum())
        bins = np.clip(np.round(error_v / BIN_V), -BINS_EACH_SIDE, BINS_EACH_SIDE).astype(int)
        self._bins_s += np.bincount(bins + BINS_EACH_SIDE, dt_s, self._bins_s.size)

    @property
    def mean_v(self) -> float:
        return self._sum_vs / self.held_s if self.held_s else np.nan

    @property
    def histogram_pct(self) -> dict[float, float]:
        """The share of the time, by the middle of each bin."""
        return {
            round((index - BINS_EACH_SIDE) * BIN_V, 2): 100 * time_s / self.held_s
            for index, time_s in enumerate(self._bins_s.tolist())
            if time_s
        }
