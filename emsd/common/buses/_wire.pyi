from collections.abc import Callable, Iterable
from enum import IntEnum

import can

class Order(IntEnum):
    LITTLE = ...
    MOTOROLA = ...
    SWAPPED = ...

class Field:
    """A signal's place in its frame. Raises ValueError for one that no frame can hold.

    A `reserved` raw value reads as NaN. With a `selector`, the signal is there only while that
    has one of the `selected` values.
    """

    def __init__(
        self,
        start: int,
        width: int,
        order: Order = ...,
        is_signed: bool = False,
        is_float: bool = False,
        reserved: Iterable[int] = (),
        selector: Field | None = None,
        selected: Iterable[int] = (),
    ) -> None: ...
    def read(self, data: bytes | bytearray) -> float | None:
        """None if the frame does not hold it."""

class SignalReader:
    """One signal of the frames whose id, under `mask`, is `frame_id`, for one slot of the core."""

    def __init__(
        self,
        frame_id: int,
        mask: int,
        extended: bool,
        slot: int,
        signal: Field,
        flags: Iterable[Field],
        counter: Field | None,
        values: dict[float, int] | None,
    ) -> None: ...

class Decoder:
    def __init__(
        self, readers: Iterable[SignalReader], post: Callable[[int, float, float, bool, int], None]
    ) -> None: ...

class CanDecoder(Decoder):
    def receive(self, frame: can.Message, time_s: float) -> bool:
        """Post the frame's samples. False if no input comes from it."""

class CanMonitor(CanDecoder):
    """Decodes nothing, and passes on every data frame: id, extended, data and time."""

    def __init__(self, on_frame: Callable[[int, bool, bytes, float], None]) -> None: ...

class LinDecoder(Decoder):
    def receive(self, frame_id: int, data: bytes, time_s: float) -> None: ...

class Link:
    """Neither method waits. Both may raise OSError or can.CanError."""

    error_frames: int
    bus_off: bool
    received_input: bool
    """Whether the last `read` fed an input."""
    more_waiting: bool

    def __init__(self, bus: can.BusABC, fd: int, decoder: CanDecoder) -> None:
        """`fd` is -1 for an interface that has none."""

    def read(self, time_s: float) -> None: ...
    def send(self, frame: can.Message) -> bool:
        """Whether the interface took it."""

class SocketLink(Link): ...
class SlcanLink(Link): ...
