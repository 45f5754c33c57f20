# The loads and the external sources, and the voltage at which all currents balance.

# A constant-power load draws no more current below 1/1.6 of its rated voltage.
cdef const double MAX_CONSTANT_POWER_FACTOR = 1.6


cdef struct Load:  # fixed_a + siemens V
    double fixed_a
    double siemens


cdef struct Currents:
    double generator_a
    double source_a
    double voltage_v


cdef Load load_at(
    const LoadModel* model, double rated_a, double rated_v, double last_v, bint all_resistive
) noexcept nogil:
    if all_resistive:
        return Load(0.0, rated_a / rated_v)
    cdef double extra = fmin(rated_v / fmax(last_v, 1.0), MAX_CONSTANT_POWER_FACTOR) - 1.0
    return Load(
        rated_a * (1.0 - model.resistive_share + model.constant_power_share * extra),
        rated_a * model.resistive_share / rated_v,
    )


cdef inline double pulse_a(const LoadModel* model, double time_s) noexcept nogil:
    if model.pulse_a == 0.0:
        return 0.0
    cdef double periods = time_s / model.pulse_period_s
    return model.pulse_a * (periods - floor(periods) < model.pulse_share)


cdef double available_a(const ExternalSource* source, double time_s) noexcept nogil:
    if not source.follows_daylight:
        return source.limit_a
    cdef double sun = fmax(-cos(2.0 * M_PI * time_s / 86400.0), 0.0)
    return source.limit_a * sun * (0.65 + 0.35 * sin(time_s / 37.0) * sin(time_s / 613.0))


cdef inline Thevenin loaded(Thevenin battery, Load load) noexcept nogil:
    cdef double divider = 1.0 + battery.resistance_ohm * load.siemens
    return Thevenin(
        (battery.voltage_v - battery.resistance_ohm * load.fixed_a) / divider,
        battery.resistance_ohm / divider,
    )


cdef Currents with_source_current(
    Thevenin bus, const Alternator* alternator, double cable_ohm, double source_a
) noexcept nogil:
    cdef double open_v = bus.voltage_v + bus.resistance_ohm * source_a
    cdef double generator_a = within_limits(
        alternator, (alternator.setpoint_v - open_v) / (bus.resistance_ohm + cable_ohm),
        (alternator.avalanche_v - open_v) / (bus.resistance_ohm + cable_ohm),
    )
    return Currents(generator_a, source_a, open_v + bus.resistance_ohm * generator_a)


cdef Currents balance(
    Thevenin bus, const Alternator* alternator, double cable_ohm, double source_v, double source_a
) noexcept nogil:
    """The source gives all that it has, nothing, or what holds its own voltage."""
    cdef Currents currents = with_source_current(bus, alternator, cable_ohm, source_a)
    if source_a == 0.0 or currents.voltage_v <= source_v:
        return currents
    currents = with_source_current(bus, alternator, cable_ohm, 0.0)
    if currents.voltage_v >= source_v:
        return currents
    cdef double generator_a = within_limits(
        alternator, (alternator.setpoint_v - source_v) / cable_ohm, INFINITY
    )
    return Currents(
        generator_a, (source_v - bus.voltage_v) / bus.resistance_ohm - generator_a, source_v
    )
