# The samples that the sensor and the ECUs would send, each at its own rate, posted to a core.

# J1939's VEP1 and AS; CCVS, LFE and the body controller's frame; EEC2; EEC1.
cdef const double SLOW_S = 1.0
cdef const double BODY_S = 0.1
cdef const double PEDAL_S = 0.05
cdef const double ENGINE_S = 0.02
SLOW_PERIOD_S, BODY_PERIOD_S, PEDAL_PERIOD_S, ENGINE_PERIOD_S = SLOW_S, BODY_S, PEDAL_S, ENGINE_S

cdef const double FINE_BELOW_A = 29.0


cdef inline bint take_if_due(double* due_s, double time_s, double period_s) noexcept nogil:
    """Whether it is due. If so, it is next due one period from now."""
    if time_s + TIME_SLACK_S < due_s[0]:
        return False
    due_s[0] = time_s + period_s
    return True


@cython.final
cdef class Sampler:
    cdef SteppedRig rig
    cdef object core
    cdef object core_post
    cdef dict slots  # the core's source for each input that is mapped
    cdef double sensor_period_s
    cdef double sensor_due_s, thermal_due_s, engine_due_s, pedal_due_s, body_due_s, slow_due_s

    def __init__(
        self, SteppedRig rig not None, core: Core, slots: dict[str, int], double sensor_period_s
    ):
        self.rig, self.core, self.core_post, self.slots = rig, core, core.post, slots
        self.sensor_period_s = sensor_period_s
        self.sensor_due_s = self.thermal_due_s = self.engine_due_s = -INFINITY
        self.pedal_due_s = self.body_due_s = self.slow_due_s = -INFINITY

    cdef void sample(self, double time_s):
        cdef bint ignition_on = self.rig.conditions.power_mode >= IGNITION_ON
        if not self.rig.faults.has(SENSOR_SILENT):
            self.sample_battery(ignition_on, time_s)
        if self.rig.faults.has(CAN_SILENT):
            return
        self.sample_engine(ignition_on, time_s)
        if take_if_due(&self.body_due_s, time_s, BODY_S):
            self.sample_body(ignition_on)
        if take_if_due(&self.slow_due_s, time_s, SLOW_S) and ignition_on:
            self.post("supply_voltage", self.rig.sensor.supply_v())
            self.post("generator_charging", self.rig.plant.reports_charging())
            self.post("generator_current", as_sent(self.rig.plant.alternator.current_a, 1.0))
            self.post("midpoint_voltage", self.rig.sensor.midpoint_v())
            self.post("ambient_temperature", self.rig.sensor.ambient_c())
            self.post("engine_temperature", self.rig.sensor.oil_c())
            idle_boost, load_shed, engine_needed = self.core.load_requests
            self.rig.apply_load_requests(idle_boost, load_shed, engine_needed)

    cdef void sample_battery(self, bint ignition_on, double time_s):
        cdef Plant plant = self.rig.plant
        cdef bint fine = not ignition_on and fabs(through_sensor_a(plant)) < FINE_BELOW_A
        if take_if_due(&self.sensor_due_s, time_s, self.sensor_period_s):
            self.post("battery_voltage", self.rig.sensor.voltage_v(fine))
            self.post("battery_current", self.rig.sensor.current_a(fine))
            if take_if_due(&self.thermal_due_s, time_s, SLOW_S):
                self.post("battery_temperature", self.rig.sensor.temp_c())

    cdef void sample_engine(self, bint ignition_on, double time_s):
        cdef Drive drive = self.rig.drive
        if ignition_on and take_if_due(&self.engine_due_s, time_s, ENGINE_S):
            self.post("engine_speed", self.rig.plant.engine_rpm)
            if drive is not None:
                self.post("engine_torque", as_sent(drive.torque_pct, 1.0))
        if drive is not None and take_if_due(&self.pedal_due_s, time_s, PEDAL_S):
            self.post("accelerator_pedal", as_sent(drive.pedal_pct, 0.4))

    cdef void sample_body(self, bint ignition_on):
        cdef Drive drive = self.rig.drive
        self.post("power_mode", self.rig.power_mode())
        if ignition_on:
            self.post("vehicle_speed", self.rig.speed_kmh())
            self.post("headlamp_switch", self.rig.conditions.headlamps)
            self.post("wiper_switch", 0.0)
        if drive is not None:
            self.post("brake_switch", drive.brake)
            self.post("clutch_switch", drive.clutch)
            self.post("fuel_rate", as_sent(drive.fuel_l_per_h, 0.05))

    cdef void post(self, str name, double value):
        slot = self.slots.get(name)
        if slot is not None:
            self.core_post(slot, value, self.rig.plant.time_s)
