"""Which CAN frames a tick sends."""

import time
from collections.abc import Callable
from math import inf

import can

from emsd._core import Core
from emsd.common.buses.can_outputs import (
    RequestEncoder,
    RequestLayout,
    StatusLayout,
    all_ones,
    status_frames,
)
from emsd.common.config.settings import Settings
from emsd.daemon._timer import Delays
from emsd.daemon.timing import Pacer


class Transmitter:
    def __init__(
        self,
        settings: Settings,
        request: RequestLayout,
        status: StatusLayout,
        send: Callable[[can.Message], None],
    ) -> None:
        self._encoder = RequestEncoder(request)
        self._no_request_raw = all_ones(request.pwm)
        self._status = status
        self._send = send
        self._request_pacer = Pacer(settings.can.request.period_s)
        self._status_pacer = Pacer(settings.can.status.period_s)
        self._run_on_s = settings.parking.run_on_s
        self._silent_from_s = -inf
        self._requesting = False
        self.sample_ages = Delays()  # of the voltage that each request answers

    def tick(self, core: Core, now_s: float) -> None:
        if not core.requesting:
            self.release()
        elif self._request_pacer.due(now_s, core.period_s):
            self._requesting = True
            self._send(self._encoder.next_frame(core.pwm_raw))
            if (age_s := time.monotonic() - core.voltage_time_s) >= 0:
                self.sample_ages.add(age_s)
        if self._requesting or core.vehicle_awake:
            self._silent_from_s = now_s + self._run_on_s
        # Any frame keeps the ECUs awake, so a parked vehicle gets none.
        if now_s <= self._silent_from_s and self._status_pacer.due(now_s, core.period_s):
            for frame in status_frames(self._status, core.outputs()):
                self._send(frame)

    def release(self) -> None:
        """Hand the generator back to the engine ECU."""
        if self._requesting:
            self._requesting = False
            self._send(self._encoder.next_frame(self._no_request_raw))
