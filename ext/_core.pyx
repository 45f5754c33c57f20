"""The control core: samples and time in, decisions out. No I/O, no clock, no allocation.

NaN means unknown throughout. Every comparison with NaN is false, and the code relies on it.
"""

from libc.math cimport INFINITY, NAN, ceil, exp, fabs, floor, fmax, fmin, isfinite, isnan
from libc.string cimport memset

include "core/numeric.pxi"
include "core/params.pxi"
include "core/inputs.pxi"
include "core/feedback.pxi"
include "core/power.pxi"
include "core/counters.pxi"
include "core/counting_soc.pxi"
include "core/regulator.pxi"
include "core/limiter.pxi"
include "core/strategy.pxi"
include "core/faults.pxi"
include "core/step.pxi"
include "core/api.pxi"
