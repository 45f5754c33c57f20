# Small numerical helpers, and looking values up in tables and maps.
# Offers: SECONDS_PER_HOUR, SECONDS_PER_DAY, Table(count, x), fmin, fmax, clamp, slew_limit,
#   on_delay_s, square, known_or, at_least_or_nan, at_most_or_nan, above_or_nan, below_or_nan,
#   differs_or_nan, lag_share, lag_towards, low_pass, y_at, x_at, step_at, grid_at

# Cython cannot derive one const from another, so a const of hours is written as `4.0 * 3600.0`.
cdef const double SECONDS_PER_HOUR = 3600.0
cdef const double SECONDS_PER_DAY = 86400.0


cdef struct Table:
    int count  # of points
    double x[MAX_TABLE_POINTS]  # rising
    double y[MAX_TABLE_POINTS]


cdef struct Grid:  # a map over three axes
    int counts[3]  # 0: there is no map
    double axes[3][MAX_AXIS_POINTS]  # the points of each axis, rising
    double values[MAX_GRID_POINTS]  # the last axis runs fastest


# As C's own, which pass over a NaN. Those are library calls on x86, and a step makes hundreds.
cdef inline double fmin(double a, double b) noexcept nogil:
    return b if b < a or isnan(a) else a


cdef inline double fmax(double a, double b) noexcept nogil:
    return b if b > a or isnan(a) else a


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline double slew_limit(double value, double goal, double reach) noexcept nogil:
    return clamp(goal, value - reach, value + reach)


cdef inline double on_delay_s(double so_far_s, bint condition, double dt_s) noexcept nogil:
    """For how long a condition has held without a break."""
    return so_far_s + dt_s if condition else 0.0


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline double known_or(double value, double fallback) noexcept nogil:
    return fallback if isnan(value) else value


# A plain comparison is false when either side is unknown. These are true then.
cdef inline bint at_least_or_nan(double value, double limit) noexcept nogil:
    return not value < limit


cdef inline bint at_most_or_nan(double value, double limit) noexcept nogil:
    return not value > limit


cdef inline bint above_or_nan(double value, double limit) noexcept nogil:
    return not value <= limit


cdef inline bint below_or_nan(double value, double limit) noexcept nogil:
    return not value >= limit


cdef inline bint differs_or_nan(double value, double other) noexcept nogil:
    return value != other


cdef inline double lag_share(double dt_s, double lag_s) noexcept nogil:
    """The share of the way to its input that a first-order lag covers in dt_s."""
    return 1.0 - exp(-dt_s / lag_s)


cdef inline double lag_towards(double last, double value, double share) noexcept nogil:
    """A first-order lag that begins at its first value."""
    last = known_or(last, value)
    return last + (value - last) * share


cdef inline double low_pass(double last, double value, double dt_s, double lag_s) noexcept nogil:
    return lag_towards(last, value, lag_share(dt_s, lag_s))


cdef double interpolate(const double* xs, const double* ys, int count, double x) noexcept nogil:
    """Linear between the points, level beyond the ends. The xs rise strictly."""
    # The long tables are evenly spaced, so a guess in proportion is nearly always right.
    cdef int last = count - 1
    cdef double guess = (x - xs[0]) * (last / (xs[last] - xs[0]))
    cdef int low = <int>fmax(fmin(guess, last - 1), 0.0)
    while low > 0 and x < xs[low]:
        low -= 1
    while low + 1 < last and x >= xs[low + 1]:
        low += 1
    cdef int high = min(low + 1, last)
    return ys[low] + (ys[high] - ys[low]) * clamp((x - xs[low]) / (xs[high] - xs[low]), 0.0, 1.0)


cdef inline double y_at(const Table* table, double x) noexcept nogil:
    return interpolate(table.x, table.y, table.count, x)


cdef inline double x_at(const Table* table, double y) noexcept nogil:
    return interpolate(table.y, table.x, table.count, y)


cdef double step_at(const Table* table, double x) noexcept nogil:
    """The y of the last point that x has reached, or of the first."""
    cdef int point = 0
    while point + 1 < table.count and x >= table.x[point + 1]:
        point += 1
    return table.y[point]


cdef double grid_at(const Grid* grid, double x, double y, double z) noexcept nogil:
    """Linear between its points, level beyond its edges."""
    cdef double point[3]
    cdef double share[3]
    cdef int low[3]
    cdef int axis, corner, upper, index
    cdef double weight, value = 0.0
    if grid.counts[0] == 0 or isnan(x + y + z):
        return NAN
    point[0], point[1], point[2] = x, y, z
    for axis in range(3):
        index = 0
        while index < grid.counts[axis] - 2 and point[axis] > grid.axes[axis][index + 1]:
            index += 1
        low[axis], share[axis] = index, 0.0
        if grid.counts[axis] > 1:
            share[axis] = clamp(
                (point[axis] - grid.axes[axis][index])
                / (grid.axes[axis][index + 1] - grid.axes[axis][index]), 0.0, 1.0,
            )
    for corner in range(8):
        weight, index = 1.0, 0
        for axis in range(3):
            upper = corner >> axis & 1
            weight *= share[axis] if upper else 1.0 - share[axis]
            index = index * grid.counts[axis] + low[axis] + upper
        if weight > 0.0:
            value += weight * grid.values[index]
    return value
