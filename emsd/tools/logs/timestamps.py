"""Dates and times in a log, as seconds."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

DAY_S = 86400
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_MAX_CHARS = 80

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?|\d{8}T\d.*")
_HALF_DAY = r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
_CLOCK = re.compile(rf"(\d{{1,9}}):([0-5]\d):([0-5]\d(?:[.,]\d+)?){_HALF_DAY}", re.IGNORECASE)
_TIME_OF_DAY = re.compile(
    rf"(?:T|(?<![\d:]))(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?){_HALF_DAY}"
    rf"(?:\s*(?P<zone>{'|'.join(_ZONES)})\b)?(?:\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)(?![-/.\d]))?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bat\b")
_LOOKS_LIKE_ONE = re.compile(r"\d:\d|\d[-/.]\w+[-/.]\d{2,4}(?![\d.,])|\d{4}[-/]\d|\dT\d")
_NOT_A_DATE = "that is not a date and time that can be read only one way"


def is_timestamp(cell: str) -> bool:
    """Rather than a number. It may still be one that cannot be read."""
    return bool(_LOOKS_LIKE_ONE.search(cell)) and not re.fullmatch(r"\d{1,3}(\.\d{3})+", cell)


def _split(text: str) -> tuple[str, re.Match[str]]:
    """The date, and the time of day, which may stand in the middle of it."""
    clock = _TIME_OF_DAY.search(text) if len(text) <= _MAX_CHARS else None
    if not clock:
        raise ValueError(_NOT_A_DATE)
    return f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,").lower(), clock


@lru_cache(maxsize=64)
def _readings(text: str) -> dict[str, date]:
    """The date in each order in which it is one. A month's name or a long year fixes its place."""
    parts = re.findall(r"\d+|[^\W\d_]+", _WEEKDAY.sub(" ", text))
    if len(parts) != 3:
        raise ValueError(_NOT_A_DATE)
    readings, fault = {}, ValueError(_NOT_A_DATE)
    for order in DATE_ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            try:
                readings[order] = date(century + int(year), _month(month), int(day))
            except ValueError as error:
                fault = error
    if not readings:
        raise fault
    return readings


def _month(text: str) -> int:
    if text.isdecimal() and len(text) <= 2:
        return int(text)
    for number, name in enumerate(_MONTHS.split(), start=1):
        if len(text) >= 3 and name.startswith(text):
            return number
    raise ValueError(f'"{text}" is not the number or the English name of a month')


def _hour(hour: str, half: str | None) -> int:
    if half and int(hour) > 12:
        raise ValueError("with AM or PM, the hour must be at most 12")
    return int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)


def _moment(text: str, order: str | None) -> datetime:
    if _ISO.fullmatch(text):
        return datetime.fromisoformat(text)
    written, clock = _split(text)
    readings = _readings(written)
    if order in readings:
        day = readings[order]
    elif len(set(readings.values())) == 1 and not (order and _has_open_order(written)):
        day = next(iter(readings.values()))
    else:
        raise ValueError(f"that is no date in the order {order}" if order else _NOT_A_DATE)
    offset = re.sub(r"^([+-])(\d)(?=:|$)", r"\g<1>0\2", clock["offset"] or "")
    if clock["zone"] and not offset:
        offset = f"{_ZONES[clock['zone'].lower()]:+03}"
    hour = _hour(clock["hour"], clock["half"])
    return datetime.fromisoformat(f"{day}T{hour:02}{clock['rest']}{offset}")


def _has_open_order(written: str) -> bool:
    """False if the date's form alone says which part is which."""
    has_long_year = re.search(r"\d{4}", written)
    has_month_name = re.search(r"[^\W\d_]", _WEEKDAY.sub("", written))
    return not (has_long_year and (has_month_name or has_long_year.start() == 0))


class _Survey(NamedTuple):
    """What a log's dates are in one order."""

    first: date
    last: date
    goes_back: bool
    digest: int  # of them all


def find_date_order(times: Iterable[str], earlier: str | None = None) -> str | None:
    """The one order in which all of a log's dates exist and do not go back. Raises ValueError.

    `earlier` is the order of the log before it. None is for dates that need no order.
    """
    surveys: dict[str, _Survey] = {}
    first = ""
    for written, _ in groupby(filter(None, map(_written_date, times))):
        readings = _readings(written)
        if not first:
            if not _has_open_order(written):
                return None
            first = written
            surveys = {order: _Survey(day, day, False, 0) for order, day in readings.items()}
        if not surveys.keys() & readings.keys():
            break  # the reader will name that row
        surveys = {
            order: _Survey(old.first, day, old.goes_back or day < old.last, hash((old.digest, day)))
            for order, old in surveys.items()
            if (day := readings.get(order))
        }
        if len(surveys) == 1:
            break
    return _choose(surveys, first, earlier) if first else None


def _written_date(text: str) -> str | None:
    try:
        written = _split(text)[0]
        _readings(written)
    except ValueError:
        return None
    return written


def _choose(surveys: dict[str, _Survey], written: str, earlier: str | None) -> str:
    orders = list(surveys)
    if "dmy" in orders and "mdy" in orders and re.match(r"\D*\d+\.", written) and earlier != "mdy":
        orders.remove("mdy")  # countries that write points put the day first
    orders = [order for order in orders if not surveys[order].goes_back] or orders
    if earlier in orders:
        return earlier
    # A short year is usually first only in 24-03-31. Elsewhere it may be if that spans fewer years.
    years = {order: surveys[order].last.year - surveys[order].first.year for order in orders}
    usual = [order for order in orders if order != "ymd"]
    if not re.fullmatch(r"\D*\d+-\d+-\d+", written) and any(
        years[order] <= years.get("ymd", -1) for order in usual
    ):
        orders = usual
    if len({surveys[order].digest for order in orders}) > 1:
        days = " or ".join(f"{surveys[order].first} ({order})" for order in orders)
        raise ValueError(
            f'the dates cannot be read only one way: "{written}" may be {days}, and no other row '
            f"decides it. Give {' or '.join(f'--date-order {order}' for order in orders)}"
        )
    return orders[0]


class Calendar:
    """Counts from the first date that it is given, over any number of logs."""

    def __init__(self, *, unix: bool = False) -> None:
        """`unix` counts from 1970 instead, with a time that has no offset taken for UTC."""
        self._unix = unix
        self._first: datetime | None = None
        self.order: str | None = None
        self._last_clock_s = 0.0
        self._days = 0

    def begin_log(self, order: str | None) -> None:
        self.order, self._last_clock_s, self._days = order, 0.0, 0

    def seconds(self, text: str) -> float:
        """Of a date with a time, or of h:mm:ss alone. Raises ValueError."""
        if clock := _CLOCK.fullmatch(text):
            return self._clock_s(clock)
        moment = _moment(text, self.order)
        self._first = self._first or moment
        if (moment.tzinfo is None) != (self._first.tzinfo is None):
            raise ValueError("some times have an offset from UTC and some have none")
        if self._unix:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return (moment - self._first).total_seconds()

    def _clock_s(self, clock: re.Match[str]) -> float:
        if self._first:
            raise ValueError("it has no date, and earlier times have")
        minutes = 60 * _hour(clock[1], clock["half"]) + int(clock[2])
        clock_s = 60 * minutes + float(clock[3].replace(",", "."))
        if clock_s + DAY_S / 2 < self._last_clock_s < DAY_S:  # midnight
            self._days += 1
        elif self._days and clock_s - self._last_clock_s > DAY_S - 60:  # a late row, from before it
            return DAY_S * (self._days - 1) + clock_s
        self._last_clock_s = clock_s
        return DAY_S * self._days + clock_s
