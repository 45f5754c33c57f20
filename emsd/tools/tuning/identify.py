"""Two models of how the battery's voltage follows the request, and their fit to a test.

Both minimise the error of a free run. One-step least squares, the usual way to an ARX model,
takes the voltage's noise for dynamics, and finds far too short a lag at 50 mV of resolution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import atanh, ceil, exp, inf, log, sqrt

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares
from scipy.signal import lfilter

from emsd.tools.arrays import Flags, Floats
from emsd.tools.tuning.segment import Segment

GRID_S = 0.005
# Wider than the settings allow, so that a plant outside them shows as such.
LAGS_S = (0.003, 60.0)
DEAD_TIMES_S = (-2.0, 12.0)
STARTING_LAGS_S = (0.1, 0.5, 2.5)
STARTING_DEAD_TIMES_S = (-0.4, 0.03, 0.2, 0.45, 0.9, 1.5, 2.3, 3.2, 4.4, 5.6, 7, 9)
MIN_NOISE_V = 1e-3

DRIFT_KNOT_S = 30.0  # far slower than an alternator, so the drift cannot stand in for one
# A load step's dip or peak, which no model of the request explains.
BEFORE_LOAD_STEP_S = 0.3
AFTER_LOAD_STEP_S = 1.2
MAX_LOAD_STEPS = 8
# Of the request's range. Anything smaller may be the model's own error.
LOAD_STEP_SHARE = 0.2
SPIKE_SHARE = 0.5
MAX_SPIKES_SHARE = 0.03
MIN_DEGREES_OF_FREEDOM = 5

ARX_PERIODS_S = (0.01, 0.02, 0.05, 0.1)
ARX_SAMPLES_PER_LAG = 8
# (order, delay as a share of the first-order dead time, which includes any further lags)
ARX_SHAPES = ((1, 1), *product((2, 3), (1, 0.7, 0.4)))
MAX_EVALUATIONS = 30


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


@dataclass(frozen=True)
class Score:
    rms_v: float
    fit_pct: float  # 100 (1 - error / the voltage's own swing)
    unexplained_pct: float  # the error less its white noise, over that swing


class Disturbances:
    """What else moves the voltage: an offset, a piecewise linear drift and load steps."""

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
    def degrees_of_freedom(self) -> int:
        """How many are left to identify the alternator."""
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


class SampleSet:
    """Some of a segment's samples, with their disturbances taken out."""

    def __init__(self, segment: Segment, chosen: Flags, load_steps_s: list[float]) -> None:
        self.disturbances = Disturbances(segment.time_s, chosen, load_steps_s)
        self.time_s = self.disturbances.time_s
        self.usable = self.disturbances.degrees_of_freedom >= MIN_DEGREES_OF_FREEDOM
        self._segment = segment
        self._request_v = segment.mean_request_v(GRID_S)
        self._voltage_v = self.disturbances.removed(segment.voltage_v[self.disturbances.chosen])

    def error_v(self, model: FirstOrder | Arx) -> Floats:
        if isinstance(model, Arx):
            model_v = model.simulate(self._segment.mean_request_v(model.period_s), self.time_s)
        else:
            model_v = model.simulate(self._request_v, GRID_S, self.time_s)
        return self._voltage_v - self.disturbances.removed(model_v)

    def score(self, model: FirstOrder | Arx) -> Score:
        error_v = self.error_v(model)
        rms_v, swing_v = _rms(error_v), max(_rms(self._voltage_v), MIN_NOISE_V)
        beyond_noise_v = sqrt(max(rms_v**2 - _rms(np.diff(error_v)) ** 2 / 2, 0))
        return Score(rms_v, 100 * (1 - rms_v / swing_v), 100 * beyond_noise_v / swing_v)

    def fit_first_order(self) -> FirstOrder:
        def solve(trial: Floats) -> tuple[Floats, Floats]:
            unit = FirstOrder(1, exp(trial[0]), trial[1])
            return self._scaled([unit.simulate(self._request_v, GRID_S, self.time_s)])

        # A periodic test has a false minimum for every period of dead time.
        starts = np.array([*product(np.log(STARTING_LAGS_S), STARTING_DEAD_TIMES_S)])
        costs = [_rms(error_v) * (1 + (gain[0] < 0)) for gain, error_v in map(solve, starts)]
        bounds = np.array([np.log(LAGS_S), DEAD_TIMES_S]).T
        results = (
            least_squares(lambda x: solve(x)[1], start, bounds=bounds, max_nfev=MAX_EVALUATIONS)
            for start in starts[np.argsort(costs * (1 + np.abs(starts[:, 1]) / 10))[:2]]
        )
        best = min(results, key=lambda result: result.cost).x
        return FirstOrder(float(solve(best)[0][0]), exp(best[0]), float(best[1]))

    def standard_errors(self, model: FirstOrder) -> FirstOrder:
        error_v = self.error_v(model)
        noise_v = max(_rms(error_v), MIN_NOISE_V) * sqrt(_correlation_length(error_v))
        # Samples just on the corner of the response would seem to fix the dead time exactly.
        later = replace(model, dead_time_s=model.dead_time_s + model.lag_s / 5)
        return FirstOrder(
            *(noise_v * np.maximum(self._unit_errors(model), self._unit_errors(later))).tolist()
        )

    def _unit_errors(self, model: FirstOrder) -> Floats:
        """Each parameter's standard error for one volt of white noise."""
        error_v = self.error_v(model)
        deltas = {"gain": 0.01, "lag_s": model.lag_s / 100, "dead_time_s": GRID_S}
        slopes = [
            (self.error_v(replace(model, **{name: getattr(model, name) + delta})) - error_v) / delta
            for name, delta in deltas.items()
        ]
        _, singular, axes = np.linalg.svd(np.column_stack(slopes), full_matrices=False)
        return np.asarray(np.linalg.norm(axes.T / np.maximum(singular, 1e-12), axis=1))

    def fit_arx(self, guess: FirstOrder) -> Arx:
        """Of several orders and delays, the best by the Bayesian information criterion."""
        fine_enough = (s for s in ARX_PERIODS_S if s <= guess.lag_s / ARX_SAMPLES_PER_LAG)
        period_s = max(fine_enough, default=ARX_PERIODS_S[0])
        samples = self.time_s.size / _correlation_length(self.error_v(guess))
        shapes = {(n, 1 + int(share * guess.dead_time_s / period_s)) for n, share in ARX_SHAPES}
        best, lowest = None, inf
        for order, delay in sorted(shapes):
            model = self._fit_arx(period_s, order, delay, exp(-period_s / guess.lag_s))
            rms_v = max(_rms(self.error_v(model)), MIN_NOISE_V)
            if (criterion := 2 * samples * log(rms_v) + 2 * order * log(samples + 1)) < lowest:
                best, lowest = model, criterion
        assert best
        return best

    def _fit_arx(self, period_s: float, order: int, delay: int, pole: float) -> Arx:
        request_v = self._segment.mean_request_v(period_s)

        def solve(trial: Floats) -> tuple[Floats, Floats]:
            a = _stable_polynomial(trial)
            taps = (Arx(period_s, a, (1,), delay + tap) for tap in range(2))
            return self._scaled([tap.simulate(request_v, self.time_s) for tap in taps])

        start = [-atanh(pole), 0.5, 0][:order]
        best = least_squares(
            lambda x: solve(x)[1], start, bounds=(-6, 6), ftol=1e-4, max_nfev=MAX_EVALUATIONS
        ).x
        return Arx(period_s, _stable_polynomial(best), tuple(solve(best)[0].tolist()), delay)

    def _scaled(self, responses_v: list[Floats]) -> tuple[Floats, Floats]:
        """The factors that bring these responses nearest the voltage, and the error left."""
        columns = self.disturbances.removed(np.column_stack(responses_v))
        factors = np.linalg.lstsq(columns, self._voltage_v, rcond=None)[0].astype(float)
        return factors, self._voltage_v - columns @ factors


def find_disturbances(segment: Segment) -> tuple[FirstOrder, Flags, list[float]]:
    """The first-order model, the samples that are not spikes, and the times of load steps."""
    not_spike = np.ones(segment.time_s.size, bool)
    load_steps_s: list[float] = []
    range_v = float(np.ptp(segment.request_v))
    model = SampleSet(segment, ~segment.held_out, []).fit_first_order()
    for _ in range(2 * MAX_LOAD_STEPS):
        whole = SampleSet(segment, not_spike, load_steps_s)
        error_v = whole.error_v(model)
        step_s, step_v = whole.disturbances.likeliest_load_step(error_v)
        spikes = np.abs(error_v) > max(SPIKE_SHARE * range_v, 5 * _rms(error_v))
        if spikes.any() and spikes.mean() + (~not_spike).mean() < MAX_SPIKES_SHARE:
            not_spike[np.flatnonzero(whole.disturbances.chosen)[spikes]] = False
        elif len(load_steps_s) < MAX_LOAD_STEPS and abs(step_v) > max(
            LOAD_STEP_SHARE * range_v, 2 * _rms(error_v)
        ):
            load_steps_s.append(step_s)
        else:
            break
        fitted = SampleSet(segment, not_spike & ~segment.held_out, load_steps_s)
        if not fitted.usable:
            break
        model = fitted.fit_first_order()
    return model, not_spike, sorted(load_steps_s)


def _rms(values: Floats) -> float:
    return sqrt(np.mean(np.square(values)))


def _correlation_length(error_v: Floats) -> float:
    """How many neighbouring errors count as one independent error."""
    covariance = np.mean(error_v[1:] * error_v[:-1])
    correlation = np.clip(covariance / max(_rms(error_v), 1e-9) ** 2, 0, 0.99)
    return float((1 + correlation) / (1 - correlation))


def _stable_polynomial(unbounded: Floats) -> tuple[float, ...]:
    """Reflection coefficients inside ±1 give exactly the stable polynomials (Levinson)."""
    a = np.ones(1)
    for reflection in np.tanh(unbounded):
        a = np.append(a, 0) + reflection * np.append(0, a[::-1])
    return tuple(a.tolist())
