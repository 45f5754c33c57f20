"""What moves the voltage besides the request: the cable's drop, charging, and loads."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy.linalg import orth

from emsd.tools.arrays import Flags, Floats

DRIFT_KNOT_S = 30.0  # far slower than a generator, so the drift cannot stand in for one
# A load step's dip or peak, which no model of the request explains.
BEFORE_LOAD_STEP_S = 0.3
AFTER_LOAD_STEP_S = 1.2


class Disturbances:
    """An offset, a piecewise linear drift and load steps, over the `chosen` samples."""

    def __init__(self, time_s: Floats, chosen: Flags, load_steps_s: Sequence[float]) -> None:
        for step_s in load_steps_s:
            since_s = time_s - step_s
            chosen = chosen & ((since_s < -BEFORE_LOAD_STEP_S) | (since_s > AFTER_LOAD_STEP_S))
        self.chosen = chosen
        self.time_s: Floats = time_s[chosen]
        self._basis = np.empty((0, 0))
        if self.time_s.size:
            first_s, last_s = self.time_s[[0, -1]]
            knots_s = np.linspace(first_s, last_s, ceil((last_s - first_s) / DRIFT_KNOT_S) + 1)
            drifts = [np.interp(self.time_s, knots_s, unit) for unit in np.eye(knots_s.size)]
            steps = [self.time_s >= step_s for step_s in load_steps_s]
            self._basis = orth(np.column_stack([*drifts, *steps]))

    @property
    def spare_samples(self) -> int:
        """How many are left to tell anything about the generator."""
        return self.time_s.size - self._basis.shape[1]

    def removed(self, voltage_v: Floats) -> Floats:
        return np.asarray(voltage_v - self._basis @ (self._basis.T @ voltage_v))

    def likeliest_load_step(self, error_v: Floats) -> tuple[float, float]:
        """The time and size of the one further step that would explain most of the error."""
        overlap_v = np.cumsum(self.removed(error_v)[::-1])
        absorbed = np.square(np.cumsum(self._basis[::-1], axis=0)).sum(axis=1)
        weight = np.maximum(np.arange(1, error_v.size + 1) - absorbed, 0.5)
        best = np.argmax(overlap_v**2 / weight)
        return float(self.time_s[::-1][best]), float(overlap_v[best] / weight[best])
