# SOC by coulomb counting, set from the OCV (Jonsson and Sundström 2006, chapter 5).
# The baseline that the filter is measured against.
# Offers: CoulombCounter(soc), coulomb_counter_step

# After this long in use with no current known, the coulomb count says nothing.
cdef const double MAX_NO_CURRENT_S = 60.0


cdef struct CoulombCounter:
    double soc  # 0 to 1, or NaN
    double no_current_s  # in use with no current known


cdef void coulomb_counter_step(
    CoulombCounter* counter, const BatteryParams* battery, const Power* power,
    const BatterySample* sample, double dt_s
) noexcept nogil:
    counter.soc = clamp(
        counter.soc + charged_share(sample) * 100.0 / battery.initial_soh_pct, 0.0, 1.0
    )

    if not isnan(sample.c_rate):
        counter.no_current_s = 0.0
    elif not is_key_out(power.mode):
        counter.no_current_s += fmin(dt_s, MAX_NO_CURRENT_S)
        if counter.no_current_s > MAX_NO_CURRENT_S:
            counter.soc = NAN

    if not sample.fresh or sample.cell_v > battery.chemistry.max_ocv_v:
        return
    cdef double load_v
    if power.standby_s >= battery.rest_s:
        counter.soc = soc_from_ocv(battery, sample.cell_v, sample.temp_c)
    elif isnan(counter.soc) and -LINEAR_C_RATE <= sample.c_rate <= IN_USE_C_RATE:
        # A first estimate may be taken under a moderate load, allowing for what it costs.
        load_v = sample.c_rate * discharge_v_per_c(battery, 0.5, sample.temp_c)
        counter.soc = soc_from_ocv(battery, sample.cell_v - load_v, sample.temp_c)
