"""DBC files, and finding a signal in them."""

import logging
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from pathlib import Path

import cantools.database
from cantools.database.can import Message, Signal
from cantools.database.errors import UnsupportedDatabaseFormatError
from cantools.database.utils import start_bit

from emsd.buses.binding import SignalError, check_scaling, signal_in, split_name
from emsd.errors import UserError, reason, suggest
from emsd.limits import LARGEST_DBC_BYTES
from emsd.textfile import read_text

J1939_NULL_ADDRESS = 0xFE
# cantools spends memory on each bit of a message, and on each value in a multiplexer's range.
_ABSURD_SIZE = re.compile(
    r"\bBO_\s+\d+\s+\w+\s*:\s*[1-9]\d{4}"
    r"|\bSG_\s+\w+(\s+\w+)?\s*:\s*(\d+\s*\|\s*)?[1-9]\d{5}"
    r"|\bSG_MUL_VAL_\s+\d+\s[\w\s,-]{1,1000}?-\s*[1-9]\d{5}"
)

# It warns of name clashes between messages, nearly always ones that no input uses.
logging.getLogger("cantools").setLevel(logging.ERROR)


def total_bytes(names: Sequence[str]) -> int:
    total = 0
    for name in set(names):
        with suppress(OSError, UnicodeError):  # loading it will tell
            total += Path(name).stat().st_size
    return total


def load_dbc(path: Path) -> list[Message]:
    try:
        text = read_text(path, LARGEST_DBC_BYTES)
    except OSError as error:
        raise UserError(f"cannot read {path}: {reason(error)}.") from error
    if absurd := _ABSURD_SIZE.search(text):
        line = text.count("\n", 0, absurd.end()) + 1
        raise UserError(f"{path}, line {line}: no CAN message is that large. Correct the number.")
    try:
        database = cantools.database.load_string(text, "dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        # The parser quotes the file, and one named by mistake may hold a secret.
        cause = reason(error)[:200] if "BO_ " in text else "it has no BO_ line"
        raise UserError(f"{path} is not a valid DBC file: {cause}.") from error
    assert isinstance(database, cantools.database.Database)
    return database.messages


def find_message(messages: Sequence[Message], name: str) -> Message:
    for message in reversed(messages):
        if message.name == name:
            return message
    hint = suggest(name, (message.name for message in messages))
    raise SignalError(f"no DBC in can.dbc has a message {name}. {hint}")


def signal_of(message: Message, name: str) -> Signal:
    names = [signal.name for signal in message.signals]
    signal = message.get_signal_by_name(signal_in(message.name, name, names))
    check_scaling(signal.name, signal.scale, signal.offset)
    if any(inf > abs(end or 0) > sys.float_info.max for end in (signal.minimum, signal.maximum)):
        raise SignalError(f"{signal.name}'s range is absurd. Correct the DBC.")
    if signal.length > 64 or start_bit(signal) + signal.length > 8 * message.length:
        raise SignalError(
            f"{signal.name} does not fit {message.name}'s {message.length} bytes, or is over 64 "
            "bits long. Correct the DBC."
        )
    return signal


def find_signal(messages: Sequence[Message], reference: str) -> tuple[Message, Signal]:
    """The last message of that name that has the signal: a user's EEC1 may have fewer than ours."""
    message_name, name = split_name(reference, "Message")
    holders = [m for m in messages if any(signal.name == name for signal in m.signals)]
    if holders and all(message.name != message_name for message in messages):
        raise SignalError(
            f"no DBC in can.dbc has a message {message_name}. "
            f"Did you mean {holders[-1].name}.{name}?"
        )
    named = [message for message in holders if message.name == message_name]
    message = find_message(named or messages, message_name)
    return message, signal_of(message, name)


def is_j1939(message: Message) -> bool:
    """As the DBC declares, or by the habit of giving J1939 messages the null source address."""
    return message.is_extended_frame and (
        message.protocol == "j1939" or message.frame_id & 0xFF == J1939_NULL_ADDRESS
    )
