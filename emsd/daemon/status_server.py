"""The status socket. A client connects and is sent one line of JSON. Nothing is ever read."""

import asyncio
import errno
import json
import logging
import os
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from emsd import __version__
from emsd._core import Core
from emsd.common.errors import reason
from emsd.common.schema.faults import FAULTS, active_faults
from emsd.common.schema.fields import to_record
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.status_address import config_path, default_address, is_abstract, shortened, shown

# Whatever clients do, they get one short turn of the event loop between two pauses.
MAX_CLIENTS_AT_ONCE = 8
PAUSE_S = 0.1
# As `systemctl status` is. The folder's mode can narrow it.
OPEN_TO_ALL = 0o666

log = logging.getLogger(__name__)


def _new_socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)


def _remove_if_stale(address: str) -> None:
    """A daemon that was killed has left its file behind."""
    path = Path(address)
    if path.is_socket():
        with _new_socket() as probe:
            if probe.connect_ex(address) == errno.ECONNREFUSED:
                path.unlink()
    elif path.exists():
        raise OSError("a file of that name is in the way")


@contextmanager
def _listening(address: str) -> Iterator[socket.socket]:
    with _new_socket() as listener, shortened(address) as short:
        if not is_abstract(address):
            _remove_if_stale(short)
        listener.bind(short)
        listener.listen(MAX_CLIENTS_AT_ONCE)
        if is_abstract(address):
            yield listener
            return
        path = Path(short)
        path.chmod(OPEN_TO_ALL)
        ours = path.stat()
        try:
            yield listener
        finally:
            with suppress(OSError):
                if os.path.samestat(ours, path.stat()):
                    path.unlink()


class StatusServer:
    def __init__(
        self,
        config: ResolvedConfig,
        vehicle_id: str | None,
        config_name: str,
        core: Core,
        timing: Callable[[], Mapping[str, float | None]],
        can_status: Callable[[], Mapping[str, object]] = dict,
    ) -> None:
        settings = config.settings
        self._enabled = settings.status.enabled
        self._address = settings.status.socket or default_address(config_name)
        self._core = core
        self._timing = timing
        self._can_status = can_status
        self._started_s = time.monotonic()
        self._about = {
            "version": __version__,
            "pid": os.getpid(),
            "config": config_path(config_name),
            "vehicle_id": vehicle_id,
            "can_channel": settings.can.channel,
            "lin_port": settings.lin.port if "lin" in config.lin else None,
            "ports": {name: str(bus.channel) for name, bus in settings.can_buses.items()}
            | {name: settings.lin_buses[name].port for name in config.lin},
        }

    async def run(self) -> None:
        if not self._enabled:
            return
        try:
            with _listening(self._address) as listener:
                await self._serve(listener)
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            log.warning(
                "emsd status will not reach this daemon: %s: %s. Set status.socket.",
                shown(self._address), "another daemon answers there" if taken else reason(error),
            )  # fmt: skip

    async def _serve(self, listener: socket.socket) -> None:
        loop, asked = asyncio.get_running_loop(), asyncio.Event()
        while True:
            asked.clear()
            loop.add_reader(listener, asked.set)
            try:
                await asked.wait()
            finally:
                loop.remove_reader(listener)
            answer = self._answer()
            for _ in range(MAX_CLIENTS_AT_ONCE):
                # The answer fits a new socket's buffer, so a client need not be reading.
                with suppress(OSError), listener.accept()[0] as client:
                    client.send(answer, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
            await asyncio.sleep(PAUSE_S)

    def _answer(self) -> bytes:
        outputs, now_s = self._core.outputs(), time.monotonic()
        age_s = now_s - outputs["time_s"]
        faults = (FAULTS[name] for name in active_faults(self._core.faults))
        status = {
            **to_record({**outputs, "time_s": time.time() - age_s}),
            "age_s": round(age_s, 3),
            "fault_details": [
                {"fault": f.name, "meaning": f.meaning, "effect": f.effect, "check": f.check}
                for f in faults
            ],
            "timing": {"period_s": self._core.period_s, **self._timing()},
            "can": self._can_status(),
            "daemon": {**self._about, "uptime_s": round(now_s - self._started_s, 1)},
        }
        return f"{json.dumps(status)}\n".encode()
