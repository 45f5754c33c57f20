"""Whether a test has identified the plant well enough to tune from."""

import numpy as np

from emsd.common.config.control_settings import Regulator
from emsd.common.config.describe import limits
from emsd.common.errors import UserError, Warn
from emsd.tools.tuning.identify import Score
from emsd.tools.tuning.plant_models import FirstOrder
from emsd.tools.tuning.segment import RECORD_A_TEST, Segment

# Standard errors, as shares of the gain and of the lag.
MAX_GAIN_ERROR = 0.1
MAX_LAG_ERROR = 0.25
WARN_UNEXPLAINED_PCT = 15
MAX_UNEXPLAINED_PCT = 30
MIN_FIT_PCT = 25
TIMING_SLACK_S = 0.02
FAST_ENOUGH_SPACING_S = 0.15

_OPEN_LOOP = f"A log with the regulator at work can look like this. {RECORD_A_TEST}"


def check_identified(
    segment: Segment, model: FirstOrder, errors: FirstOrder, early_s: float, warn: Warn
) -> None:
    if model.gain <= 0 or errors.gain > MAX_GAIN_ERROR * model.gain:
        raise UserError(
            "the voltage does not clearly follow the request. Check that the generator accepts it "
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


def check_scores(scores: dict[str, dict[str, Score | None]], warn: Warn) -> None:
    for part, score in scores["arx"].items():
        if score and (score.unexplained_pct > MAX_UNEXPLAINED_PCT or score.fit_pct < MIN_FIT_PCT):
            raise UserError(
                f"the ARX model fits the {part.replace('_', '-')} samples to only "
                f"{max(score.fit_pct, 0):.0f} %. Keep the loads and the engine speed steady, and "
                f"the generator under its limit. {_OPEN_LOOP}"
            )
    worst_pct = max(s.unexplained_pct for parts in scores.values() for s in parts.values() if s)
    if worst_pct > WARN_UNEXPLAINED_PCT:
        warn(
            f"a model leaves {worst_pct:.0f} % of the voltage's swing unexplained, noise apart. "
            "Repeat the test with steady loads, and compare."
        )


def check_ranges(tuned: FirstOrder) -> None:
    for name, value in vars(tuned).items():
        low, high = limits(Regulator.model_fields[name])
        if not low <= value <= high:
            raise UserError(
                f"it gives {name} = {value:g}, and regulator.{name} must be from {low:g} to "
                f"{high:g}. Check the log's units and generator.pwm_points, and that the "
                "generator was not at its limit."
            )
