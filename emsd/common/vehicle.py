"""A config, checked against its DBC and LDF files, and the core that it makes."""

from dataclasses import dataclass
from math import ceil, floor, nan
from typing import Any

from emsd import _core
from emsd.common.buses.can_outputs import RequestLayout, all_ones
from emsd.common.buses.can_wiring import CanWiring, wire_can
from emsd.common.buses.lin_wiring import LinWiring, wire_lin
from emsd.common.config.control_settings import Generator
from emsd.common.config.core_params import core_params
from emsd.common.config.load import load_settings
from emsd.common.config.maps import Grid, load_maps
from emsd.common.config.problems import Problem, Report
from emsd.common.config.settings import Settings
from emsd.common.mqtt.access import BrokerAccess, broker_access


@dataclass(frozen=True)
class PwmCode:
    """The line from the request's raw code to the generator's voltage."""

    zero_v: float
    step_v: float
    no_request_raw: int

    def volts(self, raw: int) -> float:
        return nan if raw == self.no_request_raw else self.zero_v + raw * self.step_v


@dataclass(frozen=True)
class Vehicle:
    settings: Settings
    can: CanWiring
    lin: LinWiring | None
    pwm: PwmCode | None  # None when listening only
    maps: dict[tuple[str, str], Grid]
    broker: BrokerAccess | None
    warnings: list[Problem]

    @property
    def vehicle_id(self) -> str | None:
        """Only a broker gives it a default."""
        return self.broker.vehicle_id if self.broker else self.settings.vehicle_id

    def core_params(self) -> dict[str, Any]:
        pwm = vars(self.pwm or PwmCode(nan, nan, no_request_raw=63)) | {"enabled": bool(self.pwm)}
        params = core_params(self.settings) | {"pwm": pwm}
        for (section, key), grid in self.maps.items():
            params[section][key] = grid
        return params

    def new_core(self) -> _core.Core:
        return _core.Core(self.core_params())


def load_vehicle(name: str, *, online: bool = False) -> Vehicle:
    """Raises ConfigError with every error found. Offline work needs no broker's secrets."""
    settings, report = load_settings(name)
    can_wiring = wire_can(settings, report)
    lin_wiring = wire_lin(settings, report)
    pwm = _pwm_code(settings.generator, can_wiring.request, report)
    maps = load_maps(settings, report)
    broker = broker_access(settings, report) if online else None
    report.raise_errors()
    return Vehicle(settings, can_wiring, lin_wiring, pwm, maps, broker, report.warnings)


def _pwm_code(generator: Generator, layout: RequestLayout | None, report: Report) -> PwmCode | None:
    if not (layout and generator.pwm_points and report.usable("generator.pwm_points")):
        return None
    (first_pct, first_v), (second_pct, second_v) = generator.pwm_points
    v_per_pct = (second_v - first_v) / (second_pct - first_pct)
    code = PwmCode(
        zero_v=first_v + (layout.pwm.offset - first_pct) * v_per_pct,
        step_v=layout.pwm.scale * v_per_pct,
        no_request_raw=all_ones(layout.pwm),
    )
    low_v, high_v = generator.min_request_v, generator.max_request_v
    if low_v is None or high_v is None or low_v >= high_v:
        return code
    top_v = min(first_v + (100 - first_pct) * v_per_pct, code.volts(code.no_request_raw - 1))
    for key, limit_v in (("generator.min_request_v", low_v), ("generator.max_request_v", high_v)):
        if not code.zero_v - 1e-6 <= limit_v <= top_v + 1e-6:
            report.error(
                [key, "generator.pwm_points"],
                f"the PWM can ask only for {code.zero_v:.2f} to {top_v:.2f} V, "
                f"and {key} is {limit_v:g} V.",
            )
    if ceil((low_v - code.zero_v) / code.step_v) > floor((high_v - code.zero_v) / code.step_v):
        report.error(
            ["generator.min_request_v", "generator.max_request_v"],
            f"no PWM code lies between the limits. One step is {code.step_v:.3f} V.",
        )
    return code
