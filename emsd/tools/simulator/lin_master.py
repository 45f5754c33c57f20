"""The vehicle's own LIN master, on a bus where emsd only listens."""

from contextlib import suppress
from itertools import cycle
from math import inf

from emsd._core import SensorMode
from emsd.common.buses._lin import frame_bytes, protected_id
from emsd.common.buses.binding import SignalError
from emsd.common.buses.lin_schedule import table_slots
from emsd.common.buses.lin_wiring import LinWiring
from emsd.common.config.lin_settings import LinBus

BREAK_AND_SYNC = b"\x00\x55"  # as a UART reads them
ROUNDING_S = 1e-6


class OtherMaster:
    """It repeats the port's `schedule`. Without one, it asks for each input's frame in turn."""

    def __init__(self, config: LinBus, wiring: LinWiring) -> None:
        mode_signal = (config.mode_signal or "").partition(".")[2]
        slots = wiring.plan.overheard
        with suppress(SignalError):  # a passive port's schedule need not be one that emsd can run
            slots = table_slots(
                wiring.ldf, config.schedule or "", {mode_signal: SensorMode.ENGINE_ON}
            )
        self._slots = cycle(slots)
        self._due_s = -inf

    def send(self, time_s: float) -> bytes:
        """The bytes of the next slot, if it is due."""
        if time_s < self._due_s - ROUNDING_S:
            return b""
        slot = next(self._slots)
        self._due_s = time_s + slot.duration_s
        if slot.frame_id < 0:
            return b""
        pid = bytes([protected_id(slot.frame_id)])
        return BREAK_AND_SYNC + (pid if slot.data is None else frame_bytes(slot))
