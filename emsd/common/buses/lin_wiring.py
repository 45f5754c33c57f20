"""The settings of each LIN port, resolved against its LDF."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from emsd._core import Pace, SensorMode
from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.ldf import (
    Ldf,
    LinFrame,
    LinSignal,
    find_lin_signal,
    load_ldf,
    load_part_of_ldf,
    master_publishes,
    repeats_an_id,
    signals_of,
)
from emsd.common.buses.lin_inputs import LinInput, map_lin_input, signal_encoding
from emsd.common.buses.lin_plan import BusyFlag, LinPlan, Slot
from emsd.common.buses.lin_schedule import (
    MAX_WAKE_UP_S,
    empty_slot,
    lone_slot,
    table_slots,
    wake_up_s,
)
from emsd.common.buses.parser_limits import ParserLimitError
from emsd.common.buses.signal_format import is_stated
from emsd.common.buses.units import conversion
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.lin_settings import LinBus
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError

LIN_BAUD_RANGE = (1000, 20000)
HELLA_LDF = "hella-ibs-200x.ldf"
HELLA_CELLS = 6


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
    if config.passive and has_request:
        report.error(
            [f"{key}.passive", "lin_request.bus"],
            "a passive port sends nothing, so it cannot carry [lin_request]. A regulator needs a "
            "port on which emsd is the only master.",
        )
        return None
    for needed in ("port", "ldf") if config.passive else ("port", "ldf", "schedule"):
        if getattr(config, needed) is None:
            report.error(f"{key}.{needed}", f"needed, because {user}.")
    references = [reference for mapping in mappings.values() for reference in mapping.lin]
    references += [settings.lin_request.setpoint or ""] if has_request else []
    ldf, is_whole = _load(config, key, references, report)
    if ldf is None:
        return None
    if Path(config.ldf or "").name == HELLA_LDF and settings.battery.cells > HELLA_CELLS:
        report.warning(
            f"{key}.ldf",
            f"the Hella IBS 200X is a 12 V part, and this battery has {2 * settings.battery.cells} "
            "V. Hella's 24 V sensor is another part, and its frames may differ. Check the label.",
        )

    inputs = []
    for input_name, mapping in mappings.items():
        mapping = _without_absent_flags(input_name, mapping, key, ldf, report)
        for reference in mapping.lin:
            with reported(report, f"inputs.{input_name}.lin"):
                inputs.append(map_lin_input(input_name, mapping, reference, ldf))
    if config.passive:
        plan = _passive_plan(key, ldf, inputs, report)
        return LinWiring(ldf, [*map(_as_broadcast, inputs)], plan, plan)

    mode_signal = _mode_signal(config, key, ldf, report)
    tables = _tables(config, key, ldf, mode_signal, report)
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

    whole = LinPlan(
        int(ldf.get_baudrate()),
        wake_up_s(ldf),
        tables,
        sends_sleep=is_whole,  # a frame that was passed over may be a regulator's
        busy_flag=_busy_flag(config, key, ldf, inputs, report),
    )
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


def _passive_plan(key: str, ldf: Ldf, inputs: list[LinInput], report: Report) -> LinPlan:
    slots = []
    for name in sorted({item.frame_name for item in inputs}):
        with reported(report, f"{key}.ldf"):
            slots.append(lone_slot(ldf, ldf.get_unconditional_frame(name)))
    return LinPlan(int(ldf.get_baudrate()), 0, {}, sends_sleep=False, overheard=slots)


def _as_broadcast(item: LinInput) -> LinInput:
    """In stand-by, a polled sample would stay valid for hours after the other master has slept."""
    source = {**item.binding.source, "pace": Pace.BROADCAST}
    return replace(item, binding=replace(item.binding, source=source))


def _is_for_another_ldf(setting: str, reference: str, key: str, ldf: Ldf, report: Report) -> bool:
    """A profile's flag, which the LDF that has replaced the profile's does not have."""
    if setting not in report.origins or not report.set_later(f"{key}.ldf", than=setting):
        return False
    name = reference.rpartition(".")[2]
    if any(name in signals_of(frame) for frame in ldf.get_unconditional_frames()):
        return False
    report.warning(setting, f"ignored, because {key}.ldf has no signal {name}.")
    return True


def _without_absent_flags(
    name: str, mapping: InputMapping, key: str, ldf: Ldf, report: Report
) -> InputMapping:
    setting = f"inputs.{name}.invalid_flag"
    flags = [
        f for f in mapping.invalid_flag if not _is_for_another_ldf(setting, f, key, ldf, report)
    ]
    return mapping.model_copy(update={"invalid_flag": flags})


def _busy_flag(
    config: LinBus, key: str, ldf: Ldf, inputs: list[LinInput], report: Report
) -> BusyFlag | None:
    setting = f"{key}.busy_flag"
    if not config.busy_flag or _is_for_another_ldf(setting, config.busy_flag, key, ldf, report):
        return None
    with reported(report, setting):
        frame, signal = find_lin_signal(ldf, config.busy_flag)
        if master_publishes(ldf, frame):
            raise SignalError(f"the master sends {frame.name}. Name a frame that the sensor sends.")
        senders = [ldf.get_unconditional_frame(item.frame_name).publisher for item in inputs]
        if frame.publisher in senders:
            start, _ = signals_of(frame)[signal.name]
            return BusyFlag(lone_slot(ldf, frame), (1 << signal.width) - 1 << start)
        report.warning(setting, f"ignored, because no input comes from {frame.name}'s sender.")
    return None


def _without(plan: LinPlan, frame_ids: set[int | None] | set[int]) -> LinPlan:
    """The go-to-sleep frame goes too: it may switch a regulator off while the engine runs."""
    tables = {
        mode: [
            empty_slot(slot.duration_s) if slot.frame_id in frame_ids else slot for slot in slots
        ]
        for mode, slots in plan.tables.items()
    }
    return plan._replace(tables=tables, sends_sleep=plan.sends_sleep and not frame_ids)


def _commanding(plan: LinPlan, ldf: Ldf, setpoint: str, command_ids: set[int]) -> LinPlan:
    with suppress(SignalError):  # the output reports it
        command_id = find_lin_signal(ldf, setpoint)[0].frame_id
        plan = _without(plan, command_ids - {command_id})._replace(command_id=command_id)
    return plan._replace(sends_sleep=False)


def _carries_volts(frame: LinFrame) -> bool:
    for _, signal in frame.signal_map:
        with suppress(SignalError):
            unit = signal_encoding(signal, False)[0].unit
            if is_stated(unit) and conversion(unit, "V"):
                return True
    return False


def _load(
    config: LinBus, key: str, references: list[str], report: Report
) -> tuple[Ldf | None, bool]:
    """The LDF, and whether it is whole. Of one with flaws, only what the config uses is read."""
    if config.ldf is None:
        return None, False
    tables: list[str] = []
    if not config.passive:
        tables = [name for name in (config.schedule, config.rest_schedule) if name]
        references = references + [name for name in (config.mode_signal, config.busy_flag) if name]
    frames = {reference.partition(".")[0] for reference in references}
    path = Path(config.ldf)
    ldf: Ldf = None
    try:
        ldf = load_ldf(path)
    except ParserLimitError as error:  # a second attempt could take as long
        report.error(f"{key}.ldf", str(error))
        return None, False
    except UserError:
        pass  # the error comes again if it is in what is used
    is_whole = ldf is not None and not repeats_an_id(ldf)
    try:
        ldf = ldf if is_whole else load_part_of_ldf(path, frames, tables)
    except UserError as error:
        report.error(f"{key}.ldf", str(error))
        return None, False
    if not LIN_BAUD_RANGE[0] <= ldf.get_baudrate() <= LIN_BAUD_RANGE[1]:
        report.error(f"{key}.ldf", "its LIN_speed must be from 1 to 20 kbps.")
        return None, False
    # The master cannot be stopped during this wait.
    if wake_up_s(ldf) > MAX_WAKE_UP_S:
        report.error(f"{key}.ldf", f"its wakeup_time must be at most {MAX_WAKE_UP_S} s.")
        return None, False
    return ldf, is_whole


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
