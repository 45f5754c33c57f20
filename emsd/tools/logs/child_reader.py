"""Running a library's reader in a child process, with limits on its time, memory and files.

Such a reader believes the sizes and links in a file, and no check beforehand can find every wrong
one. The limits grow with the file's real size.
"""

import errno
import os
import pickle
import resource
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NoReturn, TypeVar

from emsd.common import limits
from emsd.common.buses.parser_limits import slowness
from emsd.common.errors import UserError, reason
from emsd.tools.logs.compression import check_expansion, max_unpacked_bytes

# For a reader that waits, and so uses no CPU time.
WAIT_PER_CPU_S = 10

Part = TypeVar("Part")


def read_in_child(
    path: Path, kind: str, read: Callable[[], Iterable[Part]]
) -> Generator[Part, None, None]:
    """What `read` yields, as it comes. The child is forked, so import the library first."""
    size_bytes = path.stat().st_size
    cpu_s = limits.READER_CPU_S + limits.READER_CPU_S_PER_MIB * size_bytes / limits.MIB
    cpu_s *= slowness()
    ours, theirs = Pipe(duplex=False)
    with ours, theirs, _temporary_folder(path) as folder:
        with warnings.catch_warnings():
            # Of other threads. The child needs none of their locks: they only draw the progress.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if not pid:
            ours.close()
            _child(path, kind, read, theirs, folder, cpu_s)
        theirs.close()
        try:
            ended = yield from _parts(path, ours, WAIT_PER_CPU_S * cpu_s)
        finally:
            os.kill(pid, signal.SIGKILL)
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    if status == -signal.SIGPROF and not ended:
        raise _over_limit(path, kind, f"{cpu_s:.0f} s of processor time")
    if not ended:
        raise _damaged(path, kind, "its reader crashed or stopped")


def _temporary_folder(path: Path) -> "tempfile.TemporaryDirectory[str]":
    """The parent's, so that it is removed however the child ends."""
    try:
        return tempfile.TemporaryDirectory(prefix="emsd-")
    except OSError as error:
        raise UserError(f"{path} needs a temporary folder: {reason(error)}. Set TMPDIR.") from None


def _parts(path: Path, pipe: Connection, wait_s: float) -> Generator[Part, None, bool]:
    """True if the child came to the end of the file."""
    size_bytes, received_bytes = path.stat().st_size, -limits.READER_SPARE_OUTPUT_BYTES
    while pipe.poll(wait_s):
        try:
            message = pipe.recv_bytes()
        except (EOFError, OSError):
            break
        if not message:
            return True
        received_bytes += len(message)
        check_expansion(path, size_bytes, received_bytes, "If it is not, export it as CSV or ASC.")
        part = pickle.loads(message)
        if isinstance(part, UserError):
            raise part
        yield part
    return False


def _child(
    path: Path,
    kind: str,
    read: Callable[[], Iterable[object]],
    pipe: Connection,
    folder: str,
    cpu_s: float,
) -> NoReturn:
    try:
        size_bytes = path.stat().st_size
        memory_bytes = limits.READER_MEMORY_BYTES + limits.READER_MEMORY_PER_BYTE * size_bytes
        # Made now, because there may be no memory for it later.
        no_memory = pickle.dumps(
            _over_limit(path, kind, f"{limits.in_words(memory_bytes)} of memory")
        )
        file_bytes = min(max_unpacked_bytes(size_bytes), shutil.disk_usage(folder).free // 4)
        _confine(folder, cpu_s, memory_bytes, file_bytes)
        try:
            for part in read():
                pipe.send_bytes(pickle.dumps(part))
            pipe.send_bytes(b"")
        except MemoryError:
            pipe.send_bytes(no_memory)
        except UserError as error:
            pipe.send(error)
        except Exception as error:  # a library raises whatever the damage happens to lead to
            if isinstance(error, OSError) and error.errno in (errno.EFBIG, errno.ENOSPC):
                space = f"{limits.in_words(file_bytes)} in {Path(folder).parent}"
                pipe.send(_over_limit(path, kind, space))
            else:
                pipe.send(_damaged(path, kind, reason(error)[:200]))
    finally:
        os._exit(0)


def _confine(folder: str, cpu_s: float, memory_bytes: int, file_bytes: int) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for output in (1, 2):  # asammdf prints its tracebacks
        os.dup2(nowhere, output)
    warnings.simplefilter("ignore")
    tempfile.tempdir = folder
    data_pages = int(Path("/proc/self/statm").read_text().split()[5])
    for name, most in (
        (resource.RLIMIT_DATA, data_pages * resource.getpagesize() + memory_bytes),
        (resource.RLIMIT_FSIZE, file_bytes),
        (resource.RLIMIT_CORE, 0),
    ):
        soft, hard = resource.getrlimit(name)
        if most < (soft if soft != resource.RLIM_INFINITY else sys.maxsize):
            resource.setrlimit(name, (most, hard))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, cpu_s)


def _over_limit(path: Path, kind: str, limit: str) -> UserError:
    return UserError(
        f"{path}: reading it takes over the limit of {limit}. It is a damaged {kind} file, or "
        "too large. Export it again, or in several parts."
    )


def _damaged(path: Path, kind: str, cause: str) -> UserError:
    return UserError(f"{path} is a damaged {kind} file, or cut short: {cause}. Export it again.")
