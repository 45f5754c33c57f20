"""Applying a changed config to the running core."""

import asyncio
import logging
from collections.abc import Callable

from emsd._core import Core
from emsd.common.systemd import Systemd
from emsd.common.vehicle import Vehicle
from emsd.daemon.reload import (
    FOUNDATIONS,
    NEED_RESTART,
    Loaded,
    among,
    differing,
    flat_values,
    load_apart,
    pinned_values,
)

log = logging.getLogger(__name__)


class Reloader:
    def __init__(
        self, name: str, vehicle: Vehicle, core: Core, on_done: Callable[[Loaded | None], None]
    ) -> None:
        """`on_done` is given what was applied, if anything was."""
        self._name = name
        self._core = core
        self._on_done = on_done
        self._started_with = self._running = flat_values(vehicle.settings)
        self._pinned = pinned_values(vehicle)
        self._wanted = asyncio.Event()

    def request(self) -> None:
        self._wanted.set()

    async def run(self, systemd: Systemd) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            systemd.notify("RELOADING=1")
            loaded = await load_apart(self._name, self._pinned)
            refusal = self._apply(loaded)
            if refusal:
                log.error(
                    "reload refused, and the old config runs on: %s", refusal,
                    extra={"EMSD_EVENT": "reload"},
                )  # fmt: skip
            self._on_done(None if refusal else loaded)
            systemd.notify("READY=1")

    def _apply(self, loaded: Loaded) -> str | None:
        """Returns why it did not."""
        if loaded.error:
            return loaded.error
        since_start = differing(self._started_with, loaded.values)
        waiting = among(since_start, NEED_RESTART)
        if among(since_start, FOUNDATIONS):
            return f"a restart is needed for {', '.join(waiting)}, and the rest depends on that."
        self._core.configure(loaded.params)

        changed = differing(self._running, loaded.values)
        applied = [key for key in changed if not among([key], NEED_RESTART)]
        self._running = loaded.values
        log.info(
            "reloaded: %s", ", ".join(applied) or "no setting changed",
            extra={"EMSD_EVENT": "reload"},
        )  # fmt: skip
        if waiting:
            log.warning("a restart is needed for %s", ", ".join(waiting))
        for warning in loaded.warnings:
            log.warning("%s", warning)
        return None
