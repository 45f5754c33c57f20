"""What every generator output offers. docs/changing/adding-an-output.md has an example.

An output's module has one entry point, which opens nothing, because `emsd check` calls it too:

    def wire(settings: Settings, can: CanWiring, report: Report) -> OutputWiring | None
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil, floor, nan

import can

from emsd._core import Core, Fault
from emsd.common.config.control_settings import Generator
from emsd.common.config.problems import Report

# A request expires this long after the next one was due.
EXPIRY_MARGIN_S = 0.4


class Output(ABC):
    """The tick calls `send` and `release`, so they must not wait."""

    @abstractmethod
    def send(self, core: Core, expires_s: float) -> None:
        """Command the core's present request, such as its `pwm_raw` or `request_v`.

        Whatever repeats it must stop at `expires_s`, on the monotonic clock, without any help
        from the event loop.
        """

    @abstractmethod
    def release(self) -> None:
        """Return the generator to its own regulation. Called once when the requests end."""

    async def run(self) -> None:  # noqa: B027 - optional
        """Work beside the tick, such as keeping a device open. Cancelled after the last release."""


@dataclass(frozen=True)
class Connections:
    """What the daemon offers an output."""

    send_can: Mapping[str, Callable[[can.Message], None]]  # by the bus's name
    health_reporter: Callable[[Fault], Callable[[bool], None]]


@dataclass(frozen=True)
class PwmCode:
    """The line from the request's raw code to the generator's voltage."""

    zero_v: float
    step_v: float
    no_request_raw: int

    def volts(self, raw: int) -> float:
        return nan if raw == self.no_request_raw else self.zero_v + raw * self.step_v


@dataclass(frozen=True)
class OutputWiring:
    code: PwmCode
    period_s: float  # between requests
    new_output: Callable[[Connections], Output]


def pwm_code(
    generator: Generator, zero_pct: float, step_pct: float, no_request_raw: int, report: Report
) -> PwmCode | None:
    """For codes that stand for a duty cycle. Reports a request limit that they cannot reach."""
    if not (generator.pwm_points and report.usable("generator.pwm_points")):
        return None
    (first_pct, first_v), (second_pct, second_v) = generator.pwm_points
    v_per_pct = (second_v - first_v) / (second_pct - first_pct)
    code = PwmCode(
        zero_v=first_v + (zero_pct - first_pct) * v_per_pct,
        step_v=step_pct * v_per_pct,
        no_request_raw=no_request_raw,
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
