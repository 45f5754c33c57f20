"""Under real-time scheduling, keeping helper threads and processes out of the tick's way."""

import os
from contextlib import suppress


def is_real_time() -> bool:
    return os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR)


def lower_thread_priority() -> None:
    """For this thread. It stays above ordinary processes, or it could starve holding the GIL."""
    if is_real_time():
        with suppress(OSError):
            os.sched_setparam(0, os.sched_param(max(os.sched_getparam(0).sched_priority - 1, 1)))


def spawn_at_normal_priority(command: list[str], fd: int, as_fd: int) -> int:
    """The call waits for the exec, so until then the child must not queue behind other work."""
    actions = [(os.POSIX_SPAWN_DUP2, fd, as_fd)]
    if not is_real_time():
        return os.posix_spawn(command[0], command, os.environ, file_actions=actions)
    lowest = (None, os.sched_param(1))
    pid = os.posix_spawn(command[0], command, os.environ, file_actions=actions, scheduler=lowest)
    os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
    return pid
