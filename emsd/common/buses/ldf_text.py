"""An LDF's text, cut down to what is used, so that a flaw elsewhere need not spoil it.

Sections and their entries are found by how they begin, and not by their braces, which a flaw may
have left open. What is kept stays on its line, so that an error still names the right one.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_STRING = re.compile(r'"[^"\n]*"')
_WORD = re.compile(r"\w+")
_NAME_AND_COLON = re.compile(r"\b(\w++)\s*+:")
_NAME_AND_BRACE = re.compile(
    r"\b(?!(?:configurable_frames|AssignNAD|ConditionalChangeNAD|DataDump|SaveConfiguration"
    r"|AssignFrameIdRange|AssignFrameId|UnassignFrameId|FreeFormat)\b)(\w++)\s*+\{"
)
# How an entry begins, in each section.
_SECTIONS = dict.fromkeys(
    ("Nodes", "composite", "Signals", "Diagnostic_signals", "Diagnostic_addresses", "Frames",
     "Sporadic_frames", "Event_triggered_frames", "Diagnostic_frames", "Signal_groups",
     "Signal_representation"),
    _NAME_AND_COLON,
) | dict.fromkeys(
    ("Node_attributes", "Schedule_tables", "Signal_encoding_types"), _NAME_AND_BRACE
)  # fmt: skip
_SECTION = re.compile(rf"\b({'|'.join(_SECTIONS)})\s*+\{{")
_FRAME_HEAD = re.compile(r"\w+\s*:\s*\w+\s*,\s*(\w+)[\w\s,]*\{")
_NAME_LIST = re.compile(r":([\w\s,]*)")
_REPRESENTATION = re.compile(r"\w++\s*+:\s*+\w++(?>(?:\s*+,\s*+\w++)*)\s*+;\s*+")
_NEEDED_ATTRIBUTE = re.compile(
    r"\b(?:LIN_protocol|configured_NAD|product_id|wakeup_time)\s*=[^;]{0,200};?"
)
_PLACEHOLDER = "emsd_unread_signal"


@dataclass(frozen=True)
class _Entry:
    section: str
    name: str
    start: int
    text: str

    @property
    def words(self) -> set[str]:
        return set(_WORD.findall(_STRING.sub("", self.text)))


def _blank(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def _split(text: str) -> tuple[str, list[_Entry]]:
    """What comes before the first section, and each section's entries."""
    text = _STRING_OR_COMMENT.sub(lambda one: one[0] if one[0][0] == '"' else _blank(one[0]), text)
    code = _STRING.sub(lambda one: _blank(one[0]), text)
    sections, entries = [*_SECTION.finditer(code)], []
    ends = [*(section.start() for section in sections[1:]), len(code)]
    for section, end in zip(sections, ends, strict=False):
        body = code[section.end() : end].rstrip().removesuffix("}")
        first, last = section.end(), section.end() + len(body)
        starts = {first: ""}
        starts |= {one.start(): one[1] for one in _SECTIONS[section[1]].finditer(code, first, last)}
        for (start, name), stop in zip(starts.items(), [*starts, last][1:], strict=True):
            entries.append(_Entry(section[1], name, start, text[start:stop]))
    return text[: sections[0].start()] if sections else text, entries


def _words(entries: list[_Entry]) -> set[str]:
    return {word for entry in entries for word in entry.words}


def _tables(sections: dict[str, list[_Entry]], names: Collection[str]) -> list[_Entry]:
    """A sporadic frame's slot is as silent as a diagnostic one, which needs no definition."""
    sporadic = {entry.name for entry in sections["Sporadic_frames"]}
    return [
        replace(
            table, text=_WORD.sub(lambda w: "SlaveResp" if w[0] in sporadic else w[0], table.text)
        )
        for table in sections["Schedule_tables"]
        if table.name in names
    ]


def _frame(entry: _Entry, is_named: bool, master: str) -> _Entry:
    """Of a slave's frame that is only asked for, the master needs no more than the first line."""
    head = _FRAME_HEAD.match(entry.text)
    if is_named or not head or head[1] == master:
        return entry
    return replace(entry, text=f"{head[0]} {_PLACEHOLDER}, 0; }}")


def _representations(entries: list[_Entry], signals: set[str]) -> list[_Entry]:
    """Also those that are damaged or misplaced. Without one, a value would be wrongly scaled."""
    kept = []
    for entry in entries:
        if entry.section == "Signal_representation" and _REPRESENTATION.fullmatch(entry.text):
            if listed := [name for name in _WORD.findall(entry.text)[1:] if name in signals]:
                kept.append(replace(entry, text=f"{entry.name}: {', '.join(listed)};"))
            continue
        lists = " ".join(_NAME_LIST.findall(_STRING.sub("", entry.text)))
        named = entry.words if entry.section == "Signal_representation" else _WORD.findall(lists)
        if signals.intersection(named):
            kept.append(entry)
    return kept


def _node(entry: _Entry) -> _Entry:
    """Its other attributes name frames and signals that may have been cut."""
    text = f"{entry.name} {{"
    for found in _NEEDED_ATTRIBUTE.finditer(entry.text):
        text += "\n" * (entry.text.count("\n", 0, found.start()) - text.count("\n")) + found[0]
    return replace(entry, text=text + " }")


def _joined(original: str, head: str, entries: list[_Entry]) -> str:
    """Each entry is on its own line of the original."""
    parts, section = [head], ""
    position = len(head)
    missing_lines = 0
    for entry in sorted(entries, key=lambda entry: entry.start):
        if entry.section != section:
            parts.append(f"{' }' if section else ''} {entry.section} {{")
        missing_lines += original.count("\n", position, entry.start)
        if missing_lines > 0:
            column = entry.start - original.rfind("\n", 0, entry.start) - 1
            parts.append("\n" * missing_lines + " " * column)
        parts.append(entry.text)
        section, position, missing_lines = entry.section, entry.start, -entry.text.count("\n")
    return "".join(parts) + " }\n"


def used_part(text: str, frames: Collection[str], tables: Collection[str]) -> str | None:
    """None if the text has no master, no such frame, or none of their encodings."""
    head, entries = _split(text)
    sections: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        sections[entry.section].append(entry)
    masters = [_WORD.findall(entry.text) for entry in sections["Nodes"] if entry.name == "Master"]
    if not (masters and masters[0][1:] and any(one.name in frames for one in sections["Frames"])):
        return None
    master = masters[0][1]

    kept = _tables(sections, tables)
    wanted = {*frames, *_words(kept)}
    kept += [
        _frame(one, one.name in frames, master) for one in sections["Frames"] if one.name in wanted
    ]
    wanted = _words(kept)
    signals = [entry for entry in sections["Signals"] if entry.name in wanted]
    kept += [
        replace(one, text=f"{_PLACEHOLDER}: 1, 0, {master};") for one in sections["Signals"][:1]
    ]
    representations = _representations(entries, {entry.name for entry in signals})
    kept += signals + representations
    wanted = _words(kept)
    encodings = [entry for entry in sections["Signal_encoding_types"] if entry.name in wanted]
    if representations and not encodings:
        return None  # the parser would leave every signal unscaled
    kept += encodings
    kept += [_node(entry) for entry in sections["Node_attributes"] if entry.name in wanted]
    return _joined(text, head, kept + sections["Nodes"])
