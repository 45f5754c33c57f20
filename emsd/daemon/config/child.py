"""Another process validates the config: the parsers would stay in memory, and hold the GIL."""

import asyncio
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from emsd.common.errors import UserError
from emsd.daemon.config import plain_json
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.tick_loop import spawn_at_normal_priority

RESULT_FD = 3  # not the standard output, where a library may print


class Reloaded(NamedTuple):
    values: dict[str, Any]
    params: dict[str, Any]
    config_block: bytes
    warnings: list[str]
    other_code: bool  # a DBC or LDF now gives the request's codes another meaning


class Refused(NamedTuple):
    message: str
    exit_status: int


def validate(name: str) -> ResolvedConfig:
    """Raises UserError."""
    with _child(name) as (pid, pipe):
        data = pipe.read()
    config: ResolvedConfig = _result(data, os.waitpid(pid, 0)[1])
    return config


async def validate_for_reload(name: str, pinned: str) -> Reloaded:
    """Raises UserError."""
    with _child(name, pinned) as (pid, pipe):
        data = await asyncio.to_thread(pipe.read)
    _, wait_status = await asyncio.to_thread(os.waitpid, pid, 0)
    reloaded: Reloaded = await asyncio.to_thread(_result, data, wait_status)
    return reloaded


@contextmanager
def _child(*arguments: str) -> Iterator[tuple[int, IO[bytes]]]:
    # It must import the same emsd and the same libraries, however this process found them.
    options = ["-P", "-s"] if sys.flags.no_user_site else ["-P"]
    command = [sys.executable, *options, "-m", "emsd.daemon.config", *arguments]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as pipe:
        try:
            pid = spawn_at_normal_priority(command, environment, writer, RESULT_FD)
        except OSError as error:
            message = f"cannot start a process to read the config: {error.strerror}."
            raise UserError(message) from error
        finally:
            os.close(writer)
        try:
            yield pid, pipe
        except BaseException:
            os.kill(pid, signal.SIGKILL)
            raise


def _result(data: bytes, wait_status: int) -> Any:
    if status := os.waitstatus_to_exitcode(wait_status):
        raise UserError(f"the process that reads the config ended with status {status}.")
    try:
        result = plain_json.decode(data)
    except ValueError as error:
        raise UserError("another release of emsd has read the config. Restart emsd.") from error
    if isinstance(result, Refused):
        refusal = UserError(result.message)
        refusal.exit_status = result.exit_status
        raise refusal
    return result
