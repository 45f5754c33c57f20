"""One TOML file, read past its syntax errors so that each of them is reported."""

import re
import tomllib
from pathlib import Path
from typing import Any, NoReturn

from emsd.common.config.problems import ConfigError, Problem, Report
from emsd.common.errors import reason
from emsd.common.limits import MAX_CONFIG_BYTES, MAX_CONFIG_LINE_CHARS, MAX_NESTING_DEPTH
from emsd.common.textfile import read_text

MAX_SYNTAX_ERRORS = 50

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*)")
_COMMENT = re.compile(r"\s#.*")
# The parser's memory grows with the square of a dotted key's length.
_OVERLONG_KEY = re.compile(
    rf"""(\.\s*([\w-]+|"(\\.|[^"\\])*"|'[^']*')\s*){{{4 * MAX_NESTING_DEPTH}}}"""
)
_HEADER = re.compile(r"\s*\[\s*([\w.-]+)\s*\]")

TOO_DEEP = f"tables and lists are nested over the limit of {MAX_NESTING_DEPTH} deep. Flatten them."

_FIXES = (
    (r"(#.*)?", "the value is missing. Write one after the =, or remove the line."),
    (r"[+-]?\d+,\d+", "write numbers with a decimal point and no comma, such as 14.4."),
    (r"[+-]?\d[\d.]*\s*[A-Za-z%°]+", "write the number alone: the key's name gives the unit."),
    (r"(?i:true|false|yes|no|on|off)", "write true or false, in lower case."),
    (r".*[\u201c\u201d\u2018\u2019].*", 'use straight quotes ("), not typographic ones.'),
    (r'".*\\.*"', "a backslash starts an escape. Use / in paths, or 'single quotes'."),
    (r"[A-Za-z/][^\"']*", 'text needs quotes, as in "text".'),
)


def _fix(value: str, parser_error: str) -> str:
    if "overwrite" in parser_error:
        return "the key is set twice in this file. Remove one."
    fixes = (fix for pattern, fix in _FIXES if re.fullmatch(pattern, value))
    return next(fixes, f"not valid TOML: {parser_error}.")


def _section_of(lines: list[str], index: int) -> str:
    headers = (_HEADER.match(line) for line in reversed(lines[:index]))
    return next((f"{header[1]}." for header in headers if header), "")


def refuse(place: object, message: str, report: Report) -> NoReturn:
    """Give up reading, with the errors found so far."""
    raise ConfigError([*report.errors, Problem(str(place), None, None, message)])


def _read_lines(path: Path, report: Report) -> list[str]:
    try:
        lines = read_text(path, MAX_CONFIG_BYTES).split("\n")
    except OSError as error:
        refuse(path, f"cannot be read: {reason(error)}.", report)
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_CONFIG_LINE_CHARS:
            message = f"over the limit of {MAX_CONFIG_LINE_CHARS} characters. Break the line."
            refuse(f"{path}, line {number}", message, report)
        if _OVERLONG_KEY.search(line):
            refuse(f"{path}, line {number}", TOO_DEEP, report)
    return lines


def read_toml(path: Path, report: Report) -> dict[str, Any]:
    lines = _read_lines(path, report)
    for _ in range(MAX_SYNTAX_ERRORS):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            refuse(path, TOO_DEEP, report)
        except tomllib.TOMLDecodeError as error:
            place = _PLACE.search(str(error))
            parser_error = _PLACE.sub("", str(error))
        index = int(place[1]) - 1 if place and place[1] else len(lines) - 1
        where = f"{path}, line {index + 1}"
        assignment = _ASSIGNMENT.match(lines[index])
        if not assignment:
            # Past a broken header or list, nothing can be trusted to mean what it seems to.
            message = f"not valid TOML: {parser_error}. Expected a [section] or key = value."
            report.errors.append(Problem(where, None, None, message))
            break
        key, value = assignment[1], _COMMENT.sub("", assignment[2]).rstrip()
        fix = _fix(value, parser_error)
        if "\u00a0" in lines[index]:
            fix = "this line has a no-break space, as text from a web page may. Type it again."
        report.unreadable(where, _section_of(lines, index) + key, value, fix)
        lines[index] = ""
    raise ConfigError(report.errors)
