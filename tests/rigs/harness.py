"""The core on a bench, with no vehicle round it."""

import json
import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd._core import Pace
from emsd.common.buses.binding import core_source
from emsd.common.schema.fields import Record, to_record
from emsd.common.schema.inputs import INPUTS_BY_COLUMN
from emsd.common.vehicle import Vehicle, load_vehicle

DATA = Path(os.environ.get("EMSD_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
TICK_S = 0.005
RUNNING = {"power_mode": 7, "engine_rpm": 900}

_NOISY = ("voltage_v", "current_a")


@cache
def vehicle(profile: str | tuple[str, ...], toml: str = "") -> Vehicle:
    with TemporaryDirectory() as folder:
        path = Path(folder, "vehicle.toml")
        path.write_text(f"extends = {json.dumps(profile)}\n{toml}")
        return load_vehicle(str(path))


class Bench:
    """The core, fed by CSV column name. As from a real sensor, no two samples are quite alike."""

    def __init__(
        self, profile: str = "bus-24v", toml: str = "", pace: Pace = Pace.BROADCAST
    ) -> None:
        self.core = vehicle(profile, toml).new_core()
        self.time_s = 0.0
        self.noise = 1e-9
        self._pace = pace
        self._slots: dict[str, int] = {}

    def slot(self, column: str) -> int:
        if column not in self._slots:
            self._slots[column] = self.core.add_source(
                core_source(INPUTS_BY_COLUMN[column], self._pace)
            )
        return self._slots[column]

    def advance(self, dt_s: float = TICK_S, flagged: bool = False, **samples: float) -> None:
        self._repeat(1, dt_s, samples, flagged)

    def record(self) -> Record:
        return to_record(self.core.outputs())

    def step(self, dt_s: float = TICK_S, **samples: float) -> Record:
        self.advance(dt_s, **samples)
        return self.record()

    def hold(self, duration_s: float, dt_s: float = TICK_S, **samples: float) -> Record:
        self._repeat(round(duration_s / dt_s), dt_s, samples)
        return self.record()

    def _repeat(
        self, steps: int, dt_s: float, samples: dict[str, float], flagged: bool = False
    ) -> None:
        posts = [(self.slot(column), value, column in _NOISY) for column, value in samples.items()]
        post, step = self.core.post, self.core.step
        for _ in range(steps):
            self.time_s = time_s = self.time_s + dt_s
            self.noise = noise = -self.noise
            for slot, value, noisy in posts:
                post(slot, value + noise if noisy else value, time_s, flagged)
            step(time_s)
