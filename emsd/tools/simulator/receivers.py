"""What obeys each of emsd's outputs in the simulated vehicle: an ECU, or a regulator."""

from contextlib import suppress
from math import inf, nan
from pathlib import Path
from typing import Any

from cantools.database import DecodeError
from cantools.database.can import Message

from emsd.common.buses.ldf import LinFrame
from emsd.common.config.output_settings import PwmPin
from emsd.common.outputs.can_encoder import RequestLayout
from emsd.common.outputs.interface import PwmCode
from emsd.common.outputs.lin_request_output import CommandLayout
from emsd.common.outputs.pwm_pin_output import STEP_PCT
from emsd.common.vehicle import Vehicle
from emsd.tools.simulator.ecus import Periodic
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.slcan_adapter import Frame

LIN_TIMEOUT_S = 3.0
MORE_FRAMES_TIMEOUT_S = 2.0
PIN_READ_PERIOD_S = 0.02
PIN_FREQUENCY_TOLERANCE = 0.05


class Receiver:
    """This one obeys nothing, so the alternator keeps its own voltage."""

    def __init__(self, rig: Rig, code: PwmCode | None = None) -> None:
        self.good_requests = self.bad_requests = 0
        self.pwm_raw: int | None = None
        self.request_v = nan
        self._plant, self._code = rig.plant, code

    def on_can(self, bus: str, frame: Frame) -> bool:
        """Whether it is one of the request's frames."""
        return False

    def on_can_reopened(self) -> None:
        """A new daemon begins a new count."""

    def on_lin_command(self, data: bytes) -> None:
        """The command frame has come with a good checksum."""

    def step(self, lin_idle_s: dict[str, float]) -> None:
        """With the time since each LIN port's last byte."""

    def _obey(self, raw: int | None) -> None:
        assert self._code
        self.pwm_raw, self.request_v = raw, nan if raw is None else self._code.volts(raw)
        self._plant.request(self.request_v)


class CanRegulator(Receiver):
    """It checks the length, the checksum and the counter. The plant has its time-out."""

    def __init__(self, rig: Rig, layout: RequestLayout, message: Message) -> None:
        super().__init__(rig, layout.code)
        self._message = message
        self._layout = layout
        self._count: int | None = None
        self._heard_s = [-inf] * len(layout.frames)
        self._timeout_s = max(MORE_FRAMES_TIMEOUT_S, 3 * layout.code.hold_s)

    def on_can(self, bus: str, frame: Frame) -> bool:
        for index, sent in enumerate(self._layout.frames if bus == self._layout.bus else ()):
            ignored = 0xFF if sent.j1939 else 0  # the source address
            same_format = frame.extended == sent.message.is_extended_frame
            if same_format and frame.frame_id | ignored == sent.frame_id | ignored:
                self._heard_s[index] = self._plant.time_s
                if index == 0:
                    self._on_request(frame.data)
                return True
        return False

    def on_can_reopened(self) -> None:
        self._count = None

    def _on_request(self, data: bytes) -> None:
        raw = self._checked_raw(data)
        self.bad_requests += raw is None
        self.good_requests += raw is not None
        if raw is not None and self._plant.time_s - min(self._heard_s) < self._timeout_s:
            self._obey(raw)

    def _checked_raw(self, data: bytes) -> int | None:
        layout = self._layout
        try:
            raws: Any = self._message.decode_simple(data, False, scaling=False)
        except DecodeError:
            return None
        count = raws.get(layout.counter, 0) if layout.counter else 0
        if layout.checksum and data[layout.checksum.byte_index] != layout.checksum.of(data, count):
            return None
        previous, self._count = self._count, count
        in_turn = previous is None or count == (previous + 1) % layout.counts
        raw = raws.get(layout.setpoint)
        return round(raw / layout.raw_per_code) if in_turn and raw is not None else None


class LinRegulator(Receiver):
    """The worst kind: any traffic on its bus keeps the last setpoint alive."""

    def __init__(self, rig: Rig, layout: CommandLayout, frame: LinFrame) -> None:
        super().__init__(rig, layout.code)
        self._frame = frame
        self._layout = layout

    def on_lin_command(self, data: bytes) -> None:
        self.good_requests += 1
        raw = self._frame.decode_raw(bytearray(data))[self._layout.setpoint]
        self._obey(int.from_bytes(raw, "little") if isinstance(raw, list) else raw)

    def step(self, lin_idle_s: dict[str, float]) -> None:
        self._obey(self.pwm_raw if lin_idle_s[self._layout.bus] < LIN_TIMEOUT_S else None)


class PinRegulator(Receiver):
    """With the kernel's side too: a PWM controller's files, in the folder `chip`."""

    def __init__(self, rig: Rig, code: PwmCode, config: PwmPin, chip: Path) -> None:
        super().__init__(rig, code)
        self._config, self._folder = config, chip / f"pwm{config.channel}"
        self._periodic = Periodic(PIN_READ_PERIOD_S)
        chip.mkdir()
        (chip / "npwm").write_text(f"{config.channel + 1}\n")
        (chip / "export").touch()

    def step(self, lin_idle_s: dict[str, float]) -> None:
        if not self._periodic.is_due(self._plant.time_s):
            return
        if self._folder.exists():
            with suppress(ValueError):  # a file is empty while it is being written
                self._obey(self._raw())
        elif self._folder.with_name("export").read_text().strip() == str(self._config.channel):
            self._folder.mkdir()
            for name in ("polarity", "period", "duty_cycle", "enable"):
                (self._folder / name).write_text("normal\n" if name == "polarity" else "0\n")

    def _raw(self) -> int | None:
        config, names = self._config, ("enable", "period", "duty_cycle")
        enabled, period_ns, high_ns = (int((self._folder / name).read_text()) for name in names)
        if not enabled or abs(period_ns * config.frequency_hz / 1e9 - 1) > PIN_FREQUENCY_TOLERANCE:
            return None
        duty_pct = round(100 * (period_ns - high_ns if config.inverted else high_ns) / period_ns, 3)
        valid = config.min_duty_pct <= duty_pct <= config.max_duty_pct
        self.good_requests += valid
        self.bad_requests += not valid
        return round(duty_pct / STEP_PCT) if valid else None


def receiver_for(vehicle: Vehicle, rig: Rig, pwm_chip: Path) -> Receiver:
    if vehicle.output is None:
        return Receiver(rig)
    layout, description = vehicle.output.layout, vehicle.output.description
    if isinstance(layout, RequestLayout):
        return CanRegulator(rig, layout, description)
    if isinstance(layout, CommandLayout):
        return LinRegulator(rig, layout, description)
    if isinstance(layout, PwmPin) and vehicle.pwm:
        return PinRegulator(rig, vehicle.pwm, layout, pwm_chip)
    return Receiver(rig)
