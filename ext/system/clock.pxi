# Times as seconds.

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef inline double seconds_on(int clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + now.tv_nsec * 1e-9


cdef inline void set_seconds(timespec* spec, double seconds) noexcept nogil:
    spec.tv_sec = <long>seconds
    spec.tv_nsec = <long>((seconds - spec.tv_sec) * 1e9)
