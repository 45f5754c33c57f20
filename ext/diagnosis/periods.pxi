# The battery's voltage and current over the last few periods: their means, how much they swung,
# and whether they swung together.
# Offers: PERIOD_S, FOLLOWING_CORRELATION, STEADY_V_PER_CELL, Period(cell_v, c_rate, deviation_v,
#   deviation_c_rate, correlation, high_v, high_c_rate), Periods(ended, correlation),
#   unknown_period, periods_restart, periods_step, top_v, mean_earlier, was_steady

cdef enum:
    EARLIER_PERIODS = 3
    PERIODS = 5  # the earlier ones, one that may have a step in it, and the newest

cdef const double PERIOD_S = 2.0
cdef const double FOLLOWING_CORRELATION = 0.7  # from here, the current follows the voltage
cdef const double STEADY_CURRENT_SHARE = 0.2
cdef const double STEADY_V_PER_CELL = 0.012


cdef struct Period:
    double cell_v, c_rate  # the means
    double deviation_v, deviation_c_rate  # standard deviations, the first per cell
    double correlation  # of the two
    double high_v, high_c_rate  # the maxima


cdef struct Periods:
    Moments cell_v, c_rate, product  # of the period in progress
    OperatingPoint highest  # in that period
    Period ended[PERIODS]  # the oldest first
    double correlation  # their mean, to which an unknown one adds nothing


cdef inline Period unknown_period() noexcept nogil:
    return Period(NAN, NAN, NAN, NAN, NAN, NAN, NAN)


cdef void periods_restart(Periods* periods) noexcept nogil:
    cdef int i
    periods.cell_v = periods.c_rate = periods.product = Moments(0.0, 0.0, 0.0)
    periods.highest, periods.correlation = OperatingPoint(NAN, NAN), 0.0
    for i in range(<int>PERIODS):
        periods.ended[i] = unknown_period()


cdef bint periods_step(Periods* periods, double cell_v, double c_rate, double dt_s) noexcept nogil:
    """True when a period has ended."""
    cdef int i
    moments_add(&periods.cell_v, cell_v, dt_s)
    moments_add(&periods.c_rate, c_rate, dt_s)
    moments_add(&periods.product, cell_v * c_rate, dt_s)
    periods.highest = OperatingPoint(
        fmax(periods.highest.voltage_v, cell_v), fmax(periods.highest.current_a, c_rate)
    )
    if periods.cell_v.span_s < PERIOD_S - 1e-6:
        return False
    for i in range(<int>PERIODS - 1):
        periods.ended[i] = periods.ended[i + 1]
    cdef Period period = Period(
        mean_of(periods.cell_v), mean_of(periods.c_rate),
        deviation_of(periods.cell_v), deviation_of(periods.c_rate), 0.0,
        periods.highest.voltage_v, periods.highest.current_a,
    )
    cdef double spread = period.deviation_v * period.deviation_c_rate
    if spread > 0.0:
        period.correlation = (mean_of(periods.product) - period.cell_v * period.c_rate) / spread
    periods.ended[4], periods.correlation = period, 0.0
    for i in range(<int>PERIODS):
        periods.correlation += known_or(periods.ended[i].correlation, 0.0) / <int>PERIODS
    periods.cell_v = periods.c_rate = periods.product = Moments(0.0, 0.0, 0.0)
    periods.highest = OperatingPoint(NAN, NAN)
    return True


cdef inline double top_v(Period period) noexcept nogil:
    """Between the pulses of a load. One high sample does not raise it."""
    return fmin(period.high_v, period.cell_v + period.deviation_v)


cdef OperatingPoint mean_earlier(const Period* periods) noexcept nogil:
    """Of the earlier periods. The oldest may be unknown."""
    cdef OperatingPoint total = OperatingPoint(0.0, 0.0)
    cdef int i, first = isnan(periods[0].cell_v)
    cdef double count = <int>EARLIER_PERIODS - first
    for i in range(first, <int>EARLIER_PERIODS):
        total.voltage_v += periods[i].cell_v
        total.current_a += periods[i].c_rate
    return OperatingPoint(total.voltage_v / count, total.current_a / count)


cdef bint was_steady(const Period* periods) noexcept nogil:
    cdef int i, steady = 0
    for i in range(2):
        steady += (
            fabs(periods[i].c_rate / periods[2].c_rate - 1.0) < STEADY_CURRENT_SHARE
            and fabs(periods[i].cell_v - periods[2].cell_v) < STEADY_V_PER_CELL
        )
    return steady == 2
