# A log's rows, played to a core.


cdef class RowPlayer:
    cdef Watch watch
    cdef int slots[INPUT_COUNT]
    cdef int slot_count
    cdef double long_row_s
    cdef object on_long_row
    cdef object on_row

    def __init__(self, Watch watch not None, list slots, double long_row_s, on_long_row, on_row):
        if len(slots) > INPUT_COUNT:
            raise ValueError("more columns than inputs")
        self.watch, self.slot_count = watch, len(slots)
        self.long_row_s, self.on_long_row, self.on_row = long_row_s, on_long_row, on_row
        for i, slot in enumerate(slots):
            watch.core.source_at(slot)
            self.slots[i] = slot

    def play(self, const double[::1] rows not None, double shift_s):
        cdef Core core = self.watch.core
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
            self.watch.step(time_s)
            if self.on_row is not None:
                self.on_row()
