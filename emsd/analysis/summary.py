"""A core, stepped offline, and what its run came to."""

from typing import Any

from emsd._core import Core, Input
from emsd.schema.cranks import crank_record
from emsd.schema.faults import active_faults
from emsd.schema.fields import NUMERIC_FIELDS, Record, numbers, rounded, to_record


class WatchedCore:
    def __init__(self, core: Core) -> None:
        self.core = core
        self.cranks: list[Record] = []
        self._faults_seen = 0

    def step(self, time_s: float) -> None:
        self.core.step(time_s)
        self._watch()

    def summary(self) -> dict[str, Any]:
        """The last step's fields, and each one's extremes over every step."""
        core = self.core
        core.finish()
        self._watch()
        lowest, highest = core.extremes()
        extremes = {
            name: {key: value for key, value in numbers(outputs).items() if key in NUMERIC_FIELDS}
            for name, outputs in (("min", lowest), ("max", highest))
        }
        rejected = zip(Input, core.rejected(), strict=True)
        return {
            **to_record(core.outputs()),
            "duration_s": rounded(highest["time_s"] - lowest["time_s"], 3),
            **extremes,
            "cranks": self.cranks,
            "faults_seen": active_faults(self._faults_seen),
            "invalid_samples": {item.name.lower(): count for item, count in rejected if count},
        }

    def _watch(self) -> None:
        core = self.core
        core.track_extremes()
        self._faults_seen |= core.faults
        if core.crank_count > len(self.cranks):
            self.cranks.append(crank_record(core.last_crank()))
