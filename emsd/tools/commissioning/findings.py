"""The result of one of the doctor's checks."""

from dataclasses import dataclass
from typing import Literal

from emsd.common.errors import MAX_NAMES_LISTED

Grade = Literal["ok", "warning", "problem"]


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Grade
    cause: str | None  # a name that scripts may rely on
    message: str

    def about(self, subject: str) -> "Finding":
        return Finding(subject, self.status, self.cause, self.message)


def fine(subject: str, message: str = "") -> Finding:
    return Finding(subject, "ok", None, message)


def warning(subject: str, cause: str, message: str) -> Finding:
    return Finding(subject, "warning", cause, message)


def problem(subject: str, cause: str, message: str) -> Finding:
    return Finding(subject, "problem", cause, message)


def in_hex(addresses: list[int] | set[int]) -> str:
    listed = ", ".join(f"0x{address:02X}" for address in sorted(addresses)[:MAX_NAMES_LISTED])
    more = len(addresses) - MAX_NAMES_LISTED
    return f"{listed} and {more} more" if more > 0 else listed
