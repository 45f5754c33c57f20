"""Stability margins of the core's IMC controller, sampled and filtered as it really runs."""

from dataclasses import dataclass
from math import exp, pi

import numpy as np
from scipy.signal import freqz

from emsd._core import imc_gains
from emsd.tools.arrays import Floats
from emsd.tools.tuning.identify import Arx, FirstOrder

# As in ext/control/regulator.pxi. A test holds the two to the same behaviour.
MEASUREMENT_FILTER_S = 0.05
DERIVATIVE_FILTER_S = 0.1

MIN_RAD_PER_S = 1e-4
FREQUENCIES = 3000
SETTLED_LAGS = 15


@dataclass(frozen=True)
class Pid:
    k: float
    ti_s: float
    td_s: float


@dataclass(frozen=True)
class Margins:
    gain_margin: float  # a factor
    phase_margin_deg: float
    delay_margin_s: float
    peak_sensitivity: float


def imc_pid(tuned: FirstOrder, response_s: float, spacing_s: float) -> Pid:
    gains = imc_gains(tuned.lag_s, tuned.dead_time_s, response_s + MEASUREMENT_FILTER_S + spacing_s)
    return Pid(gains["gain"] / tuned.gain, gains["integral_s"], gains["derivative_s"])


class Loop:
    """The controller made for `tuned`, around `plant`, with a sample every `spacing_s`."""

    def __init__(
        self, tuned: FirstOrder, plant: FirstOrder | Arx, spacing_s: float, later_s: float = 0
    ) -> None:
        self._tuned, self._spacing_s = tuned, spacing_s
        self._rad_per_s = np.geomspace(MIN_RAD_PER_S, pi / spacing_s, FREQUENCIES)
        self._z_inverse = np.exp(-1j * self._rad_per_s * spacing_s)  # 1 / z
        # The request is held between samples, so the sampled step response is the whole plant.
        settled_s = later_s + tuned.dead_time_s + SETTLED_LAGS * max(tuned.lag_s, spacing_s, 0.5)
        step = plant.step_response(np.arange(0, settled_s, spacing_s) - later_s)
        self._plant = freqz(np.diff(step, prepend=0), worN=self._rad_per_s * spacing_s)[1]

    def margins(self, response_s: float) -> Margins:
        pid, z_inverse = imc_pid(self._tuned, response_s, self._spacing_s), self._z_inverse
        measured, slow = (
            (1 - kept) / (1 - kept * z_inverse)
            for lag_s in (MEASUREMENT_FILTER_S, DERIVATIVE_FILTER_S)
            for kept in [exp(-self._spacing_s / lag_s)]
        )
        integral = self._spacing_s / pid.ti_s / (1 - z_inverse)
        derivative = pid.td_s * (1 - slow) / DERIVATIVE_FILTER_S
        loop = pid.k * (1 + integral + derivative) * measured * self._plant

        size, phase = np.abs(loop), np.unwrap(np.angle(loop))
        # At half the sample rate the loop is real, which is a phase crossover if it is negative.
        crossover_gains = np.append(_at_zeros(loop.imag, -loop.real), -loop.real[-1])
        margin_rad = _at_zeros(np.log(size), pi + phase)
        if not margin_rad.size or loop.imag[0] > 0:  # no crossover, or positive feedback
            return Margins(0, 0, 0, float(1 / np.abs(1 + loop).min()))
        return Margins(
            gain_margin=float(1 / max(crossover_gains.max(), 1e-6)),
            phase_margin_deg=float(np.degrees(margin_rad.min())),
            delay_margin_s=float(np.min(margin_rad / _at_zeros(np.log(size), self._rad_per_s))),
            peak_sensitivity=float(1 / np.abs(1 + loop).min()),
        )


def _at_zeros(crossing: Floats, values: Floats) -> Floats:
    """`values`, interpolated wherever `crossing` changes its sign."""
    at = np.flatnonzero(np.diff(crossing > 0))
    share = crossing[at] / (crossing[at] - crossing[at + 1])
    return values[at] + share * (values[at + 1] - values[at])
