"""Figures and times, formatted for people."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import floor, isnan, log10

from emsd.common.schema.fields import BAND_SIGMAS

UNKNOWN = "unknown"
# Between these, a time is Unix time: from 2001 to 2286.
FIRST_DATE_S, LAST_DATE_S = 1e9, 1e10
HOUR_S, DAY_S = 3600, 86400


def figure(value: float | None, unit: str = "", decimals: int | None = None, sign: str = "") -> str:
    """Three significant digits, unless `decimals` is given. A `sign` of "+" is always shown."""
    if value is None or isnan(value):
        return UNKNOWN
    if decimals is None:
        decimals = min(max(2 - floor(log10(abs(value))), 0), 3) if abs(value) >= 5e-4 else 0
    rounded = round(value, decimals) + 0.0
    number = f"{rounded:{sign if rounded else ''}.{decimals}f}".replace("-", "\N{MINUS SIGN}")
    return f"{number}\N{NO-BREAK SPACE}{unit}" if unit else number


def percent(part: float, whole: float) -> str:
    share_pct = 100 * part / whole
    return figure(share_pct, "%", 1 if 0 < share_pct < 1 or 99 < share_pct < 99.95 else 0)


def estimate(value_pct: float, sigma_pct: float) -> str:
    spread = figure(max(BAND_SIGMAS * sigma_pct, 1), "%", 0)
    return f"{figure(value_pct, decimals=0)} ± {spread}".replace(" ", "\N{NO-BREAK SPACE}")


def duration(time_s: float | None) -> str:
    if time_s is None:
        return UNKNOWN
    unit, unit_s = time_unit(time_s)
    return figure(time_s / unit_s, "days" if unit == "d" else unit, 1 if time_s else 0)


def time_unit(span_s: float) -> tuple[str, int]:
    units = (("d", DAY_S, 3), ("h", HOUR_S, 2), ("min", 60, 3))
    return next(((name, size_s) for name, size_s, n in units if span_s >= n * size_s), ("s", 1))


def _elapsed(time_s: int) -> str:
    """In the two largest units."""
    if time_s >= DAY_S:
        return f"{time_s // DAY_S} d {time_s % DAY_S // 360 / 10:.1f} h"
    if time_s >= HOUR_S:
        return f"{time_s // HOUR_S} h {time_s % HOUR_S // 60} min"
    return f"{time_s // 60} min {time_s % 60} s"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Clock:
    """Formats a run's times: as dates, or else as the time since zero."""

    start_s: float
    end_s: float

    @property
    def dated(self) -> bool:
        return self.start_s > FIRST_DATE_S and self.end_s < LAST_DATE_S

    @property
    def unit(self) -> tuple[str, int]:
        return time_unit(self.end_s - self.start_s)

    @property
    def was_set(self) -> bool:
        """As on a gateway that boots with no date, and gets it later."""
        return self.start_s < FIRST_DATE_S / 2 and FIRST_DATE_S < self.end_s < LAST_DATE_S

    def format(self, time_s: float) -> str:
        if self.dated:
            seconds = ":%S" if self.end_s - self.start_s < DAY_S else ""
            text = f"{datetime.fromtimestamp(time_s, UTC):%-d %b %H:%M{seconds}}"
            return text.replace(" ", "\N{NO-BREAK SPACE}")
        if self.unit[1] == 1 or time_s < 60:
            return figure(time_s, "s", 1)
        return _elapsed(round(time_s)).replace(" ", "\N{NO-BREAK SPACE}")

    def as_option(self, time_s: float) -> str:
        """As --from and --to take it."""
        if self.dated:
            return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}"
        return f"{time_s:.15g}"
