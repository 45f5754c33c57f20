# cython: annotation_typing=False
"""From a bus's bytes to the core's inputs, and from a frame to the bus, at every tick.

The libraries read the DBC and LDF files and open the ports. Their own decoding and I/O would be
most of the daemon's CPU.
"""

cimport cython
from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EAGAIN, EINTR, EIO, errno
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy, memset
from posix.ioctl cimport ioctl
from posix.unistd cimport read, write

include "system/poll.pxi"
include "wire/field.pxi"
include "wire/signal_reader.pxi"
include "wire/decoder.pxi"
include "wire/link.pxi"
include "wire/socketcan.pxi"
include "wire/slcan.pxi"
