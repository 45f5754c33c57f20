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
def interpret(slot: Slot, received: bytes) -> tuple[Outcome, bytes]:
    """A slot's outcome and data, from the bytes received during it."""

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

        One that repeats begins midway between two ticks, if their times are given.
        """

    def stop(self) -> None: ...
    def take(self, until_s: float = ...) -> list[tuple[int, bytes, float]]:
        """Id, data and monotonic time of each new good response. Later ones stay queued."""

    def outcomes(self) -> dict[Outcome, int]:
        """How the slots so far have ended."""
