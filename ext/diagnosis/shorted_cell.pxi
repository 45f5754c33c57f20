# A shorted cell: the OCV has fallen by about one cell's voltage, and no discharge explains it.

cdef double SHORTED_DEFICIT_V = 1.4
cdef double SHORTED_MAX_DEFICIT_V = 2.8
cdef double SHORTED_FOR_S = 60.0  # outlasts a winch on the battery's posts
cdef double SHORTED_STEADY_V_PER_CELL = 0.01  # under such a load the voltage keeps falling
# Each remaining cell rests under the first, and a battery with all its cells passes the second.
cdef double SHORTED_REST_V_PER_CELL = 2.17
cdef double UNSHORTED_REST_V_PER_CELL = 2.2

# The reference follows the OCV this slowly, so it allows for a drain that passes the sensor by.
cdef double REFERENCE_V_PER_CELL_H = 0.015
cdef double REFERENCE_MIN_V_PER_CELL = 2.0  # under this the voltage may collapse by itself
cdef double REFERENCE_MAX_V_PER_CELL = 2.13
cdef double REFERENCE_V_PER_DRAWN = 0.4  # for each nameplate capacity: a worn battery's slope

# After an outage, it may merely have been drained. Then it could not crank, and it would refill.
cdef double CANNOT_CRANK_SOC = 0.03
cdef double STRONG_CRANK_SHARE = 0.62  # of the voltage before
cdef double REFILLED = 0.4  # nameplate capacities


cdef struct ShortedCell:
    double reference_v  # per cell
    double drawn        # net, since the last rest, in nameplate capacities
    bint has_seen_charged
    bint after_outage
    double refilled     # since then
    double low_cell_v
    double low_s
    bint found


cdef inline double ocv_deficit_v(
    const ShortedCell* cell, double cells, double cell_v
) noexcept nogil:
    """NaN unless the battery had charge, and now rests like one with a cell less."""
    cdef double expected_v = cell.reference_v - REFERENCE_V_PER_DRAWN * cell.drawn
    if expected_v > REFERENCE_MIN_V_PER_CELL and (
        cell_v * cells < SHORTED_REST_V_PER_CELL * (cells - 1.0)
    ):
        return (expected_v - cell_v) * cells
    return NAN


cdef void shorted_cell_at_rest(
    ShortedCell* cell, double cells, const RestVoltage* rest, double dt_s
) noexcept nogil:
    cdef bint low = ocv_deficit_v(cell, cells, rest.cell_v) > SHORTED_DEFICIT_V
    if low and fabs(rest.cell_v - cell.low_cell_v) < SHORTED_STEADY_V_PER_CELL:
        cell.low_s += dt_s
    else:
        cell.low_cell_v, cell.low_s = rest.cell_v, 0.0
    if cell.after_outage and low and cell.refilled < REFILLED:
        return
    if cell.low_s >= SHORTED_FOR_S:
        cell.found = True
    if not rest.settled:
        return
    cdef double cell_v = fmin(rest.cell_v, REFERENCE_MAX_V_PER_CELL)
    cdef double explained_v = clamp(
        cell_v, cell.reference_v - REFERENCE_V_PER_DRAWN * cell.drawn, cell.reference_v
    )
    if isnan(cell.reference_v) or cell.after_outage and not low:
        explained_v, cell.after_outage = cell_v, False
    cell.reference_v = slew_limit(
        explained_v, cell_v, REFERENCE_V_PER_CELL_H * dt_s / SECONDS_PER_HOUR
    )
    cell.drawn = 0.0
    cell.has_seen_charged |= cell.reference_v > REFERENCE_MIN_V_PER_CELL


cdef inline void shorted_cell_lose_sight(ShortedCell* cell) noexcept nogil:
    """Charge may have left uncounted."""
    cell.after_outage, cell.refilled = True, 0.0


cdef void shorted_cell_step(
    ShortedCell* cell, const Params* params, const Reading* reading, const RestVoltage* rest,
    const ControlInputs* now
) noexcept nogil:
    cdef double cells = params.battery.cells
    cdef double charged = reading.flow_c_rate * reading.flow_s / SECONDS_PER_HOUR
    cell.drawn = fmax(cell.drawn - charged, 0.0)
    cell.refilled += charged
    if isnan(reading.c_rate):
        shorted_cell_lose_sight(cell)
    if rest.fresh:
        shorted_cell_at_rest(cell, cells, rest, now.dt_s)
    if now.trip_begins and ocv_before_start(rest) * cells > (
        UNSHORTED_REST_V_PER_CELL * (cells - 1.0)
    ):
        cell.found = False


cdef void shorted_cell_after_crank(
    ShortedCell* cell, const BatteryParams* battery, const RestVoltage* rest, const Crank* crank
) noexcept nogil:
    cdef double cell_v = ocv_before_start(rest)
    cdef double deficit_v = ocv_deficit_v(cell, battery.cells, cell_v)
    # A battery may already have been like that when emsd first saw it.
    if (
        (SHORTED_DEFICIT_V < deficit_v < SHORTED_MAX_DEFICIT_V or not cell.has_seen_charged)
        and cell_v * battery.cells < SHORTED_REST_V_PER_CELL * (battery.cells - 1.0)
        and cell_v < rested_cell_v(battery, CANNOT_CRANK_SOC, REFERENCE_TEMP_C)
        and crank.started == 1.0 and crank.peak_a > CRANK_C_RATE * battery.capacity_ah
        and crank.min_v > STRONG_CRANK_SHARE * crank.before_v
    ):
        cell.found = True
