"""Fitting the core's battery model to logs, by least squares with weak priors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import exp, hypot, log, sqrt

import numpy as np
from scipy.optimize import least_squares

from emsd._core import KNEE_SOC, OWN_CURVE_V_PER_CELL, model_voltages
from emsd.common.config.battery_settings import Battery
from emsd.common.config.chemistry import Table
from emsd.common.config.core_params import core_params, core_table
from emsd.common.config.describe import limits
from emsd.common.config.settings import Settings
from emsd.tools.arrays import Floats
from emsd.tools.fitting.series import Series

# A parameter is identified when the data leave less than this share of its prior uncertainty.
IDENTIFIED_SHARE = 0.35
AT_LIMIT = 0.01  # in priors: a value pushed to its limit is making up for something else
MIN_NOISE_V = 1e-3
MIN_CURVE_ERROR_V = 0.02
MAX_ITERATIONS = 20
# What the ends of charge show of SOC, as standard deviations.
FULL_ERROR, CUT_OFF_ERROR = 0.005, 0.005
# Batteries differ most under load near empty, so those rows count for less.
KNEE_ERRORS = 20
STARTING_SOH_SHARES = (1, 0.75, 0.55, 0.4)  # of the config's
STARTING_SOCS = (0.3, 0.65, 0.95)
STARTING_CHARGE_FACTORS = (0.125, 0.25, 0.5, 1, 2, 4)

# The fitted OCV curve is the config's, plus a line and a series of sine waves.
WAVES = 6
REPORTED = ("ocv_level_v", "ocv_tilt_v")
# Standard deviations, in units of battery.ocv_error_v. The shorter a wave, the smaller it is.
CURVE_PRIORS = dict.fromkeys(REPORTED, 2.0) | {f"wave_{n}": 1 / n for n in range(1, WAVES + 1)}
TABLE_PCTS = np.arange(0, 101, 5)
MIN_RISE_SHARE = 0.0015  # of the voltage, between two points: a table must rise


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    prior: float  # a standard deviation; of the logarithm, for a factor
    low: float
    high: float
    is_factor: bool = False

    def scaled(self, value: float) -> float:
        """In priors from the start, which is how the optimiser sees it."""
        return (log(value / self.start) if self.is_factor else value - self.start) / self.prior

    def value(self, scaled: float) -> float:
        step = scaled * self.prior
        return self.start * exp(step) if self.is_factor else self.start + step


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float | None  # None: not identified, and left as it was


@dataclass(frozen=True)
class Fit:
    estimates: dict[str, Estimate]
    ocv_table: Table
    fitted_curve: bool  # otherwise the table is the config's
    ocv_error_v: float
    discharge_rms_v: float  # at rest and on discharge, after the fit
    rms_v: dict[str, dict[str, float | None]]  # before and after; fitted and held out
    held_out_discharge_rms_v: dict[str, float | None]  # before and after

    def overlay_lines(self) -> list[str]:
        lines = ["[battery]"]
        for name, estimate in self.estimates.items():
            if estimate.standard_error is None:
                lines.append(f"# {name}: the logs do not identify it")
            elif name not in REPORTED:
                lines.append(f"{name} = {estimate.value:.4g}  # ± {estimate.standard_error:.2g}")
        if self.fitted_curve:
            pairs = ", ".join(f"[{pct:g}, {volts:.4f}]" for pct, volts in self.ocv_table)
            error_v = max(self.ocv_error_v, MIN_CURVE_ERROR_V)
            lines += [f"ocv_table = [{pairs}]", f"ocv_error_v = {error_v:.3f}"]
        return lines


def _battery_parameters(battery: Mapping[str, float]) -> list[Parameter]:
    """In the order in which they are given up, where the data cannot tell two apart."""

    def factor(name: str, prior: float) -> Parameter:
        low, high = limits(Battery.model_fields[name])  # so that the overlay is a valid config
        return Parameter(name, battery[name], prior, low, high, is_factor=True)

    return [
        factor("initial_soh_pct", 0.5),
        factor("diffusion_lag_s", 1),
        factor("discharge_resistance_factor", 1),
        factor("charge_resistance_factor", 1),  # last: it is fitted apart
    ]


def _curve_parameters(battery: Mapping[str, float]) -> list[Parameter]:
    """They are never given up: a capacity that rests on an assumed curve is not identified."""
    max_shift_v = 0.1 * battery["cells"]
    return [
        Parameter(name, 0, errors * battery["ocv_error_v"], -max_shift_v, max_shift_v)
        for name, errors in CURVE_PRIORS.items()
    ]


def _shaped_curve(table: Table, values: Mapping[str, float]) -> Table:
    """The level moves the whole curve, the tilt its empty end, and the waves what lies between."""
    soc = TABLE_PCTS / 100
    volts = np.interp(TABLE_PCTS, *np.array(table).T)
    volts += values["ocv_level_v"] + values["ocv_tilt_v"] * (1 - soc)
    for n in range(1, WAVES + 1):
        volts += values[f"wave_{n}"] * np.sin(n * np.pi * soc)
    rise_v = MIN_RISE_SHARE * table[-1][1] * np.arange(soc.size)
    volts = np.maximum.accumulate(volts - rise_v) + rise_v
    return [[float(pct), float(v)] for pct, v in zip(TABLE_PCTS, volts, strict=True)]


def _noise_v(errors_v: Floats) -> float:
    """Their size, enlarged by how far neighbours go together: those are not separate evidence."""
    blocks = np.array_split(errors_v, max(int(sqrt(errors_v.size) / 2), 1))
    correlated_v = sqrt(np.mean([block.sum() ** 2 / block.size for block in blocks]))
    return max(correlated_v, sqrt(np.mean(errors_v**2)), MIN_NOISE_V)


class _Problem:
    def __init__(self, settings: Settings, logs: Sequence[Series]) -> None:
        self._logs = logs
        self._table = settings.ocv_table
        self._battery = core_params(settings)["battery"]
        self.ocv_error_v: float = self._battery["ocv_error_v"]
        self.wanted = _battery_parameters(self._battery)
        self.curve = _curve_parameters(self._battery)
        on_a = settings.sensor.current_offset_a
        off_a = settings.sensor.rest_offset_c_rate * settings.battery.capacity_ah
        # Needed to follow a log, but no property of the battery.
        self.nuisance = [
            Parameter("offset_on_a", 0, on_a, -10 * on_a, 10 * on_a),
            Parameter("offset_off_a", 0, off_a, -10 * off_a, 10 * off_a),
            Parameter("coulombic_efficiency", 1, 0.01, 0.7, 1.05),
            *(
                Parameter(f"soc_{index}", 1, FULL_ERROR, 0, 1)
                if one.begins_full
                else Parameter(f"soc_{index}", 0.7, 0.5, 0, 1)
                for index, one in enumerate(logs)
            ),
        ]
        self.weight = np.concatenate([series.weight for series in logs])
        self.held_out = np.concatenate([series.held_out for series in logs])
        self._charging = np.concatenate([series.charging for series in logs])
        self._cut_off = np.concatenate([series.cut_off for series in logs])

    def run(self, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Each row's voltage error and SOC."""
        battery = {
            **self._battery,
            **values,
            "ocv_table": core_table(_shaped_curve(self._table, values)),
        }
        errors, socs = [], []
        for index, series in enumerate(self._logs):
            offset_a = np.where(series.ignition_on, values["offset_on_a"], values["offset_off_a"])
            current_a = series.current_a - offset_a
            current_a[current_a > 0] *= values["coulombic_efficiency"]
            model_v, soc = np.empty((2, series.time_s.size))
            model_voltages(
                battery,
                values[f"soc_{index}"],
                series.time_s,
                current_a,
                series.temp_c,
                series.voltage_v,
                model_v,
                soc,
            )
            socs.append(soc)
            errors.append(np.nan_to_num(model_v - series.voltage_v))
        return np.concatenate(errors), np.concatenate(socs)

    def rms_v(self, values: Mapping[str, float], held_out: bool) -> float | None:
        return self._rms_v(values, self.weight * (self.held_out == held_out))

    def discharge_rms_v(self, values: Mapping[str, float], held_out: bool = False) -> float:
        rows = (self.held_out == held_out) & ~self._charging
        return self._rms_v(values, self.weight * rows) or 0

    def _rms_v(self, values: Mapping[str, float], weight: Floats) -> float | None:
        if not weight.any():
            return None
        return sqrt(np.average(self.run(values)[0] ** 2, weights=weight))

    def _row_scales(self, values: Mapping[str, float], charging: bool) -> Floats:
        """One over each row's error, and 0 for the rows that are not to be fitted."""
        scales: Floats = np.sqrt(self.weight * ~self.held_out * (self._charging == charging))
        errors_v, soc = self.run(values)
        if not charging:
            scales /= 1 + KNEE_ERRORS * np.exp(-np.maximum(soc, 0) / KNEE_SOC)
        rows = scales > 0
        return scales / _noise_v((errors_v * scales)[rows]) if rows.any() else scales

    def solve(
        self, free: Sequence[Parameter], values: Mapping[str, float], charging: bool
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The best values, and each free parameter's standard error as a share of its prior."""
        solved = dict(values)
        bounds = np.array([[p.scaled(p.low), p.scaled(p.high)] for p in free]).T

        def residuals(scaled: Floats, scales: Floats) -> Floats:
            trial = solved | {p.name: p.value(x) for p, x in zip(free, scaled, strict=True)}
            errors_v, soc = self.run(trial)
            at_cut_off = soc[self._cut_off] / CUT_OFF_ERROR
            return np.concatenate([(errors_v * scales)[scales > 0], at_cut_off, scaled])

        for _ in range(3):  # the noise is known only once the model fits
            start = np.clip([p.scaled(solved[p.name]) for p in free], *bounds)
            result = least_squares(
                residuals,
                start,
                bounds=bounds,
                args=(self._row_scales(solved, charging),),
                ftol=1e-7,
                max_nfev=MAX_ITERATIONS,
            )
            solved |= {p.name: p.value(x) for p, x in zip(free, result.x, strict=True)}
        shares = np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))
        shares[np.abs(bounds - result.x).min(axis=0) < AT_LIMIT] = 1
        return solved, {p.name: float(share) for p, share in zip(free, shares, strict=True)}


def _identify(
    problem: _Problem,
    wanted: Sequence[Parameter],
    values: Mapping[str, float],
    charging: bool,
) -> tuple[dict[str, float], dict[str, Estimate], dict[str, float]]:
    """Fit, giving up one unidentified parameter at a time until the rest are identified.

    Returns the values, the estimates, and each share of a prior that is left.
    """
    free, solved = list(wanted), dict(values)
    nuisance = [] if charging else [*problem.curve, *problem.nuisance]
    while free or nuisance:
        solved, shares = problem.solve([*free, *nuisance], solved, charging)
        unidentified = [p for p in free if shares[p.name] > IDENTIFIED_SHARE]
        if not unidentified:
            break
        free.remove(unidentified[0])
        solved[unidentified[0].name] = unidentified[0].start

    def estimate(p: Parameter) -> Estimate:
        value = solved[p.name]
        error = shares[p.name] * p.prior * (value if p.is_factor else 1) if p in free else None
        return Estimate(value, error)

    return solved, {p.name: estimate(p) for p in reversed(wanted)}, shares


def _curve_error_v(
    problem: _Problem, values: Mapping[str, float], level_error_v: float, config_error_v: float
) -> float:
    """No better than the model follows the log, and as before where the log did not go."""
    soc = problem.run(values)[1][problem.weight > 0]
    uncovered_v = (1 - np.ptp(np.clip(soc, 0, 1))) * config_error_v
    return min(
        hypot(problem.discharge_rms_v(values) / 2, level_error_v, uncovered_v), config_error_v
    )


def _best_start(problem: _Problem, guesses: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """The curve is too bent for the optimiser to come from far off."""
    return min(
        (problem.solve(problem.nuisance, guess, charging=False)[0] for guess in guesses),
        key=problem.discharge_rms_v,
    )


def _fit_discharge(
    problem: _Problem, settings: Settings, logs: Sequence[Series], before: dict[str, float]
) -> tuple[dict[str, float], dict[str, Estimate], dict[str, float]]:
    """Charging is modelled far less well, and would bend the capacity and the curve to suit it."""
    capacity, *others, _ = problem.wanted
    error_v = problem.ocv_error_v
    emptied = [series for series in logs if series.cut_off.any()]
    # In partial cycles, a steeper curve looks exactly like a smaller battery.
    if not emptied and error_v >= OWN_CURVE_V_PER_CELL * settings.battery.cells:
        after, estimates, shares = _identify(problem, others, before, charging=False)
        return after, estimates | {capacity.name: Estimate(capacity.start, None)}, shares
    capacities = (max(share * capacity.start, capacity.low) for share in STARTING_SOH_SHARES)
    start = _best_start(problem, (before | {capacity.name: pct} for pct in capacities))
    after, estimates, shares = _identify(problem, [capacity, *others], start, charging=False)
    found = estimates[capacity.name]
    if found.standard_error and emptied and not any(series.was_charged for series in emptied):
        # Only the voltage says how full it was at the start.
        start_error = error_v / (settings.ocv_table[-1][1] - settings.ocv_table[0][1])
        error_pct = hypot(found.standard_error, found.value * start_error)
        estimates[capacity.name] = Estimate(found.value, error_pct)
    return after, estimates, shares


def fit_battery(settings: Settings, logs: Sequence[Series]) -> Fit:
    problem = _Problem(settings, logs)
    capacity, *_, on_charge = problem.wanted
    defaults = {p.name: p.start for p in (*problem.wanted, *problem.curve, *problem.nuisance)}
    before = _best_start(
        problem, (defaults | {f"soc_{i}": soc for i in range(len(logs))} for soc in STARTING_SOCS)
    )
    error_v = problem.ocv_error_v
    after, estimates, shares = _fit_discharge(problem, settings, logs, before)
    fitted_curve = min(shares[p.name] for p in problem.curve) <= IDENTIFIED_SHARE
    if not fitted_curve:
        as_configured = after | dict.fromkeys(CURVE_PRIORS, 0.0)
        after = problem.solve(problem.nuisance, as_configured, charging=False)[0]
    estimates |= {
        p.name: Estimate(after[p.name], shares[p.name] * p.prior if fitted_curve else None)
        for p in problem.curve
        if p.name in REPORTED
    }
    # Against a capacity that is only assumed, the table must not seem certain.
    if estimates[capacity.name].standard_error:
        level_error_v = estimates["ocv_level_v"].standard_error or 0
        error_v = _curve_error_v(problem, after, level_error_v, error_v)
    # Far from its value, the charge resistance hardly moves the error, so begin near it.
    after = min(
        (after | {on_charge.name: factor} for factor in STARTING_CHARGE_FACTORS),
        key=lambda values: problem.rms_v(values, held_out=False) or 0,
    )
    after, charge_estimates, _ = _identify(problem, [on_charge], after, charging=True)
    return Fit(
        estimates=estimates | charge_estimates,
        ocv_table=_shaped_curve(settings.ocv_table, after) if fitted_curve else settings.ocv_table,
        fitted_curve=fitted_curve,
        ocv_error_v=error_v,
        discharge_rms_v=problem.discharge_rms_v(after),
        rms_v={
            name: {"fitted": problem.rms_v(values, False), "held_out": problem.rms_v(values, True)}
            for name, values in (("before", before), ("after", after))
        },
        held_out_discharge_rms_v={
            "before": problem.discharge_rms_v(before, held_out=True) or None,
            "after": problem.discharge_rms_v(after, held_out=True) or None,
        },
    )
