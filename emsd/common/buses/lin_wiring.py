"""The [lin] settings, resolved against the LDF."""

from dataclasses import dataclass
from pathlib import Path

from emsd._core import SensorMode
from emsd.common.buses.binding import SignalError, reported
from emsd.common.buses.ldf import Ldf, find_lin_signal, load_ldf, master_publishes
from emsd.common.buses.lin_inputs import LinInput, map_lin_input
from emsd.common.buses.lin_schedule import MAX_WAKE_UP_S, LinPlan, Slot, table_slots, wake_up_s
from emsd.common.config.bus_settings import Lin
from emsd.common.config.problems import Report
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError

LIN_BAUD_RANGE = (1000, 20000)


@dataclass(frozen=True)
class LinWiring:
    inputs: list[LinInput]
    plan: LinPlan


def wire_lin(settings: Settings, report: Report) -> LinWiring | None:
    """None where no input comes from LIN."""
    config = settings.lin
    mappings = {name: mapping for name, mapping in settings.mapped_inputs.items() if mapping.lin}
    if not mappings:
        if config.port:
            report.warning("lin.port", "not opened, because no input comes from LIN.")
        return None
    for key in ("port", "ldf", "schedule"):
        if getattr(config, key) is None:
            report.error(f"lin.{key}", f"needed, because inputs.{min(mappings)} comes from LIN.")
    ldf = _load(config, report)
    if ldf is None:
        return None

    tables = _tables(config, ldf, report)
    inputs = []
    for name, mapping in mappings.items():
        for reference in mapping.lin:
            with reported(report, f"inputs.{name}.lin"):
                inputs.append(map_lin_input(name, mapping, reference, ldf))
    for mode, slots in tables.items():
        polled = {slot.frame_id for slot in slots}
        fed = {item.binding.input_name for item in inputs if item.frame_id in polled}
        for item in inputs:
            if item.binding.input_name not in fed:
                key, table = _table_for(config, mode)
                message = f"the schedule table {table} never asks for {item.frame_name}."
                report.error([f"inputs.{item.binding.input_name}.lin", key], message)
    return LinWiring(inputs, LinPlan(int(ldf.get_baudrate()), wake_up_s(ldf), tables))


def _load(config: Lin, report: Report) -> Ldf | None:
    if config.ldf is None:
        return None
    try:
        ldf = load_ldf(Path(config.ldf))
    except UserError as error:
        report.error("lin.ldf", str(error))
        return None
    if not LIN_BAUD_RANGE[0] <= ldf.get_baudrate() <= LIN_BAUD_RANGE[1]:
        report.error("lin.ldf", "its LIN_speed must be from 1 to 20 kbps.")
        return None
    # The master cannot be stopped during this wait.
    if wake_up_s(ldf) > MAX_WAKE_UP_S:
        report.error("lin.ldf", f"its wakeup_time must be at most {MAX_WAKE_UP_S} s.")
        return None
    return ldf


def _table_for(config: Lin, mode: int) -> tuple[str, str | None]:
    if mode == SensorMode.ENGINE_ON or config.rest_schedule is None:
        return "lin.schedule", config.schedule
    return "lin.rest_schedule", config.rest_schedule


def _tables(config: Lin, ldf: Ldf, report: Report) -> dict[int, list[Slot]]:
    command = None
    with reported(report, "lin.mode_signal"):
        if config.mode_signal:
            frame, signal = find_lin_signal(ldf, config.mode_signal)
            if not master_publishes(ldf, frame) or signal.width < 2:
                raise SignalError("must be a signal of two or more bits that the master sends.")
            command = frame, signal

    tables: dict[int, list[Slot]] = {}
    for mode in SensorMode:
        key, name = _table_for(config, mode)
        with reported(report, key):
            if name:
                tables[mode] = table_slots(ldf, name, {command[1].name: mode} if command else {})
                if command and all(slot.frame_id != command[0].frame_id for slot in tables[mode]):
                    raise SignalError(
                        f"this table never sends {command[0].name}, the mode command."
                    )
    return tables
