# Averages of a signal: low-passed, or the mean and the standard deviation over a period.
# Offers: OperatingPoint(voltage_v, current_a), Moments(span_s), low_pass_point, moments_add,
#   moments_joined, mean_of, deviation_of

cdef struct OperatingPoint:
    double voltage_v, current_a  # in the diagnosis, per cell and as a C-rate


cdef struct Moments:  # integrals over time. All zero is the start of a period.
    double span_s
    double values  # of the value
    double squares  # of its square


cdef inline void low_pass_point(
    OperatingPoint* point, double voltage_v, double current_a, double dt_s, double lag_s
) noexcept nogil:
    cdef double share = lag_share(dt_s, lag_s)
    point.voltage_v = lag_towards(point.voltage_v, voltage_v, share)
    point.current_a = lag_towards(point.current_a, current_a, share)


cdef inline void moments_add(Moments* moments, double value, double dt_s) noexcept nogil:
    moments.span_s += dt_s
    moments.values += value * dt_s
    moments.squares += square(value) * dt_s


cdef inline Moments moments_joined(Moments a, Moments b) noexcept nogil:
    return Moments(a.span_s + b.span_s, a.values + b.values, a.squares + b.squares)


cdef inline double mean_of(Moments moments) noexcept nogil:
    return moments.values / moments.span_s


cdef inline double deviation_of(Moments moments) noexcept nogil:
    return sqrt(fmax(moments.squares / moments.span_s - square(mean_of(moments)), 0.0))
