# Input validity: which samples are valid and for how long, and so which current has flowed.
# Offers: Pace, Source(input), Channel(pace, sample, mapped, fresh, value, value_time_s, span_s,
#   last_valid, held, rejected), Flow(current_a, duration_s), channel_init, validated, value_at,
#   is_logged, channel_post, channel_step, invalidate, channel_hold, channel_pass_outage,
#   flow_since, charge_ah

cpdef enum Pace:
    BROADCAST    # sent at its sender's rate
    POLLED       # read at the sensor mode's rate
    LOGGED       # a CSV column of measurements, at any spacing
    LOGGED_STATE  # a CSV column that holds until it changes
    STEPPED      # as LOGGED, from a plant whose step may shrink for good

# A logged measurement is overdue after this many of the longest gaps its column has shown.
cdef const double LOGGED_GAPS = 10.0
cdef const double STEPPED_GAP_KEPT = 0.9  # of the longest gap, at each sample
cdef const double UNUSED_POWER_MODE = 8.0


cdef struct Source:
    Input input  # that it supplies
    Pace pace  # how its samples arrive
    double scale, offset  # from the raw value to the input's unit
    double low, high  # the valid range
    double timeout_s
    int j1939_bits  # 0 where J1939's reserved values do not apply


cdef struct Channel:
    # The newest sample.
    int slot  # its source's; -1 before the first
    Pace pace
    double timeout_s
    int sender  # its CAN source address
    double sample  # NaN if it was invalid
    double sample_time_s
    double longest_gap_s  # between two samples
    bint pending  # no step has seen it yet
    # What the present step sees.
    bint mapped  # the config gives this input a source
    bint fresh  # the value is new in this step
    double value  # NaN if invalid or too old
    double value_time_s  # when it was sampled
    double span_s  # from the valid value before this one
    double last_valid  # however old
    double held  # the value at the step before
    double held_until_s  # the last moment for which that value stood
    double expiry_s  # when the value becomes too old
    long long rejected  # the count of invalid samples


cdef struct Flow:
    double current_a
    double duration_s  # 0 where no current is known


cdef void channel_init(Channel* channel) noexcept nogil:
    channel.slot = -1
    channel.sample = channel.sample_time_s = NAN
    channel.value = channel.value_time_s = channel.last_valid = channel.held = NAN


cpdef double j1939_highest_raw(int bits) noexcept nogil:
    """J1939-71 keeps the top of each range for "error" and "not available"."""
    if bits < 2:
        return INFINITY
    if bits < 8:
        return (1 << bits) - 3
    return 251.0 * (<unsigned long long>1 << (bits - 8)) - 1.0


cdef inline double validated(const Source* source, double raw, bint flagged) noexcept nogil:
    cdef double value = raw * source.scale + source.offset
    if flagged or raw > j1939_highest_raw(source.j1939_bits):
        return NAN
    if source.input == POWER_MODE and (value != floor(value) or value == UNUSED_POWER_MODE):
        return NAN
    return value if source.low <= value <= source.high else NAN


cdef double expiry_s(const Channel* channel, double period_s) noexcept nogil:
    """The time after which the newest sample is too old."""
    cdef double lifetime_s = channel.timeout_s
    if channel.pace == POLLED:
        lifetime_s += 2.0 * period_s
    elif channel.pace in (LOGGED, STEPPED) and channel.longest_gap_s > 0.0:
        lifetime_s = fmax(lifetime_s, LOGGED_GAPS * channel.longest_gap_s)
    elif channel.pace != BROADCAST:
        return INFINITY
    return channel.sample_time_s + lifetime_s


cdef inline double value_at(const Channel* channel, double time_s, double period_s) noexcept nogil:
    if isnan(channel.sample) or time_s > expiry_s(channel, period_s):
        return NAN
    return channel.sample


cdef inline bint is_logged(const Channel* channel) noexcept nogil:
    return channel.pace in (LOGGED, LOGGED_STATE, STEPPED)


cdef void channel_post(
    Channel* channel, const Source* source, int slot, int sender, double value, double time_s,
    double period_s
) noexcept nogil:
    # Several ECUs may send one PGN, most of them with "not available" in it. The sender that has
    # a valid value keeps the input until that value is withdrawn or times out.
    cdef bint held = not isnan(value_at(channel, time_s, period_s))
    if held and slot == channel.slot and sender != channel.sender:
        return
    if held and slot != channel.slot and isnan(value):
        return
    if isnan(value):
        channel.rejected += 1
    if source.pace == STEPPED:
        channel.longest_gap_s *= STEPPED_GAP_KEPT
    channel.longest_gap_s = fmax(channel.longest_gap_s, time_s - channel.sample_time_s)
    channel.slot, channel.pace, channel.timeout_s = slot, source.pace, source.timeout_s
    channel.sender = sender
    channel.sample = value
    channel.sample_time_s = time_s
    channel.pending = True


cdef void channel_step(Channel* channel, double time_s, double period_s) noexcept nogil:
    channel.held = channel.value
    channel.held_until_s = fmin(time_s, channel.expiry_s)
    channel.value = value_at(channel, time_s, period_s)
    channel.sample = channel.value  # once expired, a slower period must not revive it
    channel.fresh = channel.pending and not isnan(channel.value)
    channel.pending = False
    if channel.fresh:
        channel.span_s = fmax(channel.sample_time_s - channel.value_time_s, 0.0)
        channel.value_time_s = channel.sample_time_s
        channel.last_valid = channel.value


cdef inline void invalidate(Channel* channel) noexcept nogil:
    channel.value = NAN
    channel.fresh = False


cdef inline void channel_hold(Channel* channel, double period_s) noexcept nogil:
    """Fix how long the value stands, once the step has chosen the next period."""
    channel.expiry_s = -INFINITY if isnan(channel.value) else expiry_s(channel, period_s)


cdef inline void channel_pass_outage(Channel* channel) noexcept nogil:
    channel.sample, channel.pending = NAN, False  # after a suspend it would look new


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
