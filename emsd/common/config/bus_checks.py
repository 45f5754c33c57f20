"""Checks of the named buses, and of the settings that refer to them."""

import os
import re
from collections.abc import Collection

from emsd.common.config.problems import Report
from emsd.common.config.secrets import holds_login
from emsd.common.config.settings import Settings
from emsd.common.errors import suggest
from emsd.common.limits import MAX_NAMED_BUSES

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,31}")


def check_buses(settings: Settings, report: Report) -> None:
    _check_names(settings, report)
    _check_ports(settings, report)
    _check_unused_can_buses(settings, report)
    can_names, lin_names = settings.can_buses.keys(), settings.lin_buses.keys()
    _check_reference("can.request.bus", settings.can.request.bus, can_names, "can.buses", report)
    _check_reference("can.status.bus", settings.can.status.bus, can_names, "can.buses", report)
    if settings.lin_request.enabled:
        bus = settings.lin_request.bus
        _check_reference("lin_request.bus", bus, lin_names, "lin.ports", report)
    for name, mapping in settings.mapped_inputs.items():
        known, table = (can_names, "can.buses") if mapping.can else (lin_names, "lin.ports")
        _check_reference(f"inputs.{name}.bus", mapping.bus_name, known, table, report)


def _check_reference(
    key: str, name: str, known: Collection[str], table: str, report: Report
) -> None:
    if name not in known and report.usable(table):
        report.error(key, f"{table} has no such name. {suggest(name, known)}")


def _check_unused_can_buses(settings: Settings, report: Report) -> None:
    used = {mapping.bus_name for mapping in settings.mapped_inputs.values()}
    if not settings.can.listen_only:
        used |= {settings.can.request.bus, settings.can.status.bus}
    for name in settings.can_buses if len(settings.can_buses) > 1 else ():
        if name not in used:
            fix = "Give [can] the settings of a bus that you use" if name == "can" else "Remove it"
            report.warning(
                f"{settings.bus_key(name)}.channel",
                f"nothing uses this bus now, but it is opened, and can raise can_down. {fix}.",
            )


def _check_names(settings: Settings, report: Report) -> None:
    taken = {"can", "lin"}
    for table, buses in (("can.buses", settings.can.buses), ("lin.ports", settings.lin.ports)):
        names = [name for name, bus in buses.items() if bus]
        if len(names) > MAX_NAMED_BUSES:
            report.error(table, f"over the limit of {MAX_NAMED_BUSES} names. Remove some.")
        for name in names:
            if not _NAME.fullmatch(name):
                message = "a name is a letter, and then up to 31 letters, digits, _ and -."
                report.unusable(f"{table}.{name}", message)
            elif name in taken:
                report.unusable(f"{table}.{name}", "another bus has this name. Choose a new one.")
            taken.add(name)


def _check_ports(settings: Settings, report: Report) -> None:
    """Two readers of one port would take each other's bytes."""
    ports: dict[str, object] = {}
    for name, bus in settings.can_buses.items():
        key = settings.bus_key(name)
        if holds_login(str(bus.channel)):
            report.error(
                f"{key}.channel", f"is logged, so it must hold no login. Use {key}.options."
            )
        ports[f"{key}.channel"] = _device(bus.channel) or (bus.interface, bus.channel, bus.options)
    used = {mapping.bus_name for mapping in settings.mapped_inputs.values()}
    used |= {settings.lin_request.bus} if settings.lin_request.enabled else set()
    for name, lin in settings.lin_buses.items():
        if lin.port and name in used:
            ports[f"{settings.bus_key(name)}.port"] = _device(lin.port) or lin.port
    for key, port in ports.items():
        first = next(other for other in ports if ports[other] == port)
        if first != key:
            report.error(
                [key, key.rpartition(".")[0], first],
                f"{first} and {key} are the same. Each bus needs its own.",
            )


def _device(name: object) -> str | None:
    return os.path.realpath(name) if isinstance(name, str) and name.startswith("/") else None
