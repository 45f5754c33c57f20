# Recognising a full battery and an empty one, whatever has charged or drained it.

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


cdef struct ChargeEnds:
    # Means over the last minute on charge.
    double tail_c_rate
    double tail_v
    double mean_s
    double smooth_v    # without the ripple
    bint settled       # the mean current is that of a steady charge
    double tail_share  # of the most that counts as full
    double tail_s
    double again_s  # in the tail, lately
    double missing_soc     # by the mean current. NaN unless that is settled.
    double slow_taper_soc  # the same for the slowest sound battery, from the highest that was seen
    double load_s
    bint charging
    bint full
    bint empty


cdef inline void forget_tail(ChargeEnds* ends) noexcept nogil:
    ends.tail_s, ends.full, ends.missing_soc = 0.0, False, NAN


cdef void charge_ends_init(ChargeEnds* ends) noexcept nogil:
    ends.tail_c_rate = ends.tail_v = ends.smooth_v = ends.missing_soc = NAN


cdef inline double charge_drive(const Chemistry* chemistry, double cell_v) noexcept nogil:
    return (cell_v - chemistry.full_ocv_v) / (chemistry.tail_at_v - chemistry.full_ocv_v)


cdef inline bint has_tapered(const ChargeEnds* ends) noexcept nogil:
    return ends.slow_taper_soc > TAPERED_FACTOR * ends.missing_soc


cdef void follow_charge(
    ChargeEnds* ends, const Chemistry* chemistry, const Reading* reading
) noexcept nogil:
    ends.settled = False
    if isnan(reading.c_rate):
        ends.tail_c_rate = ends.tail_v = NAN
        ends.mean_s = 0.0
    elif reading.cell_v > chemistry.max_ocv_v:
        ends.tail_c_rate = low_pass(ends.tail_c_rate, reading.c_rate, reading.span_s, TAIL_LAG_S)
        ends.tail_v = low_pass(ends.tail_v, reading.cell_v, reading.span_s, TAIL_LAG_S)
        ends.smooth_v = low_pass(ends.smooth_v, reading.cell_v, reading.span_s, SMOOTH_V_LAG_S)
        ends.mean_s += reading.span_s
        ends.settled = (
            ends.mean_s > TAIL_LAG_S
            and fmin(ends.smooth_v, reading.cell_v) > ends.tail_v - FALLEN_V
            and fmax(ends.smooth_v, reading.cell_v) < ends.tail_v + RISEN_V
        )


cdef void follow_tail(
    ChargeEnds* ends, const BatteryParams* battery, const Reading* reading, double cold
) noexcept nogil:
    cdef double limit_c_rate = (
        battery.tail_c_rate
        * charge_drive(&battery.chemistry, fmin(reading.cell_v, battery.chemistry.tail_at_v)) * cold
    )
    # Surface charge can hold a parked battery at a float voltage for hours, but it takes nothing.
    cdef double noise_c_rate = TAIL_NOISE_C_RATE * reading.ignition_on
    cdef bint in_tail = (
        reading.cell_v > battery.chemistry.max_ocv_v
        and -noise_c_rate < ends.tail_c_rate < limit_c_rate
        and ends.smooth_v > ends.tail_v - RISEN_V
    )
    cdef double slowness = (
        1.0 if reading.cell_v >= battery.chemistry.min_absorption_v else FLOAT_SLOWNESS
    )
    if in_tail:  # one sample is never enough
        ends.tail_s += fmin(reading.span_s / slowness, TAIL_HELD_S / 2.0)
        ends.again_s = fmin(ends.again_s + fmin(reading.span_s, TAIL_AGAIN_S), 2.0 * TAIL_AGAIN_S)
    else:
        ends.tail_s = fmin(ends.tail_s, TAIL_HELD_S) * exp(
            -fabs(known_or(reading.c_rate, 1.0)) * reading.span_s / SECONDS_PER_HOUR / TAIL_FADE_SOC
        )
        ends.again_s = fmax(ends.again_s - reading.span_s, 0.0)
    ends.tail_share = clamp(ends.tail_c_rate / limit_c_rate, 0.0, 1.0)
    ends.full = in_tail and ends.tail_s >= TAIL_HELD_S and ends.again_s > TAIL_AGAIN_S


cdef void follow_taper(
    ChargeEnds* ends, const Chemistry* chemistry, const Reading* reading, double cold
) noexcept nogil:
    cdef double stored = known_or(reading.c_rate, 0.0) * reading.span_s / SECONDS_PER_HOUR
    ends.missing_soc = NAN
    if ends.settled and ends.tail_v > chemistry.taper_min_v:
        ends.missing_soc = ends.tail_c_rate / (
            LOW_ACCEPTANCE_C_RATE
            * charge_drive(chemistry, fmin(ends.tail_v, chemistry.taper_max_v)) * cold
        )
    if reading.cell_v > chemistry.max_ocv_v and ends.mean_s > INRUSH_LAGS * TAIL_LAG_S:
        ends.slow_taper_soc = clamp(
            fmax(ends.slow_taper_soc - SLOWEST_TAPER * stored, ends.missing_soc), 0.0, 1.0
        )


cdef void charge_ends_step(
    ChargeEnds* ends, const BatteryParams* battery, const Reading* reading
) noexcept nogil:
    ends.charging = reading.c_rate > IN_USE_C_RATE or reading.cell_v > battery.chemistry.max_ocv_v
    if not reading.fresh or isnan(reading.span_s):
        return
    cdef double cold = exp(fmin(reading.temp_c - REFERENCE_TEMP_C, 0.0) / TAIL_K_PER_E)
    follow_charge(ends, &battery.chemistry, reading)
    follow_tail(ends, battery, reading, cold)
    follow_taper(ends, &battery.chemistry, reading, cold)

    if -LINEAR_C_RATE < reading.c_rate < -IN_USE_C_RATE:
        ends.load_s += reading.span_s
    else:
        ends.load_s = 0.0
    ends.empty = (
        ends.load_s >= STEADY_LOAD_S
        and fabs(reading.cell_v - battery.chemistry.cut_off_v) <= NEAR_CUT_OFF_V
    )
