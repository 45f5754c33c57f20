# The baseline: the PID controller of Kjelldal 2011, chapter 6, with that paper's fixed gains.
# 0.0268 + 0.04065 / (z - 1) + 0.1342 (z - 1) / z, every 0.5 s, behind a filter at 0.25 Hz.
# Offers: FixedPid(integral_v, correction_v), fixed_pid_reset, fixed_pid_step

cdef const double FIXED_KP = 0.0268
cdef const double FIXED_KI = 0.04065
cdef const double FIXED_KD = 0.1342
cdef const double FIXED_PERIOD_S = 0.5
cdef const double FIXED_FILTER_S = 0.63662
cdef const double FIXED_DEADBAND_V = 0.05


cdef struct FixedPid:
    double filtered_v  # the battery's
    double integral_v, correction_v  # the integral term, and the whole output
    double since_sample_s  # since the controller last took a sample
    double last_error_v  # at that sample


cdef void fixed_pid_reset(FixedPid* regulator) noexcept nogil:
    regulator[0] = FixedPid(NAN, 0.0, 0.0, 0.0, NAN)


cdef void fixed_pid_step(
    FixedPid* regulator, const Params* params, double target_v, double voltage_v, double dt_s
) noexcept nogil:
    regulator.filtered_v = low_pass(regulator.filtered_v, voltage_v, dt_s, FIXED_FILTER_S)
    regulator.since_sample_s += dt_s
    if regulator.since_sample_s < FIXED_PERIOD_S - 1e-6:
        return
    regulator.since_sample_s = fmin(regulator.since_sample_s - FIXED_PERIOD_S, FIXED_PERIOD_S / 2)

    cdef double error_v = target_v - regulator.filtered_v
    cdef double change_v = known_or(error_v - regulator.last_error_v, 0.0)
    cdef double correction_v = FIXED_KP * error_v + regulator.integral_v + FIXED_KD * change_v
    regulator.last_error_v = error_v
    # The paper stops integrating at either limit, which can hold it there for good. Here an
    # error that leads away from the limit still counts.
    if error_v > 0.0:
        if target_v + correction_v < params.generator.max_request_v:
            regulator.integral_v += FIXED_KI * error_v
    elif target_v + correction_v > params.generator.min_request_v:
        regulator.integral_v += FIXED_KI * error_v
    if fabs(correction_v - regulator.correction_v) > FIXED_DEADBAND_V:
        regulator.correction_v = correction_v
