# cython: annotation_typing=False
"""The simulated vehicle, and the loop that joins it to a core.

The vehicle shares no code or constants with the core.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, ceil, cos, exp, fabs, floor, fmod, isnan, log, pow, remainder, rint,
    round, sin, sqrt,
)
from libc.string cimport memset

from emsd._core import Core, Mode, Reason, SensorMode
from emsd.tools.simulator.injected_faults import InjectedFault


# C's own are library calls on x86, and a step makes dozens.
cdef inline double fmin(double a, double b) noexcept nogil:
    return b if b < a or isnan(a) else a


cdef inline double fmax(double a, double b) noexcept nogil:
    return b if b > a or isnan(a) else a


include "declared_plant.pxi"  # written by ext/declare.py
include "plant/block.pxi"
include "plant/battery.pxi"
include "plant/alternator.pxi"
include "plant/engine.pxi"
include "plant/circuit.pxi"
include "plant/vehicle.pxi"
include "plant/powertrain.pxi"
include "plant/drive_totals.pxi"
include "plant/drive.pxi"

include "plant/injected_faults.pxi"
include "plant/sensor.pxi"
include "plant/observer.pxi"
include "plant/wear.pxi"
include "plant/rig.pxi"
include "plant/sampler.pxi"
include "plant/loop.pxi"
