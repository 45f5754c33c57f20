"""Replaying a recording into a core: with its own config, or with another for "what if"."""

import json
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

from emsd._core import Core, Mode, Pace, RecordPlayer
from emsd.common.buses.binding import core_source
from emsd.common.errors import UserError, cannot_read
from emsd.common.recording.config_block import recorded_vehicle, recorded_vehicle_id
from emsd.common.recording.format import Head, names_now, read_blocks, split_records
from emsd.common.recording.rotating_directory import numbered_files
from emsd.common.schema.inputs import INPUTS
from emsd.common.storage.format import NewerError, UnreadableError, decode
from emsd.common.storage.identity import BATTERY_KEYS, MODEL_KEYS, values
from emsd.common.vehicle import Vehicle
from emsd.tools.logs.log_file import open_log
from emsd.tools.replay.identity import Identity
from emsd.tools.replay.trace import ROW_PERIOD_S, OfflineRun

# Less than this is the jitter of reading two clocks, or NTP's slewing.
MIN_CLOCK_STEP_S = 2.0
# The working state is meaningless under other values of these.
_BASE_SECTIONS = {"battery", "estimator", "pwm"}
_MALFORMED = (ValueError, LookupError, TypeError, OverflowError, AttributeError, struct.error)

Warn = Callable[[str, str], None]


def recording_files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        try:
            files = [file for _, file in numbered_files(path)] if path.is_dir() else [path]
        except OSError as error:
            raise cannot_read(path, error) from error
        if not files:
            raise UserError(
                f"{path} holds no recording. Name a log, or the recorder's directory: "
                "<state.directory>/recordings unless recorder.directory is set."
            )
        yield from files


def first_recorded_vehicle(paths: Sequence[Path]) -> Vehicle | None:
    """None if no file can be read that far. Playing it gives the reason."""
    for path in recording_files(paths):
        with open_log(path) as stream, suppress(UnreadableError, *_MALFORMED):
            for kind, content in read_blocks(stream):
                if kind == b"CONF":
                    return recorded_vehicle(content)
    return None


def agreement(recording: Mapping[str, Any]) -> str:
    steps, differing = recording["steps"], recording["differing_steps"]
    text = f"{differing:,} of {steps:,} steps differ from the vehicle's decisions."
    if recording["what_if"]:
        return (
            f"What if, with other settings in {', '.join(recording['differing_sections'])}: {text}"
        )
    return text if differing else f"All {steps:,} steps match the vehicle's decisions."


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_same(value, second.get(key)) for key, value in first.items())
    return bool(first == second or (first != first and second != second))  # NaN is unset


def _differing_sections(first: Vehicle, second: Vehicle) -> set[str]:
    ours, theirs = first.core_params(), second.core_params()
    return {name for name in ours if not _same(ours[name], theirs[name])}


class RecordingPlayer:
    def __init__(
        self,
        vehicle: Vehicle | None,
        on_row: Callable[[OfflineRun], None] | None,
        warn: Warn,
        row_period_s: float | None = None,
    ) -> None:
        """With no vehicle, the recorded config applies. A snapshot has a row for every step."""
        self._given = vehicle
        self._on_row = on_row
        self._warn = warn
        self._row_period_s = row_period_s
        self._playing: tuple[OfflineRun, RecordPlayer] | None = None
        self._expected: tuple[str, int] | None = None  # the run and the block that would come next
        self._config = b""
        self._identity = Identity(warn)
        self._what_if: set[str] = set()
        self._last_s = -inf

    def play(self, paths: Sequence[Path]) -> dict[str, Any]:
        for path in recording_files(paths):
            self._play_file(path)
        if self._playing is None or not self._playing[1].steps:
            raise UserError(f"{paths[0]} is cut short or damaged before its first step.")
        run, player = self._playing
        recording = {
            "vehicle_id": self._identity.vehicle_id,
            "what_if": bool(self._what_if),
            "differing_sections": sorted(self._what_if),
            "steps": player.steps,
            "differing_steps": player.differing_steps,
        }
        return run.summary() | {"rows": player.rows, "frames": 0, "recording": recording}

    def _play_file(self, path: Path) -> None:
        if path.is_file() and not path.stat().st_size:  # begun just before a power cut
            self._warn("cut logs", f"{path} is empty.")
            return
        with open_log(path) as stream:
            try:
                self._play_blocks(path, read_blocks(stream))
            except NewerError as error:
                raise UserError(f"cannot read {path}: {error}. Upgrade emsd.") from None
            except (UnreadableError, *_MALFORMED):
                self._expected = None
                self._warn(
                    "cut logs",
                    f"{path} is cut short or damaged, as after a power cut. The rest of it is "
                    "left out.",
                )

    def _play_blocks(self, path: Path, blocks: Iterator[tuple[bytes, bytes]]) -> None:
        header: dict[bytes, bytes] = {}
        for kind, content in blocks:
            if kind == b"TAPE":
                break
            header[kind] = content
        else:
            raise UnreadableError
        head = Head.from_json(json.loads(header[b"HEAD"]))
        follows = head.start_s + split_records(content)[0] >= self._last_s - MIN_CLOCK_STEP_S
        self._identity.check(path, recorded_vehicle_id(header[b"CONF"]), head.gateway_id, follows)
        run, player = self._begin_file(path, head, header)
        modes = [-1] * 256
        for name, number in head.names["Mode"].items():
            modes[number] = Mode.__members__.get(name, -1)

        chunks = chain([content], (content for kind, content in blocks if kind == b"TAPE"))
        for number, chunk in enumerate(chunks, start=head.first_tape):
            unix_offset_s, records = split_records(chunk)
            # Time follows the gateway's clock, but never back.
            if unix_offset_s > run.offset_s + MIN_CLOCK_STEP_S:
                run.offset_s = unix_offset_s
            player.play(records, modes)
            self._last_s = max(self._last_s, run.outputs()["time_s"])
            self._expected = head.run, number + 1

    def _begin_file(
        self, path: Path, head: Head, header: dict[bytes, bytes]
    ) -> tuple[OfflineRun, RecordPlayer]:
        follows_on = self._expected == (head.run, head.first_tape)
        if self._playing and follows_on and header[b"CONF"] == self._config:
            return self._playing
        self._config = header[b"CONF"]
        recorded = recorded_vehicle(self._config)
        vehicle = self._given or recorded
        differing = _differing_sections(vehicle, recorded)
        self._what_if |= differing
        if vehicle.settings.inputs != recorded.settings.inputs:
            self._warn(
                "inputs",
                f"{path} holds inputs that are already decoded, so other [inputs] change nothing.",
            )

        if self._playing and follows_on:  # the daemon was reloaded here
            if self._given is None:
                self._playing[0].core.configure(recorded.core_params())
        else:
            self._follow(self._new_core(path, head, header, recorded, differing), head)
        assert self._playing
        if differing:
            self._playing[0].core.open_the_loop()
        return self._playing

    def _new_core(
        self, path: Path, head: Head, header: dict[bytes, bytes], recorded: Vehicle,
        differing: set[str],
    ) -> Core:  # fmt: skip
        vehicle = self._given or recorded
        if not differing & _BASE_SECTIONS:
            core = _with_sources(recorded.new_core(), head)
            with suppress(*_MALFORMED):
                if head.names == names_now():
                    core.resume(json.loads(header[b"WORK"]))
                    if differing:
                        core.configure(vehicle.core_params())
                    return core
            self._warn(
                "releases",
                f"{path} is from another release of emsd ({head.emsd}). The control begins afresh "
                "from the recorded estimates, so its decisions may differ.",
            )
        core = _with_sources(vehicle.new_core(), head)
        keys = (*BATTERY_KEYS, *MODEL_KEYS)
        same_battery = values(vehicle.settings, keys) == values(recorded.settings, keys)
        with suppress(KeyError, UnreadableError):
            core.restore(decode(header[b"STOR"]).for_core(), same_battery)
        if not same_battery:
            self._warn("battery", f"{path} is of another battery: SOC and SOH are learned anew.")
        return core

    def _follow(self, core: Core, head: Head) -> None:
        if self._playing:
            self._playing[0].follow(core)
        else:
            run, on_row = OfflineRun(core), self._on_row
            period_s = self._row_period_s
            if period_s is None:
                period_s = 0 if head.snapshot_of else ROW_PERIOD_S
            self._playing = (
                run,
                RecordPlayer(run, period_s, on_row and (lambda: on_row(run))),
            )
        self._playing[0].offset_s = self._last_s - head.start_s


def _with_sources(core: Core, head: Head) -> Core:
    for source in head.sources:
        declared = INPUTS[source.input.lower()]
        core.add_source(core_source(declared, Pace[source.pace], timeout_s=source.timeout_s))
    return core
