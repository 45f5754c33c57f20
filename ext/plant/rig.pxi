# The plant within one phase of a scenario. emsd/tools/simulator/rig.py sizes it and changes the
# phases.

cpdef enum:  # what the body controller sends
    KEY_OUT = 0
    KEY_RECENTLY_OUT = 1
    ACCESSORY = 4
    POST_IGNITION = 5
    IGNITION_ON = 6
    RUNNING = 7
    CRANK = 9

# What the vehicle does for each step that load management requests. Assumed.
cdef const double IDLE_BOOST_RPM = 100.0
cdef const double SHED_SHARE = 0.15

cpdef enum:
    MAX_CRANK_S = 15

cdef const double EMPTY_SOC = 0.25
cdef const double STALL_V_PER_CELL = 1.0  # the engine ECU resets

# In stand-by; the core itself steps each second otherwise.
cdef const double MAX_PLANT_STEP_S = 30.0
# Times are sums of steps, so they may fall short of a deadline by a rounding error.
cdef const double TIME_SLACK_S = 1e-6


cdef struct Conditions:  # a phase, in this vehicle's own sizes
    double end_s
    double until_soc_pct  # NaN if SOC does not end it
    int power_mode
    double load_a
    double engine_rpm
    double speed_kmh
    bint headlamps
    bint follows_load_requests


cdef inline double as_sent(double value, double resolution) noexcept nogil:
    return rint(value / resolution) * resolution


cdef class SteppedRig:
    cdef readonly Plant plant
    cdef readonly Sensor sensor
    cdef readonly FaultSchedule faults
    cdef readonly Observer observer
    cdef readonly WearCounter wear
    cdef readonly Drive drive  # type: Drive | None
    cdef Conditions conditions
    cdef double idle_rpm

    def __init__(
        self, Plant plant not None, sensor: Mapping[str, float],
        injected_faults: Iterable[InjectedFault], double idle_rpm,
    ):
        self.plant, self.faults, self.idle_rpm = plant, FaultSchedule(injected_faults), idle_rpm
        self.observer, self.wear = Observer(), WearCounter()
        self.follow_faults()
        if self.faults.active:  # so that the first sample shows them
            plant.advance(TIME_SLACK_S / 10.0)
        self.sensor = Sensor(plant, self.faults, sensor)

    def begin(self, conditions: Mapping[str, float], Drive drive):
        self.conditions, self.drive = conditions, drive
        self.set_engine_and_loads(0.0, 0.0)
        self.plant.set_starter(self.conditions.power_mode == CRANK)

    cpdef void apply_load_requests(
        self, double idle_boost, double load_shed, double engine_needed
    ) noexcept:
        """Act on load management's requests. NaN is no request."""
        idle_boost, load_shed = fmax(idle_boost, 0.0), fmax(load_shed, 0.0)
        if self.drive is not None:
            self.drive.idle_rpm = self.idle_rpm + IDLE_BOOST_RPM * idle_boost
            self.drive.load_share = 1.0 - SHED_SHARE * load_shed
            self.drive.may_stop = engine_needed != 1.0
        elif self.conditions.follows_load_requests:
            self.set_engine_and_loads(idle_boost, load_shed)

    cdef void set_engine_and_loads(self, double idle_boost, double load_shed) noexcept:
        cdef double engine_rpm = self.conditions.engine_rpm
        if engine_rpm:
            engine_rpm = fmax(engine_rpm, self.idle_rpm + IDLE_BOOST_RPM * idle_boost)
        self.plant.engine_rpm = engine_rpm
        self.plant.load_a = self.conditions.load_a * (1.0 - SHED_SHARE * load_shed)

    cdef void follow_faults(self) noexcept:
        cdef unsigned long long changed = self.faults.advance(self.plant.time_s)
        if changed and self.plant.battery.terminal_ohm == 0.0:
            self.observer.current_at_break_a = self.plant.current_a
            self.observer.generator_turned_at_break = self.plant.generator_turns()
        if changed:
            apply_faults(self.faults, self.plant, changed)

    cpdef void step(self, double dt_s, bint recuperating=False):
        cdef double part_s
        while dt_s > 0.0:
            part_s = fmin(dt_s, MAX_PLANT_STEP_S)
            if self.drive is None:
                self.plant.step(part_s)
            else:
                self.drive.step(part_s, recuperating)
            self.observer.observe(self.plant, part_s)
            self.wear.count(self.plant, part_s)
            self.follow_faults()
            dt_s -= part_s

    def run_uncontrolled(self, double step_s):
        """Step to the end of the phase, with no controller."""
        while not self.phase_is_over():
            self.step(fmin(step_s, self.conditions.end_s - self.plant.time_s))

    cpdef int power_mode(self) noexcept:
        if self.drive is not None and self.plant.cranking:
            return CRANK
        return self.conditions.power_mode

    cpdef double speed_kmh(self) noexcept:
        return self.conditions.speed_kmh if self.drive is None else self.drive.speed_kmh

    cpdef bint phase_is_over(self) noexcept:
        return (
            self.plant.time_s >= self.conditions.end_s - TIME_SLACK_S
            or self.conditions.power_mode == CRANK and not self.plant.cranking
            or self.stalled()
            or self.soc_reached()
        )

    cpdef bint stalled(self) noexcept:
        """The engine does not restart, or the battery that keeps it running is empty."""
        return self.drive is not None and (
            self.observer.crank_s > MAX_CRANK_S
            or emptiest_block(&self.plant.battery).soc < EMPTY_SOC and not self.plant.cranking
            and self.plant.voltage_v < STALL_V_PER_CELL * self.plant.battery.cells
        )

    cpdef bint soc_reached(self) noexcept:
        cdef double soc_pct = 100.0 * emptiest_block(&self.plant.battery).soc
        cdef double beyond_pct = soc_pct - self.conditions.until_soc_pct
        return beyond_pct >= 0.0 if self.conditions.engine_rpm else beyond_pct <= 0.0
