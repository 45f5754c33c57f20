"""A core, stepped offline, and the summary of its run."""

from collections import defaultdict
from typing import Any

from emsd._core import CoreRunner, Input
from emsd.common.schema.cranks import crank_record
from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import NUMERIC_FIELDS, numbers, rounded, to_record
from emsd.common.schema.states import WORDS


class OfflineRun(CoreRunner):
    def summary(self) -> dict[str, Any]:
        """The last step's fields, and each one's extremes over every step."""
        self.finish()
        lowest, highest = self.extremes()
        extremes = {
            name: {key: value for key, value in numbers(outputs).items() if key in NUMERIC_FIELDS}
            for name, outputs in (("min", lowest), ("max", highest))
        }
        rejected = zip(Input, self.rejected(), strict=True)
        return {
            **to_record(self.outputs()),
            "duration_s": rounded(highest["time_s"] - lowest["time_s"], 3),
            **extremes,
            "time_in_mode_s": self._time_by("mode", 0),
            "time_by_reason_s": self._time_by("mode_reason", 1),
            "cranks": [*map(crank_record, self.cranks)],
            "faults_seen": active_faults(self.faults_seen),
            "invalid_samples": {item.name.lower(): count for item, count in rejected if count},
        }

    def _time_by(self, field: str, part: int) -> dict[str, float]:
        times_s: dict[str, float] = defaultdict(float)
        for choice, time_s in sorted(self.selection_s.items()):
            times_s[WORDS[field][choice[part]]] += time_s
        return {word: round(time_s, 2) for word, time_s in times_s.items()}
