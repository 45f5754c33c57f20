# A lead-acid battery: rested voltage, ohmic resistance, a double layer that accepts ever less
# charge near full, and slow surface charge. The constants are plausible, not measured.

cdef double EMPTY_V_PER_CELL = 1.955
cdef double FULL_V_PER_CELL = 2.125

# Resistances of one cell of 1 Ah at 25 °C.
cdef double OHMIC_OHM_AH = 0.075
cdef double DISCHARGE_TRANSFER_OHM_AH = 0.02
cdef double CHARGE_TRANSFER_OHM_AH = 0.375
cdef double SURFACE_OHM_AH = 0.15

cdef double DOUBLE_LAYER_F_PER_AH = 0.04
cdef double SURFACE_LAG_S = 600.0


cdef struct Battery:
    double cells
    double capacity_ah
    double temp_c
    double soc
    double layer_v
    double surface_v


cdef struct Thevenin:
    double voltage_v
    double resistance_ohm


cdef inline double ohm(const Battery* battery, double ohm_ah) noexcept nogil:
    """Resistance doubles for each 35 K of cold."""
    return ohm_ah * battery.cells / battery.capacity_ah * exp((25.0 - battery.temp_c) / 50.0)


cdef double rested_v(const Battery* battery) noexcept nogil:
    cdef double collapse_v = 0.2 * exp(-battery.soc / 0.02)
    cdef double acid_v = EMPTY_V_PER_CELL + (FULL_V_PER_CELL - EMPTY_V_PER_CELL) * battery.soc
    return battery.cells * (acid_v - collapse_v)


cdef Thevenin double_layer(const Battery* battery, double dt_s) noexcept nogil:
    """The layer's voltage after dt_s, as a function of a constant current."""
    cdef double transfer_ohm = ohm(battery, DISCHARGE_TRANSFER_OHM_AH)
    if battery.layer_v > 0.0:
        transfer_ohm = ohm(battery, CHARGE_TRANSFER_OHM_AH) / (1.01 - battery.soc)
    cdef double capacitance_f = DOUBLE_LAYER_F_PER_AH * battery.capacity_ah / battery.cells
    cdef double kept = exp(-dt_s / (transfer_ohm * capacitance_f))
    return Thevenin(battery.layer_v * kept, transfer_ohm * (1.0 - kept))


cdef Thevenin terminals(const Battery* battery, Thevenin layer) noexcept nogil:
    return Thevenin(
        rested_v(battery) + battery.surface_v + layer.voltage_v,
        ohm(battery, OHMIC_OHM_AH) + layer.resistance_ohm,
    )


cdef double battery_step(
    Battery* battery, Thevenin layer, double current_a, double dt_s
) noexcept nogil:
    """Pass the current, and return the terminal voltage."""
    battery.layer_v = layer.voltage_v + layer.resistance_ohm * current_a
    if current_a < 0.0:
        # The layer may run out part-way through the step; past that it acts as on discharge.
        battery.layer_v = fmax(battery.layer_v, fmin(
            layer.voltage_v, ohm(battery, DISCHARGE_TRANSFER_OHM_AH) * current_a
        ))
    cdef double settled_v = ohm(battery, SURFACE_OHM_AH) * current_a
    battery.surface_v += (settled_v - battery.surface_v) * (1.0 - exp(-dt_s / SURFACE_LAG_S))
    cdef double stored_a = current_a
    if current_a > 0.0:
        stored_a *= 1.0 - pow(battery.soc, 60.0)  # the rest makes gas
    battery.soc = fmin(fmax(battery.soc + stored_a * dt_s / 3600.0 / battery.capacity_ah, 0.0), 1.0)
    return (
        rested_v(battery) + battery.surface_v + battery.layer_v
        + ohm(battery, OHMIC_OHM_AH) * current_a
    )
