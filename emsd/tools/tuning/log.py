"""The requests and the voltage samples in a recording, or a CSV or CAN log."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isfinite, nan
from pathlib import Path
from typing import Any

import can
import numpy as np
from cantools.database import DecodeError

from emsd._core import Mode
from emsd.common.buses.can_inputs import CanReceiver
from emsd.common.config.battery_settings import Engine
from emsd.common.errors import UserError, Warn
from emsd.common.outputs.can_encoder import RequestLayout
from emsd.common.schema.inputs import INPUTS
from emsd.common.schema.states import MODE_TRAITS
from emsd.common.vehicle import PwmCode, Vehicle
from emsd.tools.arrays import Flags, Floats
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.log_file import Table, log_format, read
from emsd.tools.replay.recording import RecordingPlayer
from emsd.tools.replay.replay import MAX_STEP_BACK_S
from emsd.tools.replay.trace import OfflineRun

# An engine ECU returns to its own default when the request frames stop.
REQUEST_TIMEOUT_S = 0.5

_REQUESTS = ("request_v", "pwm_raw")
_VOLTAGES = ("voltage_v", "supply_voltage_v")
_STATES = ("engine_rpm", "generator_charging", "mode")
# In these the request does not decide the battery's voltage.
_IDLE_MODES = [name for name, mode in MODE_TRAITS.items() if mode.may_unload or not mode.regulates]
_WANTED = "request_v (or pwm_raw) and voltage_v (or supply_voltage_v)"
_VALID = INPUTS["supply_voltage"]


@dataclass(frozen=True)
class LoggedSignals:
    request_time_s: Floats
    request_v: Floats  # NaN: no request
    time_s: Floats
    voltage_v: Floats
    charging: Flags  # at each voltage sample, as far as the log shows


def read_log(
    path: Path, vehicle: Vehicle | None, columns: Columns, warn: Warn, channels: Sequence[str] = ()
) -> LoggedSignals:
    kind = log_format(path)
    if kind == "recording":
        return _from_recording(path, warn)
    with read(path, kind, columns, _WANTED, warn) as log:
        if isinstance(log, Iterator):
            return _from_can(path, _on_channels(path, log, channels), vehicle)
        return _from_table(path, log, vehicle)


def _from_recording(path: Path, warn: Warn) -> LoggedSignals:
    """Its binary tests. The requests of a closed loop depend on the voltage, and would mislead."""
    requests, samples = array("d"), array("d")
    driven = {mode for mode in Mode if mode.name.lower() not in _IDLE_MODES}

    def on_step(run: OfflineRun) -> None:
        core = run.core
        time_s, testing = core.time_s + run.offset_s, core.testing and core.mode in driven
        request_v = core.request_v if testing else nan
        if not requests or testing or isfinite(requests[-1]):
            requests.extend((time_s, request_v))
        if testing and core.voltage_is_fresh:
            samples.extend((time_s, core.voltage_v))

    player = RecordingPlayer(None, on_step, lambda _, message: warn(message), row_period_s=0)
    summary = player.play([path])
    if not samples:
        raise UserError(f'{path} holds no test. Record one with regulator.tuning = "binary-test".')
    if summary["recording"]["differing_steps"]:
        warn(f"{path}: this emsd does not repeat the recorded requests. Record the test again.")
    request_time_s, request_v = np.array(requests).reshape(-1, 2).T
    time_s, voltage_v = np.array(samples).reshape(-1, 2).T
    zero_s = request_time_s[0]
    return LoggedSignals(
        request_time_s - zero_s, request_v, time_s - zero_s, voltage_v, voltage_v > 0
    )


def zero_order_hold(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    """The newest value at each time, and NaN before the first."""
    return np.append(nan, values)[np.searchsorted(time_s, at_s, side="right")]


class NeedsConfigError(UserError):
    pass


def _pwm_code(path: Path, vehicle: Vehicle | None) -> PwmCode:
    if vehicle is None:
        raise NeedsConfigError(
            f"{path} holds PWM codes. Name the vehicle's config with -c to read them."
        )
    if vehicle.pwm is None:
        raise UserError(
            f"the config only listens, so it cannot read the requests in {path}. "
            "Use the one that the test ran with."
        )
    return vehicle.pwm


def _from_table(path: Path, table: Table, vehicle: Vehicle | None) -> LoggedSignals:
    names = [name for name in (*_REQUESTS, *_VOLTAGES, *_STATES) if name in table.names]
    blocks = table.blocks(names, words={"mode": lambda mode: float(mode not in _IDLE_MODES)})
    rows_s, *cells = np.concatenate([[], *blocks]).reshape(-1, 1 + len(names)).T
    columns = {
        name: (rows_s[known], values[known])
        for name, values in zip(names, cells, strict=True)
        if (known := np.isfinite(values)).any()
    }

    def first_of(choices: tuple[str, str]) -> tuple[str, Floats, Floats]:
        for name in choices:
            if name in columns:
                return name, columns[name][0], columns[name][1]
        raise UserError(f"{path} has no {' or '.join(choices)} values. It needs time_s, {_WANTED}.")

    request_name, request_time_s, request_v = first_of(_REQUESTS)
    voltage_name, time_s, voltage_v = first_of(_VOLTAGES)
    if request_name == "pwm_raw":
        code = _pwm_code(path, vehicle)
        if np.any((request_v % 1 != 0) | (request_v < 0) | (request_v > code.no_request_raw)):
            raise UserError(
                f"{path}: pwm_raw must be the request's code, a whole number from 0 to "
                f"{code.no_request_raw}. Convert a percentage to volts, and name it request_v."
            )
        request_v = np.array([code.volts(int(raw)) for raw in request_v])

    def valid(name: str, volts: Floats) -> Flags:
        inside = (volts >= _VALID.low) & (volts <= _VALID.high)
        if np.count_nonzero(volts > _VALID.high) > volts.size / 2 or not inside.any():
            raise UserError(
                f"{path}: most of {name} is not valid. Is it in another unit? "
                f"It must stand for {_VALID.low:g} to {_VALID.high:g} V."
            )
        return inside

    request_v = np.where(valid(request_name, request_v), request_v, nan)
    kept = valid(voltage_name, voltage_v)
    time_s, voltage_v = time_s[kept], voltage_v[kept]
    running_rpm = (vehicle.settings.engine if vehicle else Engine()).running_rpm
    stopped = np.zeros(time_s.size, bool)
    for name, minimum in zip(_STATES, (running_rpm, 1, 1), strict=True):
        if name in columns:
            stopped |= zero_order_hold(columns[name][0], columns[name][1], time_s) < minimum
    return LoggedSignals(request_time_s, request_v, time_s, voltage_v, ~stopped)


def _on_channels(
    path: Path, frames: Iterator[can.Message], choices: Sequence[str]
) -> Iterator[can.Message]:
    chosen, found = {choice.rpartition("=")[2] for choice in choices}, False
    for frame in frames:
        if not chosen or str(frame.channel) in chosen:
            found = True
            yield frame
    if chosen and not found:
        raise UserError(f"{path} has no channel {', '.join(sorted(chosen))}. Correct --channel.")


def _timed(path: Path, frames: Iterator[can.Message]) -> Iterator[tuple[float, can.Message]]:
    first_s, time_s = None, 0.0
    for frame in frames:
        first_s = frame.timestamp if first_s is None else first_s
        if frame.timestamp - first_s < time_s - MAX_STEP_BACK_S:
            raise UserError(f"{path}: its clock goes back after {time_s:.1f} s. Split it there.")
        time_s = max(time_s, frame.timestamp - first_s)
        if not (frame.is_error_frame or frame.is_remote_frame):
            yield time_s, frame


def _from_can(path: Path, frames: Iterator[can.Message], vehicle: Vehicle | None) -> LoggedSignals:
    code = _pwm_code(path, vehicle)
    layout = vehicle.output.layout if vehicle and vehicle.output else None
    if not (vehicle and vehicle.output and isinstance(layout, RequestLayout)):
        raise UserError(f"{path} cannot show a request that is not sent on CAN. Use a recording.")
    message, pwm = vehicle.output.description, layout.setpoint
    core = vehicle.new_core()
    receiver = CanReceiver(vehicle.can.inputs, core)
    sources = [item for item in vehicle.can.inputs if item.binding.input_name.endswith("_voltage")]
    requests = array("d")
    by_sender: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
    changes: defaultdict[int, int] = defaultdict(int)
    last_v = nan
    for time_s, frame in _timed(path, frames):
        frame_id, extended = frame.arbitration_id, frame.is_extended_id
        if (frame_id, extended) == (layout.frames[0].frame_id, message.is_extended_frame):
            try:
                signals: Any = message.decode_simple(bytes(frame.data), False, scaling=False)
            except DecodeError:  # too short to be a request
                continue
            if pwm in signals:
                requests.extend((time_s, code.volts(round(signals[pwm] / layout.raw_per_code))))
        elif receiver.receive(frame, time_s):
            core.step(time_s)
            if any(item.matches(frame_id, extended) for item in sources) and core.voltage_v > 0:
                outputs = core.outputs()
                stopped = outputs["engine_rpm"] < vehicle.settings.engine.running_rpm
                charging = not stopped and outputs["mode"] != Mode.WAITING
                by_sender[frame_id].extend((time_s, core.voltage_v, charging))
                changes[frame_id] += core.voltage_v != last_v
                last_v = core.voltage_v
    if not requests:
        raise UserError(
            f"{path} holds no {message.name} frame (id 0x{layout.frames[0].frame_id:X}). "
            "Record on the bus that carries the requests, with sent frames included."
        )
    if not by_sender:
        raise UserError(
            f"no frame in {path} carries a valid voltage. "
            "Map battery_voltage or supply_voltage to a CAN signal in [inputs]."
        )
    # Of several senders the core uses one: the one whose frames change its voltage.
    selected = by_sender[max(changes, key=changes.__getitem__)]
    times_s, voltage_v, flags = np.array(selected).reshape(-1, 3).T
    request_time_s, request_v = np.array(requests).reshape(-1, 2).T
    gaps_s = np.diff(request_time_s, append=max(request_time_s[-1], times_s[-1]))
    timeout_s = max(REQUEST_TIMEOUT_S, 3 * float(np.median(gaps_s)))
    silent = np.flatnonzero(gaps_s > timeout_s)
    return LoggedSignals(
        np.insert(request_time_s, silent + 1, request_time_s[silent] + timeout_s),
        np.insert(request_v, silent + 1, nan),
        times_s,
        voltage_v,
        flags > 0,
    )
