# The limiter and the PWM code. Every request passes through here.
# Offers: Limiter(limited_v, request_v, pwm_raw), limiter_release, nearest_code, limiter_step

# Rounding in volts per step must not cost a limit that falls exactly on a code.
cdef const double CODE_TOLERANCE = 1e-3
cdef const double BOUND_TOLERANCE = 0.05


cdef struct Limiter:
    double limited_v  # before rounding to a code
    double request_v  # what the code stands for; NaN with no request
    int pwm_raw  # the code


cdef void limiter_release(Limiter* limiter, const Params* params) noexcept nogil:
    limiter.limited_v = limiter.request_v = NAN
    limiter.pwm_raw = params.pwm.no_request_raw


cdef int nearest_code(const Params* params, double volts) noexcept nogil:
    """Within the request's limits. On a falling line, a higher code is a lower voltage."""
    cdef const PwmCode* pwm = &params.pwm
    cdef double step_v = fabs(pwm.step_v)
    cdef int steps = <int>clamp(
        floor((volts - pwm.zero_v) / step_v + 0.5),
        ceil((params.generator.min_request_v - pwm.zero_v) / step_v - CODE_TOLERANCE),
        floor((params.generator.max_request_v - pwm.zero_v) / step_v + CODE_TOLERANCE),
    )
    return steps if pwm.step_v > 0.0 else -steps


cdef void limiter_step(
    Limiter* limiter, const Params* params, double wanted_v, Bounds bounds,
    double hysteresis_steps, double dt_s
) noexcept nogil:
    cdef const GeneratorParams* generator = &params.generator
    cdef const PwmCode* pwm = &params.pwm
    cdef double step_v = fabs(pwm.step_v)
    if not isfinite(wanted_v):
        wanted_v = generator.default_request_v
    # The supervisor's bounds hold for the code, and not only for the voltage that is rounded to it.
    cdef double lowest = ceil((bounds.low_v - pwm.zero_v) / step_v - BOUND_TOLERANCE)
    cdef double highest = floor((bounds.high_v - pwm.zero_v) / step_v + BOUND_TOLERANCE)
    wanted_v = fmin(fmax(wanted_v, pwm.zero_v + lowest * step_v), pwm.zero_v + highest * step_v)
    wanted_v = clamp(wanted_v, generator.min_request_v, generator.max_request_v)

    cdef bint first = isnan(limiter.limited_v)
    cdef double from_v = generator.default_request_v if first else limiter.limited_v
    limiter.limited_v = slew_limit(from_v, wanted_v, generator.slew_v_per_s * dt_s)

    cdef double code = (limiter.limited_v - pwm.zero_v) / pwm.step_v
    cdef bint moves = first or fabs(code - limiter.pwm_raw) > 0.5 + hysteresis_steps
    # Even a code that is held: a reload may have moved the limits.
    limiter.pwm_raw = nearest_code(params, limiter.limited_v if moves else limiter.request_v)
    limiter.request_v = pwm.zero_v + limiter.pwm_raw * pwm.step_v
