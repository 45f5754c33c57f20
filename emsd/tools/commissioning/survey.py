"""All that was heard on the buses. It has no I/O and no clock."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache

import can

from emsd._core import PLAUSIBLE_V_PER_CELL, RUNNING
from emsd.common.buses._lin import Outcome
from emsd.common.buses.can_inputs import SOURCE_ADDRESS_MASK, CanReceiver, pgn_mask
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.schema.faults import active_faults
from emsd.common.vehicle import Vehicle
from emsd.tools.commissioning.stream import Stream

# These bound the memory that a bus full of ever new identifiers can take.
MAX_IDS = 4096
MAX_SENDERS = 32
# Under the first, a battery is on no charger. Over the second, it gives no current.
RESTING_V_PER_CELL = 2.13
CHARGING_V_PER_CELL = 2.3
CLEAR_C_RATE = 0.02


class Survey:
    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self.start_s: float | None = None
        self.end_s = 0.0
        self.frames = self.error_frames = 0
        self.ids: set[tuple[int, bool]] = set()
        self.lin_outcomes: Counter[Outcome] = Counter()
        self.streams: dict[str, list[Stream]] = defaultdict(list)
        self.near_ids: dict[str, set[int]] = defaultdict(set)  # the right PGN, and no match
        self.faults: set[str] = set()
        self.wrong_sign_s = self.right_sign_s = 0.0

        self._listener = replace(vehicle, pwm=None)
        self.core = self._listener.new_core()
        self.core.open_the_loop()
        self._can = CanReceiver(vehicle.can.inputs, self.core)
        self._can_probes: dict[int, dict[int | None, tuple[CanReceiver, Stream]]] = {}
        self._matching = lru_cache(MAX_IDS)(self._find_matching)
        lin_inputs = vehicle.lin.inputs if vehicle.lin else []
        self._lin = LinReceiver(lin_inputs, self.core)
        self._lin_probes: dict[int, list[tuple[LinReceiver, Stream]]] = defaultdict(list)
        for item in lin_inputs:
            core = self._listener.new_core()
            stream = Stream(item, None, core)
            self.streams[item.binding.input_name].append(stream)
            self._lin_probes[item.frame_id].append((LinReceiver([item], core), stream))

    @property
    def duration_s(self) -> float:
        return 0 if self.start_s is None else self.end_s - self.start_s

    def hear_can(self, frame: can.Message, time_s: float) -> None:
        if frame.is_error_frame:
            self.error_frames += 1
            return
        self.frames += 1
        if frame.is_remote_frame:
            return
        if len(self.ids) < MAX_IDS:
            self.ids.add((frame.arbitration_id, frame.is_extended_id))
        self._can.receive(frame, time_s)
        for receiver, stream in self._matching(frame.arbitration_id, frame.is_extended_id):
            receiver.receive(frame, time_s)
            stream.note(frame.data, time_s)

    def hear_lin(self, frame_id: int, data: bytes, time_s: float) -> None:
        self._lin.receive(frame_id, data, time_s)
        for receiver, stream in self._lin_probes.get(frame_id, ()):
            receiver.receive(frame_id, data, time_s)
            stream.note(data, time_s)

    def step(self, time_s: float) -> None:
        if self.start_s is None:
            self.start_s = self.end_s = time_s
        self.core.step(time_s)
        self.faults.update(active_faults(self.core.faults))
        self._weigh_sign(time_s - self.end_s)
        self.end_s = time_s

    def _weigh_sign(self, span_s: float) -> None:
        """The core wants a crank or half a minute as proof. A suspicion needs less."""
        outputs, battery = self.core.outputs(), self.vehicle.settings.battery
        cell_v = outputs["voltage_v"] / battery.cells
        c_rate = outputs["current_a"] / battery.capacity_ah
        stopped = outputs["engine_rpm"] == 0 or outputs["power_mode"] < RUNNING
        if not PLAUSIBLE_V_PER_CELL[0] <= cell_v <= PLAUSIBLE_V_PER_CELL[1]:
            return
        if stopped and cell_v < RESTING_V_PER_CELL:
            c_rate = -c_rate
        elif stopped or cell_v < CHARGING_V_PER_CELL:
            return
        self.right_sign_s += span_s * (c_rate > CLEAR_C_RATE)
        self.wrong_sign_s += span_s * (c_rate < -CLEAR_C_RATE)

    def _find_matching(self, frame_id: int, extended: bool) -> list[tuple[CanReceiver, Stream]]:
        found = []
        for index, item in enumerate(self.vehicle.can.inputs):
            name, own_id = item.binding.input_name, item.message.frame_id
            if item.matches(frame_id, extended):
                sender = frame_id & SOURCE_ADDRESS_MASK if extended else None
                probes = self._can_probes.setdefault(index, {})
                if sender not in probes and len(probes) < MAX_SENDERS:
                    core = self._listener.new_core()
                    probes[sender] = CanReceiver([item], core), Stream(item, sender, core)
                    self.streams[name].append(probes[sender][1])
                if sender in probes:
                    found.append(probes[sender])
            elif extended and item.message.is_extended_frame:
                same_pgn = not (frame_id ^ own_id) & pgn_mask(own_id)
                if same_pgn and len(self.near_ids[name]) < MAX_SENDERS:
                    self.near_ids[name].add(frame_id)
        return found
