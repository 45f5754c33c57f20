# The battery's mean voltage and current over a period.

cdef struct OperatingPoint:
    double voltage_v
    double current_a


cdef struct Average:
    double sum_vs
    double sum_as
    double sum_a2s
    double span_s


cdef inline void average_add(
    Average* average, double voltage_v, double current_a, double dt_s
) noexcept nogil:
    average.sum_vs += voltage_v * dt_s
    average.sum_as += current_a * dt_s
    average.sum_a2s += square(current_a) * dt_s
    average.span_s += dt_s


cdef inline double rms_current_a(const Average* average) noexcept nogil:
    return sqrt(average.sum_a2s / average.span_s)


cdef inline OperatingPoint average_take(Average* average) noexcept nogil:
    """The means so far. The next period begins."""
    cdef OperatingPoint mean = OperatingPoint(
        average.sum_vs / average.span_s, average.sum_as / average.span_s
    )
    average[0] = Average(0.0, 0.0, 0.0, 0.0)
    return mean
