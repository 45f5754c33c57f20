# SOC by counting charge, set from the rested voltage (Jonsson and Sundström 2006, chapter 5).

cdef double OCV_TABLE_TEMP_C = 25.0
cdef double OCV_V_PER_K_CELL = 0.0002

# Above this a cell is on a charger, or fresh from one.
cdef double HIGHEST_REST_V_PER_CELL = 2.21

# A first estimate may be taken under a moderate load, allowing for the voltage that it costs:
# 14 mOhm for six cells of 120 Ah (Jones et al. 2012, at half charge and 25 °C).
cdef double FIRST_ESTIMATE_C_RATE = 0.5
cdef double DISCHARGE_OHM_AH_PER_CELL = 0.28

# After this long in use with no current known, the count says nothing.
cdef double LONGEST_BLIND_S = 60.0


cdef struct CountingSoc:
    double soc_pct
    double blind_s


cdef double rested_soc_pct(
    const BatteryParams* battery, double voltage_v, double temp_c
) noexcept nogil:
    if voltage_v > HIGHEST_REST_V_PER_CELL * battery.cells:
        return NAN
    cdef double shift_v = OCV_V_PER_K_CELL * battery.cells * (temp_c - OCV_TABLE_TEMP_C)
    return x_at(&battery.ocv_table, voltage_v - shift_v)


cdef double first_soc_pct(
    const BatteryParams* battery, double voltage_v, double current_a, double temp_c
) noexcept nogil:
    cdef double c_rate = current_a / battery.capacity_ah
    if not -FIRST_ESTIMATE_C_RATE <= c_rate <= IN_USE_C_RATE:
        return NAN
    cdef double load_v = c_rate * DISCHARGE_OHM_AH_PER_CELL * battery.cells
    return rested_soc_pct(battery, voltage_v - load_v, temp_c)


cdef void counting_soc_step(
    CountingSoc* soc, const BatteryParams* battery, const Power* power, Flow flow,
    double fresh_voltage_v, double current_a, double temp_c, double dt_s
) noexcept nogil:
    soc.soc_pct = clamp(soc.soc_pct + 100.0 * charge_ah(flow) / battery.capacity_ah, 0.0, 100.0)

    if not isnan(current_a):
        soc.blind_s = 0.0
    elif power.mode > KEY_RECENTLY_OUT or isnan(power.mode):
        soc.blind_s += fmin(dt_s, LONGEST_BLIND_S)
        if soc.blind_s > LONGEST_BLIND_S:
            soc.soc_pct = NAN

    if power.standby_s >= battery.rest_s:
        soc.soc_pct = known_or(rested_soc_pct(battery, fresh_voltage_v, temp_c), soc.soc_pct)
    elif isnan(soc.soc_pct):
        soc.soc_pct = first_soc_pct(battery, fresh_voltage_v, current_a, temp_c)
