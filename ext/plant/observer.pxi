# The plant's true history, independent of the controller's estimates.

cdef const double DISCHARGE_C_RATE = 0.01
cdef const double LITHIUM_FULL_V_PER_CELL = 2.21


@cython.final
cdef class Observer:
    cdef bint discharge_intended
    cdef double unintended_discharge_s
    cdef double crank_s  # the length of the present crank
    cdef public double crank_min_v  # of the last crank
    cdef public double current_at_break_a  # the battery's, when a terminal failed
    cdef public bint generator_turned_at_break
    cdef public double hottest_c
    cdef public double lowest_soc_pct
    cdef public double longest_unintended_discharge_s
    cdef public double longest_unintended_discharge_end_s
    cdef public double intended_discharge_ah
    cdef public double overloaded_time_s  # when the battery last helped a generator at its limit

    def __init__(self):
        self.hottest_c = self.overloaded_time_s = -INFINITY
        self.lowest_soc_pct = self.crank_min_v = INFINITY

    cdef void observe(self, Plant plant, double dt_s) noexcept:
        cdef const Alternator* alternator = &plant.alternator
        if plant.cranking:
            self.crank_min_v = fmin(self.crank_min_v if self.crank_s else INFINITY, plant.voltage_v)
        self.crank_s = self.crank_s + dt_s if plant.cranking else 0.0
        self.hottest_c = fmax(self.hottest_c, hottest_c(&plant.battery))
        self.lowest_soc_pct = fmin(self.lowest_soc_pct, 100.0 * emptiest_block(&plant.battery).soc)

        # Above its OCV when full, a battery gives only its surface charge.
        cdef const Block* block = &plant.battery.blocks[0]
        cdef double full_v = plant.battery.cells * (
            LITHIUM_FULL_V_PER_CELL if block.model.lithium else block.model.full_v_per_cell
        )
        cdef bint gives_current = (
            plant.generator_turns()
            and plant.current_a < -DISCHARGE_C_RATE * plant.battery.nameplate_ah
        )
        cdef bint discharging = gives_current and plant.voltage_v < full_v
        if gives_current and alternator.current_a >= alternator.available_a:
            self.overloaded_time_s = plant.time_s
        if discharging and self.discharge_intended:
            self.intended_discharge_ah -= plant.current_a * dt_s / 3600.0
        # No request can get more from an ECU that overrides it.
        cdef bint could_give_more = (
            alternator.current_a < alternator.available_a and isnan(alternator.override_v)
        )
        if not (discharging and could_give_more) or self.discharge_intended:
            self.unintended_discharge_s = 0.0
            return
        # The time that a load-response ramp takes is the generator's own.
        self.unintended_discharge_s += dt_s * (alternator.current_a < alternator.highest_a)
        if self.unintended_discharge_s > self.longest_unintended_discharge_s:
            self.longest_unintended_discharge_s = self.unintended_discharge_s
            self.longest_unintended_discharge_end_s = plant.time_s
