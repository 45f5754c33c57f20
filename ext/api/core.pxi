# The core as Python sees it. All times are seconds on one clock of the caller's choice.
# Offers: Core

@cython.final
cdef class Core:
    cdef Params params
    cdef State state
    cdef CrankRing ring
    cdef Source sources[MAX_SOURCES]
    cdef int source_count
    cdef public RecordBuffer record_buffer  # type: RecordBuffer | None

    def __init__(self, params: Mapping[str, Any]):
        self.params = params
        state_init(&self.state, &self.params)

    def configure(self, params: Mapping[str, Any]):
        """Carry on with other settings for the same battery and generator."""
        cdef Params before = self.params
        self.params = params
        control_retune(&self.state.control, &self.params, &before)

    def propose(self, double target_v):
        """The target of the user's own strategy, from the next step on. NaN is none."""
        self.state.control.requests.proposed_v = target_v

    def open_the_loop(self):
        """The inputs are a recording's, so it is no fault that they ignore the requests."""
        self.state.open_loop = True

    def stored(self) -> dict[str, Any]:
        """What should outlive the process."""
        return store(&self.state)

    def restore(self, stored: Mapping[str, Any], bint estimates):
        """Before the first step. `stored` must have been validated."""
        cdef StoredCoreState restored = stored
        restore(&self.state, &self.params, &restored, estimates)

    def checkpoint(self) -> Checkpoint:
        return checkpoint_of(&self.state, &self.ring)

    def resume(self, working: Mapping[str, Any]):
        """Carry on from a checkpoint of this same code, with the same sources and settings."""
        resume_from(working, &self.state, &self.ring)

    cpdef void pass_outage(self, double outage_s) noexcept:
        """The gateway has been off or suspended. NaN if no trusted clock says for how long."""
        if self.record_buffer is not None:
            self.record_buffer.add(Tag(OUTAGE, 0, 0), self.state.time_s, outage_s)
        pass_outage(&self.state, &self.params, outage_s if outage_s >= 0.0 else NAN)

    def add_source(self, source: Mapping[str, float]) -> int:
        """Declare where an input's samples come from. Returns the slot to post them to."""
        if self.source_count == MAX_SOURCES:
            raise OverflowError("too many input sources")
        cdef Source added = source
        if not 0 <= <int>added.input < INPUT_COUNT:
            raise ValueError("no such input")
        self.sources[self.source_count] = added
        self.state.inputs[<int>added.input].mapped = True
        self.source_count += 1
        return self.source_count - 1

    def added_sources(self) -> list[dict[str, Any]]:
        return [self.sources[slot] for slot in range(self.source_count)]

    def post(self, int slot, double raw, double time_s, bint flagged=False, int sender=0) -> bool:
        """Hand over a raw sample, and the sender's invalid flag. Returns whether it is valid."""
        cdef double value = validated(self.source_at(slot), raw, flagged)
        self.take(slot, value, time_s, sender)
        return not isnan(value)

    cdef const Source* source_at(self, int slot) except NULL:
        if not 0 <= slot < self.source_count:
            raise IndexError("no such source")
        return &self.sources[slot]

    cdef void take(self, int slot, double value, double time_s, int sender) noexcept:
        cdef const Source* source = &self.sources[slot]
        channel_post(
            &self.state.inputs[<int>source.input], source, slot, sender, value, time_s,
            self.state.power.period_s,
        )
        if self.record_buffer is not None:
            self.record_buffer.add(Tag(SAMPLE, slot, sender), time_s, value)

    cpdef set_condition(self, int fault, bint present):
        """Report a fault condition that only the caller can see, such as a closed port."""
        if not 0 <= fault < FAULT_COUNT:
            raise IndexError("no such fault")
        self.state.faults.present[fault] = present
        if self.record_buffer is not None:
            self.record_buffer.add(Tag(CONDITION, fault, present), self.state.time_s, 0.0)

    def debounce_s(self, int fault, bint present) -> float:
        """How long the condition must be present, or absent, before the fault follows it."""
        if not 0 <= fault < FAULT_COUNT:
            raise IndexError("no such fault")
        cdef const Debounce* times = &self.params.faults
        return times.debounce_s[fault] if present else times.clear_s[fault]

    cpdef void step(self, double time_s) noexcept:
        """Advance to `time_s`, over the measured time since the last step."""
        step(&self.state, &self.ring, &self.params, time_s)
        if self.record_buffer is not None:
            self.record_buffer.add_step(&self.state)

    def finish(self):
        """No more samples will come: conclude a crank that is still being captured."""
        cdef CrankCapture* capture = &self.state.capture
        if is_capturing(capture) and not is_other_load(capture):
            capture.phase, self.ring.last = IDLE, self.ring.count
            conclude_crank(&self.state, &self.ring, &self.params)

    def input_value(self, Input input) -> float:
        """The newest sample, in the input's unit. NaN if it was invalid."""
        if not 0 <= <int>input < INPUT_COUNT:
            raise ValueError("no such input")
        return self.state.inputs[<int>input].sample

    def nearest_code(self, double volts) -> int:
        """The code for this request, within the limits. NaN is the default request."""
        return nearest_code(&self.params, known_or(volts, self.params.generator.default_request_v))

    def last_crank(self) -> dict[str, float]:
        return self.state.last_crank

    def power_mode_changed(self, double time_s) -> bool:
        """Whether the samples posted since the last step call for one now."""
        return calls_for_step(&self.state.power, &self.params, self.state.inputs, time_s)

    def outputs(self) -> dict[str, float]:
        cdef Outputs out
        report(&self.state, &self.params, &out)
        return out

    def rejected(self) -> list[int]:
        """How many samples of each input were invalid."""
        return [self.state.inputs[i].rejected for i in range(<int>INPUT_COUNT)]

    @property
    def time_s(self) -> float:
        return self.state.time_s

    @property
    def sensor_mode(self) -> int:
        return <int>self.state.power.sensor_mode

    @property
    def period_s(self) -> float:
        return self.state.power.period_s

    @property
    def vehicle_awake(self) -> bool:
        """The vehicle itself says that it is in use, so its bus is awake anyway."""
        cdef const Power* power = &self.state.power
        return power.received and power.mode > KEY_RECENTLY_OUT and not transmit_inhibited(power)

    @property
    def requesting(self) -> bool:
        return not isnan(self.state.control.limiter.request_v)

    @property
    def testing(self) -> bool:
        """The regulator is set to its binary test."""
        return self.params.regulator.tuning == BINARY_TEST

    @property
    def pwm_raw(self) -> int:
        return self.state.control.limiter.pwm_raw

    @property
    def request_limits_v(self) -> tuple[float, float]:
        return self.params.generator.min_request_v, self.params.generator.max_request_v

    @property
    def request_v(self) -> float:
        return self.state.control.limiter.request_v

    @property
    def voltage_v(self) -> float:
        return self.state.feedback.voltage_v

    @property
    def voltage_time_s(self) -> float:
        """When voltage_v was sampled."""
        cdef const Channel* voltage = &self.state.inputs[<int>BATTERY_VOLTAGE]
        if isnan(voltage.value):
            voltage = &self.state.inputs[<int>SUPPLY_VOLTAGE]
        return NAN if isnan(voltage.value) else voltage.value_time_s

    @property
    def voltage_is_fresh(self) -> bool:
        return self.state.feedback.fresh

    @property
    def target_v(self) -> float:
        return self.state.control.target_v

    @property
    def crank_count(self) -> int:
        return self.state.crank_count

    @property
    def faults(self) -> int:
        """One bit for each active `Fault`."""
        return self.state.faults.active

    @property
    def mode(self) -> int:
        return <int>self.state.control.modes.selected.mode

    @property
    def mode_reason(self) -> int:
        return <int>self.state.control.modes.selected.reason

    @property
    def load_requests(self) -> tuple[float, float, float]:
        cdef Outputs out
        fill(&out, NAN)
        report_loads(&self.state, &self.params, &out)
        return out.idle_boost, out.load_shed, out.engine_needed

    @property
    def may_power_down(self) -> bool:
        return self.state.parking.may_power_down

    @property
    def power_down_reason(self) -> int:
        """A `PowerDownReason`."""
        return <int>self.state.parking.reason

    @property
    def pending_faults(self) -> int:
        """One bit for each `Fault` whose condition holds, but not yet for its debounce time."""
        cdef unsigned long long present = 0
        cdef int i
        for i in range(<int>FAULT_COUNT):
            if self.state.faults.present[i]:
                present |= 1ULL << i
        return present & ~self.state.faults.active
