"""Reloading the config. Another process reads it, because parsing would hold the GIL."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from emsd._core import Core
from emsd.common.errors import UserError
from emsd.common.systemd import Systemd
from emsd.daemon.config.child import Reloaded, validate_for_reload
from emsd.daemon.config.resolved import ResolvedConfig

# The rest of the config is checked against these and the output's own section. If one of them has
# changed, nothing is applied.
BASE_KEYS = (
    "battery.cells", "battery.capacity_ah", "battery.chemistry", "generator.pwm_points",
    "generator.remote_sense", "can.listen_only", "can.request", "lin.ports",
)  # fmt: skip
RESTART_KEYS = (
    "vehicle_id", "battery", "estimator.method", "generator.pwm_points", "parking.run_on_s",
    "parking.flag_file", "can", "lin", "mqtt", "state", "recorder", "status", "inputs",
)  # fmt: skip

log = logging.getLogger(__name__)


def _matching(keys: list[str], prefixes: tuple[str, ...]) -> list[str]:
    return [key for key in keys if f"{key}.".startswith(tuple(f"{p}." for p in prefixes))]


def _changed_keys(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    return [key for key in before | after if before.get(key) != after.get(key)]


class Reloader:
    def __init__(
        self,
        name: str,
        config: ResolvedConfig,
        core: Core,
        on_done: Callable[[Reloaded | None], None],
    ) -> None:
        """`on_done` is given what was applied, if anything was."""
        self._name = name
        self._core = core
        self._on_done = on_done
        self._started_with = self._running = config.flat_values
        self._outputs = tuple(config.settings.output_sections)
        self._pinned = config.pinned_values
        self._wanted = asyncio.Event()

    def request(self) -> None:
        self._wanted.set()

    async def run(self, systemd: Systemd) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            systemd.notify("RELOADING=1")
            try:
                loaded = await validate_for_reload(self._name, self._pinned)
                refusal = self._apply(loaded)
            except UserError as error:
                refusal = str(error)
            if refusal:
                log.error(
                    "reload refused, and the old config runs on: %s", refusal,
                    extra={"EMSD_EVENT": "reload"},
                )  # fmt: skip
            self._on_done(None if refusal else loaded)
            systemd.notify("READY=1")

    def _apply(self, loaded: Reloaded) -> str | None:
        """Returns why it did not."""
        since_start = _changed_keys(self._started_with, loaded.values)
        waiting = _matching(since_start, RESTART_KEYS + self._outputs)
        if loaded.other_code or _matching(since_start, BASE_KEYS + self._outputs):
            return f"a restart is needed for {', '.join(waiting)}, and the rest depends on that."
        self._core.configure(loaded.params)

        changed = _changed_keys(self._running, loaded.values)
        applied = [key for key in changed if not _matching([key], RESTART_KEYS)]
        self._running = loaded.values
        log.info(
            "reloaded: %s", ", ".join(applied) or "no change was applied",
            extra={"EMSD_EVENT": "reload"},
        )  # fmt: skip
        if waiting:
            log.warning("a restart is needed for %s", ", ".join(waiting))
        for warning in loaded.warnings:
            log.warning("%s", warning)
        return None
