# The closed loop's steps. The core is another module, so it is called through Python.

cdef const double SETTLED_V = 0.11  # one PWM step of the bus
cdef const double BIN_V = 0.1
HISTOGRAM_BIN_V = BIN_V


@cython.final
cdef class PhaseErrors:
    """Voltage less target, measured and true, over the scored steps of a phase."""

    cdef readonly long steps
    cdef readonly long unsettled_steps  # up to the last with an unknown error, or over SETTLED_V
    cdef readonly double period_s
    cdef readonly double true_sum_v
    cdef readonly double measured_sum_v
    # The steps that had a measured error, by its nearest multiple of BIN_V.
    cdef readonly dict histogram  # type: dict[int, int]

    def __init__(self):
        self.histogram = {}

    cdef void add(self, double measured_v, double true_v, double period_s):
        self.steps += 1
        self.period_s = period_s
        self.true_sum_v += true_v
        if isnan(measured_v) or fabs(measured_v) > SETTLED_V:
            self.unsettled_steps = self.steps
        if not isnan(measured_v):
            self.measured_sum_v += measured_v
            index = <object><long>rint(measured_v / BIN_V)
            self.histogram[index] = self.histogram.get(index, 0) + 1


@cython.final
cdef class Loop:
    cdef SteppedRig rig
    cdef Sampler sampler
    cdef object core
    cdef double request_period_s
    cdef double request_due_s
    cdef object on_fault_change
    cdef unsigned long long faults

    def __init__(
        self, Sampler sampler not None, double request_period_s,
        on_fault_change: Callable[[], None] | None = None,
    ):
        self.on_fault_change = on_fault_change
        self.rig, self.sampler, self.core = sampler.rig, sampler, sampler.core
        self.request_period_s, self.request_due_s = request_period_s, -INFINITY

    def run_phase(
        self, step_core: Callable[[float], object], double step_s, *, bint scored=False,
        report: Callable[[], None] | None = None, double report_period_s=0.0,
    ) -> PhaseErrors:
        """Step to the end of the rig's phase, at the core's period or `step_s` if that is longer.
        If `scored`, each step of plain charging is. In stand-by, every step is reported."""
        cdef int fuel_economy = Mode.FUEL_ECONOMY, recuperation = Mode.RECUPERATION, mode
        cdef int standby = SensorMode.STANDBY, warm_up = Mode.WARM_UP
        cdef int spare_charge = Reason.SPARE_CHARGE, efficient_charge = Mode.EFFICIENT_CHARGE
        cdef int connection_test = Reason.CONNECTION_TEST
        cdef bint saves_fuel
        cdef unsigned long long faults
        cdef double time_s, dt_s, target_v, report_due_s = -INFINITY
        cdef Plant plant = self.rig.plant
        cdef PhaseErrors errors = PhaseErrors()
        core = self.core
        self.sampler.body_due_s = -INFINITY  # the daemon steps at once on a new power mode
        while not self.rig.phase_is_over():
            PyErr_CheckSignals()
            time_s = plant.time_s
            self.sampler.sample(time_s)
            step_core(time_s)
            if take_if_due(&self.request_due_s, time_s, self.request_period_s):
                plant.request(core.request_v)
            if report is not None:
                if core.sensor_mode == standby:
                    report_due_s = time_s
                if take_if_due(&report_due_s, time_s, report_period_s):
                    report()
            if self.on_fault_change is not None:
                faults = core.faults
                if faults != self.faults:
                    self.faults = faults
                    self.on_fault_change()
            mode, dt_s = core.mode, fmax(core.period_s, step_s)
            # In these modes, the voltage is meant to differ from the target.
            saves_fuel = mode in (fuel_economy, efficient_charge, recuperation)
            if scored and not saves_fuel and plant.generator_turns():
                target_v = core.target_v
                errors.add(<double>core.voltage_v - target_v, plant.voltage_v - target_v, dt_s)
            self.rig.observer.discharge_intended = mode == warm_up or (
                mode == fuel_economy and <int>core.mode_reason in (spare_charge, connection_test)
            )
            self.rig.step(fmin(dt_s, self.rig.conditions.end_s - time_s), mode == recuperation)
        return errors
