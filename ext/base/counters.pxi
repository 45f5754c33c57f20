# The charge that has flowed, and the Ah counters (Jonsson and Sundström 2006, section 5.3).
# Offers: Flow(current_a, duration_s), flow_since, charge_ah, counters_step

cdef struct Flow:
    double current_a
    double duration_s  # 0 where no current is known


cdef Flow flow_since(const Channel* current, double last_step_s, double dt_s) noexcept nogil:
    """A log's row describes the interval that it ends; a live sample holds until the next."""
    if is_logged(current):
        # It reaches back over rows with no current, but not over one where it was unknown.
        if current.fresh:
            return Flow(current.value, dt_s if isnan(current.held) else current.span_s)
    elif not isnan(current.held):
        return Flow(current.held, fmax(current.held_until_s - last_step_s, 0.0))
    return Flow(0.0, 0.0)


cdef inline double charge_ah(Flow flow) noexcept nogil:
    return flow.current_a * flow.duration_s / SECONDS_PER_HOUR


cdef void counters_step(Counters* counters, Flow flow, bint accessory) noexcept nogil:
    cdef double in_ah = fmax(charge_ah(flow), 0.0)
    cdef double out_ah = fmax(-charge_ah(flow), 0.0)
    counters.in_ah += in_ah
    counters.out_ah += out_ah
    if accessory:
        counters.accessory_in_ah += in_ah
        counters.accessory_out_ah += out_ah
