"""A duty cycle on a pin of the gateway, through Linux's sysfs PWM."""

from collections.abc import Mapping
from functools import partial

from emsd._core import Core
from emsd.common.buses.sent_signals import raw_range
from emsd.common.config.output_settings import PwmPin
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.outputs.interface import PwmCode
from emsd.common.outputs.pwm_pin_output import STEP_PCT, PwmPinOutput, duty_ns, period_ns
from emsd.common.outputs.setpoint import check_reach, duty_line
from emsd.common.outputs.wiring import Buses, OutputWiring, WireExample

PERIOD_S = 0.02
NO_REQUEST_RAW = 1023


def _examples(
    config: PwmPin, core: Core, code: int | None, outputs: Mapping[str, float]
) -> list[WireExample]:
    if code is None:
        return [WireExample("enable 0: the pin stops pulsing")]
    wire = f"period {period_ns(config)} ns, duty_cycle {duty_ns(config, code)} ns"
    decoded = {"frequency": f"{config.frequency_hz:g} Hz", "duty": f"{code * STEP_PCT:.1f} %"}
    return [WireExample(wire, decoded)]


def wire(settings: Settings, buses: Buses, report: Report) -> OutputWiring | None:
    config, keys = settings.pwm_pin, ["pwm_pin.min_duty_pct", "pwm_pin.max_duty_pct"]
    if config.min_duty_pct >= config.max_duty_pct:
        report.error(keys, "min_duty_pct must be under max_duty_pct.")
        return None
    line = duty_line(settings.generator, STEP_PCT, 0, report)
    if line is None:
        return None
    code = PwmCode(line[1], line[0], NO_REQUEST_RAW, PERIOD_S + 1 / config.frequency_hz)
    usable = raw_range(STEP_PCT, 0, config.min_duty_pct, config.max_duty_pct)
    check_reach(code, usable, settings.generator, ["generator.pwm_points", *keys], report)
    return OutputWiring(code, PERIOD_S, PwmPinOutput, config, partial(_examples, config))
