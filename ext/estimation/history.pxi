# The battery's history, and the Ah counters (Jonsson and Sundström 2006, section 5.3).
# Offers: history_init, history_step, counters_step

cdef enum:
    SOC_BANDS = 5

cdef const double PARKED_DRAIN_LAG_S = 4.0 * 3600.0


cdef void history_init(History* history) noexcept nogil:
    history.lowest_soc = history.lowest_v = history.highest_v = NAN
    history.since_full_s = history.parked_drain_a = NAN


cdef void history_step(
    History* history, const BatteryState* battery, double voltage_v, Flow flow, bint parked,
    double dt_s
) noexcept nogil:
    history.lowest_v = fmin(history.lowest_v, voltage_v)
    history.highest_v = fmax(history.highest_v, voltage_v)
    history.since_full_s = 0.0 if battery.full else history.since_full_s + dt_s
    if not isnan(battery.soc):
        history.lowest_soc = fmin(history.lowest_soc, battery.soc)
        history.band_s[<int>fmin(battery.soc * SOC_BANDS, SOC_BANDS - 1)] += dt_s

    # A plain mean at first, then one that lets the oldest hours go. A charger is no drain.
    if parked and flow.duration_s > 0.0 and not battery.full_empty.charging:
        history.parked_s = fmin(history.parked_s, PARKED_DRAIN_LAG_S) + flow.duration_s
        history.parked_drain_a = known_or(history.parked_drain_a, 0.0)
        history.parked_drain_a += (
            (-flow.current_a - history.parked_drain_a) * flow.duration_s / history.parked_s
        )


cdef void counters_step(Counters* counters, Flow flow, bint accessory) noexcept nogil:
    cdef double in_ah = fmax(charge_ah(flow), 0.0)
    cdef double out_ah = fmax(-charge_ah(flow), 0.0)
    counters.in_ah += in_ah
    counters.out_ah += out_ah
    if accessory:
        counters.accessory_in_ah += in_ah
        counters.accessory_out_ah += out_ah
