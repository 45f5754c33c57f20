"""Two models of how the battery's voltage follows the request."""

from dataclasses import dataclass
from math import exp

import numpy as np
from scipy.signal import lfilter

from emsd.tools.arrays import Floats


@dataclass(frozen=True)
class Arx:
    """y(k) + a1 y(k-1) + ... = b0 u(k - delay) + b1 u(k - delay - 1) + ..., with a[0] = 1."""

    period_s: float
    a: tuple[float, ...]
    b: tuple[float, ...]
    delay_samples: int

    def simulate(self, request_v: Floats, time_s: Floats) -> Floats:
        """A free run from rest: one request for each period, and no measured voltage."""
        voltage_v = lfilter(self.b, self.a, request_v)
        grid_s = self.period_s * (np.arange(request_v.size) + self.delay_samples)
        return np.asarray(
            np.interp(time_s, np.append(grid_s[0] - self.period_s, grid_s), np.append(0, voltage_v))
        )

    def step_response(self, time_s: Floats) -> Floats:
        return self.simulate(np.ones(int(time_s[-1] / self.period_s) + 2), time_s)


@dataclass(frozen=True)
class FirstOrder:
    gain: float
    lag_s: float
    dead_time_s: float

    def simulate(self, request_v: Floats, period_s: float, time_s: Floats) -> Floats:
        kept = exp(-period_s / self.lag_s)
        undelayed = Arx(period_s, (1, -kept), (self.gain * (1 - kept),), delay_samples=1)
        return undelayed.simulate(request_v, time_s - self.dead_time_s)

    def step_response(self, time_s: Floats) -> Floats:
        return -self.gain * np.expm1(-np.maximum(time_s - self.dead_time_s, 0) / self.lag_s)
