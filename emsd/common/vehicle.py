"""A config, checked against its DBC and LDF files, and the core that it makes."""

from dataclasses import dataclass
from importlib import import_module
from math import nan
from typing import Any

from emsd import _core
from emsd.common.buses.can_wiring import CanWiring, load_messages, wire_can
from emsd.common.buses.lin_wiring import LinWiring, wire_lin
from emsd.common.config.core_params import core_params
from emsd.common.config.load import load_settings
from emsd.common.config.maps import Grid, load_maps
from emsd.common.config.problems import Problem, Report
from emsd.common.config.settings import Settings
from emsd.common.mqtt.access import BrokerAccess, broker_access
from emsd.common.outputs.interface import PwmCode as PwmCode
from emsd.common.outputs.wiring import Buses, OutputWiring
from emsd.common.shipped import PROFILE_DIR

MAX_TESTED_HOLD_S = 0.2  # the test signal changes each second


@dataclass(frozen=True)
class Vehicle:
    settings: Settings
    can: CanWiring
    lin: dict[str, LinWiring]  # the ports in use, by name
    pwm: PwmCode | None  # None when listening only
    maps: dict[tuple[str, str], Grid]
    broker: BrokerAccess | None
    warnings: list[Problem]
    output: OutputWiring | None = None  # also None in a recording, which keeps only `pwm`

    @property
    def vehicle_id(self) -> str | None:
        """Only a broker gives it a default."""
        return self.broker.vehicle_id if self.broker else self.settings.vehicle_id

    def core_params(self) -> dict[str, Any]:
        pwm = self.pwm or PwmCode(nan, nan, no_request_raw=63)
        params = core_params(self.settings, pwm.hold_s)
        params["pwm"] = pwm._asdict() | {"enabled": bool(self.pwm)}
        for (section, key), grid in self.maps.items():
            params[section][key] = grid
        return params

    def new_core(self) -> _core.Core:
        return _core.Core(self.core_params())


def load_vehicle(name: str, *, online: bool = False, controlling: bool = False) -> Vehicle:
    """Raises ConfigError with every error found. Offline work needs no broker's secrets.

    With `controlling`, it is the vehicle as it will be once can.listen_only is false.
    """
    settings, report = load_settings(name, controlling)
    messages = load_messages(settings, report)
    can_wiring = wire_can(settings, messages, report)
    lin_wiring = wire_lin(settings, report)
    output = _wire_output(settings, Buses(messages, can_wiring, lin_wiring), report)
    pwm = output.code if output else None
    maps = load_maps(settings, report)
    broker = broker_access(settings, report) if online else None
    report.raise_errors()
    return Vehicle(settings, can_wiring, lin_wiring, pwm, maps, broker, report.warnings, output)


def _wire_output(settings: Settings, buses: Buses, report: Report) -> OutputWiring | None:
    """An output's module has the name of its settings' section."""
    if settings.can.listen_only:
        return None
    names = settings.enabled_outputs or ["can_frame"]
    if len(names) > 1:
        keys = [f"{name}.enabled" for name in names]
        report.error(keys, f"only one output can be enabled, of {' and '.join(names)}.")
    _warn_of_unused_outputs(settings, names[0], report)
    module = import_module(f"emsd.common.outputs.{names[0]}")
    wiring: OutputWiring | None = module.wire(settings, buses, report)
    if (
        wiring
        and wiring.code.hold_s > MAX_TESTED_HOLD_S
        and settings.regulator.tuning == "binary-test"
    ):
        message = f"emsd tune needs a request every {MAX_TESTED_HOLD_S:g} s or less. Skip the test."
        report.warning("regulator.tuning", message)
    return wiring


def _warn_of_unused_outputs(settings: Settings, used: str, report: Report) -> None:
    for name in settings.output_sections:
        if name in report.origins and f"{name}.enabled" not in report.origins:
            report.warning(f"{name}.enabled", f"is not set, so [{name}] has no effect.")
    frame = report.origins.get("can.request.message")
    if used != "can_frame" and frame and frame.file.parent != PROFILE_DIR / "parts":
        report.warning("can.request.message", f"is not sent, because {used} is the output.")
