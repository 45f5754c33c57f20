"""A summary of each minute awake and of each stand-by sample. It has no I/O and no clock."""

from collections.abc import Mapping
from math import inf, isnan, nan

from emsd._core import KEY_RECENTLY_OUT, RUNNING
from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import FIELDS, Record, in_standby, rounded
from emsd.common.schema.messages import SUMMARY_LAST_VALUES
from emsd.common.schema.states import WORDS

PERIOD_S = 60.0
JITTER_S = 0.5
DECIMALS = {"voltage_v": 3, "current_a": 3, "temp_c": 1}

Outputs = Mapping[str, float]


def is_parked(outputs: Outputs) -> bool:
    """On a silent bus a large drain looks like use, but the core still counts parked energy."""
    return (
        in_standby(outputs["sensor_mode"])
        or outputs["power_mode"] <= KEY_RECENTLY_OUT
        or outputs["parked_wh"] > 0
    )


class Statistics:
    """Of one quantity. NaN is unknown, and loses every comparison."""

    def __init__(self) -> None:
        self.min = self.max = self._last = nan
        self._integral = self._known_s = 0.0

    def add(self, value: float, dt_s: float) -> None:
        if not isnan(value):
            self._last = value
            self._integral += value * dt_s
            self._known_s += dt_s
            self.add_extreme(value)

    def add_extreme(self, value: float) -> None:
        if value < self.min or isnan(self.min):
            self.min = value
        if value > self.max or isnan(self.max):
            self.max = value

    @property
    def mean(self) -> float:
        return self._integral / self._known_s if self._known_s else self._last


class Summaries:
    """A sample stands for the time since the one before, by the outputs' own `time_s`."""

    def __init__(self) -> None:
        self._last: Outputs | None = None
        self._unix_s = nan
        self._was_parked = True
        self._parked_at_s = -inf
        self._begin()

    def sample(self, outputs: Outputs, unix_s: float) -> Record | None:
        """The finished summary, when one is due."""
        before, now_s, parked = self._last or outputs, outputs["time_s"], is_parked(outputs)
        dt_s = max(now_s - before["time_s"], 0.0)
        asleep = in_standby(outputs["sensor_mode"])
        # A power mode that is guessed from the current may change with every sample.
        parks = parked and not self._was_parked and now_s - self._parked_at_s >= PERIOD_S
        if parks:
            self._parked_at_s = now_s
        self._last, self._unix_s, self._was_parked = outputs, unix_s, parked
        if in_standby(before["sensor_mode"]) and not asleep:
            # The sample that wakes the vehicle says nothing about the time in stand-by.
            self._add(before, dt_s)
            summary = self._summary(outputs, parked=True)
            self._add(outputs, 0.0)
            return summary
        self._add(outputs, dt_s)
        if asleep or parks or self._duration_s >= PERIOD_S - JITTER_S:
            return self._summary(outputs, parked)
        return None

    def crank(self, min_voltage_v: float, peak_current_a: float) -> None:
        """One sample a second would miss these."""
        self._statistics["voltage_v"].add_extreme(min_voltage_v)
        self._statistics["current_a"].add_extreme(-peak_current_a)

    def end(self) -> Record | None:
        """What there is since the last summary."""
        if self._last and self._duration_s:
            return self._summary(self._last, self._was_parked)
        return None

    def _begin(self) -> None:
        self._statistics = {name: Statistics() for name in DECIMALS}
        self._duration_s = self._engine_on_s = 0.0

    def _add(self, outputs: Outputs, dt_s: float) -> None:
        self._duration_s += dt_s
        if outputs["power_mode"] == RUNNING and outputs["engine_rpm"] != 0:
            self._engine_on_s += dt_s
        for name, statistics in self._statistics.items():
            statistics.add(outputs[name], dt_s)

    def _summary(self, last: Outputs, parked: bool) -> Record:
        summary: Record = {
            "time_s": round(self._unix_s, 3),
            "duration_s": round(self._duration_s, 1),
            "parked": parked,
            "engine_on_s": round(self._engine_on_s, 1),
        }
        for name, statistics in self._statistics.items():
            summary[name] = rounded(statistics.mean, DECIMALS[name])
            summary[f"max_{name}"] = rounded(statistics.max, DECIMALS[name])
            if name != "temp_c":
                summary[f"min_{name}"] = rounded(statistics.min, DECIMALS[name])
        for name in SUMMARY_LAST_VALUES:
            summary[name] = rounded(last[name], FIELDS[name].decimals or 0)
        summary["battery_verdict"] = WORDS["battery_verdict"].get(last["battery_verdict"])
        summary["faults"] = active_faults(int(last["faults"]))
        self._begin()
        return summary
