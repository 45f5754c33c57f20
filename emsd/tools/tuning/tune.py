"""From a recorded test to the regulator's settings, or to the reason why it gives none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emsd.common.config.control_settings import Regulator
from emsd.common.config.describe import limits
from emsd.common.errors import UserError, Warn
from emsd.common.progress import progress
from emsd.common.vehicle import Vehicle
from emsd.tools.logs.columns import Columns
from emsd.tools.tuning.identify import Arx, FirstOrder, SampleSet, Score, find_disturbances
from emsd.tools.tuning.log import read_log
from emsd.tools.tuning.margins import Loop, Margins, Pid, imc_pid
from emsd.tools.tuning.segment import RECORD_A_TEST, Segment, select_test

MIN_GAIN_MARGIN = 3.0
MIN_PHASE_MARGIN_DEG = 55.0
MAX_PEAK_SENSITIVITY = 1.6
RESPONSES_TRIED = 110  # about 5 % apart
CORE_PERIOD_S = 0.005

# An alternator that reaches its limit during the test shows a gain that is too low.
SUSPECT_GAIN = 0.7

# Standard errors, as shares of the gain and of the lag.
MAX_GAIN_ERROR = 0.1
MAX_LAG_ERROR = 0.25
WARN_UNEXPLAINED_PCT = 15
MAX_UNEXPLAINED_PCT = 30
MIN_FIT_PCT = 25
TIMING_SLACK_S = 0.02
FAST_ENOUGH_SPACING_S = 0.15

_OPEN_LOOP = f"A log with the regulator at work can look like this. {RECORD_A_TEST}"


@dataclass(frozen=True)
class Tuning:
    start_s: float
    duration_s: float
    steps: int
    load_steps_s: list[float]
    spacing_s: float
    first_order: FirstOrder
    standard_errors: FirstOrder
    arx: Arx
    scores: dict[str, dict[str, Score | None]]  # by model; fitted and held out
    regulator: dict[str, float]
    pid: Pid
    margins: dict[str, Margins]  # by model
    warnings: list[str]

    def overlay_lines(self) -> list[str]:
        warnings = (f"# Warning: {' '.join(warning.split())}" for warning in self.warnings)
        settings = (f"{name} = {value:g}" for name, value in self.regulator.items())
        return [*warnings, "[regulator]", 'tuning = "imc"', *settings]


def tune_regulator(
    path: Path,
    vehicle: Vehicle | None,
    held_out_share: float,
    columns: Columns,
    channels: Sequence[str] = (),
) -> Tuning:
    warnings: list[str] = []
    log = read_log(path, vehicle, columns, warnings.append, channels)
    try:
        with progress("Tuning"):
            return _tune(select_test(log, held_out_share, warnings.append), warnings)
    except UserError as error:
        raise UserError(f"cannot tune from {path}: {error}") from error


def _tune(segment: Segment, warnings: list[str]) -> Tuning:
    model, not_spike, load_steps_s = find_disturbances(segment)
    early_s = -model.dead_time_s
    if early_s > 0:  # the request was logged late, or the checks below will refuse it
        segment = replace(segment, request_time_s=segment.request_time_s - early_s)
        model = replace(model, dead_time_s=0)
    fitted = SampleSet(segment, not_spike & ~segment.held_out, load_steps_s)
    held_out = SampleSet(segment, not_spike & segment.held_out, load_steps_s)
    if not fitted.usable or (segment.held_out.any() and not held_out.usable):
        raise UserError("load steps hide too much of it. Keep the loads steady, or record longer.")
    errors = fitted.standard_errors(model)
    _check_identified(segment, model, errors, early_s, warnings.append)

    tuned = FirstOrder(round(model.gain, 3), round(model.lag_s, 3), round(model.dead_time_s, 3))
    arx = fitted.fit_arx(model)
    models: dict[str, FirstOrder | Arx] = {"first_order": tuned, "arx": arx}
    scores = {
        name: {
            "fitted": fitted.score(one),
            "held_out": held_out.score(one) if held_out.usable else None,
        }
        for name, one in models.items()
    }
    _check_scores(scores, warnings.append)
    _check_ranges(tuned)
    plants = list(models.values())
    if tuned.gain < SUSPECT_GAIN:
        plants.append(replace(tuned, gain=1))
        warnings.append(
            f"a gain of {tuned.gain:.2f} is low, so response_s also allows for a gain of 1. If the "
            "alternator was at its limit, repeat the test with less load or more engine speed."
        )
    if load_steps_s:
        times = ", ".join(f"{segment.start_s + time_s:.1f}" for time_s in load_steps_s)
        warnings.append(f"the voltage jumps by itself at {times} s. That is taken for a load.")

    spacing_s = max(round(segment.spacing_s, 4), CORE_PERIOD_S)
    later_s = segment.request_late_s + 2 * errors.dead_time_s
    response_s = _fastest_robust_response_s(tuned, plants, spacing_s, later_s)
    return Tuning(
        start_s=segment.start_s,
        duration_s=float(segment.time_s[-1]),
        steps=segment.steps,
        load_steps_s=[segment.start_s + time_s for time_s in load_steps_s],
        spacing_s=spacing_s,
        first_order=tuned,
        standard_errors=errors,
        arx=arx,
        scores=scores,
        regulator=vars(tuned) | {"response_s": response_s},
        pid=imc_pid(tuned, response_s, spacing_s),
        margins={
            name: Loop(tuned, one, spacing_s).margins(response_s) for name, one in models.items()
        },
        warnings=warnings,
    )


def _fastest_robust_response_s(
    tuned: FirstOrder, plants: list[FirstOrder | Arx], spacing_s: float, later_s: float
) -> float:
    """The dead time may be up to `later_s` longer than the plants have it."""
    # The regulator may well get its samples faster than the logger did.
    loops = [
        Loop(tuned, plant, each_s, delay_s)
        for plant in plants
        for each_s in {spacing_s, CORE_PERIOD_S}
        for delay_s in (0, later_s)
    ]
    setting = Regulator.model_fields["response_s"]
    for response_s in np.geomspace(setting.default, limits(setting)[1], RESPONSES_TRIED).round(2):
        if all(_is_robust(loop.margins(response_s)) for loop in loops):
            return float(response_s)
    raise UserError(f"no response_s gives safe margins on both models. {RECORD_A_TEST}")


def _is_robust(margins: Margins) -> bool:
    return (
        margins.gain_margin >= MIN_GAIN_MARGIN
        and margins.phase_margin_deg >= MIN_PHASE_MARGIN_DEG
        and margins.peak_sensitivity <= MAX_PEAK_SENSITIVITY
    )


def _check_identified(
    segment: Segment, model: FirstOrder, errors: FirstOrder, early_s: float, warn: Warn
) -> None:
    if model.gain <= 0 or errors.gain > MAX_GAIN_ERROR * model.gain:
        raise UserError(
            "the voltage does not clearly follow the request. Check that the alternator accepts it "
            f"and is not at its limit: switch loads off, or raise the engine speed. {_OPEN_LOOP}"
        )
    if early_s > segment.request_late_s + TIMING_SLACK_S + 2 * errors.dead_time_s:
        raise UserError(
            f"the voltage moves {early_s:.2f} s before the request does. "
            f"Log both on one clock. {_OPEN_LOOP}"
        )
    spacing = f"a voltage sample every {segment.spacing_s:.2g} s"
    uncertain = max(errors.lag_s, errors.dead_time_s / 2) > MAX_LAG_ERROR * model.lag_s
    uncertain = uncertain or (segment.spacing_s > 1.5 * model.lag_s and _is_synchronous(segment))
    if uncertain and segment.spacing_s > max(model.lag_s / 2, FAST_ENOUGH_SPACING_S):
        raise UserError(f"{spacing} is too slow to show the lag. Log the voltage faster.")
    if uncertain:
        raise UserError(f"the lag does not show. Take larger steps, or log faster. {_OPEN_LOOP}")
    if segment.spacing_s > model.lag_s:
        warn(f"{spacing} is slow for a lag of {model.lag_s:.2g} s. A faster log is more reliable.")
    if segment.request_late_s > max(TIMING_SLACK_S, (model.lag_s + model.dead_time_s) / 10):
        warn(
            f"the request is logged every {segment.request_late_s:.2g} s, so the dead time may "
            "be up to that much longer. response_s allows for it; a faster log would settle it."
        )


def _is_synchronous(segment: Segment) -> bool:
    """Whether the samples meet every response at the same point, and so show only that point."""
    changes_s = segment.request_time_s[1:]
    waits_s = segment.time_s[np.searchsorted(segment.time_s[:-1], changes_s)] - changes_s
    return bool(abs(np.mean(np.exp(2j * np.pi * waits_s / segment.spacing_s))) > 0.8)


def _check_scores(scores: dict[str, dict[str, Score | None]], warn: Warn) -> None:
    for part, score in scores["arx"].items():
        if score and (score.unexplained_pct > MAX_UNEXPLAINED_PCT or score.fit_pct < MIN_FIT_PCT):
            raise UserError(
                f"the ARX model fits the {part.replace('_', '-')} samples to only "
                f"{max(score.fit_pct, 0):.0f} %. Keep the loads and the engine speed steady, and "
                f"the alternator under its limit. {_OPEN_LOOP}"
            )
    worst_pct = max(s.unexplained_pct for parts in scores.values() for s in parts.values() if s)
    if worst_pct > WARN_UNEXPLAINED_PCT:
        warn(
            f"a model leaves {worst_pct:.0f} % of the voltage's swing unexplained, noise apart. "
            "Repeat the test with steady loads, and compare."
        )


def _check_ranges(tuned: FirstOrder) -> None:
    for name, value in vars(tuned).items():
        low, high = limits(Regulator.model_fields[name])
        if not low <= value <= high:
            raise UserError(
                f"it gives {name} = {value:g}, and regulator.{name} must be from {low:g} to "
                f"{high:g}. Check the log's units and generator.pwm_points, and that the "
                "alternator was not at its limit."
            )
