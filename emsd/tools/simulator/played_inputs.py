"""A config's own inputs, encoded through its DBC and LDF files from the plant's values."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from math import isfinite, nan

from emsd._core import SensorMode
from emsd.common.buses._wire import Field
from emsd.common.buses.binding import Binding
from emsd.common.buses.can_inputs import CanInput
from emsd.common.buses.ldf import find_lin_signal, master_publishes, signals_of
from emsd.common.buses.lin_inputs import LinInput
from emsd.common.buses.lin_schedule import is_enhanced
from emsd.common.buses.lin_wiring import LinWiring
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.lin_settings import LinBus
from emsd.common.config.load import load_settings
from emsd.common.config.settings import Settings
from emsd.common.shipped import DBC_DIR, PROFILE_DIR
from emsd.tools.simulator._plant import BODY_PERIOD_S, ENGINE_PERIOD_S, IGNITION_ON, RUNNING
from emsd.tools.simulator.ecus import Periodic
from emsd.tools.simulator.lin_slave import LinSlave, Published, Subscribed
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.slcan_adapter import Frame

IDLE_TORQUE_PCT = 12
IDLE_FUEL_L_PER_H = 2.5
_FAST_INPUTS = ("battery_voltage", "battery_current", "engine_speed")
_BATTERY_INPUTS = ("battery_voltage", "battery_current", "battery_temperature")


def _current_a(rig: Rig) -> float:
    fine_a = rig.sensor.current_a(fine=True) if rig.phase.power_mode < IGNITION_ON else nan
    return fine_a if isfinite(fine_a) else rig.sensor.current_a(fine=False)


def _while_running(rig: Rig, value: float) -> float:
    return value * (rig.phase.power_mode == RUNNING)


# Any other input is 0: a switch that is off, or a flag that is not set.
_VALUES: dict[str, Callable[[Rig], float]] = {
    "battery_voltage": lambda rig: rig.sensor.voltage_v(rig.phase.power_mode < IGNITION_ON),
    "battery_current": _current_a,
    "battery_temperature": lambda rig: rig.sensor.temp_c(),
    "supply_voltage": lambda rig: rig.sensor.supply_v(),
    "midpoint_voltage": lambda rig: rig.sensor.midpoint_v(),
    "engine_speed": lambda rig: rig.plant.engine_rpm,
    "vehicle_speed": lambda rig: rig.speed_kmh(),
    "power_mode": lambda rig: rig.power_mode(),
    "generator_charging": lambda rig: rig.plant.reports_charging(),
    "generator_current": lambda rig: rig.plant.generator_a,
    "generator_duty": lambda rig: rig.plant.field_duty_pct,
    "generator_mechanical_flag": lambda rig: not rig.plant.reports_charging(),
    "generator_electrical_flag": lambda rig: rig.faults.is_active("diode-open"),
    "sensor_soc": lambda rig: rig.plant.soc_pct,
    "sensor_soh": lambda rig: 100,
    "accelerator_pedal": lambda rig: rig.drive.pedal_pct if rig.drive else 0,
    "brake_switch": lambda rig: rig.drive.brake if rig.drive else 0,
    "clutch_switch": lambda rig: rig.drive.clutch if rig.drive else 0,
    "fuel_rate": lambda rig: (
        rig.drive.fuel_l_per_h if rig.drive else _while_running(rig, IDLE_FUEL_L_PER_H)
    ),
    "engine_torque": lambda rig: (
        rig.drive.torque_pct if rig.drive else _while_running(rig, IDLE_TORQUE_PCT)
    ),
    "headlamp_switch": lambda rig: rig.phase.headlamps,
    "ambient_temperature": lambda rig: rig.sensor.ambient_c(),
    "engine_temperature": lambda rig: rig.sensor.oil_c(),
    "coolant_temperature": lambda rig: rig.sensor.oil_c(),
}


@cache
def _shipped_mappings() -> list[tuple[str, InputMapping]]:
    tables = (load_settings(str(PROFILE_DIR / f"{n}.toml"))[0] for n in ("car-12v", "hella-ibs"))
    return [item for settings in tables for item in settings.mapped_inputs.items()]


def is_as_shipped(settings: Settings, bus: str) -> bool:
    """Whether the simulator's own ECUs or sensors send all that the config reads on this bus."""
    files = settings.can.dbc if bus == "can" else [settings.lin.ldf or ""]
    mapped = [item for item in settings.mapped_inputs.items() if item[1].bus_name == bus]
    return (
        bus in ("can", "lin")
        and all(name.startswith(f"{DBC_DIR}/") for name in files)
        and all(item in _shipped_mappings() for item in mapped)
    )


def _raw(binding: Binding, value: float) -> float:
    if binding.values is None:
        return (value - binding.source["offset"]) / binding.source["scale"]
    # A vehicle may have fewer states than emsd. The next lower one then stands in.
    states = {state: raw for raw, state in reversed(binding.values.items())}
    lower = [state for state in states if state <= value]
    return states[max(lower, default=min(states))] if states else nan


def _write_value(item: CanInput | LinInput, raw: float, data: bytearray) -> None:
    """In the finest range that it fits. If it fits none, as all ones."""
    binding, field = item.binding, item.fields[item.binding.signal]
    zero_raw = -binding.encoding.offset / binding.encoding.scale
    ranges = sorted(enumerate(binding.range_scales or [1]), key=lambda pair: pair[1])
    for code, scale in ranges if isfinite(raw) else ():
        own_raw = zero_raw + (raw - zero_raw) / scale
        field.write(data, own_raw)
        if binding.range_flag:
            item.fields[binding.range_flag].write(data, code)
        if abs((field.read(data) or 0) - own_raw) <= 1:
            return
    field.write(data, -1)


class PlayedFrame:
    """One frame, with the inputs that it carries."""

    def __init__(self, items: Sequence[CanInput | LinInput], blank: bytes, rig: Rig) -> None:
        self._items, self._blank, self._rig = items, blank, rig
        self._count = 0
        self._totals = [0.0] * len(items)  # of the rolling counts
        self._time_s = rig.plant.time_s

    def data(self) -> bytes:
        data = bytearray(self._blank)
        dt_s, self._time_s = self._rig.plant.time_s - self._time_s, self._rig.plant.time_s
        self._count += 1
        for index, item in enumerate(self._items):
            binding = item.binding
            raw = _raw(binding, _VALUES.get(binding.input_name, lambda _: 0)(self._rig))
            if binding.rate_window_s and isfinite(raw):
                self._totals[index] += raw * dt_s
                raw = self._totals[index] // 1 % binding.rollover
            _write_value(item, raw, data)
            for name, code in {**dict.fromkeys(binding.flags, 0), **binding.selection}.items():
                item.fields[name].write(data, code)
            if binding.counter:
                item.fields[binding.counter].write(data, self._count)
        return bytes(data)


class PlayedEcus:
    def __init__(self, inputs: Sequence[CanInput], rig: Rig) -> None:
        self._rig = rig
        # Signals under different values of a multiplexer or an instance need frames of their own.
        frames: dict[tuple[int, bool, object], list[CanInput]] = defaultdict(list)
        for item in inputs:
            frame_id = item.frame_id | item.message.frame_id & ~item.mask
            if item.mask & 0xFF == 0 and frame_id & 0xFF == 0xFE:
                frame_id &= ~0xFF  # no node sends from the null address, so the engine does
            selected = item.message.get_signal_by_name(item.binding.signal).multiplexer_ids
            page = min(selected or [-1]), *item.binding.selection.items()
            frames[frame_id, item.message.is_extended_frame, page].append(item)
        self._frames = [(key[:2], *self._played(items)) for key, items in frames.items()]

    def _played(self, items: list[CanInput]) -> tuple[PlayedFrame, Periodic, set[str]]:
        names, message = {item.binding.input_name for item in items}, items[0].message
        fill = b"\xff" if any(item.binding.encoding.j1939_bits for item in items) else b"\0"
        period_s = ENGINE_PERIOD_S if names.intersection(_FAST_INPUTS) else BODY_PERIOD_S
        timeout_s = min(item.binding.source["timeout_s"] for item in items)
        period_s = (message.cycle_time or 0) / 1000 or min(period_s, timeout_s / 3)
        return PlayedFrame(items, fill * message.length, self._rig), Periodic(period_s), names

    def broadcast(self) -> list[Frame]:
        """While the bus is awake."""
        rig, due = self._rig, []
        for identifier, frame, periodic, names in self._frames:
            of_battery = bool(names.intersection(_BATTERY_INPUTS))
            powered = rig.phase.power_mode >= IGNITION_ON or of_battery or "power_mode" in names
            silent = of_battery and rig.faults.is_active("sensor-silent")
            if periodic.is_due(rig.plant.time_s) and powered and not silent:
                due.append(Frame(*identifier, frame.data()))
        return due


class PlayedSlave:
    """Answers each frame of the LDF that a slave publishes."""

    def __init__(
        self, config: LinBus, wiring: LinWiring, rig: Rig, on_command: Callable[[bytes], None]
    ) -> None:
        self.mode: int = SensorMode.ENGINE_OFF
        ldf, published, subscribed = wiring.ldf, {}, {}
        for frame in ldf.get_unconditional_frames():
            enhanced = is_enhanced(ldf, frame)
            if master_publishes(ldf, frame):
                on_data = on_command if frame.frame_id == wiring.plan.command_id else lambda _: None
                subscribed[frame.frame_id] = Subscribed(enhanced, frame.length, on_data)
            else:
                items = [item for item in wiring.inputs if item.frame_id == frame.frame_id]
                flag = wiring.plan.busy_flag
                fill = b"\0" if flag and flag.slot.frame_id == frame.frame_id else b"\xff"
                played = PlayedFrame(items, fill * frame.length, rig)
                published[frame.frame_id] = Published(enhanced, played.data)
        if config.mode_signal and not config.passive:
            frame, signal = find_lin_signal(ldf, config.mode_signal)
            self._mode_field = Field(signals_of(frame)[signal.name][0], signal.width)
            subscribed[frame.frame_id] = subscribed[frame.frame_id]._replace(on_data=self._set_mode)
        is_sensor = any(item.binding.input_name in _BATTERY_INPUTS for item in wiring.inputs)
        is_faulty = rig.faults.is_active if is_sensor else lambda _: False
        self.slave = LinSlave(wiring.plan.baud, published, subscribed, is_faulty)

    def _set_mode(self, data: bytes) -> None:
        self.mode = int(self._mode_field.read(data) or 0)
