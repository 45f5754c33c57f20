"""A limit on how often something is done."""

from math import inf


class TokenBucket:
    """Allows a burst, and after it one in every so many seconds."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._burst = burst
        self._every_s = every_s
        self._full_s = -inf  # when the bucket will be full again

    def take(self, now_s: float) -> bool:
        if self._full_s - now_s > (self._burst - 1) * self._every_s:
            return False
        self._full_s = max(self._full_s, now_s) + self._every_s
        return True
