"""The default output: a PWM code in a CAN frame, for the engine ECU."""

from functools import partial

from emsd._core import Core
from emsd.common.buses.can_outputs import RequestEncoder, RequestLayout, all_ones
from emsd.common.buses.can_wiring import CanWiring
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.outputs.interface import Connections, Output, OutputWiring, pwm_code


class CanFrameOutput(Output):
    """Nothing repeats a frame, so none outlives its tick. The ECU times out when they stop."""

    def __init__(self, layout: RequestLayout, connections: Connections) -> None:
        self._encoder = RequestEncoder(layout)
        self._no_request_raw = all_ones(layout.pwm)
        self._send = connections.send_can["can"]

    def send(self, core: Core, expires_s: float) -> None:
        self._send(self._encoder.next_frame(core.pwm_raw))

    def release(self) -> None:
        self._send(self._encoder.next_frame(self._no_request_raw))


def wire(settings: Settings, can: CanWiring, report: Report) -> OutputWiring | None:
    for key in ("generator.pwm_points", "can.request.message", "can.request.pwm"):
        if settings.written(key) is None and report.usable("can.listen_only"):
            report.error(key, "needed to control a generator. Set it, or set can.listen_only.")
    if can.request is None:
        return None
    signal, period_s = can.request.pwm, settings.can.request.period_s
    code = pwm_code(settings.generator, signal.offset, signal.scale, all_ones(signal), report)
    return OutputWiring(code, period_s, partial(CanFrameOutput, can.request)) if code else None
