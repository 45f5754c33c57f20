# An alternator and the engine ECU that passes requests on to it.
# The size of the load-dump peak is from Kjelldal 2011. The losses are assumptions.

# The field cannot collapse at once, so a dropped load's current goes into the battery.
cdef const double FIELD_DECAY_S = 0.03
cdef const double AVALANCHE_OVER_DEFAULT = 1.3  # the diodes clamp the voltage here

cdef const double OPEN_DIODE_OUTPUT = 0.7
cdef const double SLIPPING_OUTPUT = 0.05
cdef const double SLIP_S = 20.0
cdef const double SLIP_PERIOD_S = 30.0

# A claw-pole machine's losses, as shares of its rated power at the engine's rated speed.
cdef const double DIODES_V = 1.8
cdef const double COPPER_PER_K = 0.0039
cdef const double COPPER_LOSS = 0.35  # at 25 °C
cdef const double FIELD_LOSS = 0.03
cdef const double IRON_LOSS = 0.2
cdef const double IDLE_FIELD_SHARE = 0.3  # of the iron loss, as soon as the field is on
cdef const double FRICTION_LOSS = 0.1
cdef const double FIELD_ON_SHARE = 0.005  # of the rated current

cdef const double UNLOADED_RISE_K = 50.0
cdef const double FULL_LOAD_RISE_K = 70.0
cdef const double WARMING_S = 600.0

cdef enum:
    MAX_IN_FLIGHT = 256


cdef struct AlternatorLags:  # each low-pass filter's gain for one step
    double setpoint
    double field_decay
    double heat


cdef struct Alternator:
    Machine machine
    AlternatorLags lags
    double temp_c
    double current_a
    double available_a  # at this speed
    double lowest_a     # in this step, since the field takes time to change
    double highest_a
    double avalanche_v
    double setpoint_v
    double override_v   # NaN while the ECU passes the requests on
    bint belt_broken
    bint belt_slipping
    bint diode_open
    double command_v
    double command_time_s
    double in_flight_v[MAX_IN_FLIGHT]
    double in_flight_time_s[MAX_IN_FLIGHT]
    long sent
    long arrived


cdef void alternator_set_step(Alternator* alternator, double dt_s) noexcept nogil:
    alternator.lags = AlternatorLags(
        setpoint=low_pass_gain(dt_s, alternator.machine.lag_s),
        field_decay=low_pass_gain(dt_s, FIELD_DECAY_S),
        heat=low_pass_gain(dt_s, WARMING_S),
    )


cdef inline double commanded_v(const Machine* machine, double request_v) noexcept nogil:
    """The generator's own line from PWM to voltage, within the ECU's clamps."""
    if isnan(request_v):
        return NAN
    cdef double line_v = (
        machine.default_v + machine.line_offset_v
        + machine.line_gain * (request_v - machine.default_v)
    )
    return fmin(fmax(line_v, machine.lowest_v), machine.highest_v)


cdef void alternator_request(
    Alternator* alternator, double request_v, double time_s
) noexcept nogil:
    if alternator.sent - alternator.arrived == MAX_IN_FLIGHT:
        alternator.arrived += 1
    alternator.in_flight_v[alternator.sent % MAX_IN_FLIGHT] = commanded_v(
        &alternator.machine, request_v
    )
    alternator.in_flight_time_s[alternator.sent % MAX_IN_FLIGHT] = (
        time_s + alternator.machine.dead_time_s
    )
    alternator.sent += 1


cdef void follow_requests(
    Alternator* alternator, double cable_drop_v, double time_s
) noexcept nogil:
    cdef int oldest
    while alternator.arrived < alternator.sent:
        oldest = alternator.arrived % MAX_IN_FLIGHT
        if alternator.in_flight_time_s[oldest] > time_s + 1e-9:
            break
        alternator.command_v = alternator.in_flight_v[oldest]
        alternator.command_time_s = alternator.in_flight_time_s[oldest]
        alternator.arrived += 1
    if time_s - alternator.command_time_s > alternator.machine.timeout_s:
        alternator.command_v = NAN
    cdef double command_v = alternator.command_v + alternator.machine.remote_sense * cable_drop_v
    if isnan(command_v):
        command_v = alternator.machine.default_v
    cdef double wanted_v = command_v if isnan(alternator.override_v) else alternator.override_v
    alternator.setpoint_v += (wanted_v - alternator.setpoint_v) * alternator.lags.setpoint


cdef inline double full_output_a(const Machine* machine, double engine_rpm) noexcept nogil:
    cdef double above_cut_in = (engine_rpm - machine.cut_in_rpm) / machine.current_rise_rpm
    return machine.rated_a * fmax(1.0 - exp(-above_cut_in), 0.0)


cdef void set_limits(
    Alternator* alternator, double engine_rpm, double time_s, double dt_s
) noexcept nogil:
    cdef const Machine* machine = &alternator.machine
    cdef double share = OPEN_DIODE_OUTPUT if alternator.diode_open else 1.0
    if alternator.belt_broken or engine_rpm == 0.0:
        share = 0.0
    elif alternator.belt_slipping and fmod(fabs(time_s), SLIP_PERIOD_S) < SLIP_S:
        share = SLIPPING_OUTPUT
    alternator.available_a = share and share * full_output_a(machine, engine_rpm)
    alternator.lowest_a = alternator.current_a * (1.0 - alternator.lags.field_decay)
    alternator.highest_a = fmin(
        alternator.current_a + machine.rated_a * dt_s / machine.ramp_s, alternator.available_a
    )


cdef inline double within_limits(
    const Alternator* alternator, double wanted_a, double clamping_a
) noexcept nogil:
    """What it gives when its regulator wants `wanted_a`, and `clamping_a` reaches the avalanche."""
    cdef double lowest_a = fmax(fmin(alternator.lowest_a, clamping_a), 0.0)
    return fmin(fmax(wanted_a, lowest_a), alternator.highest_a)


cdef void update_alternator_temp(
    Alternator* alternator, double ambient_c, bint turning
) noexcept nogil:
    cdef double load = alternator.current_a / alternator.machine.rated_a
    cdef double settled_c = ambient_c + turning * (UNLOADED_RISE_K + FULL_LOAD_RISE_K * load)
    alternator.temp_c += (settled_c - alternator.temp_c) * alternator.lags.heat


cdef double field_duty(const Machine* machine, double engine_rpm, double current_a) noexcept nogil:
    """The field makes the voltage, and at right angles to that, offsets the stator's reaction."""
    if current_a < FIELD_ON_SHARE * machine.rated_a or engine_rpm <= machine.cut_in_rpm:
        return 0.0
    cdef double for_voltage = machine.cut_in_rpm / engine_rpm
    cdef double for_current = current_a / machine.rated_a
    return fmin(sqrt(for_voltage * for_voltage + for_current * for_current), 1.0)


cdef double shaft_w(
    const Machine* machine, double engine_rpm, double voltage_v, double current_a, double temp_c
) noexcept nogil:
    """What making this current takes from the belt, beyond the friction of an idle machine."""
    cdef double duty = field_duty(machine, engine_rpm, current_a)
    cdef double load = current_a / machine.rated_a
    cdef double speed = engine_rpm / machine.rated_rpm
    cdef double losses = (
        COPPER_LOSS * (1.0 + COPPER_PER_K * (temp_c - 25.0)) * load * load
        + FIELD_LOSS * duty * duty
        + (duty > 0.0) * IRON_LOSS * speed * sqrt(speed)
        * (IDLE_FIELD_SHARE + (1.0 - IDLE_FIELD_SHARE) * duty)
    )
    return (voltage_v + DIODES_V) * current_a + losses * machine.rated_a * machine.default_v


def generator_efficiency_pct(
    machine: Mapping[str, float], double engine_rpm, double current_a, double temp_c
) -> float:
    cdef Machine m = machine
    cdef double friction_w = FRICTION_LOSS * m.rated_a * m.default_v * engine_rpm / m.rated_rpm
    cdef double taken_w = shaft_w(&m, engine_rpm, m.default_v, current_a, temp_c) + friction_w
    return 100.0 * m.default_v * current_a / taken_w
