"""systemd's notifications and its watchdog."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress

from emsd.common.config.problems import ConfigError, Problem

STATUS_PERIOD_S = 5.0
FEEDS_PER_TIMEOUT = 3


class Systemd:
    """Does nothing unless a Type=notify unit has started the process."""

    def __init__(self) -> None:
        self._notify: Callable[[str], object] | None = None
        if "NOTIFY_SOCKET" not in os.environ:
            return
        try:
            from systemd.daemon import notify
        except ImportError as error:
            from emsd.installation import install_advice

            message = (
                "systemd waits for a notification, which needs systemd-python. "
                + install_advice("systemd")
            )
            raise ConfigError([Problem("NOTIFY_SOCKET", None, None, message)]) from error
        self._notify = notify

    def notify(self, message: str) -> None:
        if self._notify:
            with suppress(OSError):  # systemd is being restarted
                self._notify(message)

    async def run(self, is_ticking: Callable[[], bool], status: Callable[[], str]) -> None:
        if not self._notify:
            return
        timeout_s = _watchdog_timeout_s()
        period_s = min(timeout_s / FEEDS_PER_TIMEOUT, STATUS_PERIOD_S) or STATUS_PERIOD_S
        self.notify(f"READY=1\nSTATUS={status()}")
        while True:
            await asyncio.sleep(period_s)
            fed = "\nWATCHDOG=1" if timeout_s and is_ticking() else ""
            self.notify(f"STATUS={status()}{fed}")


def _watchdog_timeout_s() -> float:
    usec, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    ours = usec.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid
    return int(usec) / 1e6 if ours else 0.0
