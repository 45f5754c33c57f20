"""Trying a lost link again, without flooding the log."""

import asyncio
import logging

from emsd.errors import reason

FIRST_WAIT_S = 0.1
LONGEST_WAIT_S = 5.0
STEADY_AFTER_S = 10.0

log = logging.getLogger(__name__)


class Retry:
    def __init__(self, link: str) -> None:
        self._link = link
        self._wait_s = FIRST_WAIT_S
        self._told: set[str] = set()
        self._up_since_s: float | None = None

    def succeeded(self) -> None:
        self._up_since_s = asyncio.get_running_loop().time()
        self._tell(logging.INFO, "connected")

    async def failed(self, error: BaseException) -> None:
        now_s = asyncio.get_running_loop().time()
        # A link that opens and fails at once is still the same outage.
        if self._up_since_s is not None and now_s - self._up_since_s > STEADY_AFTER_S:
            self._wait_s = FIRST_WAIT_S
            self._told.clear()
        elif self._up_since_s is not None and len(self._told) == 1:
            self._told.clear()
        self._up_since_s = None
        self._tell(logging.WARNING, f"{reason(error)}; trying again")
        await asyncio.sleep(self._wait_s)
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)

    def _tell(self, level: int, news: str) -> None:
        if news not in self._told:
            self._told.add(news)
            log.log(level, "%s: %s", self._link, news)
