# A shorted cell: the OCV has fallen by about one cell's voltage, and no discharge explains it.
# Offers: ShortedCell(found, before_trip_v, possible), shorted_cell_init, shorted_cell_pass_outage,
#   shorted_cell_step, shorted_cell_without_current, shorted_cell_after_crank, shorted_cell_store,
#   shorted_cell_restore

cdef const double SHORTED_FOR_S = 60.0  # outlasts a winch on the battery's posts
cdef const double SHORTED_STEADY_V_PER_CELL = 0.01  # under such a load the voltage keeps falling

# The reference follows the OCV this slowly, so it allows for a drain that bypasses the sensor.
cdef const double REFERENCE_V_PER_CELL_H = 0.015
cdef const double REFERENCE_V_PER_DRAWN = 0.4  # for each nameplate capacity: a worn battery's slope

# After an outage, it may merely have been drained. Then it could not crank from so low an OCV, and
# it would refill. Eleven cells rest like twelve flat ones, so the fall must be just one cell's, or
# a charge must have changed nothing.
cdef const double REFILLS_V_PER_CELL = 0.005
cdef const double REFILL_S = 300.0
cdef const double STRONG_CRANK_SHARE = 0.62  # of the voltage before
cdef const double REFILLED = 0.3  # nameplate capacities


cdef struct ShortedCell:
    double reference_v  # the OCV when it was sound, per cell
    double drawn  # net, since the last rest, in nameplate capacities
    double flat_start_v  # per cell, at this trip's start. NaN unless it looked flat.
    double refill_s  # on charge in this trip
    double earlier_start_v  # the same for the last trip that charged it
    bint after_outage  # charge may have left uncounted
    double refilled  # since then, in nameplate capacities
    double low_cell_v, low_s  # an OCV that is too low, and for how long it has been steady
    bint found  # it lasts until there is evidence to the contrary
    double before_trip_v  # per cell: the highest since the ignition came on
    bint possible  # with no current sensor, it looked flat or failed before this trip


cdef void shorted_cell_init(ShortedCell* cell) noexcept nogil:
    cell.reference_v = cell.flat_start_v = cell.earlier_start_v = cell.before_trip_v = NAN


cdef inline double ocv_deficit_v(
    const ShortedCell* cell, const Chemistry* chemistry, double cells, double cell_v
) noexcept nogil:
    """NaN unless the battery had charge, and now rests like one with a cell less."""
    cdef double expected_v = cell.reference_v - REFERENCE_V_PER_DRAWN * cell.drawn
    if expected_v > chemistry.min_stable_ocv_v and (
        cell_v * cells < chemistry.shorted_ocv_v * (cells - 1.0)
    ):
        return (expected_v - cell_v) * cells
    return NAN


cdef void shorted_cell_at_rest(
    ShortedCell* cell, const Chemistry* chemistry, double cells, const Ocv* ocv,
    double dt_s
) noexcept nogil:
    cdef bint low = ocv_deficit_v(cell, chemistry, cells, ocv.cell_v) > chemistry.shorted_deficit_v
    if low and fabs(ocv.cell_v - cell.low_cell_v) < SHORTED_STEADY_V_PER_CELL:
        cell.low_s += dt_s
    else:
        cell.low_cell_v, cell.low_s = ocv.cell_v, 0.0
    if cell.after_outage and low and cell.refilled < REFILLED:
        return
    if cell.low_s >= SHORTED_FOR_S:
        cell.found = True
    if cell.found or not ocv.settled:  # the reference stays, in case it is cleared wrongly
        return
    cdef double cell_v = fmin(ocv.cell_v, chemistry.max_settled_ocv_v)
    cdef double explained_v = clamp(
        cell_v, cell.reference_v - REFERENCE_V_PER_DRAWN * cell.drawn, cell.reference_v
    )
    if isnan(cell.reference_v) or cell.after_outage and not low:
        explained_v, cell.after_outage = cell_v, False
    cell.reference_v = slew_limit(
        explained_v, cell_v, REFERENCE_V_PER_CELL_H * dt_s / SECONDS_PER_HOUR
    )
    cell.drawn = 0.0


cdef inline void shorted_cell_pass_outage(ShortedCell* cell) noexcept nogil:
    """Charge may have left uncounted."""
    cell.after_outage, cell.refilled = True, 0.0


cdef void shorted_cell_step(
    ShortedCell* cell, const Params* params, const BatterySample* sample, const Ocv* ocv,
    const ControlInputs* now
) noexcept nogil:
    cdef double cells = params.battery.cells
    cdef double charged = charged_share(sample)
    cell.drawn = fmax(cell.drawn - charged, 0.0)
    cell.refilled += charged
    if isnan(sample.c_rate):
        shorted_cell_pass_outage(cell)
    if ocv.fresh:
        shorted_cell_at_rest(cell, &params.battery.chemistry, cells, ocv, now.dt_s)
    cell.refill_s += (
        now.dt_s * (now.running and sample.cell_v > params.battery.chemistry.recharge_v)
    )
    if cell.refill_s > REFILL_S:
        cell.earlier_start_v = cell.flat_start_v
    if now.trip_begins and ocv_before_start(ocv) * cells > (
        params.battery.chemistry.not_shorted_ocv_v * (cells - 1.0)
    ):
        cell.found = False


cdef void shorted_cell_without_current(
    ShortedCell* cell, const Chemistry* chemistry, const Power* power, const BatterySample* sample,
    const ControlInputs* now, bint cranking
) noexcept nogil:
    """The voltage alone cannot tell a flat battery from one with a shorted cell."""
    if power.sensor_mode != ENGINE_ON:
        cell.before_trip_v = NAN
    elif isnan(now.trip_s) and not cranking:
        cell.before_trip_v = fmax(cell.before_trip_v, sample.cell_v)
    cell.possible = cell.before_trip_v < chemistry.may_be_shorted_v


cdef void shorted_cell_after_crank(
    ShortedCell* cell, const BatteryParams* battery, const Ocv* ocv, const Crank* crank
) noexcept nogil:
    cdef double cell_v = ocv_before_start(ocv)
    if isnan(cell_v):  # as in a restart after an auto-stop
        return
    cdef bint strong_though_flat = (
        cell_v < battery.chemistry.flat_ocv_v
        and cell_v * battery.cells < battery.chemistry.shorted_ocv_v * (battery.cells - 1.0)
        and crank.started == 1.0 and crank.peak_a > CRANK_C_RATE * battery.capacity_ah
        and crank.min_v > STRONG_CRANK_SHARE * crank.before_v
    )
    cell.flat_start_v, cell.refill_s = cell_v if strong_though_flat else NAN, 0.0
    if strong_though_flat and (
        cell_v < battery.chemistry.cannot_crank_v
        or battery.chemistry.one_cell_min_v
        < ocv_deficit_v(cell, &battery.chemistry, battery.cells, cell_v)
        < battery.chemistry.one_cell_max_v
        or fabs(cell_v - cell.earlier_start_v) < REFILLS_V_PER_CELL
    ):
        cell.found = True
    cell.earlier_start_v = NAN


cdef void shorted_cell_store(const ShortedCell* cell, StoredDiagnosis* stored) noexcept nogil:
    stored.shorted_cell, stored.flat_start_cell_v = cell.found, cell.earlier_start_v
    stored.reference_cell_v, stored.reference_drawn = cell.reference_v, cell.drawn


cdef void shorted_cell_restore(ShortedCell* cell, const StoredDiagnosis* stored) noexcept nogil:
    cell.found, cell.earlier_start_v = stored.shorted_cell, stored.flat_start_cell_v
    cell.reference_v, cell.drawn = stored.reference_cell_v, stored.reference_drawn
    shorted_cell_pass_outage(cell)
