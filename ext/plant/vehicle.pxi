# The circuit: alternator, cable, and the loads across the battery.
# The methods are described in emsd/simulator/_plant.pyi.

cdef class Plant:
    cdef Battery battery
    cdef Alternator alternator
    cdef public double cable_ohm
    cdef public double load_a
    cdef public double engine_rpm
    cdef readonly double time_s
    cdef readonly double voltage_v
    cdef readonly double current_a

    def __init__(self, *, cells, capacity_ah, soc_pct, temp_c, rated_a, default_v, cable_ohm):
        self.battery = Battery(cells, capacity_ah, temp_c, soc_pct / 100.0, 0.0, 0.0)
        self.alternator.rated_a = rated_a
        self.alternator.default_v = self.alternator.setpoint_v = default_v
        self.alternator.command_v = default_v
        self.cable_ohm = cable_ohm
        self.voltage_v = rested_v(&self.battery)

    def request(self, double request_v):
        alternator_request(&self.alternator, request_v, self.time_s)

    def step(self, double dt_s):
        follow_requests(&self.alternator, self.time_s, dt_s)
        cdef Thevenin layer = double_layer(&self.battery, dt_s)
        cdef Thevenin source = terminals(&self.battery, layer)
        cdef double wanted_a = (
            self.alternator.setpoint_v - source.voltage_v + source.resistance_ohm * self.load_a
        ) / (source.resistance_ohm + self.cable_ohm)
        self.current_a = deliver(&self.alternator, wanted_a, self.engine_rpm, dt_s) - self.load_a
        self.voltage_v = battery_step(&self.battery, layer, self.current_a, dt_s)
        self.time_s += dt_s

    def sensed_v(self, bint fine):
        return sensed_v(self.voltage_v, fine)

    def sensed_a(self, bint fine):
        return sensed_a(self.current_a, fine)

    def sensed_c(self):
        return sensed_c(self.battery.temp_c)

    @property
    def soc_pct(self):
        return 100.0 * self.battery.soc

    @property
    def generator_a(self):
        return self.alternator.current_a

    @property
    def generator_turning(self):
        return self.engine_rpm > CUT_IN_RPM
