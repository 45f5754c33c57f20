"""The core, run over recorded data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from math import inf, isnan
from pathlib import Path
from typing import Any

import can

from emsd._core import FramePlayer, Pace, RowPlayer
from emsd.common.buses.binding import core_source
from emsd.common.errors import UserError, suggest
from emsd.common.limits import MAX_WARNINGS_OF_A_KIND
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.inputs import INPUTS, INPUTS_BY_COLUMN, Input
from emsd.common.vehicle import Vehicle
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.log_file import Table, log_format, read
from emsd.tools.logs.timestamps import Calendar
from emsd.tools.replay.channels import ChannelMap
from emsd.tools.replay.input_quality import quality_warnings
from emsd.tools.replay.recording import RecordingPlayer
from emsd.tools.replay.trace import OfflineRun, WriteRow

LONG_ROW_S = 60.0
# Between two frames, a step back or a gap beyond these is the logger's clock being set.
MAX_STEP_BACK_S = 1.0
MAX_GAP_S = 7 * 86400.0

_KNOWN_COLUMNS = {*INPUTS_BY_COLUMN, *FIELDS, "date"}
_WANTED = f"any of {', '.join(INPUTS_BY_COLUMN)}"


class WarningList:
    """The first few of each kind, so that a flood of one does not hide another."""

    def __init__(self) -> None:
        self._first: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= MAX_WARNINGS_OF_A_KIND:
            self._first.setdefault(kind, []).append(message)

    def from_reader(self, message: str) -> None:
        self.add("cut logs" if "cut short" in message else "columns", message)

    def messages(self) -> list[str]:
        messages = []
        for kind, first in self._first.items():
            messages += first
            if more := self._counts[kind] - len(first):
                messages.append(f"and {more} more about {kind}.")
        return messages


def replay(
    vehicle: Vehicle | None,
    paths: Sequence[Path],
    write_row: WriteRow | None,
    channels: Sequence[str] = (),
    columns: Columns | None = None,
    calendar: Calendar | None = None,
) -> dict[str, Any]:
    """The logs run through one core, one after another. Only a recording brings its config."""
    formats = [log_format(path) for path in paths]
    if "recording" in formats:
        for path, kind in zip(paths, formats, strict=True):
            if kind != "recording":
                raise UserError(f"{path} is no recording. Replay logs and recordings apart.")
        warnings = WarningList()
        on_row = (lambda run: write_row(run.record())) if write_row else None
        summary = RecordingPlayer(vehicle, on_row, warnings.add).play(paths)
        return summary | {"warnings": warnings.messages()}
    if vehicle is None:
        raise UserError(f"{paths[0]} is no recording, so it needs a config. Name one with -c.")
    player, calendar = _Replay(vehicle, write_row, channels), calendar or Calendar()
    warn = player.warnings.from_reader
    for path, kind in zip(paths, formats, strict=True):
        with read(path, kind, columns or Columns(), _WANTED, warn, calendar) as log:
            if isinstance(log, Iterator):
                player.play_can(path, log)
            else:
                player.play_table(path, log)
    return player.summary()


class _Replay:
    def __init__(
        self, vehicle: Vehicle, write_row: WriteRow | None, channels: Sequence[str]
    ) -> None:
        self.warnings = WarningList()
        self._vehicle = vehicle
        self._core = vehicle.new_core()
        self._core.open_the_loop()
        self._run = OfflineRun(self._core)
        self._on_row = (lambda: write_row(self._run.record())) if write_row else None
        self._choices = channels
        self._can: tuple[ChannelMap, FramePlayer] | None = None
        self._csv_slots: dict[Input, int] = {}
        self._rows = 0
        self._frames = 0

    def summary(self) -> dict[str, Any]:
        for message in quality_warnings(self._can[0].signal_logs if self._can else ()):
            self.warnings.add("inputs", message)
        counts = {"rows": self._rows, "frames": self._frames, "warnings": self.warnings.messages()}
        return self._run.summary() | counts

    def play_table(self, path: Path, log: Table) -> None:
        names = self._input_columns(path, log)
        slots = [self._csv_slot(INPUTS_BY_COLUMN[name]) for name in names]
        check = partial(self._check_long_row, path)
        player = RowPlayer(self._run, slots, LONG_ROW_S, check, self._on_row)
        shift_s, rows, rejected = None, self._rows, self._core.rejected()
        width = 1 + len(names)
        # A trace of emsd has a column for each field, also for the inputs that the vehicle lacks.
        empty = {} if set(FIELDS) <= set(log.names) else dict(enumerate(names, 1))
        for block in log.blocks(names):
            if shift_s is None:
                shift_s = self._shift_to_follow(path, block[0])
            player.play(block, shift_s)
            self._rows += len(block) // width
            empty = {at: name for at, name in empty.items() if all(map(isnan, block[at::width]))}
        if shift_s is None:
            raise UserError(f"{path} has no rows under its header.")
        if empty:
            self.warnings.add(
                "empty columns",
                f"{path}: no row has a value for {', '.join(empty.values())}. If a workbook has "
                "formulas there, open and save it in a spreadsheet program, which calculates them.",
            )
        counts = zip(INPUTS.values(), rejected, self._core.rejected(), strict=True)
        for item, before, after in counts:
            if after - before > (self._rows - rows) / 2:
                self.warnings.add(
                    "invalid values",
                    f"{path}: most of {item.column} is not valid. Is it in another unit? "
                    f"It must be from {item.low:g} to {item.high:g}.",
                )

    def _input_columns(self, path: Path, log: Table) -> list[str]:
        for heading, name in zip(log.headings, log.names, strict=True):
            if heading and name not in _KNOWN_COLUMNS and not name.startswith("true_"):
                hint = f" {suggest(name, INPUTS_BY_COLUMN)}" if name else ""
                self.warnings.add("columns", f'{path}: column "{heading}" is not used.{hint}')
        names = [name for name in log.names if name in INPUTS_BY_COLUMN]
        if not names:
            likely = [one for one in log.headings if re.search(r"(?i)volt|\b[uv]_?bat", one)]
            raise log.error(
                f"no input column. Name {_WANTED}, or say which is which, as with "
                f"--column 'voltage_v={likely[0] if likely else 'NAME'}'."
            )
        return names

    def _shift_to_follow(self, path: Path, first_s: float) -> float:
        """How much later a log must be, to follow the last."""
        if not self._rows:
            return 0
        shift_s = max(self._core.time_s - first_s, 0.0)
        # What is overdue from the last log does not bridge the gap.
        self._run.step(first_s + shift_s)
        if shift_s:
            self.warnings.add(
                "overlapping logs", f"{path} starts before the last log ends: moved later."
            )
        return shift_s

    def _check_long_row(self, path: Path, time_s: float, gap_s: float, current_a: float) -> None:
        if inf > abs(current_a) * gap_s / 3600 > 1.5 * self._vehicle.settings.battery.capacity_ah:
            self.warnings.add(
                "long rows",
                f"{path}: {current_a:g} A at {time_s:.15g} s holds for the {gap_s:.0f} s before, "
                "which is more than the battery has. Add a row with the earlier current before it.",
            )

    def play_can(self, path: Path, frames: Iterator[can.Message]) -> None:
        if self._can is None:
            buses = ChannelMap(self._vehicle, self._core, self._choices)
            limits_s = MAX_STEP_BACK_S, MAX_GAP_S
            self._can = buses, FramePlayer(self._run, buses.receive, self._on_row, *limits_s)
        buses, player = self._can
        buses.unmapped.clear()
        player.play(frames)
        if not player.frames:
            raise UserError(f"{path} holds no CAN frames.")
        self._frames += player.frames
        self._rows += player.rows
        if jumps := player.clock_steps:
            self.warnings.add(
                "clock jumps", f"{path}: its clock jumps {jumps} times. Jumps are skipped."
            )
        if player.skipped_rows:
            self.warnings.add(
                "clock jumps",
                f"{path} is silent for most of its time, so {player.skipped_rows} rows in its "
                "gaps are left out.",
            )
        if player.out_of_order > player.frames / 10:
            self.warnings.add(
                "frames out of order",
                f"{path}: {player.out_of_order} frames are stamped earlier than one before them. "
                "The times must be absolute, not differences.",
            )
        if absent := buses.absent_channels():
            self.warnings.add("missing inputs", f"{path}: {absent}")
        elif not player.channels:
            chosen = f" on channel {', '.join(self._choices)}" if self._choices else ""
            self.warnings.add(
                "missing inputs",
                f"{path}: no frame{chosen} carries any of "
                "the config's inputs. Add the vehicle's DBC to can.dbc and map it in [inputs].",
            )
        if buses.unmapped:
            names = ", ".join(sorted(buses.unmapped))
            self.warnings.add(
                "channels",
                f"{path}: the frames of channel {names} were read for every bus. Say which bus "
                f"each channel is, as in --channel can={min(buses.unmapped)}.",
            )
        if buses.is_one_bus and len(player.channels) > 1:
            names = ", ".join(sorted(map(str, player.channels)))
            self.warnings.add(
                "channels", f"{path}: inputs came from channels {names}. See --channel."
            )

    def _csv_slot(self, declared: Input) -> int:
        if declared not in self._csv_slots:
            pace = Pace.LOGGED_STATE if declared.is_state else Pace.LOGGED
            self._csv_slots[declared] = self._core.add_source(core_source(declared, pace))
        return self._csv_slots[declared]
