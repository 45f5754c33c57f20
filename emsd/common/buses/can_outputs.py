"""The frames that emsd sends, as the DBC describes them."""

from math import inf

from cantools.database.can import Message, Signal
from cantools.database.errors import Error as DbcError

from emsd.common.buses.binding import SignalError
from emsd.common.buses.bit_fields import FrameLayout
from emsd.common.buses.can_inputs import position_of
from emsd.common.buses.dbc import is_j1939
from emsd.common.buses.sent_frames import SentMessage, StatusSignal
from emsd.common.buses.sent_signals import raw_range
from emsd.common.buses.signal_format import SignalFormat
from emsd.common.buses.units import conversion
from emsd.common.schema.fields import FIELDS

J1939_HIGHEST_TOP_BYTE = 0xFA
LARGEST_FLOAT = 3e38


def all_ones(signal: Signal) -> int:
    return position_of(signal).all_ones


def check_sendable(message: Message) -> None:
    if message.length > 64:
        raise SignalError(f"emsd cannot send {message.name}: it is over 64 bytes long.")
    try:
        message.refresh(strict=True)
    except DbcError as error:  # signals that overlap, or lie beyond the frame's end
        raise SignalError(f"emsd cannot send {message.name}: {error} Correct the DBC.") from error
    if any(signal.is_float and signal.length not in (32, 64) for signal in message.signals):
        raise SignalError(f"a float in {message.name} is not 32 or 64 bits long. Correct the DBC.")


def _not_available_raw(signal: Signal, j1939: bool) -> int | None:
    """In J1939 a single bit has no such code, and a signed value has none that is standard."""
    if signal.choices:  # loading keeps only that entry of a value table
        return next(iter(signal.choices))
    standard = j1939 and signal.length > 1 and not (signal.is_signed or signal.is_float)
    return all_ones(signal) if standard else None


def signal_format(signal: Signal, j1939: bool) -> SignalFormat:
    codes: tuple[float, float] = 0, (1 << signal.length) - 1
    if signal.is_float:
        codes = -LARGEST_FLOAT, LARGEST_FLOAT
    elif signal.is_signed:
        codes = -(1 << signal.length - 1), (1 << signal.length - 1) - 1
    not_available = _not_available_raw(signal, j1939)
    if not_available is not None and not codes[0] <= not_available <= codes[1]:
        not_available = None
    low, high = codes[0] + (not_available == codes[0]), codes[1] - (not_available == codes[1])
    if j1939 and not_available == codes[1] and signal.length >= 8:
        high = (J1939_HIGHEST_TOP_BYTE + 1 << signal.length - 8) - 1
    ends = (
        -inf if signal.minimum is None else signal.minimum,
        inf if signal.maximum is None else signal.maximum,
    )
    first, last = raw_range(signal.scale, signal.offset, *ends, whole=not signal.is_float)
    if max(low, first) <= min(high, last):  # or else the declared range is a placeholder
        low, high = max(low, first), min(high, last)
    return SignalFormat(
        signal.name, signal.unit or "", signal.scale, signal.offset, codes, (low, high),
        not_available, signal.is_float,
    )  # fmt: skip


def sent_message(message: Message, fill: int = 0xFF) -> SentMessage:
    """The bits that no signal is written to are those of `fill`."""
    fields = {signal.name: position_of(signal) for signal in message.signals}
    layout = FrameLayout(bytes([fill]) * message.length, fields)
    is_fd = message.is_fd or message.length > 8
    return SentMessage(message.name, message.is_extended_frame, is_fd, layout)


def status_signal(field: str, message: Message, signal: Signal) -> StatusSignal:
    unit_line = conversion(signal.unit or "", FIELDS[field].unit) or (1, 0)
    limits = -inf, inf
    if signal.minimum is not None and signal.maximum is not None:
        limits = signal.minimum, signal.maximum
    out_of_range = all_ones(signal)
    if is_j1939(message) and signal.length >= 8:
        # J1939 has a code for a value that is known but out of range. Its top byte is 0xFE.
        out_of_range = (-2 if signal.is_signed else 0xFE) << signal.length - 8
    return StatusSignal(signal.name, unit_line, signal.scale, signal.offset, limits, out_of_range)
