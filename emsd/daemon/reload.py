"""Reloading the config. Another process reads it, because parsing would hold the GIL."""

import asyncio
import json
import logging
import os
import pickle
import signal
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from emsd._core import Core
from emsd.common.config.battery_settings import Battery
from emsd.common.config.describe import declared
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError
from emsd.common.limits import MAX_DBC_BYTES
from emsd.common.recording.config_block import config_block
from emsd.common.systemd import Systemd
from emsd.common.textfile import read_bytes
from emsd.common.vehicle import PwmCode, Vehicle, load_vehicle
from emsd.daemon.tick_loop import spawn_at_normal_priority

MAX_LOAD_S = 120
RESULT_FD = 3  # not the standard output, where a library may print

# The rest of the config is checked against these and the output's own section. If one of them has
# changed, nothing is applied.
BASE_KEYS = (
    "battery.cells", "battery.capacity_ah", "battery.chemistry", "generator.pwm_points",
    "generator.remote_sense", "can.listen_only", "can.request", "lin.ports",
)  # fmt: skip
RESTART_KEYS = (
    "vehicle_id", "battery", "estimator.method", "generator.pwm_points", "parking.run_on_s",
    "parking.flag_file", "can", "lin", "mqtt", "state", "recorder", "status", "inputs",
)  # fmt: skip

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loaded:
    error: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    config_block: bytes = b""
    warnings: list[str] = field(default_factory=list)
    other_code: bool = False  # a DBC or LDF now gives the request's codes another meaning


def _flat_values(settings: Settings) -> dict[str, Any]:
    tree = settings.model_dump()
    values: dict[str, Any] = {key: reduce(getitem, key.split("."), tree) for key, _ in declared()}
    inputs = values.pop("inputs")
    values |= {f"inputs.{name}": entry for name, entry in inputs.items()}
    files = [("can.dbc", name) for name in settings.can.dbc]
    files += [
        (f"{settings.bus_key(name)}.ldf", bus.ldf)
        for name, bus in settings.lin_buses.items()
        if bus.ldf
    ]
    return values | {f"{key} (the content of {name})": _checksum(name) for key, name in files}


def _checksum(name: str) -> int | None:
    with suppress(OSError, UserError):
        return zlib.crc32(read_bytes(Path(name), MAX_DBC_BYTES))
    return None


def _matching(keys: list[str], prefixes: tuple[str, ...]) -> list[str]:
    return [key for key in keys if f"{key}.".startswith(tuple(f"{p}." for p in prefixes))]


def _changed_keys(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    return [key for key in before | after if before.get(key) != after.get(key)]


def _pinned_values(vehicle: Vehicle) -> str:
    """Those of the core's parameters that stay as they were at the start."""
    settings, pwm = vehicle.settings, vehicle.pwm and vars(vehicle.pwm)
    return json.dumps([settings.battery.model_dump(), settings.estimator.method, pwm])


def _with_pinned(vehicle: Vehicle, pinned: str) -> Vehicle:
    battery, method, pwm = json.loads(pinned)
    estimator = vehicle.settings.estimator.model_copy(update={"method": method})
    settings = vehicle.settings.model_copy(
        update={"battery": Battery.model_validate(battery), "estimator": estimator}
    )
    return replace(vehicle, settings=settings, pwm=pwm and PwmCode(**pwm))


async def _load_in_subprocess(name: str, pinned: str) -> Loaded:
    command = [sys.executable, "-P", "-m", __name__, name, pinned]
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as result:
        try:
            pid = spawn_at_normal_priority(command, writer, RESULT_FD)
        except OSError as error:
            return Loaded(f"cannot start a process to read it: {error.strerror}.")
        finally:
            os.close(writer)
        try:
            data = await asyncio.to_thread(result.read)
        except asyncio.CancelledError:
            os.kill(pid, signal.SIGKILL)
            raise
    _, wait_status = await asyncio.to_thread(os.waitpid, pid, 0)
    if status := os.waitstatus_to_exitcode(wait_status):
        return Loaded(f"the process that reads it ended with status {status}.")
    return Loaded(**pickle.loads(data))


def _load(name: str, pinned: str) -> Loaded:
    try:
        vehicle = load_vehicle(name, online=True)
    except UserError as error:
        return Loaded(str(error))
    warnings = [*map(str, vehicle.warnings)]
    applied = _with_pinned(vehicle, pinned)
    values, other_code = _flat_values(vehicle.settings), vehicle.pwm != applied.pwm
    return Loaded(None, values, applied.core_params(), config_block(applied), warnings, other_code)


class Reloader:
    def __init__(
        self, name: str, vehicle: Vehicle, core: Core, on_done: Callable[[Loaded | None], None]
    ) -> None:
        """`on_done` is given what was applied, if anything was."""
        self._name = name
        self._core = core
        self._on_done = on_done
        self._started_with = self._running = _flat_values(vehicle.settings)
        self._outputs = tuple(vehicle.settings.output_sections)
        self._pinned = _pinned_values(vehicle)
        self._wanted = asyncio.Event()

    def request(self) -> None:
        self._wanted.set()

    async def run(self, systemd: Systemd) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            systemd.notify("RELOADING=1")
            loaded = await _load_in_subprocess(self._name, self._pinned)
            refusal = self._apply(loaded)
            if refusal:
                log.error(
                    "reload refused, and the old config runs on: %s", refusal,
                    extra={"EMSD_EVENT": "reload"},
                )  # fmt: skip
            self._on_done(None if refusal else loaded)
            systemd.notify("READY=1")

    def _apply(self, loaded: Loaded) -> str | None:
        """Returns why it did not."""
        if loaded.error:
            return loaded.error
        since_start = _changed_keys(self._started_with, loaded.values)
        waiting = _matching(since_start, RESTART_KEYS + self._outputs)
        if loaded.other_code or _matching(since_start, BASE_KEYS + self._outputs):
            return f"a restart is needed for {', '.join(waiting)}, and the rest depends on that."
        self._core.configure(loaded.params)

        changed = _changed_keys(self._running, loaded.values)
        applied = [key for key in changed if not _matching([key], RESTART_KEYS)]
        self._running = loaded.values
        log.info(
            "reloaded: %s", ", ".join(applied) or "no change was applied",
            extra={"EMSD_EVENT": "reload"},
        )  # fmt: skip
        if waiting:
            log.warning("a restart is needed for %s", ", ".join(waiting))
        for warning in loaded.warnings:
            log.warning("%s", warning)
        return None


if __name__ == "__main__":
    signal.alarm(MAX_LOAD_S)
    with os.fdopen(RESULT_FD, "wb") as pipe:
        pickle.dump(vars(_load(*sys.argv[1:])), pipe)
