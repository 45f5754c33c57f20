"""The whole examination of a vehicle and its gateway."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emsd.common.errors import UserError
from emsd.common.vehicle import Vehicle
from emsd.daemon.status_address import config_path
from emsd.tools.commissioning.broker_finding import broker_finding
from emsd.tools.commissioning.bus_findings import (
    address_finding,
    can_finding,
    failure_finding,
    lin_finding,
)
from emsd.tools.commissioning.file_findings import recorder_findings, state_finding
from emsd.tools.commissioning.findings import Finding, warning
from emsd.tools.commissioning.input_findings import InputReport, input_reports
from emsd.tools.commissioning.listening import listen
from emsd.tools.commissioning.plausibility import vehicle_findings
from emsd.tools.commissioning.ports import obstacles, same_port
from emsd.tools.commissioning.status_client import Status, ask_by_config, ask_unit
from emsd.tools.commissioning.survey import Survey
from emsd.tools.commissioning.unit_findings import unit_findings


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
    survey: Survey, unheard: dict[str, Finding], daemon_sends: bool = False
) -> tuple[list[InputReport], list[Finding]]:
    """`unheard` has the buses that could not be listened to."""
    buses = {"can": unheard.get("can") or can_finding(survey)}
    if survey.vehicle.lin:
        buses["lin"] = unheard.get("lin") or lin_finding(survey)
    address = address_finding(survey, daemon_sends) if survey.frames else None
    checks = [*buses.values(), *([address] if address else []), *vehicle_findings(survey)]
    return input_reports(survey, buses), checks


def examine(vehicle: Vehicle, config_name: str, duration_s: float) -> Diagnosis:
    settings, config = vehicle.settings, config_path(config_name)
    daemons = _daemons(config_name)
    unheard = obstacles(settings, bool(vehicle.lin), daemons)
    survey = Survey(vehicle)
    for bus, why in listen(survey, {"can", "lin"} - unheard.keys(), duration_s).items():
        unheard[bus] = failure_finding(bus, why, settings.can)
    daemon_sends = any(
        same_port(one["daemon"]["can_channel"], settings.can.channel) and one["mode"] != "monitor"
        for one in daemons
    )
    inputs, checks = diagnose(survey, unheard, daemon_sends)
    checks += [
        broker_finding(vehicle.broker),
        state_finding(settings, any(one["daemon"]["config"] == config for one in daemons)),
        *recorder_findings(settings),
        *unit_findings(Path(config)),
        *(warning("config", "config_warning", str(one)) for one in vehicle.warnings),
    ]
    grades = {one.status for one in inputs} | {one.status for one in checks}
    return Diagnosis("problem" not in grades, round(survey.duration_s, 2), inputs, checks)
