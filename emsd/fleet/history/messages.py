"""A vehicle's message, validated and ready to be stored."""

import hashlib
from dataclasses import dataclass

from emsd.common.limits import MAX_EVENT_CHARS, MAX_FAULTS_LISTED, MAX_NAME_CHARS
from emsd.fleet.payloads import InvalidMessageError, Json, check_id, number, read_object, text

# The topics' last levels. A crank on last_crank is a repeat of its event.
SUMMARY, EVENT, STATE = "summary", "event", "state"
KINDS = {"summary": SUMMARY, "event": EVENT, "last_crank": EVENT, "last_state": STATE}
MAX_DEPTH = 2


@dataclass(frozen=True)
class Message:
    vehicle_id: str
    kind: str
    content: Json  # has a number in time_s
    received_s: float
    not_before_s: float  # it did not reach the broker earlier than this

    @property
    def id(self) -> str:
        """The same for a repeat, also if the sender gave none."""
        if given := text(self.content.get("id")):
            return given
        lasting = [item for item in self.content.items() if item[0] not in ("sent_s", "age_s")]
        return hashlib.sha256(ascii(lasting).encode()).hexdigest()[:16]

    def number(self, key: str) -> float | None:
        return number(self.content.get(key))

    def name(self, key: str) -> str | None:
        return text(self.content.get(key))

    def flag(self, key: str) -> bool | None:
        value = self.content.get(key)
        return value if isinstance(value, bool) else None

    def names(self, key: str) -> list[str] | None:
        """With no spaces in them, because a column keeps them apart by spaces."""
        listed = self.content.get(key)
        if not isinstance(listed, list):
            return None
        return [name.replace(" ", "_") for name in map(text, listed[:MAX_FAULTS_LISTED]) if name]


def read_message(
    vehicle_id: str, leaf: str, payload: bytes, received_s: float, not_before_s: float
) -> Message:
    check_id(vehicle_id)
    message = Message(vehicle_id, KINDS[leaf], read_object(payload), received_s, not_before_s)
    if message.number("time_s") is None or (message.kind == EVENT and not message.name("event")):
        raise InvalidMessageError
    return message


def storable(value: object, depth: int = 0) -> object:
    """Without what a database's JSON refuses, such as NaN and NUL."""
    if isinstance(value, dict) and depth < MAX_DEPTH:
        return {text(key, MAX_NAME_CHARS): storable(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list) and depth < MAX_DEPTH:
        return [storable(item, depth + 1) for item in value]
    if isinstance(value, str):
        return text(value, MAX_EVENT_CHARS)
    return value if isinstance(value, bool) else number(value)
