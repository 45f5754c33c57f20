# Where a drive's time, charge and fuel went: the sheet of Liberatti 2013, appendix B.

# A change of SOC is priced as plain charging would make it up while driving.
cdef const double PRICED_V_PER_CELL = 2.4
cdef const double PRICED_C_RATE = 0.25
cdef const double RAISED_V_PER_CELL = 14.0 / 6.0


cdef struct Moment:
    double speed_m_s
    double engine_rpm  # 0 unless it runs
    double indicated_nm  # without the generator's
    double drive_g_per_s
    bint fuel_cut
    bint clutch
    bint recuperating


cdef struct Ledger:
    double distance_m
    double engine_on_s
    double fuel_cut_s
    double recuperating_s
    double recuperating_cut_s
    double raised_cut_s
    double recuperating_clutch_s
    double fuel_g
    double electricity_g
    double load_as
    double generator_fuelled_as
    double generator_free_as
    double battery_fuelled_as
    double battery_free_as
    double battery_out_as
    double priced_g
    double priced_as


cdef void enter_time_and_charge(
    Ledger* ledger, Plant plant, const Moment* now, double dt_s
) noexcept:
    cdef double in_as = fmax(plant.current_a, 0.0) * dt_s
    ledger.distance_m += now.speed_m_s * dt_s
    ledger.engine_on_s += (now.engine_rpm > 0.0) * dt_s
    ledger.recuperating_s += now.recuperating * dt_s
    ledger.recuperating_clutch_s += (now.recuperating and now.clutch) * dt_s
    ledger.load_as += (plant.alternator.current_a - plant.current_a) * dt_s
    ledger.battery_out_as += fmax(-plant.current_a, 0.0) * dt_s
    if now.fuel_cut:
        ledger.fuel_cut_s += dt_s
        ledger.recuperating_cut_s += now.recuperating * dt_s
        ledger.raised_cut_s += (plant.voltage_v > RAISED_V_PER_CELL * plant.battery.cells) * dt_s
        ledger.generator_free_as += plant.alternator.current_a * dt_s
        ledger.battery_free_as += in_as
    else:
        ledger.generator_fuelled_as += plant.alternator.current_a * dt_s
        ledger.battery_fuelled_as += in_as


cdef void enter_fuel(
    Ledger* ledger, Plant plant, const Powertrain* train, const Moment* now, double generator_w,
    double dt_s
) noexcept:
    # While any fuel flows, the ECU adds the generator's torque to it.
    cdef double base_nm = now.indicated_nm
    if not now.fuel_cut:
        base_nm = fmax(base_nm, friction_nm(train, now.engine_rpm))
    cdef double electricity_g = (
        extra_fuel_g_per_s(train, now.engine_rpm, base_nm, generator_w) * dt_s
    )
    ledger.electricity_g += electricity_g
    ledger.fuel_g += electricity_g + now.drive_g_per_s * dt_s
    if now.fuel_cut:
        return

    cdef const Machine* machine = &plant.alternator.machine
    cdef double voltage_v = PRICED_V_PER_CELL * plant.battery.cells
    cdef double charge_a = PRICED_C_RATE * plant.battery.nameplate_ah
    cdef double charging_w = (
        shaft_w(machine, now.engine_rpm, voltage_v, train.running_load_a + charge_a, MAP_TEMP_C)
        - shaft_w(machine, now.engine_rpm, voltage_v, train.running_load_a, MAP_TEMP_C)
    )
    ledger.priced_g += extra_fuel_g_per_s(train, now.engine_rpm, base_nm, charging_w) * dt_s
    ledger.priced_as += charge_a * dt_s
