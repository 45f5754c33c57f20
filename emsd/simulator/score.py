"""How well a simulated run held its target."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emsd.schema.fields import rounded

SETTLED_V = 0.11  # one PWM step of the bus
HISTOGRAM_BIN_V = 0.1


@dataclass(frozen=True)
class PhaseErrors:
    """Voltage less target at each step of a phase."""

    measured_v: "array[float]"
    true_v: "array[float]"
    period_s: float


def settling_time_s(errors_v: Sequence[float], period_s: float) -> float | None:
    """From when the error stays within a step. None if that is not in the phase's first half."""
    outside = np.flatnonzero(~(np.abs(errors_v) <= SETTLED_V))
    steps = int(outside[-1]) + 1 if outside.size else 0
    return round(steps * period_s, 3) if steps <= len(errors_v) / 2 else None


def score(phases: Sequence[PhaseErrors]) -> dict[str, Any]:
    if not phases:
        return {}
    measured_v = np.concatenate([phase.measured_v for phase in phases])
    true_v = np.concatenate([phase.true_v for phase in phases])
    known_v = measured_v[np.isfinite(measured_v)]
    bins, counts = np.unique(np.round(known_v / HISTOGRAM_BIN_V), return_counts=True)
    settling_s = [settling_time_s(phase.measured_v, phase.period_s) for phase in phases]
    settled_s = [time_s for time_s in settling_s if time_s is not None]
    return {
        "mean_error_v": rounded(float(known_v.mean()), 3) if known_v.size else None,
        "true_mean_error_v": rounded(float(true_v.mean()), 3),
        "worst_settling_s": max(settled_s) if len(settled_s) == len(phases) else None,
        "error_histogram_pct": {
            f"{index * HISTOGRAM_BIN_V + 0.0:+.1f}": round(100 * int(count) / known_v.size, 3)
            for index, count in zip(bins, counts, strict=True)
        },
    }
