"""How well a simulated run held its target."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from emsd.common.schema.fields import rounded
from emsd.tools.simulator._plant import HISTOGRAM_BIN_V, PhaseErrors


def _worst_settling_s(phases: Sequence[PhaseErrors]) -> float | None:
    """From when the error stays within a step. None if that is not in each phase's first half."""
    if any(phase.unsettled_steps > phase.steps / 2 for phase in phases):
        return None
    return round(max(phase.unsettled_steps * phase.period_s for phase in phases), 3)


def score(phases: Sequence[PhaseErrors]) -> dict[str, Any]:
    if not phases:
        return {}
    histogram = sum((Counter(phase.histogram) for phase in phases), Counter[int]())
    measured_steps, steps = histogram.total(), sum(phase.steps for phase in phases)
    measured_sum_v = sum(phase.measured_sum_v for phase in phases)
    return {
        "mean_error_v": rounded(measured_sum_v / measured_steps, 3) if measured_steps else None,
        "true_mean_error_v": rounded(sum(phase.true_sum_v for phase in phases) / steps, 3),
        "worst_settling_s": _worst_settling_s(phases),
        "error_histogram_pct": {
            f"{index * HISTOGRAM_BIN_V:+.1f}": round(100 * count / measured_steps, 3)
            for index, count in sorted(histogram.items())
        },
    }
