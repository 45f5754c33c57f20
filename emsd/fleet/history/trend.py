"""Battery changes, and when a battery's trend will reach the limit for replacing it."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from math import log, sqrt
from statistics import fmean, linear_regression, median
from typing import Any

from emsd.fleet.history.schema import DAY_S

TREND_OVER_S = 180 * DAY_S
# Days in a row share their weather and their estimate's error, so each week counts once.
WEEK_S = 7 * DAY_S
MIN_WEEKS = 5
MIN_SIGNIFICANCE = 4.0  # the slope over its standard error
MIN_SLOPE_ERROR = 0.25  # of the slope: no battery ages along a straight line
MAX_AHEAD_S = 365 * DAY_S
# The verdict's own limits for `replace`.
REPLACE_SOH_PCT = 50.0
REPLACE_RESISTANCE_FACTOR = 2.0
MIN_CHANGE = 0.05  # of the way to the limit, so that a settling estimate is no trend

Days = Sequence[Any]  # rows of that table
Points = list[tuple[float, float]]


def battery_changes_s(days: Days) -> list[float]:
    """A gateway counts a new battery's throughput from zero."""
    counted = [day for day in days if day.throughput_ah is not None]
    return [
        new.time_s for old, new in pairwise(counted) if new.throughput_ah < old.throughput_ah / 2
    ]


def replacement_range_s(days: Days, now_s: float) -> tuple[float, float] | None:
    """`days` are all of the vehicle's, oldest first. None unless a trend is clear."""
    fitted_s = max(battery_changes_s(days), default=0)
    days = [day for day in days if day.time_s >= fitted_s]
    # Both go from 0 when new to 1 at the limit.
    by_soh = [(t, (100 - pct) / (100 - REPLACE_SOH_PCT)) for t, pct in _weekly(days, "soh_pct")]
    resistances = _weekly(days, "resistance_mohm")
    best_mohm = min((mohm for _, mohm in resistances), default=0)
    by_resistance = [
        (t, log(mohm / best_mohm, REPLACE_RESISTANCE_FACTOR)) for t, mohm in resistances
    ]
    ranges = (_reaches_limit_s(points, now_s) for points in (by_soh, by_resistance))
    return min(filter(None, ranges), default=None)


def _weekly(days: Days, name: str) -> Points:
    known = [(day.time_s, value) for day in days if (value := getattr(day, name) or 0) > 0]
    weeks = ([*week] for _, week in groupby(known, lambda point: point[0] // WEEK_S))
    return [(fmean(t for t, _ in week), median(value for _, value in week)) for week in weeks]


def _reaches_limit_s(points: Points, now_s: float) -> tuple[float, float] | None:
    points = [point for point in points if point[0] > now_s - TREND_OVER_S]
    if len(points) < MIN_WEEKS:
        return None
    last_s = points[-1][0]
    times_s, wears = [t - last_s for t, _ in points], [wear for _, wear in points]
    slope, wear_now = linear_regression(times_s, wears)
    misses = sum((wear - wear_now - slope * t) ** 2 for t, wear in zip(times_s, wears, strict=True))
    spread = sum((t - fmean(times_s)) ** 2 for t in times_s)
    error = sqrt(misses / (len(points) - 2) / spread)
    if slope <= MIN_SIGNIFICANCE * error or -slope * times_s[0] < MIN_CHANGE:
        return None
    margin = max(2 * error, MIN_SLOPE_ERROR * slope)
    from_s, until_s = (last_s + (1 - wear_now) / (slope + side * margin) for side in (1, -1))
    return (
        (max(from_s, now_s), until_s) if now_s < until_s and from_s < now_s + MAX_AHEAD_S else None
    )
