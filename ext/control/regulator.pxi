# The voltage regulator: a correction, added to the target, that brings the battery to it.
# Kjelldal 2011, chapters 5 and 6; Liberatti 2013, section 7.1.
# Offers: Regulator(prediction, windup, saturated), corrects_drop, regulator_reset,
#   regulator_take_over, regulator_step, regulator_track

cdef const double IMC_FILTER_S = 0.05
cdef const double DERIVATIVE_FILTER_S = 0.1

# A load step's dip or peak is over before the generator could respond, so the regulator sees
# only this much of it. An over-voltage that outlasts any load dump is seen in full.
cdef const double TRANSIENT_V_PER_CELL = 0.05
cdef const double LOAD_DUMP_S = 0.25

# A discharging battery that is this far above its target has an idle generator.
cdef const double IDLE_ABOVE_V_PER_CELL = 0.012

cdef const double TEST_STEP_V_PER_CELL = 0.04
cdef const double TEST_BIT_S = 1.0


cdef struct BinaryTest:
    unsigned int bits  # the shift register
    double bit_s  # since it last shifted


cdef double binary_test_v(BinaryTest* test, const Params* params, double dt_s) noexcept nogil:
    """A pseudo-random test signal for `emsd tune`. It goes only below the target."""
    test.bit_s += dt_s
    if test.bit_s >= TEST_BIT_S:
        test.bit_s = 0.0
        # x^5 + x^3 + 1 with XNOR, so that it can begin from zero: 31 bits before it repeats.
        test.bits = (test.bits << 1 | ~(test.bits >> 4 ^ test.bits >> 2) & 1) & 31
    return -TEST_STEP_V_PER_CELL * params.battery.cells * (test.bits & 1)


cdef struct PidGains:
    double gain
    double integral_s, derivative_s  # the time constants


cdef struct Regulator:
    Prediction prediction
    AntiWindup windup
    FixedPid fixed  # the baseline, for the tuning "bus-paper"
    BinaryTest test
    bint saturated  # the generator cannot bring the battery to the target
    double active_s  # with the engine running
    double error_v, slow_error_v  # low-passed once, and twice for the derivative
    double integral_v, correction_v  # the integral term, and the whole output
    double over_voltage_s  # far over the target


cdef inline bint corrects_drop(const Params* params) noexcept nogil:
    return params.regulator.tuning != OPEN_LOOP and params.regulator.tuning != BINARY_TEST


cdef inline double at_battery_v(const Params* params, double request_v) noexcept nogil:
    """The regulator works in the battery's volts. They equal the request's at the default."""
    cdef double default_v = params.generator.default_request_v
    return default_v + (request_v - default_v) * params.regulator.gain


cdef inline double as_request_v(const Params* params, double battery_v) noexcept nogil:
    cdef double default_v = params.generator.default_request_v
    return default_v + (battery_v - default_v) / params.regulator.gain


cdef void regulator_reset(
    Regulator* regulator, const Params* params, double request_v
) noexcept nogil:
    memset(regulator, 0, sizeof(Regulator))
    regulator.error_v = NAN
    anti_windup_reset(&regulator.windup)
    prediction_reset(&regulator.prediction, at_battery_v(params, request_v))
    fixed_pid_reset(&regulator.fixed)


cdef void regulator_take_over(
    Regulator* regulator, const Params* params, double target_v, double request_v
) noexcept nogil:
    cdef double active_s = regulator.active_s
    regulator_reset(regulator, params, as_request_v(params, target_v))
    regulator.active_s = active_s
    regulator.correction_v = regulator.integral_v = at_battery_v(params, request_v) - target_v
    regulator.fixed.correction_v = regulator.fixed.integral_v = request_v - target_v
    if params.regulator.tuning == SMITH:
        prediction_assume(&regulator.prediction, regulator.correction_v)


cpdef PidGains imc_gains(double lag_s, double dead_time_s, double response_s) noexcept nogil:
    """The paper's IMC rule, for a plant of unit gain. The paper itself took the gain for 27.95."""
    cdef double integral_s = lag_s + dead_time_s / 2.0
    return PidGains(
        integral_s / (response_s + dead_time_s),
        integral_s,
        lag_s * dead_time_s / (2.0 * integral_s),
    )


cdef double control_error_v(
    const Regulator* regulator, const Params* params, double target_v, const ControlInputs* now
) noexcept nogil:
    """The part of the error that says something about the cable and the generator."""
    cdef double cells = params.battery.cells
    cdef double error_v = regulator.prediction.expected_v - now.voltage_v
    if now.current_a < 0.0 and not now.bypassed and (
        target_v + IDLE_ABOVE_V_PER_CELL * cells < now.voltage_v
        < params.battery.chemistry.idle_generator_v * cells
    ):
        return 0.0
    if regulator.prediction.transit_s > 0.0:
        # No model follows a large step exactly. Only an overshoot counts until it is over.
        error_v = fmin(fmax(error_v, target_v - now.voltage_v), 0.0)
    if regulator.active_s < params.regulator.start_delay_s:
        return fmin(error_v, 0.0)  # the generator is still coming up: that is no cable drop
    return error_v


cdef void pid_step(
    Regulator* regulator, const Params* params, double target_v, const ControlInputs* now,
    double ripple_v, double slowdown, double span_s
) noexcept nogil:
    """Run once for each new sample, so a held value cannot wind it up.

    The samples' spacing slows the response asked of it: the same settings then suit a 200 Hz
    sensor and an ECU that reports once a second.
    """
    cdef const RegulatorParams* tuning = &params.regulator
    cdef double error_v = control_error_v(regulator, params, target_v, now)
    # No cable explains a battery this far under the request.
    cdef bint may_rise = error_v + regulator.correction_v <= tuning.max_drop_v
    cdef PidLimits allowed = anti_windup_step(
        &regulator.windup, params, now.voltage_v, error_v, regulator.integral_v,
        default_integral_v=params.generator.default_request_v - target_v, may_rise=may_rise,
        ripple_v=ripple_v, engine_rpm=now.engine_rpm,
        delay_s=slowdown * (tuning.dead_time_s + 2.0 * tuning.lag_s), span_s=span_s,
    )

    cdef double transient_v = TRANSIENT_V_PER_CELL * params.battery.cells + ripple_v / 2.0
    regulator.over_voltage_s = on_delay_s(
        regulator.over_voltage_s, error_v < -transient_v, fmin(span_s, LOAD_DUMP_S)
    )
    error_v = allowed.error_gain * clamp(
        error_v, -INFINITY if regulator.over_voltage_s > LOAD_DUMP_S else -transient_v, transient_v
    )
    regulator.error_v = error_v = low_pass(regulator.error_v, error_v, span_s, IMC_FILTER_S)
    regulator.slow_error_v = low_pass(regulator.slow_error_v, error_v, span_s, DERIVATIVE_FILTER_S)
    cdef double slope_v_per_s = (error_v - regulator.slow_error_v) / DERIVATIVE_FILTER_S
    # With the dead time predicted away, the rule gives a PI controller.
    cdef PidGains pid = imc_gains(
        tuning.lag_s, 0.0 if tuning.tuning == SMITH else tuning.dead_time_s,
        tuning.response_s + IMC_FILTER_S + span_s,
    )
    pid.gain /= slowdown

    # What was learned at another target is kept, even where this one leaves no room for it.
    cdef double lowest_v = at_battery_v(params, params.generator.min_request_v) - target_v
    cdef double highest_v = at_battery_v(params, params.generator.max_request_v) - target_v
    cdef double integral_v = clamp(
        regulator.integral_v + pid.gain * error_v * span_s / pid.integral_s,
        fmin(lowest_v, regulator.integral_v), fmax(highest_v, regulator.integral_v),
    )
    regulator.integral_v = clamp(integral_v, allowed.lowest_integral_v, allowed.highest_integral_v)
    regulator.saturated = regulator.windup.saturated or not may_rise or (
        integral_v >= highest_v if error_v > 0.0
        else integral_v <= lowest_v and error_v < -RESPONSE_V_PER_CELL * params.battery.cells
    )
    regulator.correction_v = clamp(
        pid.gain * (error_v + pid.derivative_s * slope_v_per_s) + regulator.integral_v,
        lowest_v, highest_v,
    )


cdef double regulator_step(
    Regulator* regulator, const Params* params, double target_v, const ControlInputs* now,
    const Feedback* feedback, double ripple_v, double slowdown
) noexcept nogil:
    """The voltage to ask of the generator. The response takes `slowdown` times as long."""
    cdef Tuning tuning = params.regulator.tuning
    if tuning == OPEN_LOOP:
        return target_v
    if tuning == BINARY_TEST:
        return target_v + binary_test_v(&regulator.test, params, now.dt_s)
    if tuning == BUS_PAPER:
        if now.running:
            fixed_pid_step(&regulator.fixed, params, target_v, now.voltage_v, now.dt_s / slowdown)
        return target_v + regulator.fixed.correction_v

    prediction_step(
        &regulator.prediction, params, target_v, regulator.correction_v,
        at_battery_v(params, params.generator.max_request_v), now.dt_s,
    )
    if now.running and feedback.fresh:
        pid_step(
            regulator, params, target_v, now, ripple_v, slowdown,
            fmin(feedback.span_s, regulator.active_s),
        )
    regulator.active_s = on_delay_s(regulator.active_s, now.running, now.dt_s)
    return as_request_v(params, regulator.prediction.shaped_v + regulator.correction_v)


cdef void regulator_track(
    Regulator* regulator, const Params* params, double target_v, double low_v, double high_v
) noexcept nogil:
    """The request is being held between these, so the regulator carries on from there."""
    cdef double lowest_v = at_battery_v(params, low_v) - target_v
    cdef double highest_v = at_battery_v(params, high_v) - target_v
    regulator.integral_v = clamp(regulator.integral_v, lowest_v, highest_v)
    regulator.windup.effective_integral_v = clamp(
        regulator.windup.effective_integral_v, lowest_v, highest_v
    )
    regulator.fixed.integral_v = clamp(
        regulator.fixed.integral_v, low_v - target_v, high_v - target_v
    )
