"""How often the ticks come, what happens on every so many of them, and how late they are."""

from math import inf

from emsd.daemon._timer import Delays

# A rate over a shorter time would be too noisy to raise a fault.
MIN_RATE_WINDOW_S = 0.5


def summary_ms(name: str, delays: Delays) -> dict[str, float | None]:
    shares = {"median": 0.5, "p99": 0.99, "max": 1}
    quantiles_s = {label: delays.quantile_s(share) for label, share in shares.items()}
    return {f"{name}_{label}_ms": s and round(1000 * s, 3) for label, s in quantiles_s.items()}


class Pacer:
    """Picks the tick nearest to each multiple of a period, and never catches up in a burst."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._next_s = -inf

    def due(self, now_s: float, tick_s: float) -> bool:
        if now_s < self._next_s - min(tick_s, self._period_s) / 2:
            return False
        on_grid = now_s - self._next_s < self._period_s
        self._next_s = (self._next_s if on_grid else now_s) + self._period_s
        return True

    def make_due(self) -> None:
        self._next_s = -inf
