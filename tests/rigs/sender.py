"""The core and the transmitter on a bench, with a CAN bus that keeps what is sent."""

import random
from functools import partial

from emsd.common.outputs.interface import Connections
from emsd.daemon.config.resolve import resolve
from emsd.daemon.transmitter import Transmitter
from tests.rigs.harness import TICK_S, Bench, vehicle


class Sender:
    def __init__(self, profile, toml=""):
        self.bench = Bench(profile, toml)
        self.watches = []
        self._sent = []
        connections = Connections({"can": self}, {}, lambda fault: partial(self._report, fault))
        self._transmitter = Transmitter(resolve(vehicle(profile, toml)), connections)

    def send(self, frame):
        self._sent.append(frame)

    def watch(self, frames, on_frame):
        self.watches.append((frames, on_frame))

    def hear(self, frame_id, extended):
        """From another node."""
        for (watched_id, mask, watched_extended), on_frame in self.watches:
            if frame_id & mask == watched_id and extended == watched_extended:
                on_frame(frame_id, b"", self.bench.time_s)

    def run(self, ticks, **samples):
        """Each tick is up to 2 ms late."""
        self._sent.clear()
        lateness = random.Random(1)
        for _ in range(ticks):
            self.bench.advance(TICK_S, **samples)
            self._transmitter.tick(self.bench.core, self.bench.time_s + lateness.random() * 0.002)
        return list(self._sent)

    def stop(self):
        self._sent.clear()
        self._transmitter.release(self.bench.core)
        return list(self._sent)

    def stall(self, duration_s):
        self.bench.time_s += duration_s

    def _report(self, fault, healthy):
        self.bench.core.set_condition(fault, not healthy)
