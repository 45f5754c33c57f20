# A core, stepped offline: its extremes, modes, faults and cranks over every step.
# Offers: CoreRunner


cdef class CoreRunner:
    cdef readonly Core core
    cdef public double offset_s  # added to the core's times, wherever they are reported
    # The time in each mode and reason.
    cdef readonly dict selection_s  # type: dict[tuple[int, int], float]
    cdef readonly list cranks  # type: list[dict[str, float]]
    cdef readonly unsigned long long faults_seen
    cdef Outputs out
    cdef Outputs lowest
    cdef Outputs highest
    cdef ModeSelection selected
    cdef double selected_s  # NaN before the core's first step
    cdef long crank_count
    cdef long long rejected_before[INPUT_COUNT]  # by the earlier cores

    def __init__(self, Core core not None):
        self.selection_s, self.cranks = {}, []
        fill(&self.out, NAN)
        fill(&self.lowest, NAN)
        fill(&self.highest, NAN)
        self.core, self.selected_s, self.crank_count = core, NAN, core.state.crank_count

    def follow(self, Core core not None):
        """Go on with another core. The time until its first step is in no mode."""
        self.finish()
        self.rejected_before = self.rejected()
        self.core, self.selected_s, self.crank_count = core, NAN, core.state.crank_count

    cpdef void step(self, double time_s):
        self.core.step(time_s)
        self.collect()
        cdef ModeSelection selected = self.core.state.control.modes.selected
        if isnan(self.selected_s):
            self.selected_s = self.core.state.time_s
        elif selected.mode != self.selected.mode or selected.reason != self.selected.reason:
            self.count_selection()
        self.selected = selected

    def finish(self):
        if not isnan(self.selected_s):
            self.count_selection()
            self.core.finish()
            self.collect()

    def outputs(self) -> dict[str, float]:
        return self.out

    def extremes(self) -> tuple[dict[str, float], dict[str, float]]:
        return self.lowest, self.highest

    def rejected(self) -> list[int]:
        return [self.rejected_before[i] + count for i, count in enumerate(self.core.rejected())]

    cdef void count_selection(self):
        key = <int>self.selected.mode, <int>self.selected.reason
        cdef double time_s = self.core.state.time_s
        self.selection_s[key] = self.selection_s.get(key, 0.0) + time_s - self.selected_s
        self.selected_s = time_s

    cdef void collect(self):
        cdef const State* state = &self.core.state
        cdef const double* out = <double*>&self.out
        cdef double* lowest = <double*>&self.lowest
        cdef double* highest = <double*>&self.highest
        cdef Crank crank
        cdef int i
        report(state, &self.core.params, &self.out)
        self.out.time_s += self.offset_s
        for i in range(<int>OUTPUT_COUNT):
            lowest[i] = fmin(lowest[i], out[i])
            highest[i] = fmax(highest[i], out[i])
        self.faults_seen |= state.faults.active
        if state.crank_count > self.crank_count:
            self.crank_count, crank = state.crank_count, state.last_crank
            crank.time_s += self.offset_s
            self.cranks.append(crank)
