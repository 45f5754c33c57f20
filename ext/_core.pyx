# cython: annotation_typing=False
"""The control core: samples and time in, decisions out. No I/O, no clock, no allocation.

NaN means unknown throughout. A plain comparison holds only between known values. Where an unknown
must pass a test, the code says so: with isnan, or with a helper such as at_least_or_nan.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, NAN, asinh, ceil, exp, fabs, floor, hypot, isfinite, isnan, log, pow, sqrt,
)
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

include "declared_names.pxi"  # written by ext/declare.py
include "base/numeric.pxi"
include "base/averages.pxi"
include "declared_settings.pxi"  # this too

include "base/inputs.pxi"
include "base/feedback.pxi"
include "base/power.pxi"
include "base/faults.pxi"

include "estimation/temperatures.pxi"
include "estimation/battery_sample.pxi"
include "estimation/battery_model.pxi"
include "estimation/full_empty.pxi"
include "estimation/coulomb_counter.pxi"
include "estimation/kalman.pxi"
include "estimation/soc_voltage.pxi"
include "estimation/soc_filter.pxi"
include "estimation/soc_recalibration.pxi"
include "estimation/soc_without_current.pxi"
include "estimation/battery_state.pxi"
include "estimation/crank_capture.pxi"
include "estimation/crank_analysis.pxi"
include "estimation/crank_model.pxi"
include "estimation/crank_health.pxi"
include "estimation/history.pxi"
include "declared_stored.pxi"  # written by ext/declare.py, with the sizes of the files above
include "estimation/start_forecast.pxi"
include "estimation/control_inputs.pxi"

include "diagnosis/ripple.pxi"
include "diagnosis/external_source.pxi"
include "diagnosis/periods.pxi"
include "diagnosis/current_collapse.pxi"
include "diagnosis/impedance_jump.pxi"
include "diagnosis/connection.pxi"
include "diagnosis/ocv.pxi"
include "diagnosis/shorted_cell.pxi"
include "diagnosis/runaway.pxi"
include "diagnosis/mismatch.pxi"
include "diagnosis/imbalance.pxi"
include "diagnosis/soc_check.pxi"
include "diagnosis/start_alarm.pxi"
include "diagnosis/diagnosis.pxi"
include "diagnosis/verdict.pxi"

include "control/charging.pxi"
include "control/generator.pxi"
include "control/driving.pxi"
include "control/recuperation.pxi"
include "control/enable_conditions.pxi"
include "control/economy.pxi"
include "control/efficient_charge.pxi"
include "control/load_model.pxi"
include "control/least_cost.pxi"
include "control/connection_test.pxi"
include "control/modes.pxi"
include "control/demand.pxi"
include "control/current_control.pxi"
include "control/prediction.pxi"
include "control/fixed_pid.pxi"
include "control/anti_windup.pxi"
include "control/regulator.pxi"
include "control/oscillation.pxi"
include "control/discharge.pxi"
include "control/supervisor.pxi"
include "control/limiter.pxi"
include "control/loads.pxi"
include "control/control.pxi"

include "safety/voltage_checks.pxi"
include "safety/current_checks.pxi"
include "safety/temperature_checks.pxi"
include "safety/sensor_checks.pxi"
include "safety/generator_checks.pxi"
include "safety/conditions.pxi"
include "safety/parking.pxi"

include "core/step.pxi"
include "core/stored.pxi"
include "core/report.pxi"

include "api/record_buffer.pxi"
include "api/checkpoint.pxi"
include "api/core.pxi"
include "api/runner.pxi"
include "api/players.pxi"
include "api/open_loop.pxi"
