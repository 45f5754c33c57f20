"""Which of a config's CAN buses each channel of a log stands for."""

from collections.abc import Callable, Sequence

import can

from emsd._core import Core
from emsd.common.buses.can_inputs import CanReceiver
from emsd.common.errors import MAX_NAMES_LISTED, UserError, suggest
from emsd.common.vehicle import Vehicle
from emsd.tools.replay.input_quality import SignalLog


class ChannelMap:
    """Each choice is "BUS=CHANNEL", or only a channel for the default bus."""

    def __init__(self, vehicle: Vehicle, core: Core, choices: Sequence[str]) -> None:
        buses = vehicle.settings.can_buses
        inputs = {bus: items for bus in buses if (items := vehicle.can.inputs_on(bus))}
        self._receivers = {bus: CanReceiver(items, core) for bus, items in inputs.items()}
        self.signal_logs = [
            SignalLog(item, reader)
            for bus, items in inputs.items()
            for item, reader in zip(items, self._receivers[bus].readers, strict=True)
        ]
        self.unmapped: set[str] = set()  # channels that fed inputs, and belong to no known bus
        self._seen: set[str] = set()
        self._chosen = [choice.rpartition("=")[2] for choice in choices]
        self._buses: dict[str, str] = {}
        for choice in choices:
            bus, _, channel = choice.rpartition("=")
            if (bus := bus or "can") not in buses:
                raise UserError(
                    f"--channel: the config has no CAN bus {bus}. {suggest(bus, buses)}"
                )
            if self._buses.setdefault(channel, bus) != bus:
                raise UserError(f"--channel: channel {channel} is given for two buses.")
        for bus in buses.keys() - self._buses.values():
            if len(buses) > 1:
                self._buses = {bus: bus, str(buses[bus].channel): bus} | self._buses

    @property
    def is_one_bus(self) -> bool:
        return len(self._receivers) == 1 and not self._buses

    @property
    def receive(self) -> Callable[[can.Message, float], bool]:
        return next(iter(self._receivers.values())).receive if self.is_one_bus else self._route

    def absent_channels(self) -> str | None:
        """A warning, if a chosen channel has had no frame."""
        if absent := [channel for channel in self._chosen if channel not in self._seen]:
            return (
                f"it has no channel {', '.join(absent)}. For --channel, its channels are "
                f"{', '.join(sorted(self._seen)[:MAX_NAMES_LISTED])}."
            )
        return None

    def _route(self, frame: can.Message, time_s: float) -> bool:
        channel = str(frame.channel)
        if channel in self._buses or len(self._seen) < MAX_NAMES_LISTED:
            self._seen.add(channel)
        if channel in self._buses or self._chosen:
            receiver = self._receivers.get(self._buses.get(channel, ""))
            return bool(receiver and receiver.receive(frame, time_s))
        taken = [receiver.receive(frame, time_s) for receiver in self._receivers.values()]
        if any(taken) and len(self.unmapped) < MAX_NAMES_LISTED:
            self.unmapped.add(channel)
        return any(taken)
