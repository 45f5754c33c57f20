"""What the page's script draws. No text from a file or a user goes into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np

from emsd.tools.arrays import Floats
from emsd.tools.report.charge import ACTIVITIES
from emsd.tools.report.run import Run
from emsd.tools.report.series import BANDS
from emsd.tools.report.statistics import BIN_V, BINS_EACH_SIDE


@dataclass(frozen=True)
class Line:
    series: str
    label: str
    colour: str = "main"  # a variable of page.css
    style: str = "line"  # line, steps, dots or band


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    lines: tuple[Line, ...]
    min_span: float  # of the axis, so that noise does not fill it
    low: bool = False


def _single(title: str, unit: str, series: str, min_span: float, style: str = "line") -> Chart:
    return Chart(title, unit, (Line(series, title, style=style),), min_span, low=True)


def _estimate(series: str) -> tuple[Line, ...]:
    return Line(series, "estimate"), Line(series, "likely range", "band", "band")


_CRANKS = Line("crank_min_v", "lowest", style="dots")
_VOLTAGES = (
    Line("voltage_v", "battery", style="steps"),
    Line("target_v", "target", "second", "steps"),
    Line("request_v", "request", "faint", "steps"),
)
OVER_TIME = (
    Chart(
        "State of charge", "%", (*_estimate("soc_pct"), Line("true_soc_pct", "true", "second")), 5
    ),
    _single("Charge in minus charge out", "Ah", "balance_ah", 0.1),
    _single("Vehicle state", "", "activity", 0, "steps"),
    Chart("Voltage", "V", _VOLTAGES, 0.5),
    Chart("Current, positive on charge", "A", (Line("current_a", "current", style="steps"),), 1),
    _single("Drain while parked", "A", "parked_drain_a", 0.05, "steps"),
    _single("Voltage while parked", "V", "parked_v", 0.2),
    _single("Battery temperature", "°C", "temp_c", 5),
    _single("Engine speed", "rpm", "engine_rpm", 100, "steps"),
    _single("Road speed", "km/h", "speed_kmh", 10, "steps"),
)
OF_CRANKS = (Chart("Lowest voltage of each crank", "V", (_CRANKS,), 2, low=True),)
OF_HEALTH = (
    Chart("State of health (SOH)", "%", _estimate("soh_pct"), 10, low=True),
    _single("Internal resistance, at 25 °C and full", "mΩ", "resistance_mohm", 1, "steps"),
    _single("Crank performance, starting at 100", "%", "crank_trend_pct", 10, "steps"),
    _single("Start margin", "V", "start_margin_v", 1),
    _single("Lowest temperature for a cold start", "°C", "start_limit_c", 10),
)
CHARTS = (*OVER_TIME, *OF_CRANKS, *OF_HEALTH)


def lines_with_data(chart: Chart, runs: Sequence[Run]) -> list[Line]:
    """Empty if the chart's first line has nothing to show. A vehicle that stands has no speed."""
    lines = [line for line in chart.lines if any(has_data(run, line) for run in runs)]
    first = chart.lines[0]
    if first.series in ("engine_rpm", "speed_kmh"):
        return lines if any(run.series[first.series].known.any() for run in runs) else []
    return lines if first in lines else []


def has_data(run: Run, line: Line) -> bool:
    return bool(run.series[line.series].known.size)


def _listed(values: Floats) -> list[float | None]:
    return [None if isnan(value) else value for value in values.round(4).tolist()]


def _points(run: Run, name: str) -> dict[str, Any]:
    series = run.series[name]
    time_s, values = series.time_s, series.values
    # Inside a level segment or a gap, points draw nothing.
    level = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    drawn = np.ones(values.size, dtype=bool)
    drawn[1:-1] = ~(level[1:] & level[:-1]) | (name == _CRANKS.series)
    return {
        "t": _listed(time_s[drawn] - run.clock.start_s),
        "y": _listed(values[drawn]),
    }


def chart_data(runs: Sequence[Run]) -> dict[str, Any]:
    names = {line.series for chart in CHARTS for line in chart.lines}
    names |= {f"{name}_{edge}" for name in BANDS for edge in ("low", "high")}
    return {
        "charts": [
            vars(chart) | {"lines": list(map(vars, lines_with_data(chart, runs)))}
            for chart in CHARTS
        ],
        "activities": [activity.tick for activity in ACTIVITIES.values()],
        "bin_v": BIN_V,
        "outermost_v": BIN_V * BINS_EACH_SIDE,
        "runs": [
            vars(run.clock)
            | {
                "dated": run.clock.dated,
                "unit": run.clock.unit,
                "rows_end_intervals": run.lines.rows_end_intervals,
                "series": {name: _points(run, name) for name in sorted(names)},
                "faults": [[name, one.periods_s] for name, one in run.faults.seen.items()],
                "histogram": list(run.error.histogram_pct.items()),
            }
            for run in runs
        ],
    }
