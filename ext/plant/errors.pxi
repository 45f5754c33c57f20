# Voltage less target over the scored steps of a phase.

cdef const double SETTLED_V = 0.11  # one PWM step of the bus
cdef const double BIN_V = 0.1
HISTOGRAM_BIN_V = BIN_V


@cython.final
cdef class PhaseErrors:
    cdef readonly long steps
    cdef readonly long unsettled_steps
    cdef readonly double period_s
    cdef readonly double true_sum_v
    cdef readonly double measured_sum_v
    cdef readonly dict histogram

    def __init__(self):
        self.histogram = {}

    cdef void add(self, double measured_v, double true_v, double period_s):
        self.steps += 1
        self.period_s = period_s
        self.true_sum_v += true_v
        if not fabs(measured_v) <= SETTLED_V:
            self.unsettled_steps = self.steps
        if not isnan(measured_v):
            self.measured_sum_v += measured_v
            index = <object><long>rint(measured_v / BIN_V)
            self.histogram[index] = self.histogram.get(index, 0) + 1
