"""Limits on the time and memory that parsing one DBC or LDF may take, whatever is in it."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from time import thread_time

from emsd.common import limits
from emsd.common.errors import UserError

CHECK_PERIOD_S = 0.05
# A fixed loop, and a little more than the time that a desktop computer takes for it.
REFERENCE_ROUNDS = 200_000
REFERENCE_S = 0.05


class ParserLimitError(UserError):
    pass


class _Interrupt(BaseException):
    """Not an Exception, which the parsers would catch and call a syntax error."""


@contextmanager
def parser_limits(path: Path, text: str) -> Iterator[None]:
    """Only the main thread can be interrupted, and emsd parses on no other."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    start_s, start_bytes = thread_time(), _resident_bytes()
    limit_s = limits.PARSER_CPU_S + limits.PARSER_CPU_S_PER_MIB * len(text) / limits.MIB
    no_memory = f"{limits.in_words(limits.MAX_PARSER_BYTES)} of memory"

    def check(*_: object) -> None:
        used_s = thread_time() - start_s
        try:
            if _resident_bytes() - start_bytes > limits.MAX_PARSER_BYTES:
                raise _Interrupt(no_memory)
            if used_s > limit_s and used_s > limit_s * slowness():
                raise _Interrupt(f"{limit_s * slowness():.0f} s of processor time")
        finally:  # Python swallows an interrupt that lands in a finalizer
            signal.setitimer(signal.ITIMER_VIRTUAL, CHECK_PERIOD_S)

    previous = signal.signal(signal.SIGVTALRM, check)
    try:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, CHECK_PERIOD_S)
            yield
        finally:
            signal.signal(signal.SIGVTALRM, signal.SIG_IGN)  # or a late check would set it again
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    except (_Interrupt, MemoryError) as error:
        raise ParserLimitError(
            f"{path}: reading it takes over the limit of {str(error) or no_memory}. "
            "If it is the right file, remove what emsd does not need."
        ) from None
    finally:
        signal.signal(signal.SIGVTALRM, previous)


def _resident_bytes() -> int:
    try:
        pages = int(Path("/proc/self/statm").read_bytes().split()[1])
    except OSError:  # a chroot with no /proc must still load its config
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE")


@cache
def slowness() -> float:
    """A slow gateway gets more time, so that it accepts the files that a desktop does."""
    start_s = thread_time()
    for number in range(REFERENCE_ROUNDS):
        str(number).isdigit()
    return max((thread_time() - start_s) / REFERENCE_S, 1)
