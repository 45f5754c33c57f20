# The cable-drop regulator: a correction, added to the target, that brings the battery to it.
# Kjelldal 2011, chapters 5 and 6.

# The paper's controller: 0.0268 + 0.04065 / (z - 1) + 0.1342 (z - 1) / z, every 0.5 s, behind a
# first-order filter at 0.25 Hz.
cdef double PAPER_KP = 0.0268
cdef double PAPER_KI = 0.04065
cdef double PAPER_KD = 0.1342
cdef double PAPER_PERIOD_S = 0.5
cdef double PAPER_FILTER_S = 0.63662
cdef double PAPER_DEADBAND_V = 0.05

cdef double IMC_FILTER_S = 0.05
cdef double DERIVATIVE_FILTER_S = 0.1

# A load step's dip or peak is over before the generator could answer it, so the regulator sees
# only this much of it. An over-voltage that outlasts any load dump is seen in full.
cdef double TRANSIENT_V_PER_CELL = 0.05
cdef double LOAD_DUMP_S = 0.25

# The generator is at its limit when this much more request has not moved the battery that much.
cdef double UNANSWERED_V_PER_CELL = 0.04
cdef double ANSWER_V_PER_CELL = 0.008
cdef double ANSWER_FILTER_S = 0.1


cdef struct PidGains:
    double gain
    double integral_s
    double derivative_s


cdef struct Follow:  # where the voltage last answered the request
    double smooth_v
    double from_v
    double from_integral_v


cdef struct Regulator:
    Follow follow
    double active_s
    double filtered_v
    double integral_v
    double correction_v
    double over_voltage_s
    double since_sample_s
    double last_error_v
    double slow_error_v


cdef void regulator_reset(Regulator* regulator) noexcept nogil:
    memset(regulator, 0, sizeof(Regulator))
    regulator.filtered_v = regulator.last_error_v = regulator.follow.smooth_v = NAN


cdef void bus_paper_step(
    Regulator* regulator, const Params* params, double target_v, double voltage_v, double dt_s
) noexcept nogil:
    regulator.filtered_v = smoothed(regulator.filtered_v, voltage_v, dt_s, PAPER_FILTER_S)
    regulator.since_sample_s += dt_s
    if regulator.since_sample_s < PAPER_PERIOD_S - 1e-6:
        return
    regulator.since_sample_s = fmin(regulator.since_sample_s - PAPER_PERIOD_S, PAPER_PERIOD_S / 2)

    cdef double error_v = target_v - regulator.filtered_v
    cdef double change_v = known_or(error_v - regulator.last_error_v, 0.0)
    cdef double correction_v = PAPER_KP * error_v + regulator.integral_v + PAPER_KD * change_v
    regulator.last_error_v = error_v
    # The paper stops integrating at either limit, which can hold it there for good. Here an
    # error that leads away from the limit still counts.
    if error_v > 0.0:
        if target_v + correction_v < params.generator.max_request_v:
            regulator.integral_v += PAPER_KI * error_v
    elif target_v + correction_v > params.generator.min_request_v:
        regulator.integral_v += PAPER_KI * error_v
    if fabs(correction_v - regulator.correction_v) > PAPER_DEADBAND_V:
        regulator.correction_v = correction_v


cpdef PidGains imc_gains(double lag_s, double dead_time_s, double response_s) noexcept nogil:
    """The paper's IMC rule, for a plant of unit gain. The paper itself took the gain for 27.95."""
    cdef double integral_s = lag_s + dead_time_s / 2.0
    return PidGains(
        integral_s / (response_s + dead_time_s),
        integral_s,
        lag_s * dead_time_s / (2.0 * integral_s),
    )


cdef bint ignores_request(
    Follow* follow, const Params* params, double integral_v, double voltage_v, double error_v,
    double span_s
) noexcept nogil:
    follow.smooth_v = smoothed(follow.smooth_v, voltage_v, span_s, ANSWER_FILTER_S)
    cdef double moved_v = fabs(follow.smooth_v - follow.from_v)
    if moved_v > ANSWER_V_PER_CELL * params.battery.cells or error_v <= 0.0:
        follow.from_v = follow.smooth_v
        follow.from_integral_v = integral_v
    return integral_v - follow.from_integral_v > UNANSWERED_V_PER_CELL * params.battery.cells


cdef void imc_step(
    Regulator* regulator, const Params* params, double target_v, double voltage_v, double span_s
) noexcept nogil:
    """A PID controller, run once for each new sample, so a held value cannot wind it up.

    The samples' spacing slows the response asked of it: the same settings then suit a 200 Hz
    sensor and an ECU that reports once a second.
    """
    cdef const RegulatorParams* tuning = &params.regulator
    cdef double transient_v = TRANSIENT_V_PER_CELL * params.battery.cells

    if voltage_v > target_v + transient_v:
        regulator.over_voltage_s += fmin(span_s, LOAD_DUMP_S)
    else:
        regulator.over_voltage_s = 0.0
    cdef double highest_v = target_v + transient_v
    if regulator.over_voltage_s > LOAD_DUMP_S:
        highest_v = INFINITY
    cdef double seen_v = clamp(voltage_v, target_v - transient_v, highest_v)
    regulator.filtered_v = smoothed(regulator.filtered_v, seen_v, span_s, IMC_FILTER_S)

    cdef double error_v = target_v - regulator.filtered_v
    if regulator.active_s < tuning.start_delay_s:
        error_v = fmin(error_v, 0.0)  # the generator is still coming up: that is no cable drop
    cdef PidGains pid = imc_gains(
        tuning.lag_s, tuning.dead_time_s, tuning.response_s + IMC_FILTER_S + span_s
    )
    regulator.slow_error_v = smoothed(regulator.slow_error_v, error_v, span_s, DERIVATIVE_FILTER_S)
    cdef double slope_v_per_s = (error_v - regulator.slow_error_v) / DERIVATIVE_FILTER_S

    # Whatever were integrated at the generator's limit would reach the battery when the engine
    # speeds up. No cable explains a request far above the battery's voltage, or one it ignores.
    cdef bint at_limit = (
        ignores_request(&regulator.follow, params, regulator.integral_v, voltage_v, error_v, span_s)
        or target_v + regulator.correction_v - voltage_v > tuning.max_drop_v
    )
    if error_v < 0.0 or not at_limit:
        regulator.integral_v = clamp(
            regulator.integral_v + pid.gain * error_v * span_s / pid.integral_s,
            params.generator.min_request_v - target_v,
            params.generator.max_request_v - target_v,
        )
    regulator.correction_v = (
        pid.gain * (error_v + pid.derivative_s * slope_v_per_s) + regulator.integral_v
    )


cdef double regulator_step(
    Regulator* regulator, const Params* params, double target_v, const Feedback* feedback,
    double dt_s
) noexcept nogil:
    """The voltage to ask of the generator."""
    if params.regulator.tuning == BUS_PAPER:
        bus_paper_step(regulator, params, target_v, feedback.voltage_v, dt_s)
    elif params.regulator.tuning == IMC and feedback.fresh:
        imc_step(
            regulator, params, target_v, feedback.voltage_v,
            fmin(feedback.span_s, regulator.active_s),
        )
    regulator.active_s += dt_s
    return target_v + regulator.correction_v
