# A current that collapses, though the voltage that drove it has stayed: a sign of a loose terminal.
# Each check returns the point at which the battery would count as connected again, else NaN.
# Offers: STOPPED_C_RATE, TAPER_S, RETURNED_SHARE, CONNECTED_C_RATE, check_current_collapse,
#   check_peak_current

cdef const double COLLAPSED_SHARE = 0.55
cdef const double STOPPED_SHARE = 0.1  # what is left may be the sensor's offset
cdef const double STOPPED_C_RATE = 0.015
cdef const double STOPPED_FROM_C_RATE = 0.05  # ripple can average a full battery's current away
cdef const double MIN_COLLAPSE_C_RATE = 0.025
cdef const double TAPER_S = 30.0  # between slower rows, a current can fall by itself
cdef const double UNCHANGED_V_PER_CELL = 0.004
cdef const double MIN_V_PER_C = 0.05  # half of a new battery's ohmic resistance

cdef const double PEAK_COLLAPSED_SHARE = 0.45
cdef const double MIN_PEAK_C_RATE = 0.08
cdef const double TAPERED_SHARE = 0.7
cdef const double SAME_TOP_V_PER_CELL = 0.04  # a pulse's drop in the cable

cdef const double RETURNED_SHARE = 0.7  # of the current before
cdef const double CONNECTED_C_RATE = 0.16  # more than 0.3 ohm lets through


cdef OperatingPoint check_current_collapse(
    const Period* periods, double no_c_rate, bint no_current, bint other_sources
) noexcept nogil:
    cdef Period before = periods[2], now = periods[4]
    cdef bint stopped = no_current or fabs(before.c_rate) > STOPPED_FROM_C_RATE and (
        fabs(now.c_rate) < fmin(STOPPED_SHARE * fabs(before.c_rate), STOPPED_C_RATE)
    )
    # Another source on the posts takes over part of the current, which looks the same.
    cdef bint collapsed = stopped and fabs(before.c_rate) > 2.0 * no_c_rate or (
        not other_sources and fabs(before.c_rate - now.c_rate) > MIN_COLLAPSE_C_RATE
        and 0.0 < now.c_rate / before.c_rate < COLLAPSED_SHARE
    )
    if not (collapsed and was_steady(periods)):
        return OperatingPoint(NAN, NAN)
    if before.c_rate > 0.0 and now.cell_v > (
        before.cell_v - UNCHANGED_V_PER_CELL - MIN_V_PER_C * (before.c_rate - now.c_rate)
    ):
        return OperatingPoint(before.cell_v, RETURNED_SHARE * before.c_rate)
    if before.c_rate < 0.0 and now.cell_v < before.cell_v - STEADY_V_PER_CELL:
        return OperatingPoint(INFINITY, CONNECTED_C_RATE)
    return OperatingPoint(NAN, NAN)


cdef OperatingPoint check_peak_current(
    const Period* periods, const Chemistry* chemistry, bint no_current, bint other_sources
) noexcept nogil:
    """Under a pulsing load. Back at its former mean voltage, a battery takes at least its former
    mean current for a moment."""
    cdef Period before = periods[2], now = periods[4]
    cdef OperatingPoint mean = mean_earlier(periods)
    cdef double c_rate = mean.current_a if isnan(mean.current_a) else fmin(
        mean.current_a, before.high_c_rate
    )
    # The inrush after a rise in voltage tapers as fast, on a full battery.
    cdef bint settled = (
        before.high_c_rate > TAPERED_SHARE * fmax(periods[0].high_c_rate, periods[1].high_c_rate)
        and top_v(before) - top_v(periods[0]) < SAME_TOP_V_PER_CELL / 2.0
        and fabs(top_v(periods[0]) - top_v(now)) < SAME_TOP_V_PER_CELL
        and fabs(top_v(before) - top_v(now)) < SAME_TOP_V_PER_CELL
    )
    if (
        (c_rate > MIN_COLLAPSE_C_RATE if no_current
         else c_rate > MIN_PEAK_C_RATE and settled and not other_sources)
        and now.high_c_rate < PEAK_COLLAPSED_SHARE * c_rate
        and top_v(now) > fmax(mean.voltage_v, chemistry.on_charge_v) - UNCHANGED_V_PER_CELL
    ):
        return OperatingPoint(now.high_v, RETURNED_SHARE * c_rate)
    return OperatingPoint(NAN, NAN)
