# The fast loops that play a recording, a table or a CAN log to a core.

cdef const double CAN_ROWS_PER_S = 10.0
# Silences get rows only this far, so that the frames bound the work, whatever their times say.
cdef const long long SPARE_ROWS = 100_000
cdef const long long ROWS_PER_FRAME = 20
cdef const double OUT_OF_ORDER_S = 1e-5
cdef const int MAX_CHANNELS_NAMED = 16
cdef Py_ssize_t RECORD_BYTES = sizeof(Tag) + sizeof(uint64_t) + sizeof(double)


cdef class Player:
    cdef CoreRunner runner
    cdef object on_row  # called for each row of the output, unless it is None
    cdef readonly long long rows

    cdef void end_row(self):
        self.rows += 1
        if self.on_row is not None:
            self.on_row()
        PyErr_CheckSignals()  # a gap of days is millions of rows


cdef class RecordPlayer(Player):
    """A row is the first step at or past each multiple of `row_period_s`."""

    cdef double row_period_s
    cdef double next_row_s
    cdef readonly long long steps
    cdef readonly long long differing_steps  # in their request, mode or faults, from the recording

    def __init__(
        self, CoreRunner runner not None, double row_period_s, on_row: Callable[[], None] | None
    ):
        self.runner, self.row_period_s, self.on_row = runner, row_period_s, on_row
        self.next_row_s = -INFINITY

    def play(self, bytes records not None, modes: list[int]):
        """`modes` has today's number for each recorded one. Raises ValueError or IndexError."""
        cdef Py_ssize_t i, count = len(records) // RECORD_BYTES
        cdef const char* tags = records
        cdef const char* time_steps = tags + count * sizeof(Tag)
        cdef const char* values = time_steps + count * sizeof(uint64_t)
        cdef Core core = self.runner.core
        cdef Tag tag
        cdef Bits time
        cdef uint64_t time_step = 0
        cdef double value = 0.0
        if len(records) % RECORD_BYTES:
            raise ValueError("not a whole number of records")
        time.pattern = 0
        for i in range(count):
            tag = (<const Tag*>tags)[i]
            memcpy(&time_step, time_steps + i * sizeof(uint64_t), sizeof(uint64_t))  # unaligned
            memcpy(&value, values + i * sizeof(double), sizeof(double))
            time.pattern += time_step
            if tag.kind == SAMPLE:
                core.source_at(tag.index)
                core.take(tag.index, value, time.number, tag.detail)
            elif tag.kind == STEP and isfinite(time.number):
                self.step(time.number, modes[tag.index], tag.detail, value)
            elif tag.kind == CONDITION:
                core.set_condition(tag.index, tag.detail)
            elif tag.kind == OUTAGE:
                core.pass_outage(value)
            else:
                raise ValueError("an unknown record")

    cdef void step(self, double time_s, int mode, uint16_t pwm_raw, double faults):
        cdef const State* state = &self.runner.core.state
        self.runner.step(time_s)
        self.steps += 1
        self.differing_steps += (
            <int>state.control.modes.selected.mode != mode
            or <uint16_t>state.control.limiter.pwm_raw != pwm_raw
            or state.faults.active != faults
        )
        time_s += self.runner.offset_s
        if time_s >= self.next_row_s:
            if self.row_period_s > 0.0:
                self.next_row_s = (floor(time_s / self.row_period_s) + 1.0) * self.row_period_s
            self.end_row()


cdef class RowPlayer(Player):
    """A current after a gap of over `long_row_s` goes to `on_long_row(time_s, gap_s, current)`."""

    cdef int slots[INPUT_COUNT]
    cdef int slot_count
    cdef double long_row_s
    cdef object on_long_row

    def __init__(
        self, CoreRunner runner not None, slots: list[int], double long_row_s,
        on_long_row: Callable[[float, float, float], None], on_row: Callable[[], None] | None,
    ):
        if len(slots) > INPUT_COUNT:
            raise ValueError("more columns than inputs")
        self.runner, self.slot_count = runner, len(slots)
        self.long_row_s, self.on_long_row, self.on_row = long_row_s, on_long_row, on_row
        for i, slot in enumerate(slots):
            runner.core.source_at(slot)
            self.slots[i] = slot

    def play(self, const double[::1] rows not None, double shift_s):
        """The rows lie end to end: a time, then a value for each slot. NaN is no sample."""
        cdef Core core = self.runner.core
        cdef Py_ssize_t i, width = 1 + self.slot_count
        cdef const double* row
        cdef double time_s, gap_s
        cdef int column, slot
        for i in range(rows.shape[0] // width):
            row = &rows[i * width]
            time_s = row[0] + shift_s
            gap_s = time_s - core.state.time_s
            for column in range(self.slot_count):
                slot = self.slots[column]
                if isnan(row[1 + column]):
                    continue
                if gap_s > self.long_row_s and core.sources[slot].input == BATTERY_CURRENT:
                    self.on_long_row(row[0], gap_s, row[1 + column])
                core.take(slot, validated(&core.sources[slot], row[1 + column], False), time_s, 0)
            self.runner.step(time_s)
            self.end_row()


cdef class FramePlayer(Player):
    """Steps at each frame that `receive` takes, and at each row. The time counts from the first
    frame. A step back or a gap beyond the longest is the logger's clock being set, and is skipped.
    """

    cdef object receive
    cdef double longest_step_back_s
    cdef double longest_gap_s
    cdef double zero_s  # the log's own time at our time zero
    cdef double time_s
    # These and `rows` are of the last log.
    cdef readonly long long frames
    cdef readonly long long clock_steps
    cdef readonly long long out_of_order
    cdef readonly long long skipped_rows
    # The first few that inputs came from.
    cdef readonly set channels  # type: set[object]

    def __init__(
        self, CoreRunner runner not None, receive: Callable[[Any, float], bool],
        on_row: Callable[[], None] | None, double longest_step_back_s, double longest_gap_s,
    ):
        self.runner, self.receive, self.on_row = runner, receive, on_row
        self.longest_step_back_s, self.longest_gap_s = longest_step_back_s, longest_gap_s
        self.zero_s = NAN

    def play(self, frames: Iterable[Any]):
        cdef double start_s = NAN
        self.frames = self.rows = self.clock_steps = self.out_of_order = self.skipped_rows = 0
        self.channels = set()
        self.time_s = fmax(self.runner.core.state.time_s, 0.0)
        for frame in frames:
            self.advance_clock(frame.timestamp)
            self.frames += 1
            start_s = known_or(start_s, self.time_s)
            while self.next_row_s(start_s) < self.time_s:
                if self.rows > SPARE_ROWS + ROWS_PER_FRAME * self.frames:
                    self.skip_to_last_row(start_s)
                self.runner.step(self.next_row_s(start_s))
                self.end_row()
            if self.receive(frame, self.time_s):
                if len(self.channels) < MAX_CHANNELS_NAMED:
                    self.channels.add(frame.channel)
                self.runner.step(self.time_s)
        if self.next_row_s(start_s) <= self.time_s:
            self.runner.step(self.time_s)
            self.end_row()
        if self.frames:
            self.runner.step(self.time_s)

    cdef double next_row_s(self, double start_s) noexcept:
        return start_s + (self.rows + self.skipped_rows) / CAN_ROWS_PER_S

    cdef void skip_to_last_row(self, double start_s) noexcept:
        """The silence keeps a row at its end, at which the inputs have timed out."""
        cdef double due = (self.time_s - self.next_row_s(start_s)) * CAN_ROWS_PER_S
        self.skipped_rows += <long long>fmax(due - 1.0, 0.0)

    cdef void advance_clock(self, double timestamp_s) noexcept:
        cdef double gap_s = timestamp_s - self.zero_s - self.time_s
        cdef double earliest_s = -self.longest_step_back_s if self.frames else 0.0
        if below_or_nan(gap_s, earliest_s) or gap_s > self.longest_gap_s:
            self.zero_s = timestamp_s - self.time_s
            self.clock_steps += self.frames > 0
        elif gap_s > 0.0:
            self.time_s = floor(1e6 * (self.time_s + gap_s) + 0.5) / 1e6
        elif gap_s < -OUT_OF_ORDER_S:
            self.out_of_order += 1
