"""The length of an outage of the gateway, if a trusted clock gives it."""

import ctypes
import time
from contextlib import suppress
from math import nan
from pathlib import Path

from emsd.common.documents import Document

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
TIME_ERROR = 5  # adjtimex's result for a clock that is not synchronised
TIMEX_BYTES = 512  # more than any platform's struct timex
MAX_OUTAGE_S = 5 * 365 * 86400.0
CLOCK_SLACK_S = 60.0


class Stamp(Document):
    boot_id: str | None
    boot_s: float  # suspends included
    unix_s: float
    trusted: bool  # whether unix_s is


def _is_synchronised() -> bool:
    status = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(TIMEX_BYTES))
    return TIMESYNCD_FLAG.exists() if status < 0 else bool(status != TIME_ERROR)


def boot_id() -> str | None:
    with suppress(OSError):
        return BOOT_ID.read_text().strip()
    return None


def stamp_now(trust_rtc: bool) -> Stamp:
    return Stamp(
        boot_id=boot_id(),
        boot_s=time.clock_gettime(time.CLOCK_BOOTTIME),
        unix_s=time.time(),
        trusted=trust_rtc or _is_synchronised(),
    )


def outage_s(saved: Stamp, now: Stamp) -> float:
    """NaN if unknown."""
    if saved.boot_id and saved.boot_id == now.boot_id:
        elapsed_s, min_s = now.boot_s - saved.boot_s, 0.0
    elif saved.trusted and now.trusted:
        elapsed_s, min_s = now.unix_s - saved.unix_s, max(now.boot_s - CLOCK_SLACK_S, 0)
    else:
        return nan
    return elapsed_s if min_s <= elapsed_s <= MAX_OUTAGE_S else nan
