"""Which CAN frames a tick sends."""

from collections.abc import Callable

import can

from emsd._core import Core
from emsd.buses.can_outputs import (
    RequestEncoder,
    RequestLayout,
    StatusLayout,
    all_ones,
    status_frames,
)
from emsd.config.settings import Can
from emsd.service.timing import Pacer


class Transmitter:
    def __init__(
        self,
        config: Can,
        request: RequestLayout,
        status: StatusLayout,
        send: Callable[[can.Message], None],
    ) -> None:
        self._encoder = RequestEncoder(request)
        self._no_request_raw = all_ones(request.pwm)
        self._status = status
        self._send = send
        self._request_pacer = Pacer(config.request.period_s)
        self._status_pacer = Pacer(config.status.period_s)
        self._requesting = False

    def tick(self, core: Core, now_s: float) -> None:
        if not core.requesting:
            self.release()
        elif self._request_pacer.due(now_s, core.period_s):
            self._requesting = True
            self._send(self._encoder.next_frame(core.pwm_raw))
        # Any frame keeps the ECUs awake, so a parked vehicle gets none.
        if (self._requesting or core.vehicle_awake) and self._status_pacer.due(
            now_s, core.period_s
        ):
            for frame in status_frames(self._status, core.outputs()):
                self._send(frame)

    def release(self) -> None:
        """Hand the generator back to the engine ECU."""
        if self._requesting:
            self._requesting = False
            self._send(self._encoder.next_frame(self._no_request_raw))
