# A battery temperature that is valid on the wire, and wrong.
# Offers: Probe(good_c, good_s, jumped_c), check_temperature

# A battery is tens of kilograms of lead and water.
cdef const double TEMP_JUMP_K = 10.0
cdef const double TEMP_RATE_K_PER_S = 0.25 / 60.0
cdef const double STUCK_WITHIN_K = 3.0
# An open or shorted probe reads beyond these. Between them, a value that stays is accepted at last:
# soon where that lowers the voltage.
cdef const double OPEN_PROBE_C = -30.0
cdef const double SHORTED_PROBE_C = 75.0
cdef const double MAX_FALL_TO_OPEN_K = 40.0
cdef const double WARMER_ACCEPTED_S = 60.0
cdef const double COLDER_ACCEPTED_S = 600.0


cdef struct Probe:
    double good_c  # the last accepted value
    double good_s  # since then
    double jumped_c  # NaN unless a jump is being refused
    double jumped_s  # for which it has stayed


cdef void check_probe(Probe* probe, double temp_c, double span_s) noexcept nogil:
    """An open probe jumps to a cold value and stays there. A cold battery warms in use."""
    cdef double moved_k = fabs(temp_c - probe.jumped_c)
    cdef bint stuck = moved_k < STUCK_WITHIN_K
    cdef bint drifted = (
        not stuck and moved_k < 2.0 * STUCK_WITHIN_K and probe.jumped_s > COLDER_ACCEPTED_S
    )
    cdef bint jumped = (
        fabs(temp_c - probe.good_c) > TEMP_JUMP_K + TEMP_RATE_K_PER_S * probe.good_s
        or temp_c < OPEN_PROBE_C and probe.good_c - temp_c > MAX_FALL_TO_OPEN_K
    )
    probe.jumped_s = on_delay_s(probe.jumped_s, stuck, span_s)
    cdef bint soon = temp_c > probe.good_c or probe.good_c > SHORTED_PROBE_C
    cdef bint outlasted = OPEN_PROBE_C < temp_c < SHORTED_PROBE_C and probe.jumped_s > (
        WARMER_ACCEPTED_S if soon else COLDER_ACCEPTED_S
    )
    if outlasted or drifted or not (stuck or jumped):
        probe[0] = Probe(temp_c, 0.0, NAN, 0.0)
    elif not stuck:
        probe.jumped_c = temp_c


cdef void check_temperature(Probe* probe, Channel* temperature, double dt_s) noexcept nogil:
    probe.good_s += dt_s
    if temperature.fresh:
        check_probe(probe, temperature.value, temperature.span_s)
    if not isnan(probe.jumped_c):
        invalidate(temperature)
    if temperature.mapped:
        temperature.last_valid = probe.good_c  # it outlives a restart
