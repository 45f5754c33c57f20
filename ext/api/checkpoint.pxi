# The whole working state by name, so that a recording can begin at any step. A copy is cheap
# enough to make on a tick.
# Offers: Checkpoint, checkpoint_of, resume_from

@cython.final
cdef class Checkpoint:
    cdef State state
    cdef bytes crank_samples

    def stored(self) -> dict[str, Any]:
        return store(&self.state)

    def working(self) -> dict[str, Any]:
        cdef const CrankSample* samples = <const CrankSample*><const char*>self.crank_samples
        cdef size_t i, count = len(self.crank_samples) // sizeof(CrankSample)
        return {"state": self.state, "crank_samples": [samples[i] for i in range(count)]}


cdef Checkpoint checkpoint_of(const State* state, const CrankRing* ring):
    cdef Checkpoint checkpoint = Checkpoint()
    cdef long long i, first = ring.first
    if not is_capturing(&state.capture):
        first = first_before_crank(ring, state.time_s)
    checkpoint.state = state[0]
    checkpoint.crank_samples = b"".join([
        (<const char*>sample_at(ring, i))[:sizeof(CrankSample)] for i in range(first, ring.count)
    ])
    return checkpoint


cdef bint indexes_are_sound(const State* state) noexcept nogil:
    cdef const Control* control = &state.control
    return (
        0 <= <int>control.modes.selected.mode < MODE_COUNT
        and 0 <= control.regulator.prediction.oldest < DELAY_SLOTS
        and 0 <= control.loads.idle.level <= LOAD_STEPS
        and 0 <= control.loads.shed.level <= LOAD_STEPS
        and 0 <= control.loads.parked.level <= LOAD_STEPS
    )


cdef int resume_from(working, State* state, CrankRing* ring) except -1:
    cdef State resumed = working["state"]
    cdef int i
    samples = working["crank_samples"]
    if len(samples) >= CAPTURE_SIZE or not indexes_are_sound(&resumed):
        raise ValueError("not a state of this core")
    for i in range(len(samples)):
        ring.samples[i] = samples[i]
    ring.first, ring.last, ring.count = 0, 0, len(samples)
    for i in range(<int>INPUT_COUNT):
        resumed.inputs[i].rejected = 0
    state[0] = resumed
    return 0
