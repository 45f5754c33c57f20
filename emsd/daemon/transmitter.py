"""When the tick sends the generator's request and the status frames."""

import time
from collections.abc import Callable, Sequence
from math import inf

from emsd._core import Core
from emsd.common.buses.sent_frames import status_frames
from emsd.common.outputs.interface import EXPIRY_MARGIN_S, Connections
from emsd.daemon._timer import Delays
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.timing import Pacer


class Transmitter:
    """`followers` are told from when the buses must be silent: infinity while in use."""

    def __init__(
        self,
        config: ResolvedConfig,
        connections: Connections,
        followers: Sequence[Callable[[float], None]] = (),
    ) -> None:
        assert config.output
        self.output = config.output.output_class(config.output.layout, connections)
        self._request_pacer = Pacer(config.output.period_s)
        self._lifetime_s = config.output.period_s + EXPIRY_MARGIN_S
        self._requesting = False
        self.sample_ages = Delays()  # of the voltage that each request is based on
        self._status = config.status_frames
        self._send_status = connections.can[config.settings.can.status.bus].send
        self._status_pacer = Pacer(config.settings.can.status.period_s)
        self._run_on_s = config.settings.parking.run_on_s
        self._silent_from_s = -inf
        self._in_use = False
        self._followers = followers

    def tick(self, core: Core, now_s: float) -> None:
        requesting = core.requesting
        if in_use := requesting or core.vehicle_awake:
            self._silent_from_s = now_s + self._run_on_s
        if in_use != self._in_use:
            self._in_use = in_use
            self._tell_followers(inf if in_use else self._silent_from_s)
        if not requesting:
            self.release(core)
        elif self._request_pacer.due(now_s, core.period_s):
            self._requesting = True
            self.output.send(core, now_s + self._lifetime_s)
            if (age_s := time.monotonic() - core.voltage_time_s) >= 0:
                self.sample_ages.add(age_s)
        # Any frame keeps the ECUs awake, so the status frames stop when the vehicle sleeps.
        if now_s <= self._silent_from_s and self._status_pacer.due(now_s, core.period_s):
            for frame in status_frames(self._status, core.outputs()):
                self._send_status(frame)

    def release(self, core: Core) -> None:
        if self._requesting:
            self._requesting = False
            self._request_pacer.make_due()
            self.output.release(core)

    def stop(self, core: Core) -> None:
        self.release(core)
        self._tell_followers(-inf)

    def _tell_followers(self, silent_from_s: float) -> None:
        for follower in self._followers:
            follower(silent_from_s)
