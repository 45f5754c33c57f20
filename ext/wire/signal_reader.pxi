# From one signal of a frame to a sample for the core, with a count of what became of each frame.

cdef enum:
    SENDERS = 256
    READING_COUNT = 9

cpdef enum Reading:
    VALID
    ACCUMULATED  # into a rate whose window is still open
    NOT_SELECTED
    SIGNAL_ABSENT
    COUNTER_STUCK
    FLAGGED_INVALID
    NOT_AVAILABLE
    UNLISTED_VALUE
    OUT_OF_RANGE


cdef class Converter:
    """Makes the raw value that the core gets from the signal's own."""

    def __init__(self):
        """This one changes nothing."""

    cdef object convert(
        self, double raw, const uint8_t* data, int length, double time_s, int sender
    ):
        """None if there is no new sample."""
        return raw


@cython.final
cdef class RangeSwitch(Converter):
    """Another signal says by how much to multiply the value. At `zero_raw`, that is 0."""
    cdef Field flag
    cdef dict scales
    cdef double zero_raw

    def __init__(self, Field flag not None, scales: Sequence[float], double zero_raw):
        self.flag, self.scales, self.zero_raw = flag, dict(enumerate(scales)), zero_raw

    cdef object convert(
        self, double raw, const uint8_t* data, int length, double time_s, int sender
    ):
        cdef double flag = self.flag.value(data) if self.flag.is_in(data, length) else NAN
        return self.zero_raw + (raw - self.zero_raw) * self.scales.get(flag, NAN)


@cython.final
cdef class RollingCount(Converter):
    """The counts per second. One frame's step would be too coarse, and its time too uncertain."""
    cdef double rollover, window_s, timeout_s
    cdef dict windows  # by sender: the start, the sum so far, and the last count with its time

    def __init__(self, double rollover, double window_s, double timeout_s):
        self.rollover, self.window_s, self.timeout_s = rollover, window_s, timeout_s
        self.windows = {}

    cdef object convert(
        self, double raw, const uint8_t* data, int length, double time_s, int sender
    ):
        if raw >= self.rollover:
            return NAN
        cdef double start_s, total, last, last_s
        start_s, total, last, last_s = self.windows.get(sender, (NAN, NAN, NAN, -INFINITY))
        if time_s - last_s > self.timeout_s:  # it may have rolled over unseen
            start_s, total, last = time_s, 0.0, raw
        total += raw - last + self.rollover * (raw < last)
        if time_s - start_s < self.window_s:
            self.windows[sender] = start_s, total, raw, time_s
            return None
        self.windows[sender] = time_s, 0.0, raw, time_s
        return total / (time_s - start_s)


@cython.final
cdef class SignalReader:
    """One signal of the frames whose id, under `mask`, is `frame_id`, for a slot of the core."""
    cdef uint32_t frame_id
    cdef uint32_t mask
    cdef bint extended
    cdef int slot
    cdef Field signal
    cdef tuple flags
    cdef Field counter
    cdef dict values
    cdef tuple selection
    cdef double highest_raw  # any higher is J1939's "error" or "not available"
    cdef Converter converter
    cdef double last_counts[SENDERS]
    cdef long long reading_counts[READING_COUNT]
    cdef readonly Reading reading  # of the last frame
    cdef readonly long long error_count  # of those NOT_AVAILABLE that said "error"
    cdef readonly double rejected_raw  # the last that was out of range or unlisted
    # Is told the time, the raw value, the data and the sender of each valid sample.
    cdef public object on_valid  # type: Callable[[tuple[float, float, bytes, int]], None] | None

    def __init__(
        self, uint32_t frame_id, uint32_t mask, bint extended, int slot, Field signal not None,
        flags: Iterable[Field], Field counter, values: dict[float, int] | None,
        selection: Iterable[tuple[Field, int]] = (), double highest_raw=INFINITY,
        Converter converter=None,
    ):
        self.frame_id, self.mask, self.extended, self.slot = frame_id, mask, extended, slot
        self.signal, self.flags, self.counter, self.values = signal, tuple(flags), counter, values
        self.selection, self.highest_raw, self.converter = tuple(selection), highest_raw, converter
        self.rejected_raw = NAN
        for sender in range(<int>SENDERS):
            self.last_counts[sender] = NAN

    def counts(self) -> dict[Reading, int]:
        return {Reading(i): self.reading_counts[i] for i in range(<int>READING_COUNT)}

    cdef int read(self, post, const uint8_t* data, int length, double time_s, int sender) except -1:
        self.reading = <Reading>self.sample(post, data, length, time_s, sender)
        self.reading_counts[<int>self.reading] += 1
        return 0

    cdef int sample(
        self, post, const uint8_t* data, int length, double time_s, int sender
    ) except -1:
        cdef Field other
        cdef bint flagged = False
        cdef double count
        for other, wanted in self.selection:
            if not other.is_in(data, length) or other.value(data) != wanted:
                return NOT_SELECTED
        if not self.signal.is_in(data, length):
            return SIGNAL_ABSENT
        if self.counter is not None:
            # A sender that repeats itself has nothing new, and its sample ages.
            count = self.counter.value(data) if self.counter.is_in(data, length) else NAN
            if isnan(count) or count == self.last_counts[sender]:
                return COUNTER_STUCK
            self.last_counts[sender] = count
        for other in self.flags:
            flagged = flagged or not other.is_in(data, length) or other.value(data) != 0.0

        cdef double own_raw = self.signal.value(data)
        cdef bint available = own_raw <= self.highest_raw
        raw = own_raw if available else NAN
        if self.values is not None:
            raw = self.values.get(own_raw, NAN)
        elif self.converter is not None and available and not flagged:
            raw = self.converter.convert(own_raw, data, length, time_s, sender)
            if raw is None:
                return ACCUMULATED
        if post(self.slot, raw, time_s, flagged, sender):
            if self.on_valid is not None:
                self.on_valid((time_s, raw, data[:length], sender))
            return VALID
        if not (flagged or available):  # "not available" has all ones in its highest byte
            self.error_count += own_raw < 2.0 ** self.signal.width * 255.0 / 256.0 and (
                own_raw < 2.0 ** self.signal.width - 1.0
            )
        if flagged or not available:
            return FLAGGED_INVALID if flagged else NOT_AVAILABLE
        self.rejected_raw = own_raw if self.values is not None else raw
        return OUT_OF_RANGE if self.values is None else UNLISTED_VALUE
