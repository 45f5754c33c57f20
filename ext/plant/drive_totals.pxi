# Where a drive's time, charge and fuel went, summed at each step.

# A change of SOC is priced as plain charging would make it up while driving.
cdef const double PRICED_V_PER_CELL = 2.4
cdef const double PRICED_C_RATE = 0.25
# The summary gives the share of the fuel cut with the battery over 14 V per 12 V. The car's plain
# alternator stays under that, so this is the time in which recuperation sped up the charge.
cdef const double FAST_CHARGE_V = 14.0 / 6.0
FAST_CHARGE_V_PER_CELL = FAST_CHARGE_V


cdef struct DriveSample:
    double speed_m_s
    double engine_rpm  # 0 unless it runs
    double indicated_nm  # without the generator's
    double drive_g_per_s
    bint fuel_cut
    bint clutch
    bint recuperating


cdef struct DriveTotals:  # named as in emsd/common/schema/drive_summary.py
    double distance_km, engine_on_s, fuel_cut_s, fuel_cut_raised_s
    double recuperation_with_fuel_s, recuperation_without_fuel_s, recuperation_on_clutch_s
    double generator_with_fuel_ah, generator_without_fuel_ah
    double battery_in_with_fuel_ah, battery_in_without_fuel_ah, battery_out_ah, load_ah
    double fuel_g, electricity_fuel_g
    double priced_g, priced_ah  # the fuel that this much plain charging would have cost


cdef void add_time_and_charge(
    DriveTotals* totals, Plant plant, const DriveSample* now, double dt_s
) noexcept:
    cdef double dt_h = dt_s / 3600.0
    cdef double in_ah = fmax(plant.current_a, 0.0) * dt_h
    totals.distance_km += now.speed_m_s * dt_s / 1000.0
    totals.engine_on_s += (now.engine_rpm > 0.0) * dt_s
    totals.recuperation_on_clutch_s += (now.recuperating and now.clutch) * dt_s
    totals.load_ah += (plant.alternator.current_a - plant.current_a) * dt_h
    totals.battery_out_ah += fmax(-plant.current_a, 0.0) * dt_h
    if now.fuel_cut:
        totals.fuel_cut_s += dt_s
        totals.recuperation_without_fuel_s += now.recuperating * dt_s
        totals.fuel_cut_raised_s += (plant.voltage_v > FAST_CHARGE_V * plant.battery.cells) * dt_s
        totals.generator_without_fuel_ah += plant.alternator.current_a * dt_h
        totals.battery_in_without_fuel_ah += in_ah
    else:
        totals.recuperation_with_fuel_s += now.recuperating * dt_s
        totals.generator_with_fuel_ah += plant.alternator.current_a * dt_h
        totals.battery_in_with_fuel_ah += in_ah


cdef double electricity_g_per_s(
    const Powertrain* train, const DriveSample* now, double generator_w
) noexcept:
    # While any fuel flows, the ECU adds the generator's torque to it.
    cdef double base_nm = now.indicated_nm
    if not now.fuel_cut:
        base_nm = fmax(base_nm, friction_nm(train, now.engine_rpm))
    return extra_fuel_g_per_s(train, now.engine_rpm, base_nm, generator_w)


cdef void add_fuel(
    DriveTotals* totals, Plant plant, const Powertrain* train, const DriveSample* now,
    double generator_w, double dt_s
) noexcept:
    cdef double electricity_g = electricity_g_per_s(train, now, generator_w) * dt_s
    totals.electricity_fuel_g += electricity_g
    totals.fuel_g += electricity_g + now.drive_g_per_s * dt_s
    if now.fuel_cut:
        return

    cdef const Machine* machine = &plant.alternator.machine
    cdef double voltage_v = PRICED_V_PER_CELL * plant.battery.cells
    cdef double charge_a = PRICED_C_RATE * plant.battery.nameplate_ah
    cdef double charging_w = (
        shaft_w(machine, now.engine_rpm, voltage_v, train.running_load_a + charge_a, MAP_TEMP_C)
        - shaft_w(machine, now.engine_rpm, voltage_v, train.running_load_a, MAP_TEMP_C)
    )
    totals.priced_g += electricity_g_per_s(train, now, charging_w) * dt_s
    totals.priced_ah += charge_a * dt_s / 3600.0
