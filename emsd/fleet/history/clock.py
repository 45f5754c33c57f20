"""When a message's content really happened, though the gateway's clock may be wrong."""

from typing import NamedTuple

from emsd.fleet.history.messages import Message

EARLIEST_S = 1_704_067_200.0  # 2024: a clock that shows less has never been set
MAX_AHEAD_S = 60.0
MAX_TRANSIT_S = 600.0  # to the broker, over a poor mobile link

BY_GATEWAY, CORRECTED, UNKNOWN = "gateway", "corrected", "unknown"


class Times(NamedTuple):
    time_s: float
    source: str
    sent_s: float
    clock_error_s: float | None  # the gateway's clock minus ours. None: the message cannot show it.


def _clock_error_s(message: Message, sent_s: float, last_error_s: float) -> float:
    """A message that waited in the broker looks like one from a slow clock. So a clock is wrong
    only if the message cannot have been sent at that time."""
    earliest_s = max(message.not_before_s - MAX_TRANSIT_S, EARLIEST_S)
    sent_just_now = message.not_before_s > message.received_s - MAX_AHEAD_S
    if sent_just_now and abs(sent_s - message.received_s) < MAX_AHEAD_S:
        return 0.0
    for error_s in (last_error_s, 0.0):
        if earliest_s <= sent_s - error_s <= message.received_s + MAX_AHEAD_S:
            return error_s
    return sent_s - message.received_s


def true_times(message: Message, last_error_s: float) -> Times:
    written_s, sent_s, age_s = message.content["time_s"], *map(message.number, ("sent_s", "age_s"))
    if sent_s is None:  # older gateways do not say how long it waited in their spool
        if EARLIEST_S <= written_s <= message.received_s + MAX_AHEAD_S:
            return Times(written_s, BY_GATEWAY, written_s, None)
        return Times(message.received_s, UNKNOWN, message.received_s, None)
    error_s = _clock_error_s(message, sent_s, last_error_s)
    sent_s -= error_s
    # With no age it is from an earlier boot. A clock that is behind has usually stood still since.
    time_s = written_s - max(error_s, 0.0) if age_s is None or age_s < 0 else sent_s - age_s
    if not EARLIEST_S <= time_s <= sent_s + MAX_AHEAD_S:
        return Times(sent_s, UNKNOWN, sent_s, error_s)
    if abs(time_s - written_s) <= 1:
        return Times(written_s, BY_GATEWAY, sent_s, error_s)
    return Times(time_s, CORRECTED, sent_s, error_s)
