# Recognising a full battery and an empty one, whatever has charged or drained it.

# Above this a cell is on a charger, or fresh from one.
cdef double HIGHEST_REST_V = 2.21

# Full: at a charging voltage, the current has fallen to a tail. The tail is in proportion to the
# voltage above rest, so a small current at a low voltage is not enough. In the cold even a
# half-charged battery accepts little.
cdef double FULL_REST_V = 2.13
cdef double TAIL_AT_V = 2.4
cdef double TAIL_K_PER_E = 30.0
cdef double TAIL_LAG_S = 60.0
# The time in the tail adds up over engine stops and short trips, and fades with the charge that
# passes in between.
cdef double TAIL_HELD_S = 300.0
cdef double TAIL_AGAIN_S = 30.0
cdef double TAIL_FADE_SOC = 0.03
# At a float voltage a tail proves less, and must last this much longer.
cdef double ABSORPTION_V = 2.33
cdef double FLOAT_SLOWNESS = 12.0
cdef double TAIL_NOISE_C_RATE = 0.002

# Long before the tail, the current at a charging voltage is about in proportion to what is missing.
cdef double LOW_ACCEPTANCE_C_RATE = 0.8  # for each capacity missing; most batteries take more
cdef double MISSING_SEEN_FROM_V = 2.28
cdef double MISSING_UNKNOWN_SOC = 0.5

# Empty: 1.75 V under a steady, moderate load. The last tenths of a volt go quickly.
cdef double CUT_OFF_V = 1.75
cdef double NEAR_CUT_OFF_V = 0.05
cdef double SOC_PER_V_AT_CUT_OFF = 0.4
cdef double STEADY_LOAD_S = 120.0


cdef struct ChargeEnds:
    double tail_c_rate
    double tail_share  # of the most that counts as full
    double tail_s
    double again_s  # in the tail, lately
    double missing_soc  # by the current at a charging voltage
    double load_s
    bint charging
    bint full
    bint empty


cdef inline void forget_tail(ChargeEnds* ends) noexcept nogil:
    ends.tail_s, ends.full, ends.missing_soc = 0.0, False, MISSING_UNKNOWN_SOC


cdef void charge_ends_step(
    ChargeEnds* ends, const BatteryParams* battery, const Reading* reading
) noexcept nogil:
    ends.charging = reading.c_rate > IN_USE_C_RATE or reading.cell_v > HIGHEST_REST_V
    if not reading.fresh or isnan(reading.span_s):
        return
    cdef double drive = (fmin(reading.cell_v, TAIL_AT_V) - FULL_REST_V) / (TAIL_AT_V - FULL_REST_V)
    cdef double cold = exp(fmin(reading.temp_c - REFERENCE_TEMP_C, 0.0) / TAIL_K_PER_E)
    cdef double limit_c_rate = battery.tail_c_rate * drive * cold
    cdef bint on_charge = reading.cell_v > HIGHEST_REST_V
    if isnan(reading.c_rate):
        ends.tail_c_rate = NAN
    elif on_charge:
        ends.tail_c_rate = low_pass(ends.tail_c_rate, reading.c_rate, reading.span_s, TAIL_LAG_S)
    cdef bint in_tail = on_charge and -TAIL_NOISE_C_RATE < ends.tail_c_rate < limit_c_rate
    cdef double slowness = 1.0 if reading.cell_v >= ABSORPTION_V else FLOAT_SLOWNESS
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
    if reading.cell_v > MISSING_SEEN_FROM_V and not isnan(reading.c_rate):
        ends.missing_soc = low_pass(
            ends.missing_soc, reading.c_rate / (LOW_ACCEPTANCE_C_RATE * drive * cold),
            fmin(reading.span_s, TAIL_LAG_S), TAIL_LAG_S,
        )
    else:  # it is soon out of date
        ends.missing_soc = low_pass(
            ends.missing_soc, MISSING_UNKNOWN_SOC, reading.span_s, TAIL_HELD_S
        )

    if -LINEAR_C_RATE < reading.c_rate < -IN_USE_C_RATE:
        ends.load_s += reading.span_s
    else:
        ends.load_s = 0.0
    ends.empty = ends.load_s >= STEADY_LOAD_S and fabs(reading.cell_v - CUT_OFF_V) <= NEAR_CUT_OFF_V
