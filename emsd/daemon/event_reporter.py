"""Faults, modes and cranks, reported to the journal and MQTT without flooding either."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from emsd._core import Core, Mode
from emsd.common.retry import TokenBucket
from emsd.common.schema.cranks import crank_record
from emsd.common.schema.faults import FAULTS, active_faults
from emsd.common.schema.states import REASONS, WORDS

# A fault's first six changes are reported at once, and later ones every five minutes.
FAULT_BURST = 6
FAULT_EVERY_S = 300.0
MODE_BURST = 30
MODE_EVERY_S = 30.0
# These alternate every few seconds, and would fill the journal.
DRIVING_MODES = {Mode.AUTO_STOP, Mode.FUEL_ECONOMY, Mode.EFFICIENT_CHARGE, Mode.RECUPERATION}

Publish = Callable[..., None]

log = logging.getLogger(__name__)


class EventReporter:
    def __init__(self, core: Core, publish: Publish) -> None:
        self._core = core
        self._publish = publish
        self._seen_faults = self._reported_faults = 0
        self._changes: Counter[str] = Counter()
        self._fault_limits: dict[str, TokenBucket] = defaultdict(
            partial(TokenBucket, FAULT_BURST, FAULT_EVERY_S)
        )
        self._mode_limit = TokenBucket(MODE_BURST, MODE_EVERY_S)
        self._mode = self._reason = -1
        self._crank_count = core.crank_count

    def after_step(self, now_s: float) -> None:
        core = self._core
        if core.faults != self._seen_faults:
            self._changes.update(active_faults(core.faults ^ self._seen_faults))
            self._seen_faults = core.faults
            self.report_faults(now_s)
        if core.mode_reason != self._reason or core.mode != self._mode:
            self._report_mode(now_s)
        if core.crank_count != self._crank_count:
            self._report_crank(now_s)

    def report_faults(self, now_s: float) -> None:
        """Also those that had to wait, so that each fault's last report is its true state."""
        for bit, fault in enumerate(FAULTS.values()):
            unreported = (self._seen_faults ^ self._reported_faults) >> bit & 1
            if not (unreported and self._fault_limits[fault.name].take(now_s)):
                continue
            self._reported_faults ^= 1 << bit
            active, skipped = (
                bool(self._reported_faults >> bit & 1),
                self._changes.pop(fault.name) - 1,
            )
            message = f"{fault.meaning} {fault.check}" if active else "Cleared."
            log.log(
                logging.WARNING if active else logging.INFO,
                "fault %s: %s%s", fault.name, message,
                f" {skipped} more changes were not reported." if skipped else "",
                extra={"EMSD_EVENT": "fault", "EMSD_FAULT": fault.name, "EMSD_ACTIVE": int(active)},
            )  # fmt: skip
            self._publish(
                "fault", fault=fault.name, active=active, message=message, skipped=skipped
            )

    def report_sensor_mode(self, now_s: float) -> None:
        if self._mode_limit.take(now_s):
            core = self._core
            log.info("sensor mode %d: a step every %g s", core.sensor_mode, core.period_s)

    def _report_mode(self, now_s: float) -> None:
        before, self._mode, self._reason = self._mode, self._core.mode, self._core.mode_reason
        mode, reason = WORDS["mode"][self._mode], WORDS["mode_reason"][self._reason]
        missing = WORDS["missing_input"].get(self._core.outputs()["missing_input"])
        message = f"{REASONS[reason]} It is {missing}." if missing else REASONS[reason]
        if not {before, self._mode} <= DRIVING_MODES and self._mode_limit.take(now_s):
            fields = {"EMSD_EVENT": "mode", "EMSD_MODE": mode, "EMSD_REASON": reason}
            log.info("mode %s: %s", mode, message, extra=fields)
        previous = WORDS["mode"].get(before)
        self._publish("mode", mode=mode, previous=previous, reason=reason, message=message)

    def _report_crank(self, now_s: float) -> None:
        self._crank_count = self._core.crank_count
        crank = self._core.last_crank()
        crank["time_s"] += time.time() - now_s
        record = crank_record(crank)
        log.info("crank: %s", record, extra={"EMSD_EVENT": "crank"})
        self._publish("crank", **record)
