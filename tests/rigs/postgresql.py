"""A PostgreSQL server of our own on loopback, for the tests and the benchmarks."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import Testbed

_DEBIAN = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
SERVER = shutil.which("postgres", path=os.pathsep.join([*_DEBIAN, os.environ.get("PATH", "")]))
# It refuses to run as root.
_AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=QUIT"]


class PostgreSQL:
    def __init__(self, testbed: Testbed) -> None:
        assert SERVER, "PostgreSQL is not installed"
        self._testbed, self._port, self._numbers = testbed, free_port(), count()
        self._user, self._data = [], testbed.folder / "data"
        if os.geteuid() == 0:
            self._user = _AS_NOBODY
            shutil.chown(testbed.folder, 65534)
        initdb = [str(Path(SERVER).with_name("initdb")), "--username=emsd", "--auth=trust"]
        options = ["--no-sync", "--encoding=UTF8", "--locale=C", str(self._data)]
        subprocess.run([*self._user, *initdb, *options], check=True, capture_output=True, cwd="/")
        self.start()

    def start(self) -> None:
        options = ["-D", str(self._data), "-h", LOOPBACK, "-p", str(self._port), "-k", ""]
        self._testbed.start("postgres", [*self._user, str(SERVER), *options])
        self._testbed.wait_for(lambda: "ready to accept" in self._testbed.output("postgres"))

    def processes(self) -> list[psutil.Process]:
        parent = psutil.Process(self._testbed.processes["postgres"].pid)
        return [parent, *parent.children()]

    def kill(self) -> None:
        self._testbed.processes["postgres"].send_signal(signal.SIGSTOP)  # no new children
        parent, *children = self.processes()
        for process in (*children, parent):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._testbed.processes.pop("postgres").wait()
        self._testbed.wait_for(lambda: not any(map(_runs, children)))

    def stop(self) -> None:
        """SIGTERM would wait for every client to leave."""
        if process := self._testbed.processes.pop("postgres", None):
            process.send_signal(signal.SIGQUIT)
            process.wait()

    def new_database(self) -> str:
        import psycopg

        name, server = f"fleet{next(self._numbers)}", f"postgresql://emsd@{LOOPBACK}:{self._port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"


def _runs(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def running() -> Iterator[PostgreSQL]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        server = PostgreSQL(Testbed(Path(folder), stack))
        try:
            yield server
        finally:
            server.stop()
