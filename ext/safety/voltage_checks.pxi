# A battery voltage that is valid on the wire, and wrong.
# Offers: IMPLAUSIBLE_S, CheckContext(dt_s, ignition_on, running, cranking, on_source,
#   current_limited, request_v, correlation), VoltageFreeze(value, frozen), Agreement,
#   CrossCheck(outside, state), check_voltage_freeze, cross_check_reset, cross_check_step

cdef const double FROZEN_REQUEST_V_PER_CELL = 0.017  # just under two steps of the shipped PWM
cdef const double FROZEN_MARGIN_S = 0.2
cdef const double IMPLAUSIBLE_S = 0.5

# The ECU's sample may be this old, so it is compared with all that the sensor saw meanwhile.
cdef const double ENVELOPE_S = 0.5
cdef const double DISAGREES_S = 2.5
cdef const double AGREES_AGAIN_S = 10.0
cdef const double DISAGREEMENT_HYSTERESIS = 0.7
# An ECU that reads lower has perhaps only a longer wire, and that boils no battery.
cdef const double LOWER_SUPPLY_ALLOWANCE = 3.0


cdef struct CheckContext:  # what the last step made of things
    double dt_s
    bint ignition_on
    bint running, cranking  # the engine
    bint on_source  # a charger or jump leads were there before the engine ran
    bint current_limited  # the current control has lowered the voltage
    double request_v  # NaN unless it reaches a running generator
    double target_v  # the highest that the battery should have
    double ripple_v  # from peak to peak
    double correlation  # of the current with the voltage, over the last few seconds


cdef struct VoltageFreeze:
    OperatingPoint value  # what the sensor repeats
    double supply_from_v, request_from_v  # when that began
    double asked_s  # since the request moved enough to show
    bint frozen  # the result


cdef enum Agreement:
    AGREEING
    SUSPECT  # regulation stops, but there is no fault yet
    DISAGREEING


cdef struct CrossCheck:
    double low_v[2]  # in this span and the last
    double high_v[2]
    double envelope_s  # of this span
    bint outside  # the ECU's last sample was outside those
    double outside_s, inside_s  # for how long
    Agreement state


cdef void check_voltage_freeze(
    VoltageFreeze* freeze, const Params* params, const Channel* inputs, const CheckContext* context
) noexcept nogil:
    """A sensor that repeats its very last digits while the world moves."""
    cdef const Channel* supply = &inputs[<int>SUPPLY_VOLTAGE]
    cdef double voltage_v = inputs[<int>BATTERY_VOLTAGE].value
    cdef double current_a = known_or(inputs[<int>BATTERY_CURRENT].value, 0.0)
    if isnan(voltage_v):
        return
    if differs_or_nan(voltage_v, freeze.value.voltage_v) or current_a != freeze.value.current_a:
        freeze[0] = VoltageFreeze(
            OperatingPoint(voltage_v, current_a), NAN, context.request_v, 0.0, False
        )
        return
    if supply.fresh:
        freeze.supply_from_v = known_or(freeze.supply_from_v, supply.value)
    freeze.request_from_v = (
        NAN if isnan(context.request_v) else known_or(freeze.request_from_v, context.request_v)
    )
    cdef double least_v = FROZEN_REQUEST_V_PER_CELL * params.battery.cells
    # A request under a discharging battery's own voltage changes nothing. A second voltage tells
    # a frozen sensor from a generator that does not respond, so it is the better evidence.
    cdef bint asked = (
        isnan(supply.value) and fabs(context.request_v - freeze.request_from_v) > least_v
        and (current_a > 0.0 or context.request_v > voltage_v + least_v)
    )
    freeze.asked_s = on_delay_s(freeze.asked_s, asked, context.dt_s)
    cdef double delay_s = params.regulator.dead_time_s + params.regulator.lag_s + FROZEN_MARGIN_S
    if inputs[<int>BATTERY_VOLTAGE].fresh and (
        freeze.asked_s > delay_s + inputs[<int>BATTERY_VOLTAGE].span_s
        or fabs(supply.value - freeze.supply_from_v) > params.sensor.max_disagreement_v
    ):
        freeze.frozen = True


cdef void cross_check_reset(CrossCheck* check) noexcept nogil:
    memset(check, 0, sizeof(CrossCheck))
    check.low_v[0] = check.low_v[1] = check.high_v[0] = check.high_v[1] = NAN


cdef void cross_check_step(
    CrossCheck* check, const Params* params, const Channel* inputs, const CheckContext* context
) noexcept nogil:
    """Two voltages that disagree. Either may be the wrong one, so neither is regulated on."""
    cdef const Channel* supply = &inputs[<int>SUPPLY_VOLTAGE]
    cdef double sensor_v = inputs[<int>BATTERY_VOLTAGE].value
    if isnan(sensor_v + supply.value) or not context.ignition_on:
        cross_check_reset(check)
        return
    check.envelope_s += context.dt_s
    if check.envelope_s > ENVELOPE_S:
        check.low_v[1], check.high_v[1] = check.low_v[0], check.high_v[0]
        check.low_v[0] = check.high_v[0] = NAN
        check.envelope_s = 0.0
    check.low_v[0] = fmin(check.low_v[0], sensor_v)
    check.high_v[0] = fmax(check.high_v[0], sensor_v)
    if not context.running:
        check.outside, check.outside_s = False, 0.0  # old samples must not count after a stop
        return

    cdef double supply_v = supply.value + params.sensor.supply_offset_v
    # A few samples in a row can all fall in the ripple's troughs.
    cdef double ripple_v = context.ripple_v / 2.0
    cdef double apart_v = params.sensor.max_disagreement_v * (
        DISAGREEMENT_HYSTERESIS if check.state != AGREEING else 1.0
    )
    cdef double allowed_v = ripple_v + apart_v
    cdef bint higher
    if supply.fresh:
        higher = supply_v > fmax(check.high_v[0], check.high_v[1]) + allowed_v
        check.outside = higher or supply_v < (
            fmin(check.low_v[0], check.low_v[1]) - ripple_v - LOWER_SUPPLY_ALLOWANCE * apart_v
        )
        # If the ECU is right, the battery is being overcharged now: that cannot wait.
        if check.state == AGREEING and higher and supply_v > context.target_v + allowed_v / 2.0:
            check.state = SUSPECT
    check.outside_s = on_delay_s(check.outside_s, check.outside, context.dt_s)
    check.inside_s = on_delay_s(check.inside_s, not check.outside, context.dt_s)
    if check.outside_s > DISAGREES_S:
        check.state = DISAGREEING
    elif check.inside_s > (
        AGREES_AGAIN_S if check.state == DISAGREEING else DISAGREES_S + ENVELOPE_S
    ):
        check.state = AGREEING
