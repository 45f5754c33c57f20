"""The simulated vehicle. It shares no code or constants with the core."""

from libc.math cimport (
    M_PI, NAN, ceil, cos, exp, fabs, fmax, fmin, isnan, log, pow, remainder, round, sin, sqrt
)

include "plant/battery.pxi"
include "plant/alternator.pxi"
include "plant/engine.pxi"
include "plant/sensor.pxi"
include "plant/vehicle.pxi"
include "plant/powertrain.pxi"
include "plant/ledger.pxi"
include "plant/drive.pxi"
