"""Writing on another thread, where neither a failure nor a hang can reach the control."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path

from emsd.common.errors import reason

OVERDUE_S = 30.0

log = logging.getLogger(__name__)


def _failure_of(write: Callable[[], None]) -> str | None:
    try:
        write()
    except Exception as error:  # a restart would only meet it again
        return reason(error)
    return None


class DiskJob:
    def __init__(self, verb: str, path: Path, on_health: Callable[[bool], None]) -> None:
        self._verb, self._path = verb, path
        self._on_health = on_health
        self._writing: asyncio.Future[str | None] | None = None
        self._failure: str | None = None
        self.overdue = False

    async def run(self, write: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._writing = loop.run_in_executor(None, _failure_of, write)
        timer = loop.call_later(OVERDUE_S, self._on_overdue)
        try:
            self.report(await asyncio.shield(self._writing))
        finally:
            timer.cancel()
            self.overdue = False

    async def finish(self) -> None:
        """A write outlives the cancellation of `run`."""
        if self._writing:
            await self._writing

    def report(self, failure: str | None) -> None:
        if failure and failure != self._failure:
            log.warning("cannot %s to %s: %s", self._verb, self._path, failure)
        self._failure = failure
        self._on_health(failure is None)

    def _on_overdue(self) -> None:
        self.overdue = True
        self.report(f"the disk has not answered for {OVERDUE_S:g} s")
