"""A DBC file's text, taken apart by message, so that a flaw in one need not spoil the others."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

Line = tuple[int, str]  # with its number in the file

_EXTENDED_BIT = 1 << 31
_KEYWORD = (
    r"(?:(?:BA|BO|BS|BU|CAT|CM|EV|NS|SGTYPE|SIG|SIGTYPE|VAL)_[A-Z_]*|SG_MUL_VAL_|ENVVAR_DATA_)"
)
_START = re.compile(
    r"(?:^|(?<=;))[ \t]*+(?:"
    # A comment's text may hold anything. It ends at a quote that is not escaped, or at `";`.
    r'(?P<comment>CM_\b[\w\s]{0,200}+"(?>[\s\S]*?"(?:(?<!\\")|(?=;)))\s*;)'
    rf"|{_KEYWORD}[ \t]*+(?=[^\sA-Za-z_]|(?<=[ \t])\w)"
    r"|(?!SG_)[^\s/]++[ \t]++\d++[ \t]++\w++[ \t]*+:)",  # a mistyped BO_
    re.MULTILINE,
)
_MESSAGE = re.compile(rf"\s*(?:BO_\b|(?!{_KEYWORD})\S+(?=\s))\s*([^\s:]*)\s*([^\s:]*)")
# Comments, other attributes and the rest of value tables mean nothing to emsd, and hold most flaws.
_VALUE_TABLE = re.compile(r"\s*VAL_\s+(\d{1,10})\s+([A-Za-z_]\w*)", re.ASCII)
_NOT_AVAILABLE = re.compile(
    r'\s(-?[0-9]{1,20})\s*"(?:signal.?)?'
    r'(?:not.?available|unavailable|sna|n.?a|no.?request|no.?data(?:.?exists)?|invalid|unknown)"',
    re.IGNORECASE,
)
_ATTRIBUTE = r'"(?:VFrameFormat|GenMsgCycleTime|System(?:Message|Signal)LongSymbol)"'
_DEFINITION = re.compile(rf"\s*BA_DEF_(?:DEF_)?\s+(?:\w+\s+)?{_ATTRIBUTE}")
_ABOUT_MESSAGE = re.compile(
    rf"\s*(?:SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+{_ATTRIBUTE}\s+(?:BO|SG)_)\s+(\d{{1,10}})\b"
)
_LONG_NAME = re.compile(r'"SystemMessageLongSymbol"[\w\s]+"(\w+)"')
_MULTIPLEXED = re.compile(r"\bSG_MUL_VAL_\s++\S++\s++(\w++)\s++(\w++)([^;]*+)")
_RANGE = re.compile(r"(?<!\d)(-?\d++)\s*+-\s*+(\d++)")


@dataclass(frozen=True)
class MessageText:
    name: str
    lines: list[Line]

    @cached_property
    def multiplexed_signals(self) -> float:
        """cantools holds a signal once for each combination of values that selects it."""
        values: defaultdict[str, float] = defaultdict(float)
        multiplexers = {}
        for name, multiplexer, ranges in _MULTIPLEXED.findall("\n".join(x for _, x in self.lines)):
            multiplexers[name] = multiplexer
            for low, high in _RANGE.findall(ranges):
                values[name] += max(float(high) - min(float(low), 1e15) + 1, 0)
        total = 0.0
        for name in multiplexers:
            above: dict[str, float] = {}
            while name in multiplexers and name not in above:
                above[name] = max(values[name], 1)
                name = multiplexers[name]
            total += prod(above.values())
        return total


def _statements(text: str) -> Iterator[list[Line]]:
    """Each goes on to the start of the next."""
    starts = [match.start() for match in _START.finditer(text)]
    number, counted = 1, 0
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        number, counted = number + text.count("\n", counted, start), start
        lines = enumerate(text[start:end].split("\n"), number)
        yield [(at, line) for at, line in lines if line.strip()]


def _flagged(line: str, frame_id: str) -> str:
    """Many files leave the flag off an id that can only be an extended one."""
    if frame_id.isdecimal() and len(frame_id) <= 10 and int(frame_id) > 0x7FF:
        return line.replace(frame_id, str(int(frame_id) | _EXTENDED_BIT), 1)
    return line


def split_by_message(text: str) -> tuple[list[Line], list[MessageText]]:
    """The lines that all messages need, and each message's own."""
    shared: list[Line] = []
    messages: list[tuple[str, str, list[Line]]] = []
    about: defaultdict[str, list[Line]] = defaultdict(list)
    for lines in _statements(text.replace("\u00a0", " ").rstrip("\0\x1a\n")):
        number, first = lines[0]
        if message := _MESSAGE.match(first):
            lines[0] = number, _flagged(first, message[1])
            messages.append((message[1], message[2], lines))
        elif _DEFINITION.match(first):
            shared += lines
        elif subject := _ABOUT_MESSAGE.match(first):
            lines[0] = number, _flagged(first, subject[1])
            about[_flagged(subject[1], subject[1])] += lines
        elif table := _VALUE_TABLE.match(first):
            frame_id = _flagged(table[1], table[1])
            if codes := _NOT_AVAILABLE.findall(" ".join(line for _, line in lines)):
                entry = f'VAL_ {frame_id} {table[2]} {max(map(int, codes))} "not available" ;'
                about[frame_id].append((number, entry))
    texts = []
    for frame_id, name, lines in messages:
        more = about.get(_flagged(frame_id, frame_id), [])
        long_names = (found[1] for _, line in more if (found := _LONG_NAME.search(line)))
        texts.append(MessageText(next(long_names, name), lines + more))
    return shared, texts
