"""The work list as CSV and as text, with times in this computer's zone."""

import csv
from datetime import datetime
from io import StringIO
from textwrap import fill

from emsd.fleet.payloads import Json
from emsd.fleet.work_list import FINE, GROUPS

WIDTH = 100
_NUMBERS = {"soc_pct": 0, "soh_pct": 0, "start_limit_c": 0, "voltage_v": 2}
_FIGURES = (
    ("SOC", "soc_pct", "%"),
    ("SOH", "soh_pct", "%"),
    ("starts down to", "start_limit_c", "°C"),
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def local_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s).astimezone().isoformat(" ", "minutes")


def local_date(time_s: float | None) -> str:
    return "" if time_s is None else datetime.fromtimestamp(time_s).date().isoformat()


def sentence(evidence: Json) -> str:
    when = "" if evidence["time_s"] is None else f" ({local_time(evidence['time_s'])})"
    return f"{evidence['title']}{when}. {evidence['detail']}".rstrip()


def _as_text(cell: str) -> str:
    """A spreadsheet would run =A1, and turn 007 or 1-2 or MAR1 into a number or a date."""
    stripped = cell.strip()
    changed = (
        not stripped[:1].isalpha()
        or stripped.casefold() in ("true", "false")
        or (stripped[:3].casefold() in _MONTHS and stripped[-1].isdigit())
    )
    return f"'{cell}" if stripped and changed else cell


def work_csv(rows: list[Json]) -> bytes:
    """With a byte-order mark, without which Excel does not read UTF-8."""
    out = StringIO()
    writer = csv.writer(out)
    dates = ("replace_from", "replace_until", "last_heard")
    writer.writerow(
        ["vehicle", "group", "evidence", "battery_verdict", *_NUMBERS, *dates, "simulated"]
    )
    for row in rows:
        evidence = " ".join(map(sentence, row["evidence"]))
        texts = (row["id"], GROUPS[row["group"]], evidence, row["battery_verdict"] or "")
        writer.writerow(
            [
                *map(_as_text, texts),
                *("" if row[k] is None else f"{row[k]:z.{n}f}" for k, n in _NUMBERS.items()),
                *(local_date(row[name]) for name in ("replace_from_s", "replace_until_s")),
                local_time(row["heard_s"]),
                "yes" if row["simulated"] else "no",
            ]
        )
    return out.getvalue().encode("utf-8-sig")


def _headline(row: Json) -> str:
    if row["no_start_now"]:
        row = row | {"start_limit_c": None}
    known = [f"{label} {row[k]:z.0f} {unit}" for label, k, unit in _FIGURES if row[k] is not None]
    if row["replace_from_s"] is not None:
        dates = (local_date(row[name]) for name in ("replace_from_s", "replace_until_s"))
        known.append(f"replace between {' and '.join(dates)}")
    name = f"{row['id']} (simulated)" if row["simulated"] else row["id"]
    return f"  {name}: {', '.join(known)}" if known else f"  {name}"


def work_text(listed: Json, with_fine: bool) -> str:
    lines = []
    for group, title in GROUPS.items():
        lines.append(f"{title}: {listed['counts'][group]}")
        for row in listed["vehicles"]:
            if row["group"] == group and (group != FINE or with_fine or row["faults"]):
                lines.append(_headline(row))
                lines += (
                    fill(sentence(item), WIDTH, initial_indent="    ", subsequent_indent="      ")
                    for item in row["evidence"]
                )
    if unknown := listed["no_start_forecast"]:
        lines.append(fill(f"No forecast for a cold start: {', '.join(unknown)}", WIDTH))
    return "\n".join(lines)
