# The circuit: alternator, cable, starter, and the loads across the battery.

cdef const double WARM_OIL_C = 90.0
cdef const double OIL_WARMING_S = 600.0
cdef const double OIL_COOLING_S = 3.0 * 3600.0


@cython.final
cdef class Plant:
    cdef Battery battery
    cdef Alternator alternator
    cdef Engine engine
    cdef LoadModel loads
    cdef ExternalSource source  # a charger, solar panels or jump leads
    # As they are with no injected fault.
    cdef Machine fitted_machine
    cdef LoadModel fitted_loads
    cdef ExternalSource fitted_source
    # The engine is a 24 V bus's. Other vehicles get a copy scaled by these.
    cdef double voltage_scale
    cdef double current_scale
    cdef double lags_dt_s  # the step that the low-pass gains are for
    cdef double oil_warming
    cdef double oil_cooling
    cdef double drain_a
    cdef double cable_ohm
    cdef public double ambient_c
    cdef public double load_a
    cdef public double engine_rpm
    cdef readonly bint cranking
    cdef readonly double time_s
    cdef readonly double voltage_v
    cdef readonly double current_a
    cdef readonly double drawn_a
    cdef readonly double source_a

    def __init__(
        self, *, int cells, double capacity_ah, double soh_pct, double soc_pct, double temp_c,
        battery: Mapping[str, float], machine: Mapping[str, float], loads: Mapping[str, float],
        source: Mapping[str, float], double cable_ohm, int starter_model, double voltage_scale,
        double current_scale, double time_s,
    ):
        battery_init(
            &self.battery, battery, cells, capacity_ah, soh_pct / 100.0, soc_pct / 100.0, temp_c
        )
        self.ambient_c = self.engine.oil_c = self.alternator.temp_c = temp_c
        self.engine.model = starter_model
        self.fitted_machine, self.fitted_loads, self.fitted_source = machine, loads, source
        self.loads, self.source = self.fitted_loads, self.fitted_source
        self.alternator.machine = self.fitted_machine
        self.alternator.setpoint_v = self.fitted_machine.default_v
        self.alternator.avalanche_v = AVALANCHE_OVER_DEFAULT * self.fitted_machine.default_v
        self.alternator.override_v = self.alternator.command_v = NAN
        self.time_s = time_s
        self.cable_ohm = cable_ohm
        self.voltage_scale = voltage_scale
        self.current_scale = current_scale
        self.voltage_v = self.battery.block_count * ocv_v(&self.battery.blocks[0])

    cpdef void request(self, double request_v) noexcept:
        """A request reaches the engine ECU. NaN is "no request"."""
        alternator_request(&self.alternator, request_v, self.time_s)

    cdef void set_starter(self, bint on) noexcept:
        """The starter disengages by itself once the engine runs."""
        self.cranking = on
        self.engine.speed_rad_s = self.engine.current_a = self.engine.compressions = 0.0
        self.engine.angle_rad = 0.0  # so that equal batteries give equal cranks

    cpdef void step(self, double dt_s) noexcept:
        cdef int parts = <int>ceil(dt_s / ENGINE_STEP_S - 1e-6) if self.cranking else 1
        for _ in range(parts):
            self.advance(dt_s / parts)

    cdef void set_step(self, double dt_s) noexcept:
        battery_set_step(&self.battery, dt_s)
        alternator_set_step(&self.alternator, dt_s)
        self.oil_warming = low_pass_gain(dt_s, OIL_WARMING_S)
        self.oil_cooling = low_pass_gain(dt_s, OIL_COOLING_S)
        self.lags_dt_s = dt_s

    cdef void advance(self, double dt_s) noexcept:
        if dt_s != self.lags_dt_s:
            self.set_step(dt_s)
        cdef Alternator* alternator = &self.alternator
        cdef bint running = self.engine_rpm > 0.0 and not self.cranking
        follow_requests(alternator, self.cable_ohm * alternator.current_a, self.time_s)
        set_limits(alternator, running * self.engine_rpm, self.time_s, dt_s)

        # Behind a bad terminal, a load that ignores the voltage could drive it below zero.
        cdef Load load = load_at(
            &self.loads, self.load_a + self.drain_a + running * pulse_a(&self.loads, self.time_s),
            alternator.machine.default_v, self.voltage_v, self.battery.terminal_ohm > 0.0,
        )
        cdef Thevenin battery = battery_source(&self.battery, dt_s)
        cdef double source_a = available_a(&self.source, self.time_s)
        cdef double starter_a = self.starter_a(loaded(battery, load), source_a, dt_s)
        load.fixed_a += starter_a
        cdef Currents currents = balance(
            loaded(battery, load), alternator, self.cable_ohm, self.source.voltage_v, source_a
        )
        alternator.current_a, self.source_a = currents.generator_a, currents.source_a
        self.drawn_a = load.fixed_a - starter_a + load.siemens * currents.voltage_v
        self.current_a = currents.generator_a + currents.source_a - self.drawn_a - starter_a
        self.voltage_v = battery_step(&self.battery, self.current_a, self.engine_bay_c(), dt_s)

        self.time_s += dt_s
        update_alternator_temp(alternator, self.ambient_c, running)
        if running:
            self.engine.oil_c += (WARM_OIL_C - self.engine.oil_c) * self.oil_warming
        else:
            self.engine.oil_c += (self.ambient_c - self.engine.oil_c) * self.oil_cooling

    cdef double engine_bay_c(self) noexcept:
        cdef double warmth = (self.engine.oil_c - self.ambient_c) / (WARM_OIL_C - self.ambient_c)
        return self.ambient_c + self.battery.blocks[0].model.engine_bay_rise_k * fmax(warmth, 0.0)

    cdef double starter_a(self, Thevenin bus, double source_a, double dt_s) noexcept:
        if not self.cranking:
            return 0.0
        crank_step(&self.engine, Thevenin(
            (bus.voltage_v + bus.resistance_ohm * source_a) / self.voltage_scale,
            bus.resistance_ohm * self.current_scale / self.voltage_scale,
        ), dt_s)
        self.engine_rpm = rpm(self.engine.speed_rad_s)
        self.cranking = self.engine_rpm < SELF_SUSTAINING_RPM
        return self.engine.current_a * self.current_scale

    cpdef bint generator_turns(self) noexcept:
        return self.engine_rpm > self.alternator.machine.cut_in_rpm and not self.cranking

    cpdef bint reports_charging(self) noexcept:
        return self.generator_turns() and not self.alternator.belt_broken

    def ocv_v_at(self, double soc_pct) -> float:
        """At 25 °C, as a data sheet would give it."""
        cdef Block at_25_c = self.battery.blocks[0]
        at_25_c.soc, at_25_c.temp_c = soc_pct / 100.0, 25.0
        return self.battery.block_count * straight_ocv_v(&at_25_c)

    def unpolarised_v(self, double current_a) -> float:
        """At this current, with no slow polarisation and no gassing, just after a discharge."""
        cdef Block block = self.battery.blocks[0]
        block.recent_use = 1.0
        cdef double transfer_ohm = ohm(&block, DISCHARGE_TRANSFER_OHM_AH)
        if current_a > 0.0:
            transfer_ohm = ohm(&block, CHARGE_TRANSFER_OHM_AH) / (
                acceptance(&block) * (1.01 - block.soc)
            )
        return self.battery.block_count * (
            ocv_v(&block) + (ohmic_ohm(&block) + transfer_ohm) * current_a
        )

    def loads_a(self, double voltage_v) -> float:
        """What the present loads would take at this voltage."""
        cdef Load load = load_at(
            &self.loads, self.load_a, self.alternator.machine.default_v, voltage_v, False
        )
        return load.fixed_a + load.siemens * voltage_v

    def trial_crank_min_v(self, double soaked_c=NAN) -> float:
        """The minimum of a crank on a copy of the plant: now, or cooled to `soaked_c`."""
        cdef Plant trial = Plant.__new__(Plant)
        trial.battery, trial.engine, trial.ambient_c = self.battery, self.engine, self.ambient_c
        trial.alternator.machine, trial.cable_ohm = self.alternator.machine, self.cable_ohm
        trial.voltage_scale, trial.current_scale = self.voltage_scale, self.current_scale
        trial.load_a = self.load_a
        cdef double lowest_v = self.voltage_v
        cdef int i
        if not isnan(soaked_c):
            trial.ambient_c = trial.engine.oil_c = soaked_c
            for i in range(trial.battery.block_count):
                set_temperature(&trial.battery.blocks[i], soaked_c)
        trial.set_starter(True)
        for _ in range(100):
            trial.advance(ENGINE_STEP_S)
            lowest_v = fmin(lowest_v, trial.voltage_v)
        return lowest_v

    @property
    def soc_pct(self) -> float:
        return 100.0 * emptiest_block(&self.battery).soc

    @property
    def usable_pct(self) -> float:
        """The charge left, over what the present current and temperature allow."""
        return 100.0 * depth_of_charge(emptiest_block(&self.battery))

    @property
    def temp_c(self) -> float:
        return hottest_c(&self.battery)

    @property
    def resistance_ohm(self) -> float:
        cdef const Block* block = &self.battery.blocks[0]
        return self.battery.block_count * (ohmic_ohm(block) + ohm(block, DISCHARGE_TRANSFER_OHM_AH))

    @property
    def generator_a(self) -> float:
        return self.alternator.current_a

    @property
    def field_duty_pct(self) -> float:
        return 100.0 * field_duty(&self.alternator.machine, self.engine_rpm, self.generator_a)
