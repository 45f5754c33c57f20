# Whether the next start is at risk: the forecast, checked against the voltage.

# An alarm goes by the voltage where that shows more charge, within a very uncertain SOC's sigma.
# It does so entirely where a charger or solar panels were seen, since they may pass the sensor by.
cdef const double DOUBTFUL_SIGMA = 0.1
cdef const double DOUBT_SIGMAS = 3.0
cdef const double FLAT_UNTIL_SOC = 0.3
cdef const double FASTEST_CHARGE_C_RATE = 1.0
cdef const double ALARM_HYSTERESIS_SOC = 0.03  # more than an auto-stop takes
cdef const double ALARM_HYSTERESIS_SHARE = 0.02  # of the voltage; more than a temperature step
cdef const double VOLTAGE_SOC_LAG_S = 30.0


cdef struct StartAlarm:
    bint at_risk  # by the estimate as it is: the control then keeps the battery on charge
    bint alarming  # the same, but allowing for a very uncertain SOC: this raises the fault
    double alarm_left_s  # until then, at the present load
    double voltage_soc  # by the last voltage with no charging current
    double most_soc  # by the earlier ones, and the time since
    bint rests_flat  # its OCV is that of a flat or failed battery


cdef void start_alarm_init(StartAlarm* alarm) noexcept nogil:
    alarm.alarm_left_s = alarm.most_soc = NAN


cdef void follow_voltage(
    StartAlarm* alarm, const BatteryState* state, const BatteryParams* battery,
    const Reading* reading, double dt_s
) noexcept nogil:
    """Jump leads on the posts raise the voltage at once, but no battery fills that fast."""
    cdef double rest_v = (
        reading.cell_v - reading.c_rate * discharge_v_per_c(battery, 0.5, reading.temp_c)
    )
    cdef double rests_high_v = fmax(state.filter.kalman.x[CURVE_LEVEL], 0.0)
    cdef double soc = known_or(soc_at_rest(battery, rest_v - rests_high_v, reading.temp_c), 0.0)
    alarm.most_soc = fmin(alarm.most_soc, low_pass(alarm.most_soc, soc, dt_s, VOLTAGE_SOC_LAG_S))
    alarm.voltage_soc = fmin(soc, alarm.most_soc)
    alarm.rests_flat = rest_v < battery.chemistry.flat_ocv_v or (
        alarm.rests_flat and alarm.voltage_soc < FLAT_UNTIL_SOC
    )


cdef void start_alarm_step(
    StartAlarm* alarm, const Starting* starting, const BatteryState* state, const Params* params,
    const Reading* reading, bint running, bint cranking, bint on_source
) noexcept nogil:
    """After each new forecast."""
    cdef const BatteryParams* battery = &params.battery
    alarm.most_soc += FASTEST_CHARGE_C_RATE * starting.period_s / SECONDS_PER_HOUR
    cdef bint just_charged = running and reading.cell_v > battery.chemistry.just_charged_v
    if -LINEAR_C_RATE < reading.c_rate <= 0.0 and not (cranking or just_charged):
        follow_voltage(alarm, state, battery, reading, starting.period_s)
    cdef double alarm_v = params.start.min_v * (1.0 + ALARM_HYSTERESIS_SHARE * alarm.alarming)
    if isnan(state.soc):
        alarm.alarm_left_s = NAN
        alarm.at_risk = alarm.alarming = alarm.rests_flat or (
            crank_min_v(starting, state, battery, 1.0, reading.temp_c) < alarm_v
        )
        return
    cdef double margin = starting.margin_soc
    alarm.at_risk = margin <= 0.0
    cdef double doubt = fmin(
        1.0 if on_source else DOUBT_SIGMAS * (state.soc_sigma - DOUBTFUL_SIGMA),
        alarm.voltage_soc - state.soc,
    )
    # The forecast is learned from the cranks, so only another source makes it uncertain.
    cdef double doubted_min_v = starting.next_min_v
    if on_source:
        doubted_min_v = crank_min_v(starting, state, battery, state.soc + doubt, reading.temp_c)
    doubt = 0.0 if doubted_min_v < params.start.min_v else fmax(doubt, 0.0)
    alarm.alarming = margin + doubt <= 0.0 or alarm.alarming and (
        margin + doubt < ALARM_HYSTERESIS_SOC or doubted_min_v < alarm_v
    )
    alarm.alarm_left_s = fmax(margin + doubt, 0.0) * starting.emptying_s
