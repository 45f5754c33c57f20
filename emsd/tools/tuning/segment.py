"""The part of a log that is a test of the alternator, split for fitting and validation."""

from dataclasses import dataclass

import numpy as np

from emsd.common.errors import UserError, Warn
from emsd.tools.arrays import Flags, Floats
from emsd.tools.tuning.log import LoggedSignals, zero_order_hold

RECORD_A_TEST = 'Record a test with the engine running and regulator.tuning = "binary-test".'

MIN_SAMPLES = 20
MIN_HELD_OUT = 8
MIN_STEP_V = 0.05
RAMP_S = 0.3  # the slew limit spreads one step over several codes
MAX_GAP_S = 5.0
# The alternator is still coming up after a start, and fades before the engine has stopped.
EDGE_S = 2.0
BEFORE_FIRST_STEP_S = 10.0
AFTER_LAST_STEP_S = 30.0
# These two bound the time and the memory that a fit takes.
MAX_TEST_S = 600.0
AVERAGED_S = 0.02
# No cable loses this share of the voltage.
MAX_REQUEST_OFFSET_SHARE = 0.25


@dataclass(frozen=True)
class Segment:
    start_s: float  # in the log. The other times count from here
    request_time_s: Floats
    request_v: Floats
    time_s: Floats
    voltage_v: Floats
    held_out: Flags
    steps: int
    spacing_s: float  # between new voltage samples, before averaging
    request_late_s: float  # a step may have come this long before the log shows it

    def mean_request_v(self, period_s: float) -> Floats:
        """The request less its first value, averaged over each period so that no timing is lost."""
        edges_s = period_s * np.arange(self.time_s[-1] // period_s + 3)
        knots_s = np.append(self.request_time_s, edges_s[-1])
        area = np.append(0, np.cumsum((self.request_v - self.request_v[0]) * np.diff(knots_s)))
        return np.asarray(np.diff(np.interp(edges_s, knots_s, area)) / period_s)


def select_test(log: LoggedSignals, held_out_share: float, warn: Warn) -> Segment:
    new = _new_samples(log.time_s, log.voltage_v, log.charging)
    time_s, voltage_v = log.time_s[new], log.voltage_v[new]
    segments = _segments(log, time_s, log.charging[new])
    if not segments:
        raise UserError(
            f"it has no run of {MIN_SAMPLES} voltage samples with the engine running and a "
            f"request being sent. {RECORD_A_TEST}"
        )
    steps = [_step_times_s(log, *segment) for segment in segments]
    (start_s, end_s), steps_s = max(zip(segments, steps, strict=True), key=lambda s: s[1].size)
    if not steps_s.size:
        raise UserError(
            f"the request never steps by {MIN_STEP_V:g} V or more while the engine runs. "
            f"{RECORD_A_TEST}"
        )
    start_s = max(start_s, steps_s[0] - BEFORE_FIRST_STEP_S)
    end_s = min(end_s, steps_s[-1] + AFTER_LAST_STEP_S, start_s + MAX_TEST_S)
    steps_s = steps_s[steps_s < end_s]
    if (all_steps := sum(map(len, steps))) > steps_s.size:
        warn(
            f"only {steps_s.size} of {all_steps} steps are used, from {start_s:.1f} to "
            f"{end_s:.1f} s: one unbroken stretch of at most {MAX_TEST_S:g} s."
        )

    inside = (time_s >= start_s) & (time_s <= end_s)
    if np.count_nonzero(inside) < MIN_SAMPLES:
        raise UserError(f"it has too few samples around the request's steps. {RECORD_A_TEST}")
    spacing_s = float(np.median(np.diff(time_s[inside])))
    # The first samples still respond to the requests before them.
    began = np.isfinite(log.request_v) & np.isnan(np.append(np.nan, log.request_v[:-1]))
    start_s = max(start_s - EDGE_S, log.request_time_s[began & (log.request_time_s <= start_s)][-1])
    time_s, voltage_v = _averaged(time_s[inside] - start_s, voltage_v[inside])
    request_time_s, request_v = _requests(log, start_s, start_s + time_s[-1])
    asked_v, seen_v = np.median(request_v), np.median(voltage_v)
    if abs(asked_v - seen_v) > MAX_REQUEST_OFFSET_SHARE * seen_v:
        raise UserError(
            f"the request is about {asked_v:.1f} V and the battery {seen_v:.1f} V. "
            "Check that both are in volts, and that the config is this vehicle's."
        )
    levels_v = zero_order_hold(request_time_s, request_v, np.arange(start_s, end_s, RAMP_S))
    moves_v = np.abs(np.diff(levels_v))
    moves_v = moves_v[moves_v >= MIN_STEP_V]
    if not moves_v.size or np.quantile(moves_v, 0.7) < np.ptp(request_v) / 3:
        warn(
            "the request creeps, as it does with the regulator at work. Feedback biases the "
            f"result. {RECORD_A_TEST}"
        )
    changes = np.diff(request_v, prepend=np.inf) != 0
    # A request that is logged only when it changes has exact times.
    sampled = changes.sum() > 1 and not changes.all()
    gaps_s = np.diff(request_time_s)
    late_s = min(np.median(gaps_s), np.median(gaps_s[changes[1:]])) if sampled else 0
    return Segment(
        start_s=float(start_s),
        request_time_s=request_time_s[changes] - start_s,
        request_v=request_v[changes],
        time_s=time_s,
        voltage_v=voltage_v,
        held_out=_held_out(time_s, steps_s - start_s, held_out_share, warn),
        steps=steps_s.size,
        spacing_s=spacing_s,
        request_late_s=float(late_s),
    )


def _new_samples(time_s: Floats, voltage_v: Floats, charging: Flags) -> Flags:
    """Without the repeats that a logger writes when it runs faster than the sensor."""
    distinct = np.diff(time_s, prepend=-np.inf) > 0
    jumps_v = np.abs(np.diff(voltage_v, prepend=voltage_v[0]))
    changed = jumps_v > 0
    if np.count_nonzero(changed & charging) < 4 or np.count_nonzero(distinct) < 2:
        return distinct
    row_s = np.median(np.diff(time_s[distinct]))
    gaps_s = np.diff(time_s[changed & charging])
    hold_s = max(np.quantile(gaps_s, 0.05), row_s)
    # A coarse resolution repeats values too, but then moves by one count, and at any time.
    large_jumps = np.count_nonzero(jumps_v[charging] > 2.5 * jumps_v[changed].min())
    periodic = np.mean(np.cos(2 * np.pi * gaps_s / hold_s)) > 0.7
    if hold_s < 1.5 * row_s or not (large_jumps > gaps_s.size / 10 or periodic):
        return distinct
    since_s = time_s - np.maximum.accumulate(np.where(changed, time_s, time_s[0]))
    due = np.diff((since_s + row_s / 2) // hold_s, prepend=-1) > 0
    return np.asarray(distinct & (changed | due))


def _segments(log: LoggedSignals, time_s: Floats, charging: Flags) -> list[tuple[float, float]]:
    """From when to when the alternator charged, was sent a request and was measured."""
    usable = charging & np.isfinite(zero_order_hold(log.request_time_s, log.request_v, time_s))
    dropouts = np.searchsorted(log.request_time_s[np.isnan(log.request_v)], time_s, side="right")
    breaks = np.diff(usable) | (np.diff(time_s) > MAX_GAP_S) | (np.diff(dropouts) > 0)
    segments = []
    for run in np.split(np.arange(time_s.size), np.flatnonzero(breaks) + 1):
        if usable[run[0]] and run.size >= MIN_SAMPLES:
            start_s, end_s = time_s[run[0]], time_s[run[-1]]
            start_s += 0 if run[0] <= 1 and charging[0] else EDGE_S
            end_s -= 0 if run[-1] == time_s.size - 1 else EDGE_S
            if start_s < end_s:
                segments.append((start_s, end_s))
    return segments


def _requests(log: LoggedSignals, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    first, last = np.searchsorted(log.request_time_s, [start_s, end_s], side="right")
    span = slice(first - 1, last)
    return np.maximum(log.request_time_s[span], start_s), log.request_v[span]


def _step_times_s(log: LoggedSignals, start_s: float, end_s: float) -> Floats:
    times_s, request_v = _requests(log, start_s, end_s)
    min_step_v = max(MIN_STEP_V, np.ptp(request_v) / 5)
    steps_s: list[float] = []
    level_v = request_v[0]
    for time_s, value_v in zip(times_s, request_v, strict=True):
        if steps_s and time_s - steps_s[-1] < RAMP_S:
            level_v = value_v
        elif abs(value_v - level_v) >= min_step_v and time_s < end_s - RAMP_S:
            steps_s.append(time_s)
            level_v = value_v
    return np.array(steps_s)


def _averaged(time_s: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    _, bins, counts = np.unique(
        (time_s + 1e-6) // AVERAGED_S, return_inverse=True, return_counts=True
    )
    return np.bincount(bins, time_s) / counts, np.bincount(bins, voltage_v) / counts


def _held_out(time_s: Floats, steps_s: Floats, share: float, warn: Warn) -> Flags:
    """Counted in steps, because a level voltage would validate any model."""
    if not share:
        warn("nothing is held out, so the models are not validated. Leave out --hold-out 0.")
        held_out = np.zeros(time_s.size, bool)
    elif steps_s.size == 1:
        warn(
            "with one step, the held-out samples lie between the fitted ones, which is a weak "
            "check. Record several steps, up and down."
        )
        held_out = np.diff(np.floor(share * np.arange(time_s.size + 1))) > 0
    else:
        first = int(np.clip(round((1 - share) * steps_s.size), 1, steps_s.size - 1))
        held_out = time_s > (steps_s[first - 1] + 3 * steps_s[first]) / 4
    if np.count_nonzero(~held_out) < MIN_SAMPLES or (share and held_out.sum() < MIN_HELD_OUT):
        raise UserError(
            f"its {time_s.size} voltage samples are too few to fit to and to hold "
            f"{100 * share:.0f} % out. Record longer or sample faster."
        )
    return held_out
