"""The doctor: it runs every check of a vehicle and its gateway, and prints the result."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emsd.common.errors import UserError
from emsd.common.vehicle import Vehicle
from emsd.daemon.status_address import config_path
from emsd.tools.commissioning.broker_checks import broker_findings
from emsd.tools.commissioning.can_checks import address_finding, can_finding, note_lost_addresses
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.findings import Finding, Grade, in_hex, warning
from emsd.tools.commissioning.gateway_checks import (
    recorder_findings,
    state_finding,
    unit_findings,
)
from emsd.tools.commissioning.input_checks import InputReport, input_reports, vehicle_findings
from emsd.tools.commissioning.lin_checks import lin_finding
from emsd.tools.commissioning.listening import listen
from emsd.tools.commissioning.port_checks import (
    failure_finding,
    held_ports,
    holder,
    pin_findings,
    port_problems,
    same_port,
)
from emsd.tools.commissioning.status import Status, ask_by_config, ask_unit
from emsd.tools.commissioning.terminal import wrapped

_MARKS: dict[Grade, str] = {"ok": "ok", "warning": "warning", "problem": "PROBLEM"}
_ROW = "{}{:>9} {:>9} {:<5}{}"


@dataclass(frozen=True)
class Diagnosis:
    ok: bool
    duration_s: float
    inputs: list[InputReport]
    checks: list[Finding]


def _daemons(config_name: str) -> list[Status]:
    found = []
    with suppress(UserError):
        found.append(ask_by_config(config_name))
    with suppress(UserError):
        found.append(ask_unit())
    return found


def diagnose(
    capture: BusCapture, unopened: dict[str, Finding], daemon_sends_on: Collection[str] = ()
) -> tuple[list[InputReport], list[Finding]]:
    """`unopened` has the buses that could not be opened, or failed."""
    buses = {bus: unopened.get(bus) or can_finding(capture, bus) for bus in capture.traffic}
    buses |= {bus: unopened.get(bus) or lin_finding(capture, bus) for bus in capture.vehicle.lin}
    addresses = (address_finding(capture, bus, bus in daemon_sends_on) for bus in capture.traffic)
    checks = [*buses.values(), *filter(None, addresses), *vehicle_findings(capture)]
    return input_reports(capture, buses), checks


def examine(vehicle: Vehicle, config_name: str, duration_s: float) -> Diagnosis:
    settings, config = vehicle.settings, config_path(config_name)
    daemons = _daemons(config_name)
    unopened = port_problems(vehicle, daemons)
    capture = BusCapture(vehicle)
    names = {*settings.can_buses, *vehicle.lin} - unopened.keys()
    for bus, why in listen(capture, names, duration_s).items():
        unopened[bus] = failure_finding(bus, why, settings)
    sent_on = [port for one in daemons if one["mode"] != "monitor" for port in held_ports(one)]
    daemon_sends_on = [
        name
        for name, bus in settings.can_buses.items()
        if any(same_port(port, bus.channel) for port in sent_on)
    ]
    for name in daemon_sends_on:
        for daemon in daemons:
            note_lost_addresses(capture, name, daemon.get("can", {}).get(name, {}))
    inputs, checks = diagnose(capture, unopened, daemon_sends_on)
    state_in_use = holder(str(Path(settings.state.directory).absolute()))
    daemon_may_run = bool(daemons or state_in_use or not settings.status.enabled)
    checks += [
        *pin_findings(settings.pwm_pin, daemon_sends=bool(sent_on)),
        *broker_findings(vehicle.broker, settings, daemon_may_run),
        state_finding(settings, any(one["daemon"]["config"] == config for one in daemons)),
        *recorder_findings(settings),
        *unit_findings(Path(config)),
        *(warning("config", "config_warning", str(one)) for one in vehicle.warnings),
    ]
    grades = {one.status for one in inputs} | {one.status for one in checks}
    return Diagnosis("problem" not in grades, round(capture.duration_s, 2), inputs, checks)


def _row(one: InputReport) -> tuple[str, ...]:
    sender = "" if one.source_address is None else f" {in_hex([one.source_address])}"
    return (
        one.input,
        (one.bus.upper() if one.bus in ("can", "lin") else one.bus) + sender,
        "-" if one.rate_hz is None else f"{one.rate_hz:.1f} Hz",
        "-" if one.value is None else f"{one.value:.5g}",
        "" if one.value is None else one.unit,
        one.cause or "ok",
    )


def _table(inputs: list[InputReport]) -> list[str]:
    rows = [("input", "from", "rate", "value", "", "verdict"), *map(_row, inputs)]
    name_width, bus_width = (max(len(row[column]) for row in rows) + 1 for column in (0, 1))
    return [
        _ROW.format(name.ljust(name_width) + bus.ljust(bus_width), *rest)
        for name, bus, *rest in rows
    ]


def _count(grades: list[Grade], grade: Grade) -> str:
    number = grades.count(grade)
    return f"{number or 'no'} {grade}{'s' * (number != 1)}"


def doctor_text(diagnosis: Diagnosis) -> str:
    lines = [*_table(diagnosis.inputs), ""]
    shown = {check.message for check in diagnosis.checks}
    alike: dict[tuple[Grade, str], list[str]] = defaultdict(list)
    for one in diagnosis.inputs:
        if one.status != "ok" and one.message not in shown:
            alike[one.status, one.message].append(one.input)
    findings = [(check.status, check.subject, check.message) for check in diagnosis.checks]
    findings += [(grade, ", ".join(names), text) for (grade, text), names in alike.items()]
    # The worst come last, where a terminal stops scrolling.
    for grade, subject, text in sorted(findings, key=lambda one: [*_MARKS].index(one[0])):
        lines += wrapped(f"{subject}: {text}", f"{_MARKS[grade]:<9}")
    grades = [grade for grade, _, _ in findings]
    tally = f"{_count(grades, 'problem')} to fix, {_count(grades, 'warning')}"
    return "\n".join([*lines, "", f"Listened for {diagnosis.duration_s:.1f} s: {tally}."])
