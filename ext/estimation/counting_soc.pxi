# SOC by counting charge, set from the rested voltage (Jonsson and Sundström 2006, chapter 5).
# The baseline that the filter is measured against.

# After this long in use with no current known, the count says nothing.
cdef const double MAX_BLIND_S = 60.0


cdef struct CountingSoc:
    double soc
    double blind_s


cdef void counting_soc_step(
    CountingSoc* counted, const BatteryParams* battery, const Power* power, const Reading* reading,
    double dt_s
) noexcept nogil:
    cdef double passed = reading.flow_c_rate * reading.flow_s / SECONDS_PER_HOUR
    counted.soc = clamp(counted.soc + passed * 100.0 / battery.initial_soh_pct, 0.0, 1.0)

    if not isnan(reading.c_rate):
        counted.blind_s = 0.0
    elif not is_key_out(power.mode):
        counted.blind_s += fmin(dt_s, MAX_BLIND_S)
        if counted.blind_s > MAX_BLIND_S:
            counted.soc = NAN

    if not reading.fresh or reading.cell_v > battery.chemistry.max_ocv_v:
        return
    cdef double load_v
    if power.standby_s >= battery.rest_s:
        counted.soc = soc_at_rest(battery, reading.cell_v, reading.temp_c)
    elif isnan(counted.soc) and -LINEAR_C_RATE <= reading.c_rate <= IN_USE_C_RATE:
        # A first estimate may be taken under a moderate load, allowing for what it costs.
        load_v = reading.c_rate * discharge_v_per_c(battery, 0.5, reading.temp_c)
        counted.soc = soc_at_rest(battery, reading.cell_v - load_v, reading.temp_c)
