"""Handing the request's LIN frame to the port that repeats it."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from emsd._core import Core, Fault
from emsd.common.buses.bit_fields import FrameLayout
from emsd.common.buses.lin_plan import Slot
from emsd.common.buses.sent_signals import SentSignals
from emsd.common.outputs.interface import Connections, Output, Pause, PwmCode


class CommandLayout(NamedTuple):
    bus: str
    frame: FrameLayout
    slot: Slot
    setpoint: str
    code: PwmCode
    signals: SentSignals

    def data(self, core: Core, code: int, outputs: Mapping[str, float]) -> bytes | None:
        outputs = {**outputs, "request_v": self.code.volts(code)}
        raws = self.signals.raws(outputs, core.request_limits_v)
        return None if raws is None else bytes(self.frame.encode(raws | {self.setpoint: code}))


class LinRequestOutput(Output):
    """No code means "no request". The bus falls silent instead, and the regulator times out."""

    def __init__(self, layout: CommandLayout, connections: Connections) -> None:
        self._layout = layout
        self._port = connections.lin[layout.bus]
        self._pause = Pause(connections)
        self._port.on_answers = connections.health_reporter(Fault.OUTPUT_FAILED)

    def send(self, core: Core, expires_s: float) -> None:
        outputs = core.outputs() if self._layout.signals.fields else {}
        data = self._layout.data(core, core.pwm_raw, outputs)
        self._port.command(data or b"", expires_s if data else -inf)
        if outputs:
            self._pause.update(self._layout.signals.unsendable(outputs, core.request_limits_v))

    def release(self, core: Core) -> None:
        self._port.command(b"", -inf)
