"""A diagnosis for a terminal: a table of the inputs, then each finding once."""

from collections import defaultdict

from emsd.tools.commissioning.doctor import Diagnosis
from emsd.tools.commissioning.findings import Grade, in_hex
from emsd.tools.commissioning.input_findings import InputReport
from emsd.tools.commissioning.terminal import wrapped

_MARKS: dict[Grade, str] = {"ok": "ok", "warning": "warning", "problem": "PROBLEM"}
_ROW = "{:<20}{:<9}{:>9} {:>9} {:<5}{}"


def _row(one: InputReport) -> str:
    sender = "" if one.source_address is None else f" {in_hex([one.source_address])}"
    return _ROW.format(
        one.input,
        one.bus.upper() + sender,
        "-" if one.rate_hz is None else f"{one.rate_hz:.1f} Hz",
        "-" if one.value is None else f"{one.value:.5g}",
        "" if one.value is None else one.unit,
        one.cause or "ok",
    )


def _count(grades: list[Grade], grade: Grade) -> str:
    number = grades.count(grade)
    return f"{number or 'no'} {grade}{'s' * (number != 1)}"


def doctor_text(diagnosis: Diagnosis) -> str:
    lines = [_ROW.format("input", "from", "rate", "value", "", "verdict")]
    lines += [*map(_row, diagnosis.inputs), ""]
    told = {check.message for check in diagnosis.checks}
    alike: dict[tuple[Grade, str], list[str]] = defaultdict(list)
    for one in diagnosis.inputs:
        if one.status != "ok" and one.message not in told:
            alike[one.status, one.message].append(one.input)
    findings = [(check.status, check.subject, check.message) for check in diagnosis.checks]
    findings += [(grade, ", ".join(names), text) for (grade, text), names in alike.items()]
    # The worst come last, where a terminal stops scrolling.
    for grade, subject, text in sorted(findings, key=lambda one: [*_MARKS].index(one[0])):
        lines += wrapped(f"{subject}: {text}", f"{_MARKS[grade]:<9}")
    grades = [grade for grade, _, _ in findings]
    tally = f"{_count(grades, 'problem')} to fix, {_count(grades, 'warning')}"
    return "\n".join([*lines, "", f"Listened for {diagnosis.duration_s:.1f} s: {tally}."])
