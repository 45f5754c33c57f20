# cython: annotation_typing=False
"""A LIN master or listener on a UART. Each runs on a thread of its own, without the GIL."""

from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EAGAIN, EBUSY, EINTR, EIO, errno
from libc.math cimport INFINITY, ceil, floor, fmax, fmin
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memcmp, memcpy, strerror
from posix.unistd cimport close, read, write

include "system/clock.pxi"
include "system/poll.pxi"
include "lin/protocol.pxi"
include "lin/uart.pxi"
include "lin/node.pxi"
include "lin/master.pxi"
include "lin/listener.pxi"
