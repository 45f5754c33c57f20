"""Failures that the simulated vehicle can be given."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from emsd.errors import UserError, suggest
from emsd.simulator._plant import Plant

MISHAPS = {
    "sensor-silent": "The battery sensor does not answer.",
    "sensor-frozen": "It repeats its last voltage and current, though its counter runs.",
    "voltage-low": "It reads 4 % low.",
    "voltage-high": "It reads 6 % high.",
    "current-frozen": "It repeats its last current.",
    "current-reversed": "It is fitted backwards.",
    "probe-open": "Its temperature reads -32.5 °C.",
    "generator-deaf": "The engine ECU ignores the requests.",
    "drain": "2 A more leave the battery.",
    "can-silent": "The ECUs send nothing.",
    "lin-frozen": "Live only: the sensor repeats whole frames.",
    "lin-corrupt": "Live only: every other response has a wrong checksum.",
    "can-flood": "Live only: other traffic fills a 250 kbit/s bus.",
}
OPEN_PROBE_C = -32.5
DRAIN_A = 2


@dataclass(frozen=True)
class Mishap:
    name: str
    start_s: float
    end_s: float


def parse_mishap(text: str) -> Mishap:
    """NAME, NAME@START or NAME@START-END."""
    name, at, times = text.partition("@")
    if name not in MISHAPS:
        raise UserError(f"no failure is named {name}. {suggest(name, MISHAPS)}")
    found = re.fullmatch(r"(\d+\.?\d*)(?:-(\d+\.?\d*))?", times if at else "0")
    if not found or float(found[2] or inf) <= float(found[1]):
        raise UserError(f"write {name}@START or {name}@START-END, in seconds.")
    return Mishap(name, float(found[1]), float(found[2] or inf))


class Sensor:
    """The plant's battery sensor, with whatever has befallen it."""

    def __init__(self, plant: Plant, mishaps: Sequence[Mishap]) -> None:
        self._plant = plant
        self._mishaps = mishaps
        self._last_v, self._last_a = plant.sensed_v(False), plant.sensed_a(False)

    def has(self, name: str) -> bool:
        return bool(self._mishaps) and any(
            one.name == name and one.start_s <= self._plant.time_s < one.end_s
            for one in self._mishaps
        )

    def voltage_v(self, fine: bool) -> float:
        if not self._mishaps:
            return self._plant.sensed_v(fine)
        if not self.has("sensor-frozen"):
            gain = 0.96 if self.has("voltage-low") else 1.06 if self.has("voltage-high") else 1
            self._last_v = gain * self._plant.sensed_v(fine)
        return self._last_v

    def current_a(self, fine: bool) -> float:
        if not self._mishaps:
            return self._plant.sensed_a(fine)
        if not (self.has("sensor-frozen") or self.has("current-frozen")):
            self._last_a = (-1 if self.has("current-reversed") else 1) * self._plant.sensed_a(fine)
        return self._last_a

    def temp_c(self) -> float:
        return OPEN_PROBE_C if self.has("probe-open") else self._plant.sensed_c()
