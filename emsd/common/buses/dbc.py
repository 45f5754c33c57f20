"""DBC files, and finding a signal in them."""

import logging
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from pathlib import Path

import cantools.database
from cantools.database.can import Message, Signal
from cantools.database.errors import UnsupportedDatabaseFormatError
from cantools.database.utils import start_bit

from emsd.common.buses.binding import SignalError, check_scaling, signal_in, split_name
from emsd.common.buses.can_ids import J1939_NULL_ADDRESS
from emsd.common.buses.dbc_text import Line, MessageText, split_by_message
from emsd.common.buses.parser_limits import parser_limits
from emsd.common.errors import UserError, cannot_read, reason, suggest
from emsd.common.limits import MAX_DBC_BYTES, MAX_FLAWED_MESSAGES, MAX_MULTIPLEXED_SIGNALS
from emsd.common.textfile import read_text

# cantools spends memory on each bit of a message.
_ABSURD_SIZE = re.compile(
    r"\bBO_\s+\d+\s+\w+\s*:\s*[1-9]\d{4}"
    r"|\bSG_\s+\w+(\s+\w+)?\s*:\s*(\d+\s*\|\s*)?[1-9]\d{5}"
)
_SIGNAL_NAME = re.compile(r"\s*SG_\s+(\w+)")
_SYNTAX_ERROR = re.compile(r"Invalid syntax at line (\d+), column (\d+)")

# It warns of name clashes between messages, nearly always ones that no input uses.
logging.getLogger("cantools").setLevel(logging.ERROR)


def total_bytes(names: Sequence[str]) -> int:
    total = 0
    for name in set(names):
        with suppress(OSError, UnicodeError):  # loading it will report that
            total += Path(name).stat().st_size
    return total


class FlawedMessage(Message):
    """One that cannot be read. That is an error only once something uses it."""

    def __init__(self, text: MessageText, flaw: str) -> None:
        super().__init__(0, text.name, 0, [])
        self.flaw = flaw
        self.words = {word for _, line in text.lines for word in re.findall(r"\w+", line)}


def load_dbc(path: Path) -> list[Message]:
    """Each signal's comment is its place in the file."""
    try:
        text = read_text(path, MAX_DBC_BYTES)
    except OSError as error:
        raise cannot_read(path, error) from error
    with parser_limits(path, text):
        return _messages(path, text)


def _messages(path: Path, text: str) -> list[Message]:
    shared, texts = split_by_message(text)
    # The parser quotes the file, and one named by mistake may hold a secret.
    if not (texts and re.search(r"\bBO_\s", text)):
        raise UserError(f"{path} is not a valid DBC file: it has no BO_ line.")
    if shared:
        _parse(path, shared)
    messages, flawed = [], 0
    for message in _load_around_flaws(path, shared, texts):
        messages.append(message)
        flawed += isinstance(message, FlawedMessage)
        if isinstance(message, FlawedMessage) and flawed > MAX_FLAWED_MESSAGES:
            raise UserError(f"over the limit of {MAX_FLAWED_MESSAGES} flaws. {message.flaw}")
    return messages


def _load_around_flaws(
    path: Path, shared: list[Line], texts: list[MessageText]
) -> Iterator[Message]:
    try:
        for text in texts:
            _check_multiplexing(path, text)
        messages = _parse(path, [line for text in texts for line in text.lines] + shared)
    except UserError as error:
        if len(texts) == 1:
            yield FlawedMessage(texts[0], str(error))
        else:
            yield from _load_around_flaws(path, shared, texts[: len(texts) // 2])
            yield from _load_around_flaws(path, shared, texts[len(texts) // 2 :])
        return
    lines = {text.name: text.lines for text in texts}
    for message in messages:
        own = lines.get(message.name, texts[0].lines)
        numbers = {found[1]: at for at, line in own if (found := _SIGNAL_NAME.match(line))}
        for signal in message.signals:
            signal.comment = f"{path}, line {numbers.get(signal.name, own[0][0])}"
        yield message


def _check_multiplexing(path: Path, text: MessageText) -> None:
    if text.multiplexed_signals > MAX_MULTIPLEXED_SIGNALS:
        raise UserError(
            f"{path}, line {text.lines[0][0]}: its multiplexers select over the limit of "
            f"{MAX_MULTIPLEXED_SIGNALS} signals. Narrow the ranges in its SG_MUL_VAL_ lines."
        )


def _parse(path: Path, lines: list[Line]) -> list[Message]:
    def flaw(line: Line, cause: str) -> UserError:
        return UserError(f"{path}, line {line[0]}: {cause}. Correct the DBC.")

    text = "".join(f"{line}\n" for _, line in lines)
    if absurd := _ABSURD_SIZE.search(text):
        raise flaw(lines[text.count("\n", 0, absurd.end())], "no CAN message is that large")
    try:
        database = cantools.database.load_string(text, "dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        if isinstance(error.e_dbc, MemoryError):
            raise error.e_dbc from None
        cause = reason(error.e_dbc or error)[:200]
        if syntax := _SYNTAX_ERROR.match(cause):
            line = lines[min(int(syntax[1]), len(lines)) - 1]
            raise flaw(line, f"not valid DBC at column {syntax[2]} of {line[1][:120]!r}") from error
        if isinstance(error.e_dbc, KeyError):
            cause = f"{cause} is used and not defined"
        raise flaw(lines[0], cause) from error
    assert isinstance(database, cantools.database.Database)
    return database.messages


def find_message(messages: Sequence[Message], name: str) -> Message:
    for message in reversed(messages):
        if message.name == name:
            if isinstance(message, FlawedMessage):
                raise SignalError(f"{name} cannot be read: {message.flaw}")
            return message
    hint = suggest(name, (message.name for message in messages))
    raise SignalError(f"no DBC in can.dbc has a message {name}. {hint}")


def signal_of(message: Message, name: str) -> Signal:
    names = [signal.name for signal in message.signals]
    signal = message.get_signal_by_name(signal_in(message.name, name, names))
    subject = f"{signal.comment}: {signal.name}"
    check_scaling(subject, signal.scale, signal.offset)
    if any(inf > abs(end or 0) > sys.float_info.max for end in (signal.minimum, signal.maximum)):
        raise SignalError(f"{subject}'s range is absurd. Correct the DBC.")
    if signal.length > 64 or start_bit(signal) + signal.length > 8 * message.length:
        raise SignalError(
            f"{subject} does not fit {message.name}'s {message.length} bytes, or is over 64 "
            "bits long. Correct the DBC."
        )
    return signal


def _holds(message: Message, name: str) -> bool:
    if isinstance(message, FlawedMessage):
        return name in message.words
    return any(signal.name == name for signal in message.signals)


def find_signal(messages: Sequence[Message], reference: str) -> tuple[Message, Signal]:
    """The last message of that name that has the signal: a user's EEC1 may have fewer than ours."""
    message_name, name = split_name(reference, "Message")
    holders = [message for message in messages if _holds(message, name)]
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
