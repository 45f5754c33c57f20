"""Loading a config in another process: parsing on a thread would hold the GIL against the tick."""

import asyncio
import json
import os
import pickle
import signal
import sys
from dataclasses import dataclass, field, replace
from typing import Any

from emsd.common.config.battery_settings import Battery
from emsd.common.config.describe import declared
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError
from emsd.common.recording.config import config_block
from emsd.common.vehicle import PwmCode, Vehicle, load_vehicle
from emsd.daemon.priority import spawn_ordinary

MAX_LOAD_S = 120
ANSWER_FD = 3  # not the standard output, where a library may print

# The rest of the config is checked against these, so with one of them changed nothing is applied.
FOUNDATIONS = (
    "battery.cells", "battery.capacity_ah", "battery.chemistry", "generator.pwm_points",
    "can.listen_only", "can.request",
)  # fmt: skip
NEED_RESTART = (
    "vehicle_id", "battery", "estimator.method", "generator.pwm_points", "parking.run_on_s",
    "parking.flag_file", "can", "lin", "mqtt", "state", "recorder", "status", "inputs",
)  # fmt: skip


@dataclass(frozen=True)
class Loaded:
    error: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    config_block: bytes = b""
    warnings: list[str] = field(default_factory=list)


def flat_values(settings: Settings) -> dict[str, Any]:
    tree, values = settings.model_dump(), {}
    for key, _ in declared():
        value: Any = tree
        for part in key.split("."):
            value = value[part]
        values[key] = value
    inputs = values.pop("inputs")
    return values | {f"inputs.{name}": entry for name, entry in inputs.items()}


def among(keys: list[str], prefixes: tuple[str, ...]) -> list[str]:
    return [key for key in keys if f"{key}.".startswith(tuple(f"{p}." for p in prefixes))]


def differing(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    return [key for key in before | after if before.get(key) != after.get(key)]


def pinned_values(vehicle: Vehicle) -> str:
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


async def load_apart(name: str, pinned: str) -> Loaded:
    command = [sys.executable, "-P", "-m", __name__, name, pinned]
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as answer:
        try:
            pid = spawn_ordinary(command, writer, ANSWER_FD)
        except OSError as error:
            return Loaded(f"cannot start a process to read it: {error.strerror}.")
        finally:
            os.close(writer)
        try:
            data = await asyncio.to_thread(answer.read)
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
    return Loaded(
        None, flat_values(vehicle.settings), applied.core_params(), config_block(applied), warnings
    )


if __name__ == "__main__":
    signal.alarm(MAX_LOAD_S)
    with os.fdopen(ANSWER_FD, "wb") as pipe:
        pickle.dump(vars(_load(*sys.argv[1:])), pipe)
