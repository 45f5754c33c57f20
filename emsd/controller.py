"""The control core as a Python class, to run in a closed loop with the caller's own plant."""

import os
import warnings
from collections.abc import Callable
from math import inf, isfinite, isnan, nan
from typing import Any, SupportsFloat

from emsd._core import Pace
from emsd.common.buses.binding import core_source
from emsd.common.errors import UserError, suggest
from emsd.common.schema.fields import to_record
from emsd.common.schema.inputs import INPUTS, INPUTS_BY_COLUMN
from emsd.common.storage.clock import MAX_OUTAGE_S, Stamp
from emsd.common.storage.format import NewerError, Saved, UnreadableError, decode, encode
from emsd.common.storage.identity import BATTERY_KEYS, MODEL_KEYS, changed_keys, values
from emsd.common.vehicle import load_vehicle

# A controller has no clock, so its stamp holds the outage that the core has yet to account for.
# No boot has this id, and the daemon therefore reads the stamp as an outage of unknown length.
_STAMP_ID = "emsd.Controller"
_UNKNOWN_OUTAGE_S = -1.0  # a stamp cannot hold NaN

Strategy = Callable[[dict[str, Any]], SupportsFloat | None]


class Controller:
    """emsd's estimation, diagnosis and control, with no ports, no state directory and no clock.

    `config` is a shipped profile's name or a config file. `state` is what `state()` returned, or
    the content of the daemon's state.json.gz. `outage_s` is the time from that state to the first
    step, or None if that is unknown. `strategy` gets the last step's output fields, and returns a
    target voltage or None. Raises ValueError for a config or state that cannot be used.
    """

    def __init__(
        self,
        config: str | os.PathLike[str],
        *,
        state: bytes | None = None,
        outage_s: SupportsFloat | None = None,
        strategy: Strategy | None = None,
    ) -> None:
        if strategy is not None and not callable(strategy):
            raise TypeError(f"strategy must be a function, not {type(strategy).__name__}.")
        self._strategy = strategy
        if not isinstance(config, str | os.PathLike):
            raise TypeError(
                f"config must be a profile's name or a file's path, not {type(config).__name__}."
            )
        if state is None and outage_s is not None:
            raise ValueError("outage_s is the time since a state was saved. Pass state= with it.")
        self._outage_s = _checked_outage_s(outage_s)
        self._saved = None if state is None else _decoded(state)  # until the first step
        try:
            vehicle = load_vehicle(os.fspath(config))
        except UserError as error:
            raise ValueError(str(error)) from None
        for problem in vehicle.warnings:
            warnings.warn(str(problem), stacklevel=2)

        self._core = vehicle.new_core()
        self._battery = values(vehicle.settings, BATTERY_KEYS)
        self._model = values(vehicle.settings, MODEL_KEYS)
        self._slots: dict[str, int] = {}
        self._time_s = -inf
        self._keeps_estimates = True
        if self._saved:
            self._accept(self._saved)

    def step(self, /, time_s: SupportsFloat, **columns: SupportsFloat | None) -> dict[str, Any]:
        """Take one row of input columns, advance to `time_s`, and return the output fields.

        A column that is left out, or None, is no new sample. NaN is an invalid sample.
        A call that raises TypeError or ValueError has changed nothing.
        """
        now_s = _number("time_s", time_s)
        if not isfinite(now_s):
            raise ValueError(f"time_s is {now_s}. Give a finite time in seconds.")
        if now_s < self._time_s:
            raise ValueError(
                f"time_s went back from {self._time_s} to {now_s}. Give the steps in order, or "
                "make a new Controller to begin again."
            )
        samples = {
            column: value if type(value) is float else _number(column, value)
            for column, value in columns.items()
            if value is not None
        }
        core, slots = self._core, self._slots
        proposed_v = nan
        if self._strategy and self._time_s > -inf:  # before any change, since it may raise
            proposed_v = checked_target_v(self._strategy(to_record(core.outputs())))
        if not columns.keys() <= slots.keys():
            self._add_sources([column for column in columns if column not in slots])

        if self._saved:
            core.restore(self._saved.for_core(), self._keeps_estimates)
            core.pass_outage(self._outage_s)
            self._saved = None
        self._time_s = now_s
        for column, sample in samples.items():
            core.post(slots[column], sample, now_s)
        core.propose(proposed_v)
        core.step(now_s)
        return to_record(core.outputs())

    def state(self) -> bytes:
        """What has been learned about the battery, in the format of the daemon's state.json.gz."""
        if saved := self._saved:
            return encode(_stamp(self._outage_s), saved.battery, saved.model, saved.for_core())
        try:
            return encode(_stamp(0.0), self._battery, self._model, self._core.stored())
        except UnreadableError as error:
            raise ValueError(
                f"the state cannot be stored: {error}. Check the units of time_s and the inputs."
            ) from None

    def _accept(self, saved: Saved) -> None:
        """Decide how much of a state applies to this config, as the daemon does."""
        if changed := changed_keys(saved.battery, self._battery):
            warnings.warn(
                f"{' and '.join(changed)} changed, so this is taken for a new battery. "
                "The state is not used.",
                stacklevel=3,
            )
            self._saved = None
        elif changed := changed_keys(saved.model, self._model):
            warnings.warn(
                f"{' and '.join(changed)} changed: SOC and SOH are learned anew.", stacklevel=3
            )
            self._keeps_estimates = False
        if saved.stamp.boot_id == _STAMP_ID:
            self._outage_s += saved.stamp.boot_s if saved.stamp.boot_s >= 0 else nan

    def _add_sources(self, columns: list[str]) -> None:
        """Adds all of them, or none."""
        for column in columns:
            if column not in INPUTS_BY_COLUMN:
                raise TypeError(f'"{column}" is not an input column. {_column_hint(column)}')
        for column in columns:
            declared = INPUTS_BY_COLUMN[column]
            pace = Pace.LOGGED_STATE if declared.is_state else Pace.STEPPED
            self._slots[column] = self._core.add_source(core_source(declared, pace))


def _column_hint(name: str) -> str:
    if name in INPUTS:
        return f"That input's column is {INPUTS[name].column}."
    return suggest(name, INPUTS_BY_COLUMN)


def _number(name: str, value: SupportsFloat) -> float:
    # float() would also parse text, and drop the imaginary part of a numpy number.
    if not isinstance(value, (str, bytes, bytearray, complex)):
        try:
            return float(value)
        except OverflowError:
            raise ValueError(f"{name} is too large for a float. Check its unit.") from None
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{name} is {value!r:.60}, which is not a number. Give a float, int or bool.")


def checked_target_v(proposed: SupportsFloat | None) -> float:
    """A strategy's result. NaN stands for no proposal."""
    if proposed is None:
        return nan
    target_v = _number("the strategy's result", proposed)
    if isinstance(proposed, bool) or not isfinite(target_v):
        raise ValueError(f"the strategy returned {proposed}. Return volts, or None.")
    return target_v


def _checked_outage_s(outage_s: SupportsFloat | None) -> float:
    if outage_s is None:
        return nan
    checked_s = _number("outage_s", outage_s)
    if not 0 <= checked_s <= MAX_OUTAGE_S:
        raise ValueError(
            f"outage_s is {checked_s}. Give a time from 0 to {MAX_OUTAGE_S:.0f} s, "
            "or None if it is unknown."
        )
    return checked_s


def _decoded(state: bytes) -> Saved:
    if not isinstance(state, bytes | bytearray | memoryview):
        raise TypeError(
            f"state must be bytes, not {type(state).__name__}. Give what state() returned, or "
            "Path(file).read_bytes()."
        )
    try:
        return decode(bytes(state))
    except UnreadableError as error:
        remedy = "Upgrade emsd" if isinstance(error, NewerError) else "Use an earlier copy"
        raise ValueError(f"cannot use the state: {error}. {remedy}, or leave state out.") from None


def _stamp(outage_s: float) -> Stamp:
    pending_s = _UNKNOWN_OUTAGE_S if isnan(outage_s) else outage_s
    return Stamp(boot_id=_STAMP_ID, boot_s=pending_s, unix_s=0.0, trusted=False)
