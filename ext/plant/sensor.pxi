# The reference battery sensor, with every error of Jonsson and Sundström 2006 at its limit and
# of the same sign.

cdef double CURRENT_GAIN = 1.005
cdef double VOLTAGE_GAIN = 1.002
cdef double FINE_RANGE_A = 30.0
cdef double COARSE_RANGE_A = 1000.0
cdef double TEMP_OFFSET_K = 3.0


cdef inline double quantised(double value, double resolution) noexcept nogil:
    return round(value / resolution) * resolution


cdef double sensed_v(double voltage_v, bint fine) noexcept nogil:
    return quantised(voltage_v * VOLTAGE_GAIN + (0.003 if fine else 0.030), 0.005)


cdef double sensed_a(double current_a, bint fine) noexcept nogil:
    """NaN beyond the range."""
    cdef double reading_a = current_a * CURRENT_GAIN + (0.005 if fine else 0.100)
    if fabs(reading_a) > (FINE_RANGE_A if fine else COARSE_RANGE_A):
        return NAN
    return quantised(reading_a, 0.001 if fine else 0.050)


cdef inline double sensed_c(double temp_c) noexcept nogil:
    return quantised(temp_c + TEMP_OFFSET_K, 1.0)
