"""The settings of each LIN port, resolved against its LDF."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from emsd._core import SensorMode
from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.ldf import (
    Ldf,
    LinFrame,
    LinSignal,
    find_lin_signal,
    load_ldf,
    master_publishes,
)
from emsd.common.buses.lin_inputs import LinInput, map_lin_input, signal_encoding
from emsd.common.buses.lin_schedule import (
    MAX_WAKE_UP_S,
    LinPlan,
    Slot,
    empty_slot,
    table_slots,
    wake_up_s,
)
from emsd.common.buses.sent_signals import is_stated
from emsd.common.buses.units import conversion
from emsd.common.config.lin_settings import LinBus
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError

LIN_BAUD_RANGE = (1000, 20000)


@dataclass(frozen=True)
class LinWiring:
    ldf: Ldf
    inputs: list[LinInput]
    plan: LinPlan
    listening_plan: LinPlan  # sends no data but the sensor's mode


def wire_lin(settings: Settings, report: Report) -> dict[str, LinWiring]:
    """The ports that an input or the request uses, by name."""
    wirings = {name: _wire_port(name, settings, report) for name in settings.lin_buses}
    return {name: wiring for name, wiring in wirings.items() if wiring}


def _wire_port(name: str, settings: Settings, report: Report) -> LinWiring | None:
    config, key = settings.lin_buses[name], settings.bus_key(name)
    mappings = {n: m for n, m in settings.mapped_inputs.items() if m.lin and m.bus_name == name}
    has_request = settings.lin_request.enabled and settings.lin_request.bus == name
    if not (mappings or has_request):
        if config.port:
            report.warning(f"{key}.port", "not opened, because no input comes from it.")
        return None
    user = "lin_request uses it" if has_request else f"inputs.{min(mappings)} comes from LIN"
    for needed in ("port", "ldf", "schedule"):
        if getattr(config, needed) is None:
            report.error(f"{key}.{needed}", f"needed, because {user}.")
    ldf = _load(config, key, report)
    if ldf is None:
        return None

    mode_signal = _mode_signal(config, key, ldf, report)
    tables = _tables(config, key, ldf, mode_signal, report)
    inputs = []
    for input_name, mapping in mappings.items():
        for reference in mapping.lin:
            with reported(report, f"inputs.{input_name}.lin"):
                inputs.append(map_lin_input(input_name, mapping, reference, ldf))
    for mode, slots in tables.items():
        polled = {slot.frame_id for slot in slots}
        fed = {item.binding.input_name for item in inputs if item.frame_id in polled}
        for item in inputs:
            if item.binding.input_name not in fed:
                table_key, table = _table_for(config, mode)
                message = f"the schedule table {table} never asks for {item.frame_name}."
                report.error(
                    [f"inputs.{item.binding.input_name}.lin", f"{key}.{table_key}"], message
                )

    whole = LinPlan(int(ldf.get_baudrate()), wake_up_s(ldf), tables)
    mode_id = mode_signal[0].frame_id if mode_signal else None
    own = [frame for frame in ldf.get_unconditional_frames() if master_publishes(ldf, frame)]
    own = [frame for frame in own if frame.frame_id != mode_id]
    data_ids = {slot.frame_id for slots in tables.values() for slot in slots if slot.data}
    listening = _without(whole, (data_ids | {frame.frame_id for frame in own}) - {mode_id})
    if settings.can.listen_only:
        return LinWiring(ldf, inputs, listening, listening)
    # An LDF's initial value for a regulator's setpoint is a command, and often one for 10.6 V.
    commands = {frame.frame_id: frame.name for frame in own if _carries_volts(frame)}
    plan = whole
    if has_request:
        plan = _commanding(whole, ldf, settings.lin_request.setpoint or "", set(commands))
    elif commands:
        plan = _without(whole, set(commands))
        names = ", ".join(commands[frame_id] for frame_id in commands if frame_id in data_ids)
        if names:
            message = f"{names} carries a voltage, and is not sent. A setpoint needs [lin_request]."
            report.warning(f"{key}.schedule", message)
    return LinWiring(ldf, inputs, plan, listening)


def _without(plan: LinPlan, frame_ids: set[int | None] | set[int]) -> LinPlan:
    """The go-to-sleep frame goes too: it may switch a regulator off while the engine runs."""
    tables = {
        mode: [
            empty_slot(slot.duration_s) if slot.frame_id in frame_ids else slot for slot in slots
        ]
        for mode, slots in plan.tables.items()
    }
    return replace(plan, tables=tables, sends_sleep=not frame_ids)


def _commanding(plan: LinPlan, ldf: Ldf, setpoint: str, command_ids: set[int]) -> LinPlan:
    with suppress(SignalError):  # the output reports it
        command_id = find_lin_signal(ldf, setpoint)[0].frame_id
        plan = replace(_without(plan, command_ids - {command_id}), command_id=command_id)
    return replace(plan, sends_sleep=False)


def _carries_volts(frame: LinFrame) -> bool:
    for _, signal in frame.signal_map:
        with suppress(SignalError):
            unit = signal_encoding(signal, False)[0].unit
            if is_stated(unit) and conversion(unit, "V"):
                return True
    return False


def _load(config: LinBus, key: str, report: Report) -> Ldf | None:
    if config.ldf is None:
        return None
    try:
        ldf = load_ldf(Path(config.ldf))
    except UserError as error:
        report.error(f"{key}.ldf", str(error))
        return None
    if not LIN_BAUD_RANGE[0] <= ldf.get_baudrate() <= LIN_BAUD_RANGE[1]:
        report.error(f"{key}.ldf", "its LIN_speed must be from 1 to 20 kbps.")
        return None
    # The master cannot be stopped during this wait.
    if wake_up_s(ldf) > MAX_WAKE_UP_S:
        report.error(f"{key}.ldf", f"its wakeup_time must be at most {MAX_WAKE_UP_S} s.")
        return None
    return ldf


def _table_for(config: LinBus, mode: int) -> tuple[str, str | None]:
    if mode == SensorMode.ENGINE_ON or config.rest_schedule is None:
        return "schedule", config.schedule
    return "rest_schedule", config.rest_schedule


def _mode_signal(
    config: LinBus, key: str, ldf: Ldf, report: Report
) -> tuple[LinFrame, LinSignal] | None:
    with reported(report, f"{key}.mode_signal"):
        if config.mode_signal:
            frame, signal = find_lin_signal(ldf, config.mode_signal)
            if not master_publishes(ldf, frame) or signal.width < 2:
                raise SignalError("must be a signal of two or more bits that the master sends.")
            if _carries_volts(frame):
                raise SignalError(f"{frame.name} carries a voltage, so it is no mode command.")
            return frame, signal
    return None


def _tables(
    config: LinBus, key: str, ldf: Ldf, command: tuple[LinFrame, LinSignal] | None, report: Report
) -> dict[int, list[Slot]]:
    tables: dict[int, list[Slot]] = {}
    for mode in SensorMode:
        table_key, name = _table_for(config, mode)
        with reported(report, f"{key}.{table_key}"):
            if name:
                tables[mode] = table_slots(ldf, name, {command[1].name: mode} if command else {})
                if command and all(slot.frame_id != command[0].frame_id for slot in tables[mode]):
                    raise SignalError(
                        f"this table never sends {command[0].name}, the mode command."
                    )
    return tables
