# A CAN log's frames, played to a core on a time that counts from the first and never goes back.

from cpython.exc cimport PyErr_CheckSignals

cdef const double CAN_ROWS_PER_S = 10.0
cdef const double OUT_OF_ORDER_S = 1e-5
cdef const int MAX_CHANNELS_NAMED = 16


cdef class FramePlayer:
    cdef Watch watch
    cdef object receive
    cdef object on_row
    cdef double longest_step_back_s
    cdef double longest_gap_s
    cdef double zero_s  # the log's own time at our time zero
    cdef double time_s
    # Of the last log.
    cdef readonly long long frames
    cdef readonly long long rows
    cdef readonly long long clock_steps
    cdef readonly long long out_of_order
    cdef readonly set channels

    def __init__(
        self, Watch watch not None, receive, on_row, double longest_step_back_s,
        double longest_gap_s,
    ):
        self.watch, self.receive, self.on_row = watch, receive, on_row
        self.longest_step_back_s, self.longest_gap_s = longest_step_back_s, longest_gap_s
        self.zero_s = NAN

    def play(self, frames, str channel):
        cdef double start_s = NAN
        self.frames = self.rows = self.clock_steps = self.out_of_order = 0
        self.channels = set()
        self.time_s = fmax(self.watch.core.state.time_s, 0.0)
        for frame in frames:
            self.advance_clock(frame.timestamp)
            self.frames += 1
            start_s = known_or(start_s, self.time_s)
            while start_s + self.rows / CAN_ROWS_PER_S < self.time_s:
                self.row(start_s + self.rows / CAN_ROWS_PER_S)
            if channel is not None and channel != str(frame.channel):
                continue
            if self.receive(frame, self.time_s):
                if len(self.channels) < MAX_CHANNELS_NAMED:
                    self.channels.add(frame.channel)
                self.watch.step(self.time_s)
        if start_s + self.rows / CAN_ROWS_PER_S <= self.time_s:
            self.row(self.time_s)
        if self.frames:
            self.watch.step(self.time_s)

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

    cdef int row(self, double time_s) except -1:
        self.watch.step(time_s)
        self.rows += 1
        if self.on_row is not None:
            self.on_row()
        return PyErr_CheckSignals()  # a gap of days is millions of rows
