def create() -> int:
    """A non-blocking timer descriptor. Reading it gives the deadlines passed meanwhile."""

def arm(fd: int, first_s: float, period_s: float) -> None:
    """Expire at `first_s` on the monotonic clock, and every `period_s` from then."""
