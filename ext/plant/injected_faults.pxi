# The faults that a vehicle can be given. emsd/tools/simulator/injected_faults.py describes each.

cdef const double OVERRIDE_V_PER_CELL = 2.47
cdef const double STUCK_LOW_V_PER_CELL = 2.15
cdef const double SLOW_ECU_S = 2.0
cdef const double WRONG_LINE_V_PER_CELL = 0.1
cdef const double SLOW_RAMP_S = 6.0
cdef const double LOOSE_OHM = 0.3
cdef const double OPEN_OHM = 1e5
cdef const double DRAIN_A = 2.0


@cython.final
cdef class FaultSchedule:
    cdef list faults
    cdef unsigned long long active
    cdef double next_change_s

    def __init__(self, faults: Iterable[InjectedFault]):
        self.faults = [(self.code(one.name), one.start_s, one.end_s) for one in faults]
        self.next_change_s = -INFINITY

    cdef int code(self, str name) except -1:
        return (<object>Injected)[name.upper().replace("-", "_")]

    cdef unsigned long long advance(self, double time_s) noexcept:
        """The faults that have just begun or ended."""
        cdef unsigned long long before = self.active
        cdef int fault
        cdef double start_s, end_s
        if time_s < self.next_change_s:
            return 0
        self.active, self.next_change_s = 0, INFINITY
        for fault, start_s, end_s in self.faults:
            if time_s < end_s:
                self.active |= <unsigned long long>(start_s <= time_s) << fault
                self.next_change_s = fmin(
                    self.next_change_s, end_s if start_s <= time_s else start_s
                )
        return self.active ^ before

    cdef inline bint has(self, Injected fault) noexcept:
        return self.active >> <int>fault & 1

    def is_active(self, str name not None) -> bool:
        return self.has(<Injected>self.code(name))


cdef void damage_battery(Battery* battery, unsigned long long begun) noexcept nogil:
    """This damage is permanent, whatever the fault's end time."""
    cdef Block* block
    cdef int i
    if begun >> <int>CELL_SHORTED & 1:
        split_blocks(battery)
        battery.blocks[0].cells -= 1.0
    if begun >> <int>BLOCK_WEAK & 1:
        split_blocks(battery)
        block = &battery.blocks[0]
        block.model.self_discharge_per_day += 0.03
        block.model.gassing_factor *= 4.0
        set_soc(block, block.soc - 0.25)
    for i in range(battery.block_count):
        block = &battery.blocks[i]
        if begun >> <int>THERMAL_RUNAWAY & 1:
            block.model.gassing_factor, block.model.recombination = 150.0, 1.0
        if begun >> <int>SULPHATED & 1:
            block.sulphated = 0.4
        if begun >> <int>LIFEPO4 & 1:
            block.model.lithium, block.soh = True, 1.0
            block.branch_v = block.diffusion_v = block.surface_v = 0.0
            set_soc(block, fmin(block.soc, 0.97))


cdef ExternalSource connected_source(FaultSchedule faults, Plant plant) noexcept:
    cdef double cells = plant.battery.cells, capacity_ah = plant.battery.nameplate_ah
    if faults.has(JUMP_LEADS) or faults.has(JUMP_LEADS_ON_POSTS):
        return ExternalSource(2.0 * capacity_ah, 2.35 * cells, not faults.has(JUMP_LEADS), False)
    if faults.has(CHARGER) or faults.has(CHARGER_ON_POSTS):
        return ExternalSource(0.25 * capacity_ah, 2.4 * cells, not faults.has(CHARGER), False)
    if faults.has(SOLAR) or faults.has(SOLAR_ON_POSTS):
        return ExternalSource(0.4 * capacity_ah, 2.37 * cells, not faults.has(SOLAR), False)
    return plant.fitted_source


cdef void apply_faults(FaultSchedule faults, Plant plant, unsigned long long changed) noexcept:
    cdef Alternator* alternator = &plant.alternator
    cdef Machine* machine = &alternator.machine
    cdef double cells = plant.battery.cells
    damage_battery(&plant.battery, changed & faults.active)
    plant.battery.terminal_ohm = (
        OPEN_OHM if faults.has(TERMINAL_OPEN) else LOOSE_OHM * faults.has(TERMINAL_LOOSE)
    )

    machine[0] = plant.fitted_machine
    alternator.override_v = (
        OVERRIDE_V_PER_CELL * cells if faults.has(ECU_OVERRIDE)
        else STUCK_LOW_V_PER_CELL * cells if faults.has(ECU_STUCK_LOW)
        else machine.default_v if faults.has(GENERATOR_DEAF) else NAN
    )
    if faults.has(ECU_SLOW):
        machine.dead_time_s = SLOW_ECU_S
    if faults.has(PWM_LINE_WRONG):
        machine.line_offset_v += WRONG_LINE_V_PER_CELL * cells
    if faults.has(LOAD_RAMP):
        machine.ramp_s = SLOW_RAMP_S
    alternator.belt_broken = faults.has(BELT_BROKEN)
    alternator.belt_slipping = faults.has(BELT_SLIPPING)
    alternator.diode_open = faults.has(DIODE_OPEN)

    plant.loads = plant.fitted_loads
    if faults.has(PULSING_LOAD):
        plant.loads.pulse_a, plant.loads.pulse_period_s, plant.loads.pulse_share = 45.0, 4.0, 0.5
    plant.drain_a = DRAIN_A * faults.has(DRAIN)
    plant.source = connected_source(faults, plant)
