"""A vehicle's recent events, in words. Those of a newer daemon are shown by their keys."""

from collections.abc import Iterator
from typing import NamedTuple

from emsd.common.limits import MAX_EVENT_CHARS, MAX_EVENTS_SHOWN
from emsd.common.schema.fields import FIELDS
from emsd.fleet.payloads import InvalidMessageError, Json, number, text

_UNITS = {"km": "km", "l": "L"} | {
    name.rpartition("_")[2]: field.unit
    for name, field in FIELDS.items()
    if field.unit and "_per_" not in name
}
# The key that says how it ended, and the titles for false and true.
_OUTCOMES = {
    "crank": ("success", ("Failed start", "Start")),
    "power_down": ("allowed", ("Gateway stays on", "Gateway may power down")),
}
_NOT_FOR_PEOPLE = ("event", "id", "gateway_id", "sent_s", "age_s")


class Event(NamedTuple):
    time_s: float  # by the vehicle's clock: it may have waited a day for the broker
    kind: str
    title: str
    detail: str


def in_words(name: str) -> str:
    return name.replace("_", " ")


def read_event(published: Json) -> Event:
    time_s, kind = number(published.get("time_s")), text(published.get("event"))
    if time_s is None or not kind:
        raise InvalidMessageError
    title, detail = in_words(kind).capitalize(), published.get("message")
    if subject := text(published.get(kind)):  # as a fault event names its fault
        cleared = " cleared" if published.get("active") is False else ""
        title = f"{title}{cleared}: {in_words(subject)}"
        detail = "" if cleared else detail
    if kind in _OUTCOMES:
        key, titles = _OUTCOMES[kind]
        if isinstance(outcome := published.get(key), bool):
            title, published = titles[outcome], published | {key: None}
    if not isinstance(detail, str):
        detail = ", ".join(_details(published))
    return Event(time_s, kind, title, text(detail, MAX_EVENT_CHARS) or "")


def _details(published: Json) -> Iterator[str]:
    for key, value in published.items():
        if key in _NOT_FOR_PEOPLE or key.endswith(("time_s", "_bits")):
            continue
        stem, _, suffix = key.rpartition("_")
        if isinstance(value, bool):
            yield f"{in_words(key)}: {'yes' if value else 'no'}"
        elif isinstance(value, str):
            yield f"{in_words(key)}: {in_words(value)}"
        elif isinstance(value, list) and value:
            yield f"{in_words(key)}: {' '.join(filter(None, map(text, value)))}"
        elif number(value) is not None:
            name, unit = (stem, f" {_UNITS[suffix]}") if stem and suffix in _UNITS else (key, "")
            yield f"{in_words(name)} {round(value, 2):.12g}{unit}"


def add_event(events: list[Event], event: Event) -> None:
    if event in events:  # MQTT may deliver it twice
        return
    if len(events) == MAX_EVENTS_SHOWN:
        # A drive's many changes of mode must not push out a fault.
        events.remove(next((old for old in events if old.kind == "mode"), events[0]))
    events.append(event)
