"""A core, stepped offline, and what its run came to."""

from collections import defaultdict
from typing import Any

from emsd._core import Core, Input
from emsd.schema.cranks import crank_record
from emsd.schema.faults import active_faults
from emsd.schema.fields import NUMERIC_FIELDS, Record, numbers, rounded, to_record
from emsd.schema.states import WORDS


class WatchedCore:
    def __init__(self, core: Core) -> None:
        self.core = core
        self.cranks: list[Record] = []
        self._crank_count = core.crank_count
        self._faults_seen = 0
        self._reason_s: dict[tuple[int, int], float] = defaultdict(float)
        self._choice: tuple[int, int] | None = None
        self._chosen_s = self._time_s = 0.0
        core.forget_extremes()

    def step(self, time_s: float) -> None:
        core = self.core
        core.step(time_s)
        self._time_s = time_s
        if (core.mode, core.mode_reason) != self._choice:
            self._close_choice()
        self._watch()

    def summary(self) -> dict[str, Any]:
        """The last step's fields, and each one's extremes over every step."""
        core = self.core
        core.finish()
        self._watch()
        self._close_choice()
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
            "time_in_mode_s": self._time_by("mode", 0),
            "time_by_reason_s": self._time_by("mode_reason", 1),
            "cranks": self.cranks,
            "faults_seen": active_faults(self._faults_seen),
            "invalid_samples": {item.name.lower(): count for item, count in rejected if count},
        }

    def _close_choice(self) -> None:
        if self._choice:
            self._reason_s[self._choice] += self._time_s - self._chosen_s
        self._choice, self._chosen_s = (self.core.mode, self.core.mode_reason), self._time_s

    def _time_by(self, field: str, part: int) -> dict[str, float]:
        times_s: dict[str, float] = defaultdict(float)
        for choice, time_s in sorted(self._reason_s.items()):
            times_s[WORDS[field][choice[part]]] += time_s
        return {word: round(time_s, 2) for word, time_s in times_s.items()}

    def _watch(self) -> None:
        core = self.core
        core.track_extremes()
        self._faults_seen |= core.faults
        if core.crank_count > self._crank_count:
            self._crank_count = core.crank_count
            self.cranks.append(crank_record(core.last_crank()))
