"""One TOML file, read past its syntax errors so that each of them is reported."""

import re
import tomllib
from pathlib import Path
from typing import Any

from emsd.config.problems import ConfigError, Problem, Report
from emsd.errors import reason
from emsd.textfile import read_text

MOST_SYNTAX_ERRORS = 50

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*?)\s*(?:\s#.*)?$")
_HEADER = re.compile(r"\s*\[\s*([\w.-]+)\s*\]")

_FIXES = (
    (r"(#.*)?", "the value is missing. Write one after the =, or remove the line."),
    (r"[+-]?\d+,\d+", "write numbers with a decimal point and no comma, such as 14.4."),
    (r"[+-]?\d[\d.]*\s*[A-Za-z%°]+", "write the number alone: the key's name gives the unit."),
    (r"(?i:true|false|yes|no|on|off)", "write true or false, in lower case."),
    (r".*[\u201c\u201d\u2018\u2019].*", 'use straight quotes ("), not typographic ones.'),
    (r'".*\\.*"', "a backslash starts an escape. Use / in paths, or 'single quotes'."),
    (r"[A-Za-z/][^\"']*", 'text needs quotes, as in "text".'),
)


def _fix(value: str, complaint: str) -> str:
    if "overwrite" in complaint:
        return "the key is set twice in this file. Remove one."
    fixes = (fix for pattern, fix in _FIXES if re.fullmatch(pattern, value))
    return next(fixes, f"not valid TOML: {complaint}.")


def _section_of(lines: list[str], index: int) -> str:
    headers = (_HEADER.match(line) for line in reversed(lines[:index]))
    return next((f"{header[1]}." for header in headers if header), "")


def read_toml(path: Path, report: Report) -> dict[str, Any]:
    try:
        lines = read_text(path).split("\n")
    except OSError as error:
        report.errors.append(Problem(str(path), None, None, f"cannot be read: {reason(error)}."))
        raise ConfigError(report.errors) from error

    for _ in range(MOST_SYNTAX_ERRORS):
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = _PLACE.search(str(error))
            complaint = _PLACE.sub("", str(error))
        index = int(place[1]) - 1 if place and place[1] else len(lines) - 1
        where = f"{path}, line {index + 1}"
        assignment = _ASSIGNMENT.match(lines[index])
        if not assignment:
            # Past a broken header or list, nothing can be trusted to mean what it seems to.
            message = f"not valid TOML: {complaint}. Expected a [section] or key = value."
            report.errors.append(Problem(where, None, None, message))
            break
        key, value = assignment.groups()
        fix = _fix(value, complaint)
        if "\u00a0" in lines[index]:
            fix = "this line has a no-break space, as text from a web page may. Type it again."
        report.unreadable(where, _section_of(lines, index) + key, value, fix)
        lines[index] = ""
    raise ConfigError(report.errors)
