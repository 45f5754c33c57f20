"""Giving the tick precedence: over the event loop's other work, and over threads and processes.

As an ordinary reader, the tick would wait for asyncio's own bookkeeping. With cold caches that is
twice as long as the kernel takes to wake the process.
"""

import asyncio
import os
import selectors
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from emsd.daemon._timer import Ticker


class _Selector(selectors.EpollSelector):
    tick: tuple[Ticker, Callable[[], None]] | None = None
    loop_has_work = False

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """Most ticks give the event loop nothing to do, so it is not woken for them."""
        if self.tick is None:
            return super().select(timeout)
        (ticker, on_tick), fd = self.tick, self.fileno()
        self.loop_has_work = False
        end_s = monotonic() + (timeout or 0)
        while not ticker.serve(on_tick, fd, timeout):
            if timeout is not None:
                timeout = end_s - monotonic()
            if self.loop_has_work or (timeout is not None and timeout <= 0):
                return []
        return super().select(0)


class TickLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._tick_selector = _Selector()
        super().__init__(self._tick_selector)

    def call_soon(self, *arguments: Any, **options: Any) -> asyncio.Handle:  # type: ignore[override]
        self._tick_selector.loop_has_work = True
        return super().call_soon(*arguments, **options)

    def call_at(self, *arguments: Any, **options: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        self._tick_selector.loop_has_work = True
        return super().call_at(*arguments, **options)

    def start_ticking(self, ticker: Ticker, on_tick: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                on_tick()
            except Exception as error:  # as for any other callback
                self.call_exception_handler({"message": "the tick failed", "exception": error})

        self._tick_selector.tick = ticker, guarded

    def stop_ticking(self) -> None:
        self._tick_selector.tick = None


def is_real_time() -> bool:
    return os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR)


def lower_thread_priority() -> None:
    """For this thread. It stays above ordinary processes, or it could starve holding the GIL."""
    if is_real_time():
        with suppress(OSError):
            os.sched_setparam(0, os.sched_param(max(os.sched_getparam(0).sched_priority - 1, 1)))


def spawn_at_normal_priority(
    command: list[str], environment: dict[str, str], fd: int, as_fd: int
) -> int:
    """The call waits for the exec, so until then the child must not queue behind other work."""
    # These may be sent to the whole unit or process group, and are meant for the daemon.
    spawn = partial(
        os.posix_spawn,
        command[0],
        command,
        environment,
        file_actions=[(os.POSIX_SPAWN_DUP2, fd, as_fd)],
        setsigmask=[signal.SIGHUP, signal.SIGINT],
    )
    if not is_real_time():
        return spawn()
    pid = spawn(scheduler=(None, os.sched_param(1)))
    os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
    return pid
