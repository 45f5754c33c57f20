# Recorded samples, played to a core again.

cdef Py_ssize_t RECORD_BYTES = sizeof(Tag) + sizeof(uint64_t) + sizeof(double)


cdef class RecordPlayer:
    cdef Watch watch
    cdef double row_period_s
    cdef double next_row_s
    cdef object on_row
    cdef readonly long long steps
    cdef readonly long long differing_steps
    cdef readonly long long rows

    def __init__(self, Watch watch not None, double row_period_s, on_row):
        self.watch, self.row_period_s, self.on_row = watch, row_period_s, on_row
        self.next_row_s = -INFINITY

    def play(self, bytes records not None, list modes not None):
        cdef Py_ssize_t i, count = len(records) // RECORD_BYTES
        cdef const char* tags = records
        cdef const char* time_steps = tags + count * sizeof(Tag)
        cdef const char* values = time_steps + count * sizeof(uint64_t)
        cdef Core core = self.watch.core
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

    cdef int step(self, double time_s, int mode, uint16_t pwm_raw, double faults) except -1:
        cdef const State* state = &self.watch.core.state
        self.watch.step(time_s)
        self.steps += 1
        self.differing_steps += (
            <int>state.control.modes.selected.mode != mode
            or <uint16_t>state.control.limiter.pwm_raw != pwm_raw
            or state.faults.active != faults
        )
        time_s += self.watch.offset_s
        if time_s >= self.next_row_s:
            if self.row_period_s > 0.0:
                self.next_row_s = (floor(time_s / self.row_period_s) + 1.0) * self.row_period_s
            self.rows += 1
            if self.on_row is not None:
                self.on_row()
        return 0
