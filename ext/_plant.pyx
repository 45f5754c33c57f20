"""The simulated vehicle's electrics. It shares no code or constants with the core."""

from libc.math cimport NAN, exp, fabs, fmax, fmin, isnan, pow, round

include "plant/battery.pxi"
include "plant/alternator.pxi"
include "plant/sensor.pxi"
include "plant/vehicle.pxi"
