"""Limits on how often something is repeated: exponential back-off, and a token bucket."""

import asyncio
import logging
from contextlib import suppress
from math import inf

from emsd.common.errors import reason

FIRST_WAIT_S = 0.1
MAX_WAIT_S = 5.0
STEADY_AFTER_S = 10.0
MAX_MESSAGES = 8

log = logging.getLogger(__name__)


class Retry:
    """Each message is logged once in an outage. A link that flaps is still the same outage."""

    def __init__(self, link: str, max_wait_s: float | None = None) -> None:
        self._link = link
        self._max_wait_s = max_wait_s or MAX_WAIT_S
        self._hurried = asyncio.Event()
        self._wait_s = FIRST_WAIT_S
        self._logged: set[str] = set()
        self._up_since_s = inf

    def succeeded(self) -> None:
        self._up_since_s = asyncio.get_running_loop().time()
        self._log_once(logging.INFO, "connected again" if self._logged else "connected")

    async def failed(self, error: BaseException) -> None:
        if asyncio.get_running_loop().time() - self._up_since_s > STEADY_AFTER_S:
            self._wait_s = FIRST_WAIT_S
            self._logged.clear()
        self._up_since_s = inf
        self._log_once(logging.WARNING, f"{reason(error)}; trying again")
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, self._max_wait_s)
        self._hurried.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._hurried.wait()

    def hurry(self) -> None:
        """Ends the present wait, and begins again with short ones."""
        self._wait_s = FIRST_WAIT_S
        self._hurried.set()

    def _log_once(self, level: int, message: str) -> None:
        if message not in self._logged and len(self._logged) < MAX_MESSAGES:
            self._logged.add(message)
            log.log(level, "%s: %s", self._link, message)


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
