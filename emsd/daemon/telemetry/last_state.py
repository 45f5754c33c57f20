"""When the retained last state is renewed, and why. It has no I/O and no clock."""

from collections.abc import Mapping
from math import isnan, nan

from emsd.common.retry import TokenBucket
from emsd.common.schema.messages import SENT_BECAUSE
from emsd.daemon.telemetry.summaries import is_parked

# The first samples are empty, and would replace a last state that has values.
MAX_START_S = 10.0
# For a gateway that loses its power with the ignition.
RENEW_S = 3600.0
# After these, a fault that comes and goes costs no more data than the state does.
BURST = 10

_RANKS = {because: rank for rank, because in enumerate(SENT_BECAUSE)}


class LastStateTrigger:
    def __init__(self, state_period_s: float) -> None:
        self._rate_limit = TokenBucket(BURST, state_period_s)
        self._wanted: str | None = "started"
        self._first_s = self._sent_s = nan
        self._verdict = self._parked = nan

    def want(self, because: str) -> None:
        """Of two causes that wait, the more important one is given."""
        self._wanted = min(because, self._wanted or because, key=_RANKS.__getitem__)

    def due(self, outputs: Mapping[str, float], standby_sample: bool = False) -> str | None:
        """The value of `sent_because`, if these outputs are to be sent."""
        now_s, parked = outputs["time_s"], is_parked(outputs)
        if isnan(self._first_s):
            self._first_s = now_s
        starting = self._wanted == "started" and now_s - self._first_s < MAX_START_S
        if starting and isnan(outputs["voltage_v"]):
            return None
        if not isnan(self._sent_s):
            if outputs["battery_verdict"] != self._verdict:
                self.want("verdict")
            if standby_sample or (parked and not self._parked):
                self.want("parked")
            if now_s - self._sent_s >= RENEW_S:
                self.want("hourly")
        self._verdict, self._parked = outputs["battery_verdict"], parked
        # In stand-by the next chance is an hour away.
        if not (self._wanted and (standby_sample or self._rate_limit.take(now_s))):
            return None
        because, self._wanted, self._sent_s = self._wanted, None, now_s
        return because
