# A map over three axes: linear between its points, level beyond its edges.
# Offers: grid_at

cdef struct Grid:
    int counts[3]  # 0: there is no map
    double axes[3][MAX_AXIS_POINTS]  # the points of each axis, rising
    double values[MAX_GRID_POINTS]  # the last axis runs fastest


cdef double grid_at(const Grid* grid, double x, double y, double z) noexcept nogil:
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
