# Recognising a full battery and an empty one, whatever has charged or drained it.
# Offers: TAIL_FADE_SOC, SOC_PER_V_AT_CUT_OFF, STEADY_LOAD_S, FullEmpty(tail_c_rate, tail_v,
#   settled, tail_share, tail_s, missing_soc, slow_taper_soc, load_s, charging, full, empty),
#   reset_tail, full_empty_init, has_tapered, full_empty_step

# Full: at a charging voltage, the current has fallen to a tail. The tail is in proportion to the
# voltage above rest, so a small current at a low voltage is not enough. In the cold even a
# half-charged battery accepts little.
cdef const double TAIL_K_PER_E = 30.0
cdef const double TAIL_LAG_S = 60.0
# While the voltage moves, much of the current only fills or empties the double layer. That cancels
# out of the mean current whenever the voltage is at its own mean.
cdef const double SMOOTH_V_LAG_S = 1.0
cdef const double FALLEN_V = 0.01
cdef const double RISEN_V = 0.02
# The time in the tail adds up over engine stops and short trips, and fades with the charge that
# passes in between.
cdef const double TAIL_HELD_S = 300.0
cdef const double TAIL_AGAIN_S = 30.0
cdef const double TAIL_FADE_SOC = 0.03
# At a float voltage a tail proves less, and must last this much longer.
cdef const double FLOAT_SLOWNESS = 12.0
cdef const double TAIL_NOISE_C_RATE = 0.002

# Long before the tail, the current at a charging voltage is about in proportion to what is missing.
cdef const double LOW_ACCEPTANCE_C_RATE = 1.0  # for each capacity missing; most batteries take more
# A sulphated battery takes little too, but its current hardly falls as the charge goes in. So a
# small current counts only once it is well under what the slowest sound battery would take.
cdef const double SLOWEST_TAPER = 0.35  # as a share of LOW_ACCEPTANCE_C_RATE
cdef const double TAPERED_FACTOR = 1.6
cdef const double INRUSH_LAGS = 5.0  # the mean begins at the first sample

# Empty: the cut-off voltage under a steady, moderate load. The last tenths of a volt go quickly.
cdef const double NEAR_CUT_OFF_V = 0.05
cdef const double SOC_PER_V_AT_CUT_OFF = 0.4
cdef const double STEADY_LOAD_S = 120.0


cdef struct FullEmpty:
    # Means over the last minute on charge.
    double tail_c_rate
    double tail_v
    double mean_s  # the time that they cover
    double smooth_v  # without the ripple
    bint settled  # the mean current is that of a steady charge
    double tail_share  # of the most that counts as full
    double tail_s  # spent in the tail
    double again_s  # in the tail, lately
    double missing_soc  # by the mean current. NaN unless that is settled.
    double slow_taper_soc  # the same for the slowest sound battery, from the highest that was seen
    double load_s  # under a steady, moderate load
    bint charging  # by the current or the voltage
    bint full, empty  # that end has been reached


cdef inline void reset_tail(FullEmpty* full_empty) noexcept nogil:
    full_empty.tail_s, full_empty.full, full_empty.missing_soc = 0.0, False, NAN


cdef void full_empty_init(FullEmpty* full_empty) noexcept nogil:
    full_empty.tail_c_rate = full_empty.tail_v = full_empty.smooth_v = full_empty.missing_soc = NAN


cdef inline double charge_drive(const Chemistry* chemistry, double cell_v) noexcept nogil:
    return (cell_v - chemistry.full_ocv_v) / (chemistry.tail_at_v - chemistry.full_ocv_v)


cdef inline bint has_tapered(const FullEmpty* full_empty) noexcept nogil:
    return full_empty.slow_taper_soc > TAPERED_FACTOR * full_empty.missing_soc


cdef void update_charge_means(
    FullEmpty* full_empty, const Chemistry* chemistry, const BatterySample* sample
) noexcept nogil:
    cdef double share
    full_empty.settled = False
    if isnan(sample.c_rate):
        full_empty.tail_c_rate = full_empty.tail_v = NAN
        full_empty.mean_s = 0.0
    elif sample.cell_v > chemistry.max_ocv_v:
        share = lag_share(sample.span_s, TAIL_LAG_S)
        full_empty.tail_c_rate = lag_towards(full_empty.tail_c_rate, sample.c_rate, share)
        full_empty.tail_v = lag_towards(full_empty.tail_v, sample.cell_v, share)
        full_empty.smooth_v = low_pass(
            full_empty.smooth_v, sample.cell_v, sample.span_s, SMOOTH_V_LAG_S
        )
        full_empty.mean_s += sample.span_s
        full_empty.settled = (
            full_empty.mean_s > TAIL_LAG_S
            and fmin(full_empty.smooth_v, sample.cell_v) > full_empty.tail_v - FALLEN_V
            and fmax(full_empty.smooth_v, sample.cell_v) < full_empty.tail_v + RISEN_V
        )


cdef void detect_tail(
    FullEmpty* full_empty, const BatteryParams* battery, const BatterySample* sample, double cold
) noexcept nogil:
    cdef double limit_c_rate = (
        battery.tail_c_rate
        * charge_drive(&battery.chemistry, fmin(sample.cell_v, battery.chemistry.tail_at_v)) * cold
    )
    # Surface charge can hold a parked battery at a float voltage for hours, but it takes nothing.
    cdef double noise_c_rate = TAIL_NOISE_C_RATE * sample.ignition_on
    cdef bint in_tail = (
        sample.cell_v > battery.chemistry.max_ocv_v
        and -noise_c_rate < full_empty.tail_c_rate < limit_c_rate
        and full_empty.smooth_v > full_empty.tail_v - RISEN_V
    )
    cdef double slowness = (
        1.0 if sample.cell_v >= battery.chemistry.min_absorption_v else FLOAT_SLOWNESS
    )
    if in_tail:  # one sample is never enough
        full_empty.tail_s += fmin(sample.span_s / slowness, TAIL_HELD_S / 2.0)
        full_empty.again_s = fmin(
            full_empty.again_s + fmin(sample.span_s, TAIL_AGAIN_S), 2.0 * TAIL_AGAIN_S
        )
    else:
        full_empty.tail_s = fmin(full_empty.tail_s, TAIL_HELD_S) * exp(
            -fabs(known_or(sample.c_rate, 1.0)) * sample.span_s / SECONDS_PER_HOUR / TAIL_FADE_SOC
        )
        full_empty.again_s = fmax(full_empty.again_s - sample.span_s, 0.0)
    full_empty.tail_share = clamp(full_empty.tail_c_rate / limit_c_rate, 0.0, 1.0)
    full_empty.full = (
        in_tail and full_empty.tail_s >= TAIL_HELD_S and full_empty.again_s > TAIL_AGAIN_S
    )


cdef void estimate_taper(
    FullEmpty* full_empty, const Chemistry* chemistry, const BatterySample* sample, double cold
) noexcept nogil:
    cdef double stored = known_or(sample.c_rate, 0.0) * sample.span_s / SECONDS_PER_HOUR
    full_empty.missing_soc = NAN
    if full_empty.settled and full_empty.tail_v > chemistry.taper_min_v:
        full_empty.missing_soc = full_empty.tail_c_rate / (
            LOW_ACCEPTANCE_C_RATE
            * charge_drive(chemistry, fmin(full_empty.tail_v, chemistry.taper_max_v)) * cold
        )
    if sample.cell_v > chemistry.max_ocv_v and full_empty.mean_s > INRUSH_LAGS * TAIL_LAG_S:
        full_empty.slow_taper_soc = clamp(
            fmax(full_empty.slow_taper_soc - SLOWEST_TAPER * stored, full_empty.missing_soc), 0.0,
            1.0
        )


cdef void full_empty_step(
    FullEmpty* full_empty, const BatteryParams* battery, const BatterySample* sample
) noexcept nogil:
    full_empty.charging = (
        sample.c_rate > IN_USE_C_RATE or sample.cell_v > battery.chemistry.max_ocv_v
    )
    if not sample.fresh or isnan(sample.span_s):
        return
    cdef double cold = exp(fmin(sample.temp_c - REFERENCE_TEMP_C, 0.0) / TAIL_K_PER_E)
    update_charge_means(full_empty, &battery.chemistry, sample)
    detect_tail(full_empty, battery, sample, cold)
    estimate_taper(full_empty, &battery.chemistry, sample, cold)

    cdef bint moderate_load = -LINEAR_C_RATE < sample.c_rate < -IN_USE_C_RATE
    full_empty.load_s = on_delay_s(full_empty.load_s, moderate_load, sample.span_s)
    full_empty.empty = (
        full_empty.load_s >= STEADY_LOAD_S
        and fabs(sample.cell_v - battery.chemistry.cut_off_v) <= NEAR_CUT_OFF_V
    )
