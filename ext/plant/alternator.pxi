# An alternator and the engine ECU that passes requests on to it.
# Dead time, lag and the size of the load-dump peak are from Kjelldal 2011.

cdef double DEAD_TIME_S = 0.15
cdef double LAG_S = 0.22
cdef double REQUEST_TIMEOUT_S = 0.5

# The field cannot collapse at once, so a dropped load's current goes into the battery.
cdef double FIELD_DECAY_S = 0.03
cdef double FIELD_BUILD_S = 0.25

cdef double CUT_IN_RPM = 350.0
cdef double CURRENT_RISE_RPM = 220.0

cdef enum:
    MAX_IN_FLIGHT = 256


cdef struct Alternator:
    double rated_a
    double default_v
    double current_a
    double setpoint_v
    double command_v
    double command_time_s
    double in_flight_v[MAX_IN_FLIGHT]
    double in_flight_time_s[MAX_IN_FLIGHT]
    long sent
    long arrived


cdef void alternator_request(
    Alternator* alternator, double request_v, double time_s
) noexcept nogil:
    if alternator.sent - alternator.arrived == MAX_IN_FLIGHT:
        alternator.arrived += 1
    alternator.in_flight_v[alternator.sent % MAX_IN_FLIGHT] = request_v
    alternator.in_flight_time_s[alternator.sent % MAX_IN_FLIGHT] = time_s + DEAD_TIME_S
    alternator.sent += 1


cdef void follow_requests(Alternator* alternator, double time_s, double dt_s) noexcept nogil:
    cdef int oldest
    while alternator.arrived < alternator.sent:
        oldest = alternator.arrived % MAX_IN_FLIGHT
        if alternator.in_flight_time_s[oldest] > time_s + 1e-9:
            break
        alternator.command_v = alternator.in_flight_v[oldest]
        alternator.command_time_s = alternator.in_flight_time_s[oldest]
        alternator.arrived += 1
    if isnan(alternator.command_v) or time_s - alternator.command_time_s > REQUEST_TIMEOUT_S:
        alternator.command_v = alternator.default_v
    alternator.setpoint_v += (alternator.command_v - alternator.setpoint_v) * settle(dt_s, LAG_S)


cdef double deliver(
    Alternator* alternator, double wanted_a, double engine_rpm, double dt_s
) noexcept nogil:
    """The current that the machine really gives when its regulator wants `wanted_a`."""
    cdef double limit_a = alternator.rated_a * fmax(
        1.0 - exp((CUT_IN_RPM - engine_rpm) / CURRENT_RISE_RPM), 0.0
    )
    cdef double lowest_a = alternator.current_a * exp(-dt_s / FIELD_DECAY_S)
    cdef double highest_a = alternator.current_a + alternator.rated_a * dt_s / FIELD_BUILD_S
    alternator.current_a = fmin(fmin(fmax(wanted_a, lowest_a), highest_a), limit_a)
    return alternator.current_a
