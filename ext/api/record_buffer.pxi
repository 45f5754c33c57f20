# Everything that the core receives, and what each step decided. `take` defines a stored format:
# see emsd/common/recording/format.py before changing it.
# Offers: Kind, Tag(kind, index, detail), Bits(number, pattern), RecordBuffer

cdef enum:
    BUFFER_RECORDS = 16384  # 20 s of a usual vehicle

# What a record's index, detail and value hold.
cdef enum Kind:
    SAMPLE = 0  # the slot; the sender; in the input's unit, or NaN if invalid
    STEP = 1  # the mode; pwm_raw; the active faults' bits
    CONDITION = 2  # the fault; whether it is present; nothing
    OUTAGE = 3  # nothing; nothing; its length


cdef packed struct Tag:
    uint8_t kind  # see Kind
    uint8_t index
    uint16_t detail


cdef union Bits:
    double number
    uint64_t pattern


@cython.final
cdef class RecordBuffer:
    cdef Tag tags[BUFFER_RECORDS]
    cdef uint64_t time_steps[BUFFER_RECORDS]
    cdef double values[BUFFER_RECORDS]
    cdef int count
    cdef Bits last_time
    cdef unsigned long long faults
    cdef readonly unsigned long long faults_raised
    cdef readonly bint overflowed

    cdef void add(self, Tag tag, double time_s, double value) noexcept:
        cdef Bits time
        if self.count == BUFFER_RECORDS:
            self.overflowed = True
            return
        # The difference of the bit patterns is exact, and mostly zeros.
        time.number = time_s
        self.tags[self.count] = tag
        self.time_steps[self.count] = time.pattern - self.last_time.pattern
        self.values[self.count] = value
        self.last_time = time
        self.count += 1

    cdef void add_step(self, const State* state) noexcept:
        cdef Tag tag = Tag(STEP, state.control.modes.selected.mode, state.control.limiter.pwm_raw)
        self.add(tag, state.time_s, state.faults.active)
        self.faults_raised |= state.faults.active & ~self.faults
        self.faults = state.faults.active

    @property
    def half_full(self) -> bool:
        return self.count >= BUFFER_RECORDS // 2

    def take(self) -> bytes:
        """The records since the last call. Clears `faults_raised` and `overflowed` too."""
        cdef int count = self.count
        self.count = self.last_time.pattern = self.faults_raised = self.overflowed = 0
        return b"".join((
            (<char*>self.tags)[:count * sizeof(Tag)],
            (<char*>self.time_steps)[:count * sizeof(uint64_t)],
            (<char*>self.values)[:count * sizeof(double)],
        ))
