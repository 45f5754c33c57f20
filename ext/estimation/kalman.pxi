# An extended Kalman filter's bookkeeping, for the states of the SOC estimator.
# Offers: SOC, INVERSE_SOH, OFFSET_ON, OFFSET_OFF, CURVE_LEVEL, CURVE_TILT, CURVE_BOW, CURVE_PER_K,
#   CURVE_TILT_PER_K, RESISTANCE, RESISTANCE_TILT, DIFFUSION, SURFACE, VOLTAGE_OFFSET_ON,
#   SUPPLY_OFFSET, CURVE_TOP, STATES, Kalman(x, p, drawn), kalman_decay, kalman_reset,
#   kalman_couple, kalman_variance, kalman_correct, kalman_observe, kalman_limit

cdef enum:
    SOC                # 0 to 1
    INVERSE_SOH        # the nameplate over the present capacity
    OFFSET_ON          # the current sensor's, as a C-rate, in each of its two ranges
    OFFSET_OFF
    CURVE_LEVEL        # volts per cell by which this battery rests above its curve: when full,
    CURVE_TILT         # more with the charge drawn,
    CURVE_BOW          # more with its square,
    CURVE_PER_K        # more with temperature,
    CURVE_TILT_PER_K   # and more with both
    RESISTANCE         # its discharge resistance over the model's, less one,
    RESISTANCE_TILT    # more with depth of discharge,
    DIFFUSION          # and the same for the slow part
    SURFACE            # volts per cell
    VOLTAGE_OFFSET_ON  # the voltage sensor's with the ignition on, per cell
    SUPPLY_OFFSET      # that of an ECU's supply voltage
    CURVE_TOP          # volts per cell, of an upturn near full
    STATES


cdef struct Kalman:
    double x[STATES]  # the states
    double p[STATES][STATES]  # their covariance
    double drawn  # nameplates below full: merely counted, with no variance


cdef void kalman_decay(Kalman* kalman, int state, double kept, double variance) noexcept nogil:
    """The state's error is now `kept` times what it was, plus a new one."""
    cdef int i
    for i in range(STATES):
        kalman.p[state][i] *= kept
        kalman.p[i][state] *= kept
    kalman.p[state][state] += variance


cdef inline void kalman_reset(Kalman* kalman, int state, double value, double sigma) noexcept nogil:
    kalman.x[state] = value
    kalman_decay(kalman, state, 0.0, square(sigma))


cdef void kalman_couple(Kalman* kalman, int state, int source, double gain) noexcept nogil:
    """`gain` times the source's error has been added to the state's."""
    cdef int i
    for i in range(STATES):
        kalman.p[state][i] += gain * kalman.p[source][i]
    for i in range(STATES):
        kalman.p[i][state] += gain * kalman.p[i][source]


cdef double kalman_variance(const Kalman* kalman, const double* h, double* ph) noexcept nogil:
    """The variance of the prediction h x. Leaves P h in `ph`."""
    cdef int i, j
    cdef double variance = 0.0
    cdef double sums[STATES]
    memset(sums, 0, sizeof(sums))
    for j in range(STATES):
        if h[j] != 0.0:
            for i in range(STATES):
                sums[i] += kalman.p[j][i] * h[j]  # P is symmetric, and a row is quicker to read
    for i in range(STATES):
        ph[i] = sums[i]
        variance += h[i] * ph[i]
    return fmax(variance, 0.0)


cdef void kalman_correct(
    Kalman* kalman, const double* ph, double innovation, double innovation_variance
) noexcept nogil:
    cdef int i, j
    cdef double weight = 1.0 / innovation_variance
    cdef double own[STATES]  # which cannot overlap P, so the compiler may use vectors
    memcpy(own, ph, sizeof(own))
    for i in range(STATES):
        kalman.x[i] += own[i] * innovation * weight
        for j in range(STATES):
            kalman.p[i][j] -= own[i] * own[j] * weight


cdef void kalman_observe(Kalman* kalman, int state, double value, double variance) noexcept nogil:
    cdef double ph[STATES]
    memcpy(ph, kalman.p[state], sizeof(ph))
    kalman_correct(kalman, ph, value - kalman.x[state], ph[state] + variance)


cdef void kalman_limit(Kalman* kalman, int state, double low, double high) noexcept nogil:
    """Bring a state back inside its range, and with it those that its excess would explain."""
    cdef int i
    cdef double excess = kalman.x[state] - clamp(kalman.x[state], low, high)
    if excess != 0.0 and kalman.p[state][state] > 0.0:
        for i in range(STATES):
            kalman.x[i] -= excess * kalman.p[i][state] / kalman.p[state][state]
