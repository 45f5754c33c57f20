"""Errors that are a user's to fix. The command line prints them without a traceback."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

MAX_NAMES_LISTED = 16

Warn = Callable[[str], None]


class UserError(Exception):
    """The message names the cause and the fix."""

    exit_status = 1


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the right one."""
    from difflib import get_close_matches  # here, because the daemon has no use for it

    by_lower_case = {candidate.lower(): candidate for candidate in known}
    with_unit = [candidate for candidate in by_lower_case if candidate.startswith(f"{name}_")]
    close = with_unit or get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]}?"
    names = sorted(by_lower_case.values())
    more = ", ..." if len(names) > MAX_NAMES_LISTED else "."
    return f"Known: {', '.join(names[:MAX_NAMES_LISTED]) or 'none'}{more}"


def printable(message: str) -> str:
    """A message may quote a file, whose control characters must not reach a terminal."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], message)


def reason(error: BaseException) -> str:
    """An exception's own words, on one line and without an errno or a path."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__


def cannot_read(path: Path, error: OSError) -> UserError:
    return UserError(f"cannot read {path}: {reason(error)}.")
