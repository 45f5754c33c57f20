"""Dates and times in a log, as seconds."""

import re
from datetime import UTC, datetime

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T\s]+(\d\d?)(:.*)", re.IGNORECASE)
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4}),?\s+(\d\d?)(:.*)")
_COMPACT = re.compile(r"\d{8}T\d.*")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LOOKS_LIKE_ONE = re.compile(r"\d:\d|\d[-/.]\w+[-/.]\d{2,4}(?![\d.,])|\d{4}[-/]\d|\dT\d")


def is_timestamp(cell: str) -> bool:
    """Rather than a number. It may still be one that cannot be read."""
    return bool(_LOOKS_LIKE_ONE.search(cell)) and not re.fullmatch(r"\d{1,3}(\.\d{3})+", cell)


def _moment(text: str) -> datetime:
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, rest = parts.groups()
    elif parts := _DAY_FIRST.fullmatch(text):
        day, month, year, hour, rest = parts.groups()
    elif _COMPACT.fullmatch(text):
        return datetime.fromisoformat(text)
    else:
        raise ValueError("that is not a date and time that can be read only one way")
    rest = re.sub(r"\s*(UTC|GMT|z)$", "Z", rest).replace(" ", "")
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")


class Calendar:
    """Counts from the first date that it is given, over any number of logs."""

    def __init__(self, *, unix: bool = False) -> None:
        """`unix` counts from 1970 instead, with a time that has no offset taken for UTC."""
        self._unix = unix
        self._first: datetime | None = None

    def seconds(self, text: str) -> float:
        """Of a date with a time, or of h:mm:ss alone. Raises ValueError."""
        if clock := _CLOCK.fullmatch(text):
            if self._first:
                raise ValueError("it has no date, and earlier times have")
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        moment = _moment(text)
        self._first = self._first or moment
        if (moment.tzinfo is None) != (self._first.tzinfo is None):
            raise ValueError("some times have an offset from UTC and some have none")
        if self._unix:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return (moment - self._first).total_seconds()
