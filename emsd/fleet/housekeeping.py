"""The collector's slow work, on a thread of its own: thinning and alerts."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from emsd.fleet.alerts import Alerts
from emsd.fleet.history.database import Database, DatabaseError
from emsd.fleet.history.thinning import Retention, thin
from emsd.fleet.work_list import SILENT_AFTER_S, read_rows

PERIOD_S = 2.0
THINNED_AT_ONCE = 20
MAX_BUSY_SHARE = 0.05
# After the broker returns, the vehicles need this long to reconnect.
RECONNECTED_AFTER_S = 120.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Policy:
    retention: Retention = field(default_factory=Retention)
    silent_after_s: float = SILENT_AFTER_S
    destinations: dict[str, Any] = field(default_factory=dict)


def keep_house(
    database: Database, policy: Policy, up_to_date_s: Callable[[], float], stop: Event
) -> None:
    """`up_to_date_s` is for how long the collector has been connected, with no backlog."""
    alerts, wait_s = Alerts(database, policy.destinations), PERIOD_S
    while not stop.wait(wait_s):
        began_s, now_s = time.thread_time(), time.time()
        try:
            if policy.destinations:
                listened = up_to_date_s() > min(RECONNECTED_AFTER_S, policy.silent_after_s)
                alerts.check(read_rows(database, now_s, policy.silent_after_s), now_s, listened)
            thin(database, policy.retention, now_s, THINNED_AT_ONCE)
        except DatabaseError as error:  # the collector reports it
            log.debug("%s", error)
        wait_s = max(PERIOD_S, (time.thread_time() - began_s) / MAX_BUSY_SHARE)
