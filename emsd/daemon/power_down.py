"""The signal that the gateway may power down."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from emsd.common.errors import reason

log = logging.getLogger(__name__)


class PowerDown:
    def __init__(
        self,
        flag_file: str | None,
        publish: Callable[..., None],
        flush: Callable[[], Awaitable[None]] | None,
    ) -> None:
        self._flag = Path(flag_file) if flag_file else None
        self._publish = publish
        self._flush = flush
        self._allowed = self._flag_wanted = False
        self._signalling: asyncio.Task[None] | None = None
        self._write_flag()  # an earlier run's must not switch this one off

    def set(self, allowed: bool) -> None:
        if allowed == self._allowed:
            return
        self._allowed = allowed
        verb = "may" if allowed else "must not"
        log.info("the gateway %s power down", verb, extra={"EMSD_EVENT": "power_down"})
        self._publish("power_down", allowed=allowed)
        self.cancel()
        self._signalling = asyncio.create_task(self._signal(allowed))

    def cancel(self) -> None:
        if self._signalling:
            self._signalling.cancel()

    async def _signal(self, allowed: bool) -> None:
        # The power may go as soon as the flag is there.
        if allowed and self._flush:
            await self._flush()
        self._flag_wanted = allowed
        asyncio.get_running_loop().run_in_executor(None, self._write_flag)

    def _write_flag(self) -> None:
        try:
            if self._flag and self._flag_wanted:
                self._flag.touch()
            elif self._flag:
                self._flag.unlink(missing_ok=True)
        except OSError as error:
            log.warning("cannot write parking.flag_file, %s: %s", self._flag, reason(error))
