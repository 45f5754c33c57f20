from collections.abc import Callable

def suspended_s() -> float:
    """The time spent suspended since the boot, which the monotonic clock leaves out."""

class Delays:
    """The last 4096."""

    def add(self, delay_s: float) -> None: ...
    def quantile_s(self, share: float) -> float | None: ...

class Ticker:
    """Absolute deadlines. Missed ticks are counted and skipped."""

    ticks: int
    missed: int
    lateness: Delays
    """From the first deadline that a tick serves."""

    def restart(self, now_s: float, period_s: float) -> None: ...
    def serve(self, on_tick: Callable[[], None], other_fd: int, timeout_s: float | None) -> bool:
        """Wait for a deadline and call `on_tick`, or for `other_fd`. True if that is ready."""

    def close(self) -> None: ...
