# The core as Python sees it. The methods are described in emsd/_core.pyi.

cdef void fill(Outputs* outputs, double value) noexcept nogil:
    cdef size_t i
    for i in range(sizeof(Outputs) // sizeof(double)):
        (<double*>outputs)[i] = value


cdef class Core:
    cdef Params params
    cdef State state
    cdef Outputs out
    cdef Outputs lowest
    cdef Outputs highest
    cdef Source sources[MAX_SOURCES]
    cdef int source_count

    def __init__(self, params):
        self.params = params
        state_init(&self.state, &self.params)
        fill(&self.out, NAN)
        fill(&self.lowest, NAN)
        fill(&self.highest, NAN)

    def configure(self, params):
        cdef Params before = self.params
        self.params = params
        control_retune(&self.state.control, &self.params, &before)

    def open_the_loop(self):
        self.state.open_loop = True

    def stored(self):
        cdef Stored stored
        store(&self.state, &stored)
        return stored

    def restore(self, stored, double time_s, bint estimates):
        cdef Stored restored = stored
        if estimates:
            restore_estimates(&self.state.battery, &restored.estimates)
        restore_records(&self.state, &restored, time_s)

    def pass_outage(self, double outage_s):
        forget_samples(&self.state)
        if outage_s >= 0.0:
            pass_timed_outage(&self.state, &self.params, outage_s)
        else:
            pass_untimed_outage(&self.state)

    def add_source(self, source):
        if self.source_count == MAX_SOURCES:
            raise OverflowError("too many input sources")
        cdef Source added = source
        if not 0 <= <int>added.input < INPUT_COUNT:
            raise ValueError("no such input")
        self.sources[self.source_count] = added
        self.state.inputs[<int>added.input].mapped = True
        self.source_count += 1
        return self.source_count - 1

    def post(self, int slot, double raw, double time_s, bint flagged=False, int sender=0):
        if not 0 <= slot < self.source_count:
            raise IndexError("no such source")
        cdef const Source* source = &self.sources[slot]
        channel_post(
            &self.state.inputs[<int>source.input], source, sender,
            validated(source, raw, flagged), time_s, self.state.power.period_s,
        )

    def set_condition(self, int fault, bint present):
        if not 0 <= fault < FAULT_COUNT:
            raise IndexError("no such fault")
        self.state.faults.present[fault] = present

    def step(self, double time_s):
        step(&self.state, &self.params, time_s)
        report(&self.state, &self.params, &self.out)

    def finish(self):
        cdef CrankCapture* capture = &self.state.capture
        if crank_in_hand(capture) and not is_other_load(capture):
            capture.phase, capture.last = IDLE, capture.count
            conclude_crank(&self.state, &self.params)
            report(&self.state, &self.params, &self.out)

    def last_crank(self):
        return self.state.last_crank

    def power_mode_changed(self, double time_s):
        cdef const Channel* inputs = self.state.inputs
        cdef double period_s = self.state.power.period_s
        cdef double mode = power_mode_from(
            &self.state.power, &self.params,
            value_at(&inputs[<int>POWER_MODE], time_s, period_s),
            value_at(&inputs[<int>ENGINE_SPEED], time_s, period_s),
            value_at(&inputs[<int>BATTERY_CURRENT], time_s, period_s),
        )
        return known_or(mode, -1.0) != known_or(self.state.power.mode, -1.0)

    def outputs(self):
        return self.out

    def track_extremes(self):
        cdef size_t i
        cdef double* lowest = <double*>&self.lowest
        cdef double* highest = <double*>&self.highest
        for i in range(sizeof(Outputs) // sizeof(double)):
            lowest[i] = fmin(lowest[i], (<double*>&self.out)[i])
            highest[i] = fmax(highest[i], (<double*>&self.out)[i])

    def forget_extremes(self):
        fill(&self.lowest, NAN)
        fill(&self.highest, NAN)

    def extremes(self):
        return self.lowest, self.highest

    def rejected(self):
        return [self.state.inputs[i].rejected for i in range(<int>INPUT_COUNT)]

    @property
    def sensor_mode(self):
        return <int>self.state.power.sensor_mode

    @property
    def period_s(self):
        return self.state.power.period_s

    @property
    def vehicle_awake(self):
        return self.state.power.heard and self.state.power.mode > KEY_RECENTLY_OUT

    @property
    def requesting(self):
        return not isnan(self.state.control.limiter.request_v)

    @property
    def pwm_raw(self):
        return self.state.control.limiter.pwm_raw

    @property
    def request_v(self):
        return self.out.request_v

    @property
    def voltage_v(self):
        return self.out.voltage_v

    @property
    def target_v(self):
        return self.out.target_v

    @property
    def crank_count(self):
        return self.state.crank_count

    @property
    def faults(self):
        return self.state.faults.active

    @property
    def mode(self):
        return <int>self.state.control.modes.choice.mode

    @property
    def mode_reason(self):
        return <int>self.state.control.modes.choice.reason

    @property
    def load_requests(self):
        return self.out.idle_boost, self.out.load_shed, self.out.engine_needed

    @property
    def may_power_down(self):
        return self.state.parking.may_power_down
