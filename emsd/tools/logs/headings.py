"""The parts of a column's heading: its name, its unit, and words in brackets that are no unit."""

import re
from typing import NamedTuple

from emsd.common.buses.units import is_unit
from emsd.common.csv_table import plain_name

_BRACKETED = re.compile(r"(.*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_BEFORE_SUFFIX = re.compile(r"[\s_/,.-]+(?:in\s+)?|(?<=[a-z])(?=[A-Z])")
_MAX_UNIT_CHARS = 24
_MAX_NOTES = 4
# A unit or scale that emsd cannot convert. Taking it for words would misread the values.
_OTHER_UNIT = re.compile(
    r"[pnuµμmcdhkM]?(?:[VAWJNgslLm]|Ah|Wh|Hz|Pa|Nm|Ω|[Oo]hms?|bar)"
    r"|(?i:[cdhk][va]|\w*(?:volts?|amps?|amperes?|watts?|seconds?|grees?)|psi|knots?|kts?|kn|d|day)"
    r"|(?i:.*\b(?:counts?|raw|bits?|lsb|adc|digits?|ticks?|steps?|hex|samples?|tenths|per)\b.*)"
    r"|.*[*\u00d7^°%‰].*|\S*/\S*|.*(?<![A-Za-z])[xX] ?\d.*|(?:0[.,]\d+|10+|1e-?\d+) ?\S{0,5}"
)


class Heading(NamedTuple):
    stem: str
    unit: str
    bracketed: bool


def split_unit(heading: str) -> Heading:
    """Of "U [mV]", "U (mV)", "U/mV", "U in mV" and "u_mv"."""
    if parts := _BRACKETED.fullmatch(heading):
        return Heading(plain_name(parts[1].rstrip("_")), (parts[2] or parts[3] or "").strip(), True)
    for gap in _BEFORE_SUFFIX.finditer(heading, max(len(heading) - _MAX_UNIT_CHARS, 0)):
        if is_unit(unit := heading[gap.end() :]):
            return Heading(plain_name(heading[: gap.start()]), unit, False)
    return Heading(plain_name(heading), "", False)


def without_notes(heading: str) -> str:
    """ "U [mV] (front)" and "U (front, mV)" are both "U [mV]"."""
    for _ in range(_MAX_NOTES):
        parts = _BRACKETED.fullmatch(heading)
        text = (parts[2] or parts[3] or "").strip() if parts else ""
        if not (parts and text) or is_unit(text) or _OTHER_UNIT.fullmatch(text[:80]):
            break
        heading, words = parts[1].rstrip(" _"), text.replace(",", " ").split() or [""]
        # Among other words, a single letter is a name: "bank A".
        ends = [word for word in (words[0], words[-1]) if len(word) > 1 or words[0] == "in"]
        for piece in (*map(str.strip, re.split("[,;]", text)), *ends):
            if is_unit(piece) or _OTHER_UNIT.fullmatch(piece[:80]):
                return f"{heading} [{piece}]"
    return heading
