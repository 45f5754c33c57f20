"""What a LIN port sends and listens for, as plain data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Slot(NamedTuple):
    frame_id: int
    length: int
    enhanced: bool
    data: bytes | None  # None: a slave answers
    duration_s: float


class BusyFlag(NamedTuple):
    slot: Slot
    mask: int  # of the frame's bits


class LinPlan(NamedTuple):
    baud: int
    wake_up_s: float
    tables: Mapping[int, list[Slot]]  # by sensor mode
    command_id: int | None = None  # of the frame that carries the generator's request
    sends_sleep: bool = True
    busy_flag: BusyFlag | None = None
    overheard: Sequence[Slot] = ()  # on a passive port, which has no tables


def nominal_frame_s(length: int, baud: float) -> float:
    return (34 + 10 * (length + 1)) / baud
