# cython: annotation_typing=False
"""A LIN master on a UART. Its slots run on a thread of their own, without the GIL."""

from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EAGAIN, EINTR, EIO, errno
from libc.math cimport INFINITY, ceil, floor, fmax, fmin
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memcpy
from posix.unistd cimport close, read, write

include "system/clock.pxi"
include "system/poll.pxi"
include "lin/protocol.pxi"
include "lin/uart.pxi"
include "lin/master.pxi"
