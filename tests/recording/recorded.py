"""The daemon's recorder, on a core that runs faster than real time."""

import asyncio
from math import inf

from emsd.daemon.config.resolve import resolve
from emsd.daemon.recorder import Recorder
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.runs import changed
from tests.rigs.harness import vehicle


class Recorded:
    def __init__(self, folder, profile="bus-24v", toml="", max_mb=500):
        changes = {"recorder.directory": str(folder), "recorder.max_mb": max_mb}
        self.vehicle = changed(vehicle(profile, toml), changes)
        self.health = []
        self.recorder = self.core = None
        self._checked_s = -inf
        self._runner = asyncio.Runner()

    def after_step(self, core):
        if self.core is not core:
            self.core, self.recorder = (
                core,
                Recorder(resolve(self.vehicle), core, self.health.append),
            )
        if core.time_s >= self._checked_s + 1:
            self._checked_s = core.time_s
            self.recorder.flush_if_due(core.time_s)
            self._runner.run(self.recorder._write_waiting())

    def simulate(self, scenario):
        loop = ClosedLoop(self.vehicle, scenario, lambda _: self.after_step(loop.core))
        loop.run(scenario.phases)
        self.close()
        return loop

    def close(self):
        self._runner.run(self.recorder.close())
        self._runner.close()
