# Whether the next start is at risk: the forecast, checked against the voltage.
# Offers: UNCERTAIN_SIGMA, StartAlarm(at_risk, alarming, alarm_left_s, ocv_is_flat),
#   start_alarm_init, start_alarm_step

# An alarm goes by the voltage where that shows more charge, within a very uncertain SOC's sigma.
# It does so entirely where a charger or solar panels were seen, since they may bypass the sensor.
cdef const double UNCERTAIN_SIGMA = 0.1
cdef const double ALLOWANCE_SIGMAS = 3.0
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
    double max_soc  # by the earlier ones, and the time since
    bint ocv_is_flat  # its OCV is that of a flat or failed battery


cdef void start_alarm_init(StartAlarm* alarm) noexcept nogil:
    alarm.alarm_left_s = alarm.max_soc = NAN


cdef void update_voltage_soc(
    StartAlarm* alarm, const BatteryState* state, const BatteryParams* battery,
    const BatterySample* sample, double dt_s
) noexcept nogil:
    """Jump leads on the posts raise the voltage at once, but no battery fills that fast."""
    cdef double ocv_v = (
        sample.cell_v - sample.c_rate * discharge_v_per_c(battery, 0.5, sample.temp_c)
    )
    cdef double curve_offset_v = fmax(state.filter.kalman.x[CURVE_LEVEL], 0.0)
    cdef double soc = known_or(soc_from_ocv(battery, ocv_v - curve_offset_v, sample.temp_c), 0.0)
    alarm.max_soc = fmin(alarm.max_soc, low_pass(alarm.max_soc, soc, dt_s, VOLTAGE_SOC_LAG_S))
    alarm.voltage_soc = fmin(soc, alarm.max_soc)
    alarm.ocv_is_flat = ocv_v < battery.chemistry.flat_ocv_v or (
        alarm.ocv_is_flat and alarm.voltage_soc < FLAT_UNTIL_SOC
    )


cdef void start_alarm_step(
    StartAlarm* alarm, const StartForecast* forecast, const BatteryState* state,
    const Params* params, const BatterySample* sample, bint running, bint cranking, bint on_source
) noexcept nogil:
    """After each new forecast."""
    cdef const BatteryParams* battery = &params.battery
    alarm.max_soc += FASTEST_CHARGE_C_RATE * forecast.period_s / SECONDS_PER_HOUR
    cdef bint just_charged = running and sample.cell_v > battery.chemistry.just_charged_v
    if -LINEAR_C_RATE < sample.c_rate <= 0.0 and not (cranking or just_charged):
        update_voltage_soc(alarm, state, battery, sample, forecast.period_s)
    cdef double alarm_v = params.start.min_v * (1.0 + ALARM_HYSTERESIS_SHARE * alarm.alarming)
    if isnan(state.soc):
        alarm.alarm_left_s = NAN
        alarm.at_risk = alarm.alarming = alarm.ocv_is_flat or (
            crank_min_v(forecast, state, battery, 1.0, sample.temp_c) < alarm_v
        )
        return
    cdef double margin = forecast.margin_soc
    alarm.at_risk = margin <= 0.0
    cdef double allowance = fmin(
        1.0 if on_source else ALLOWANCE_SIGMAS * (state.soc_sigma - UNCERTAIN_SIGMA),
        alarm.voltage_soc - state.soc,
    )
    # The forecast is learned from the cranks, so only another source makes it uncertain.
    cdef double allowed_min_v = forecast.next_min_v
    if on_source:
        allowed_min_v = crank_min_v(forecast, state, battery, state.soc + allowance, sample.temp_c)
    allowance = 0.0 if allowed_min_v < params.start.min_v else fmax(allowance, 0.0)
    alarm.alarming = margin + allowance <= 0.0 or alarm.alarming and (
        margin + allowance < ALARM_HYSTERESIS_SOC or allowed_min_v < alarm_v
    )
    alarm.alarm_left_s = fmax(margin + allowance, 0.0) * forecast.emptying_s
