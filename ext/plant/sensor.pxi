# The battery sensor: its errors and noise, the generator's ripple as its samples catch it, and
# its injected faults. The ranges and resolutions are those of Jonsson and Sundström 2006.

cdef const double FINE_RANGE_A = 30.0
cdef const double COARSE_RANGE_A = 1000.0

cdef const double OPEN_PROBE_C = -32.5
cdef const double LOW_GAIN = 0.96
cdef const double HIGH_GAIN = 1.06
cdef const double OFFSET_C_RATE = 1.1

cdef const double RIPPLE_HZ_PER_RPM = 2.7 * 6.0 / 60.0  # the pulley's ratio, and six pairs of poles
cdef const double SPEED_WANDER = 0.005
cdef const double OPEN_DIODE_RIPPLE = 0.1  # of the voltage, from peak to peak
cdef const double CURRENT_RIPPLE_OVER_VOLTAGE = 5.0  # each as a share of the generator's own


cdef inline double quantised(double value, double resolution) noexcept nogil:
    return round(value / resolution) * resolution


cdef inline double through_sensor_a(Plant plant) noexcept:
    return plant.current_a - plant.source.on_posts * plant.source_a


@cython.final
cdef class Sensor:
    cdef Plant plant
    cdef FaultSchedule faults
    cdef SensorModel model  # its offsets are those of the coarse range
    cdef unsigned long long random
    cdef double ripple_cycles
    cdef double ripple_time_s
    cdef double ripple_share
    cdef double last_v
    cdef double last_a

    def __init__(
        self, Plant plant not None, FaultSchedule faults not None, model: Mapping[str, float]
    ):
        self.plant, self.faults, self.model = plant, faults, model
        self.random, self.ripple_time_s = 2 * self.model.seed + 1, plant.time_s
        self.last_v, self.last_a = self.sensed_v(False), self.sensed_a(False)

    cdef double noise(self, double rms) noexcept:
        """Triangular, from one step of a linear congruential generator."""
        self.random = self.random * 6364136223846793005ULL + 1442695040888963407ULL
        cdef double two_uniforms = (self.random >> 48) + (self.random >> 32 & 0xFFFF)
        return rms * sqrt(6.0) * (two_uniforms / 65535.0 - 1.0)

    cdef double ripple(self) noexcept:
        """At this instant, as a share of the voltage. It is far faster than the samples."""
        cdef const Alternator* alternator = &self.plant.alternator
        cdef double height = (
            OPEN_DIODE_RIPPLE if alternator.diode_open else alternator.machine.ripple_share
        )
        if height == 0.0 or alternator.current_a < FIELD_ON_SHARE * alternator.machine.rated_a:
            return 0.0
        if self.plant.time_s != self.ripple_time_s:
            self.ripple_cycles += (
                RIPPLE_HZ_PER_RPM * self.plant.engine_rpm * (1.0 + self.noise(SPEED_WANDER))
                * (self.plant.time_s - self.ripple_time_s)
            )
            self.ripple_cycles -= floor(self.ripple_cycles)
            self.ripple_time_s = self.plant.time_s
            self.ripple_share = height / 2.0 * sin(2.0 * M_PI * self.ripple_cycles)
        return self.ripple_share

    cdef double sensed_v(self, bint fine) noexcept:
        cdef double share = 0.1 if fine else 1.0
        return quantised(
            self.plant.voltage_v * (1.0 + self.ripple()) * self.model.voltage_gain
            + share * (self.model.voltage_offset_v + self.noise(self.model.noise_v)), 0.005,
        )

    cdef double sensed_a(self, bint fine) noexcept:
        """NaN beyond the range."""
        cdef Plant plant = self.plant
        cdef double share = 0.05 if fine else 1.0
        cdef double current_a = through_sensor_a(plant)
        if plant.battery.terminal_ohm == 0.0:
            current_a += CURRENT_RIPPLE_OVER_VOLTAGE * self.ripple() * plant.alternator.current_a
        cdef double reading_a = (
            current_a * self.model.current_gain
            + share * (self.model.current_offset_a + self.noise(self.model.noise_a))
            + self.faults.has(CURRENT_OFFSET) * OFFSET_C_RATE * plant.battery.nameplate_ah
        )
        if fabs(reading_a) > (FINE_RANGE_A if fine else COARSE_RANGE_A):
            return NAN
        return quantised(reading_a, 0.001 if fine else 0.050)

    cpdef double voltage_v(self, bint fine) noexcept:
        """The reading, in the fine (ignition off) or the coarse range."""
        cdef FaultSchedule faults = self.faults
        cdef double gain = (
            LOW_GAIN if faults.has(VOLTAGE_LOW) else HIGH_GAIN if faults.has(VOLTAGE_HIGH) else 1.0
        )
        if not faults.has(SENSOR_FROZEN):
            self.last_v = gain * self.sensed_v(fine)
        return self.last_v

    cpdef double current_a(self, bint fine) noexcept:
        cdef double sign = -1.0 if self.faults.has(CURRENT_REVERSED) else 1.0
        if not (self.faults.has(SENSOR_FROZEN) or self.faults.has(CURRENT_FROZEN)):
            self.last_a = sign * self.sensed_a(fine)
        return self.last_a

    cpdef double temp_c(self) noexcept:
        if self.faults.has(PROBE_OPEN):
            return OPEN_PROBE_C
        return quantised(self.plant.battery.blocks[0].temp_c + self.model.temp_offset_k, 1.0)

    cpdef double ambient_c(self) noexcept:
        return quantised(self.plant.ambient_c + self.model.temp_offset_k, 0.5)

    cpdef double oil_c(self) noexcept:
        return quantised(self.plant.engine.oil_c + self.model.temp_offset_k, 1.0)

    cpdef double midpoint_v(self) noexcept:
        return quantised(midpoint_v(&self.plant.battery, self.plant.current_a), 0.01)

    cpdef double supply_v(self) noexcept:
        """What an ECU reports of its own supply, in J1939's steps."""
        return quantised(self.plant.voltage_v - self.model.ecu_drop_v, 0.05)
