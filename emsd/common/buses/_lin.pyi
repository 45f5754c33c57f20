from collections.abc import Sequence
from enum import IntEnum

from emsd.common.buses.lin_schedule import Slot

MAX_SLOTS: int

class Outcome(IntEnum):
    GOOD = ...
    NO_ECHO = ...
    NO_RESPONSE = ...
    INCOMPLETE = ...
    CORRUPT = ...

def protected_id(frame_id: int) -> int: ...
def interpret(slot: Slot, heard: bytes) -> tuple[Outcome, bytes]:
    """What the master makes of the bytes heard during a slot."""

class Master:
    def __init__(
        self, fd: int, baud: int, break_by_baud: bool, margin_s: float, wake_up_s: float
    ) -> None: ...
    @property
    def done_fd(self) -> int:
        """An eventfd that becomes readable when a single pass has ended."""

    def run(self) -> int:
        """Serve until stopped, then put the bus to sleep. Returns 0 or a failed port's errno."""

    def start(
        self,
        slots: Sequence[Slot],
        repeat: bool,
        then_sleep: bool,
        tick_at_s: float = 0,
        tick_s: float = 0,
    ) -> None:
        """Switch to this table when the present slot ends, waking the bus first if it sleeps.

        One that repeats begins midway between two ticks, if it is told of them.
        """

    def stop(self) -> None: ...
    def take(self) -> list[tuple[int, bytes, float]]:
        """Id, data and monotonic time of each good response since the last call."""

    def outcomes(self) -> dict[Outcome, int]:
        """How the slots so far have ended."""
