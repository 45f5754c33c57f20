# cython: annotation_typing=False
"""A Linux timerfd. It wakes the event loop several times more punctually than asyncio's timers."""

from cpython.exc cimport PyErr_CheckSignals, PyErr_SetFromErrno
from libc.stdint cimport uint64_t
from posix.time cimport itimerspec
from posix.unistd cimport close, read

cdef extern from "sys/timerfd.h" nogil:
    enum:
        CLOCK_BOOTTIME
        TFD_CLOEXEC
        TFD_NONBLOCK
        TFD_TIMER_ABSTIME
    int timerfd_create(int clock, int flags)
    int timerfd_settime(int fd, int flags, const itimerspec* new, itimerspec* old)

include "system/clock.pxi"
include "system/poll.pxi"

cdef enum:
    KEPT_DELAYS = 4096  # 20 s of ticks


def suspended_s() -> float:
    """The time spent suspended since the boot, which the monotonic clock leaves out."""
    return seconds_on(CLOCK_BOOTTIME) - seconds_on(CLOCK_MONOTONIC)


cdef class Delays:
    cdef float delays_s[KEPT_DELAYS]
    cdef unsigned long long count

    cpdef void add(self, double delay_s) noexcept:
        self.delays_s[self.count % KEPT_DELAYS] = delay_s
        self.count += 1

    def quantile_s(self, double share) -> float | None:
        """By bisection, to a microsecond. A sort would hold up the tick ten times as long."""
        cdef int i, under, kept = min(self.count, <unsigned long long>KEPT_DELAYS)
        cdef float middle_s, low_s = 0.0, high_s = 0.0
        for i in range(kept):
            high_s = max(high_s, self.delays_s[i])
        while high_s - low_s > 1e-6 * (1.0 + high_s):
            middle_s, under = (low_s + high_s) / 2.0, 0
            for i in range(kept):
                under += self.delays_s[i] <= middle_s
            low_s, high_s = (low_s, middle_s) if under >= share * kept else (middle_s, high_s)
        return high_s if kept else None


cdef class Ticker:
    """Absolute deadlines. Missed ticks are counted and skipped."""
    cdef int fd
    cdef readonly unsigned long long ticks
    cdef readonly unsigned long long missed
    cdef readonly Delays lateness  # from the first deadline that a tick serves
    cdef double deadline_s
    cdef double period_s

    def __init__(self):
        self.lateness = Delays()
        self.fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)
        if self.fd < 0:
            PyErr_SetFromErrno(OSError)

    def restart(self, double now_s, double period_s):
        cdef itimerspec spec
        self.deadline_s, self.period_s = now_s + period_s, period_s
        set_seconds(&spec.it_value, self.deadline_s)
        set_seconds(&spec.it_interval, period_s)
        if timerfd_settime(self.fd, TFD_TIMER_ABSTIME, &spec, NULL) < 0:
            PyErr_SetFromErrno(OSError)

    def serve(self, on_tick: Callable[[], None], int other_fd, timeout_s: float | None) -> bool:
        """Wait for a deadline and call `on_tick`, or for `other_fd`. True if that is ready."""
        cdef pollfd[2] watched = [pollfd(self.fd, POLLIN, 0), pollfd(other_fd, POLLIN, 0)]
        cdef timespec timeout
        cdef const timespec* limit = NULL
        if timeout_s is not None:
            set_seconds(&timeout, max(timeout_s, 0.0))
            limit = &timeout
        with nogil:
            ppoll(watched, 2, limit, NULL)  # a signal ends the wait, and that is all it should do
        if watched[0].revents and self.acknowledge():
            on_tick()
        PyErr_CheckSignals()
        return watched[1].revents != 0

    cdef bint acknowledge(self) noexcept:
        cdef uint64_t deadlines = 0
        cdef double now_s = seconds_on(CLOCK_MONOTONIC)
        if read(self.fd, &deadlines, sizeof(deadlines)) < 0:
            return False
        self.lateness.add(now_s - self.deadline_s)
        self.deadline_s += deadlines * self.period_s
        self.ticks += 1
        self.missed += deadlines - 1
        return True

    def close(self):
        close(self.fd)
