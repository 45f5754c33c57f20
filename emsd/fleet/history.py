"""A vehicle's last samples, packed so that a fleet's fit in memory."""

from array import array
from math import nan

from emsd.common.limits import MAX_SAMPLES_PLOTTED
from emsd.common.schema.fields import FIELDS, rounded
from emsd.fleet.payloads import Json

PLOTTED = ("voltage_v", "target_v", "request_v", "current_a", "soc_pct", "soc_sigma_pct")


class History:
    def __init__(self) -> None:
        self._times_s = array("d")
        self._values = array("f")

    def add(self, state: Json, now_s: float) -> None:
        if len(self._times_s) == MAX_SAMPLES_PLOTTED:
            del self._times_s[0], self._values[: len(PLOTTED)]
        self._times_s.append(now_s)
        self._values.extend([nan if state[name] is None else state[name] for name in PLOTTED])

    def columns(self, now_s: float) -> Json:
        columns: Json = {"age_s": [round(now_s - time_s, 2) for time_s in self._times_s]}
        for index, name in enumerate(PLOTTED):
            decimals = FIELDS[name].decimals or 0
            columns[name] = [rounded(v, decimals) for v in self._values[index :: len(PLOTTED)]]
        return columns
