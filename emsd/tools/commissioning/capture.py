"""Everything that was received on the buses. It has no I/O and no clock."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf, isnan, nan

import can

from emsd import _core
from emsd.common.buses._lin import Outcome
from emsd.common.buses._wire import Decoder, Reading
from emsd.common.buses.can_ids import SOURCE_ADDRESS_MASK, pgn_mask
from emsd.common.buses.can_inputs import CanInput, CanReceiver
from emsd.common.buses.j1939 import claim_in
from emsd.common.buses.lin_inputs import LinInput, LinReceiver
from emsd.common.schema.faults import active_faults
from emsd.common.vehicle import Vehicle
from emsd.daemon.lin_port import LinDetails
from emsd.tools.replay.input_quality import SignalLog

# These bound the memory that a bus full of ever new identifiers can take.
MAX_IDS = 4096
MAX_SENDERS = 32


class Stream(SignalLog):
    """One signal from one sender: how often it came, and which samples were valid.

    It has its own core: in a shared one, a sender with a valid value would hide the others.
    """

    def __init__(
        self, item: CanInput | LinInput, sender: int | None, receiver: Decoder, core: _core.Core
    ) -> None:
        super().__init__(item, receiver.readers[0])
        self.sender = sender
        self.value, self.lowest, self.highest = nan, inf, -inf
        self.first_s = self.last_s = nan  # of the valid samples
        self.longest_gap_s = 0.0
        self._core = core

    @property
    def rate_hz(self) -> float:
        span_s = self.last_s - self.first_s
        return (self.valid_count - 1) / span_s if span_s > 0 else nan

    def add(self, time_s: float) -> None:
        """Call once its receiver has been given a frame."""
        if self.reader.reading != Reading.VALID:
            return
        if isnan(self.first_s):
            self.first_s = time_s
        else:
            self.longest_gap_s = max(self.longest_gap_s, time_s - self.last_s)
        value = self._core.input_value(_core.Input[self.binding.input_name.upper()])
        self.value, self.last_s = value, time_s
        self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)


@dataclass
class CanTraffic:
    frames: int = 0
    error_frames: int = 0
    ids: set[tuple[int, bool]] = field(default_factory=set)
    claims: set[tuple[int, int]] = field(default_factory=set)  # J1939 addresses and NAMEs
    fd_problem: str | None = None


class BusCapture:
    """The buses go by their names."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self.start_s: float | None = None
        self.end_s = 0.0
        self.traffic = {name: CanTraffic() for name in vehicle.settings.can_buses}
        self.lin_outcomes = {name: Counter[Outcome]() for name in vehicle.lin}
        self.lin_details = {name: LinDetails() for name in vehicle.lin}
        self.streams: dict[str, list[Stream]] = defaultdict(list)
        self.near_ids: dict[str, set[int]] = defaultdict(set)  # the right PGN, and no match
        self.faults: set[str] = set()

        self._listener = replace(vehicle, pwm=None)
        self.core = self._listener.new_core()
        self.core.open_the_loop()
        self._can = {
            bus: CanReceiver(vehicle.can.inputs_on(bus), self.core) for bus in self.traffic
        }
        self._can_probes: dict[int, dict[int | None, tuple[CanReceiver, Stream]]] = {}
        self._matching = lru_cache(MAX_IDS)(self._find_matching)
        self._lin = {bus: LinReceiver(lin.inputs, self.core) for bus, lin in vehicle.lin.items()}
        self._lin_probes: dict[tuple[str, int], list[tuple[LinReceiver, Stream]]] = defaultdict(
            list
        )
        for item in (item for lin in vehicle.lin.values() for item in lin.inputs):
            core = self._listener.new_core()
            receiver = LinReceiver([item], core)
            stream = Stream(item, None, receiver, core)
            self.streams[item.binding.input_name].append(stream)
            self._lin_probes[item.binding.bus, item.frame_id].append((receiver, stream))

    @property
    def duration_s(self) -> float:
        return 0 if self.start_s is None else self.end_s - self.start_s

    def receive_can(self, frame: can.Message, time_s: float, bus: str = "can") -> None:
        traffic = self.traffic[bus]
        traffic.frames += 1
        if len(traffic.ids) < MAX_IDS:
            traffic.ids.add((frame.arbitration_id, frame.is_extended_id))
        if (claim := claim_in(frame)) and len(traffic.claims) < MAX_IDS:
            traffic.claims.add(claim)
        self._can[bus].receive(frame, time_s)
        for receiver, stream in self._matching(bus, frame.arbitration_id, frame.is_extended_id):
            receiver.receive(frame, time_s)
            stream.add(time_s)

    def receive_lin(self, frame_id: int, data: bytes, time_s: float, bus: str = "lin") -> None:
        self._lin[bus].receive(frame_id, data, time_s)
        for receiver, stream in self._lin_probes.get((bus, frame_id), ()):
            receiver.receive(frame_id, data, time_s)
            stream.add(time_s)

    def step(self, time_s: float) -> None:
        if self.start_s is None:
            self.start_s = time_s
        self.core.step(time_s)
        self.faults.update(active_faults(self.core.faults))
        self.end_s = time_s

    def _find_matching(
        self, bus: str, frame_id: int, extended: bool
    ) -> list[tuple[CanReceiver, Stream]]:
        found = []
        for index, item in enumerate(self.vehicle.can.inputs):
            name, own_id = item.binding.input_name, item.message.frame_id
            if item.binding.bus != bus:
                continue
            if item.matches(frame_id, extended):
                sender = frame_id & SOURCE_ADDRESS_MASK if extended else None
                probes = self._can_probes.setdefault(index, {})
                if sender not in probes and len(probes) < MAX_SENDERS:
                    core = self._listener.new_core()
                    receiver = CanReceiver([item], core)
                    probes[sender] = receiver, Stream(item, sender, receiver, core)
                    self.streams[name].append(probes[sender][1])
                if sender in probes:
                    found.append(probes[sender])
            elif extended and item.message.is_extended_frame:
                same_pgn = not (frame_id ^ own_id) & pgn_mask(own_id)
                if same_pgn and len(self.near_ids[name]) < MAX_SENDERS:
                    self.near_ids[name].add(frame_id)
        return found
