"""Restoring the core's state at the start, and saving it off the tick."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from math import inf, isnan
from pathlib import Path
from typing import Any

from emsd._core import Core
from emsd.common.errors import reason
from emsd.common.retry import TokenBucket
from emsd.common.schema.faults import active_faults
from emsd.common.storage.clock import outage_s, stamp_now
from emsd.common.storage.folder import StateFolder
from emsd.common.storage.format import encode
from emsd.common.storage.identity import changed_keys
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.disk_job import DiskJob

# At most 1060 saves a day. A save fits one block of 4 KiB, which makes 4.3 MB.
SAVE_BURST = 100
SAVE_EVERY_S = 90.0
SOC_STEP_PCT = 0.5
# A change in any of these is saved at once.
SAVE_ON_CHANGE = (
    "sensor_mode", "crank_count", "charge_stage", "may_power_down", "idle_boost", "load_shed",
)  # fmt: skip
# So is a change in these faults, which must outlast a power cut.
STORED_FAULTS = {"battery_failed", "battery_mismatch", "battery_imbalance", "battery_disconnected"}

log = logging.getLogger(__name__)


class StateStore:
    def __init__(
        self, config: ResolvedConfig, core: Core, on_health: Callable[[bool], None]
    ) -> None:
        self._config = config.settings.state
        self._path = Path(self._config.directory)
        self._battery = config.battery_values
        self._model = config.model_values
        self._core = core
        self._disk = DiskJob("save", self._path, on_health)
        self._folder: StateFolder | None = None
        self._rate_limit = TokenBucket(SAVE_BURST, SAVE_EVERY_S)
        self._wanted = asyncio.Event()
        self._saved_s = -inf
        self._saved_soc_pct = inf
        self._saved_watched = ""

    @property
    def busy(self) -> bool:
        return self._wanted.is_set() and not self._disk.overdue

    def restore(self) -> None:
        """Before the first step. Raises InUseError."""
        try:
            self._folder = StateFolder(self._path)
            saved = self._folder.load(log.warning)
            changed = saved and changed_keys(saved.battery, self._battery)
            if changed:
                saved, kept = None, self._folder.retire()
                log.warning(
                    "%s changed, so this is taken for a new battery. The old one's record is %s.",
                    " and ".join(changed), kept,
                )  # fmt: skip
        except OSError as error:
            self._disk.report(reason(error))
            return
        if saved is None:
            log.info("no stored state: the battery is unknown")
            return
        changed = changed_keys(saved.model, self._model)
        if changed:
            log.warning("%s changed: SOC and SOH are learned anew.", " and ".join(changed))
        self._core.restore(saved.for_core(), not changed)
        away_s = outage_s(saved.stamp, stamp_now(self._config.trust_rtc))
        self._core.pass_outage(away_s)
        log.info("state restored, %s old", "unknown how" if isnan(away_s) else f"{away_s:.0f} s")

    def save_if_due(self, outputs: Mapping[str, float], now_s: float) -> None:
        faults = [name for name in active_faults(self._core.faults) if name in STORED_FAULTS]
        watched = str([*(outputs[name] for name in SAVE_ON_CHANGE), *faults])
        soc_pct = -inf if isnan(outputs["soc_pct"]) else outputs["soc_pct"]
        due = (
            now_s - self._saved_s >= self._config.save_period_s
            or abs(soc_pct - self._saved_soc_pct) >= SOC_STEP_PCT
            or watched != self._saved_watched
        )
        # The power may go after this one, so the rate limit does not apply.
        last = outputs["may_power_down"] == 1 and watched != self._saved_watched
        if due and not self._wanted.is_set() and (self._rate_limit.take(now_s) or last):
            self._saved_s, self._saved_soc_pct, self._saved_watched = now_s, soc_pct, watched
            self._wanted.set()

    async def run(self, on_saved: Callable[[], None]) -> None:
        while True:
            await self._wanted.wait()
            await self._save()
            self._wanted.clear()
            on_saved()

    async def close(self) -> None:
        await self._disk.finish()
        await self._save()
        if self._folder:
            self._folder.close()

    async def _save(self) -> None:
        await self._disk.run(partial(self._write, self._core.stored()))

    def _write(self, stored: dict[str, Any]) -> None:
        """On another thread."""
        data = encode(stamp_now(self._config.trust_rtc), self._battery, self._model, stored)
        self._open_folder().save(data)

    def _open_folder(self) -> StateFolder:
        if self._folder and not self._folder.is_gone():
            return self._folder
        if self._folder:
            self._folder.close()
            self._folder = None
        folder = StateFolder(self._path)
        try:
            if kept := folder.retire():
                log.warning("a state that was not there at the start is kept as %s", kept)
        except OSError:
            folder.close()
            raise
        self._folder = folder
        return folder
