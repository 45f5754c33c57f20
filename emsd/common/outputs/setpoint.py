"""From a setpoint signal, in volts or per cent, to the voltages that its codes ask for."""

from collections.abc import Sequence
from math import inf

from emsd.common.buses.sent_signals import raw_range
from emsd.common.config.control_settings import Generator
from emsd.common.config.problems import Report
from emsd.common.outputs.interface import PwmCode

MAX_CODE = 2**31 - 1  # the core holds it in an int
TOLERANCE_V = 1e-6
_LIMIT_KEYS = ("generator.min_request_v", "generator.max_request_v")


def request_limits_v(generator: Generator) -> tuple[float, float]:
    """One that is missing has been reported, and limits nothing here."""
    return generator.min_request_v or 0, generator.max_request_v or inf


def duty_line(
    generator: Generator, step_pct: float, zero_pct: float, report: Report
) -> tuple[float, float] | None:
    """The volts for each code and at code 0, for codes that stand for a duty cycle."""
    if generator.pwm_points is None and report.usable("can.listen_only"):
        report.error(
            "generator.pwm_points", "needed to control a generator. Set it, or set can.listen_only."
        )
    if not (generator.pwm_points and report.usable("generator.pwm_points")):
        return None
    (first_pct, first_v), (second_pct, second_v) = generator.pwm_points
    v_per_pct = (second_v - first_v) / (second_pct - first_pct)
    return step_pct * v_per_pct, first_v + (zero_pct - first_pct) * v_per_pct


def check_reach(
    code: PwmCode,
    usable: tuple[float, float],
    generator: Generator,
    keys: Sequence[str],
    report: Report,
) -> None:
    """Reports a request limit that the `usable` codes cannot reach. `keys` have set those."""
    low_v, high_v = generator.min_request_v, generator.max_request_v
    if low_v is None or high_v is None or low_v >= high_v:
        return
    ends = (min(max(end, -MAX_CODE), MAX_CODE - 1) for end in usable)
    bottom_v, top_v = sorted(code.zero_v + end * code.step_v for end in ends)
    if top_v < low_v or bottom_v > high_v:
        report.error(
            [*keys, *_LIMIT_KEYS],
            f"the request can ask only for {bottom_v:.2f} to {top_v:.2f} V, and this vehicle needs "
            f"{low_v:g} to {high_v:g} V. A 12 V output needs a 12 V profile, such as car-12v.",
        )
        return
    for key, limit_v in zip(_LIMIT_KEYS, (low_v, high_v), strict=True):
        if not bottom_v - TOLERANCE_V <= limit_v <= top_v + TOLERANCE_V:
            report.error(
                [key, *keys],
                f"the request can ask only for {bottom_v:.2f} to {top_v:.2f} V, "
                f"and {key} is {limit_v:g} V.",
            )
    first, last = raw_range(code.step_v, code.zero_v, low_v, high_v)
    if first > last:
        message = f"no code lies between the limits. One step is {abs(code.step_v):.3f} V."
        report.error(_LIMIT_KEYS, message)
