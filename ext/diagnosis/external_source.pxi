# A charger, solar panels or jump leads. One on the battery's posts bypasses the sensor: the
# voltage says that the battery is being charged, and the current does not.
# Offers: SOURCE_MIN_C_RATE, SOURCE_NO_C_RATE, ExternalSource(smooth_cell_v, smooth_c_rate,
#   lowest_ocv_v, since_bypass_s, since_seen_s), external_source_init, since_source_s,
#   has_external_source, external_source_restore, external_source_pass_outage, bypasses_sensor,
#   source_feeds_loads, cranked_on_source, external_source_step

cdef const double SOURCE_MIN_C_RATE = 0.003
cdef const double SOURCE_NO_C_RATE = 0.0002  # less than a full battery takes on float
cdef const double SOURCE_FADE_V_PER_CELL = 0.012
cdef const double SOURCE_LOAD_C_RATE = 0.02
cdef const double SOURCE_UNDER_LOAD_S = 15.0
cdef const double SOURCE_AT_REST_S = 600.0
cdef const double SOURCE_DRAWN = 0.003  # of the capacity: more than a battery gives at that voltage
cdef const double SOURCE_RISE_V_PER_CELL = 0.04
cdef const double SOURCE_LAG_S = 1.0  # against ripple
cdef const double SOURCE_HOLD_S = 60.0
cdef const double SOURCE_REMEMBERED_S = 3.0 * 86400.0


cdef struct ExternalSource:
    double from_cell_v  # the voltage that has been held for held_s
    double held_s  # with no charging current to explain it
    double drawn  # net, at such a voltage, however unsteady
    double smooth_cell_v, smooth_c_rate  # low-passed
    double lowest_ocv_v  # per cell, since the last charging current
    double since_bypass_s  # since one was seen on the posts
    double since_seen_s  # on either side of the sensor, with the engine off


cdef void external_source_init(ExternalSource* source) noexcept nogil:
    source.from_cell_v = source.lowest_ocv_v = source.smooth_cell_v = source.smooth_c_rate = NAN
    source.since_bypass_s = source.since_seen_s = INFINITY


cdef inline double since_source_s(const ExternalSource* source) noexcept nogil:
    """NaN once it is forgotten."""
    cdef double since_s = fmin(source.since_seen_s, source.since_bypass_s)
    return since_s if since_s < SOURCE_REMEMBERED_S else NAN


cdef inline bint has_external_source(const ExternalSource* source) noexcept nogil:
    return not isnan(since_source_s(source))


cdef void external_source_restore(ExternalSource* source, double since_s) noexcept nogil:
    source.since_seen_s = known_or(since_s, INFINITY)


cdef void external_source_pass_outage(ExternalSource* source, double outage_s) noexcept nogil:
    source.since_seen_s += known_or(outage_s, 0.0)
    source.lowest_ocv_v = NAN


cdef inline bint bypasses_sensor(const ExternalSource* source) noexcept nogil:
    return source.since_bypass_s < SOURCE_HOLD_S


cdef inline bint source_feeds_loads(
    const ExternalSource* source, const Chemistry* chemistry
) noexcept nogil:
    """What the sensor shows as a discharge then does not come from the battery."""
    return bypasses_sensor(source) and source.smooth_cell_v > chemistry.on_charge_v


cdef inline bint cranked_on_source(
    const ExternalSource* source, const Crank* crank, const Params* params
) noexcept nogil:
    """Another source may have carried part of this crank."""
    return source.since_seen_s < crank.duration_s + SOURCE_HOLD_S or (
        crank.before_v > params.battery.chemistry.source_held_v * params.battery.cells
    )


cdef void external_source_step(
    ExternalSource* source, const Chemistry* chemistry, const BatterySample* sample,
    const Power* power, bint running, double dt_s
) noexcept nogil:
    source.since_bypass_s += dt_s
    source.since_seen_s += dt_s
    if not sample.fresh:
        return
    cdef double span_s = sample.span_s
    cdef double cell_v = low_pass(source.smooth_cell_v, sample.cell_v, span_s, SOURCE_LAG_S)
    cdef double c_rate = low_pass(source.smooth_c_rate, sample.c_rate, span_s, SOURCE_LAG_S)
    source.smooth_cell_v, source.smooth_c_rate = cell_v, c_rate
    cdef bint loaded = c_rate < -SOURCE_LOAD_C_RATE
    cdef bint uncharged = loaded or not running and c_rate < SOURCE_NO_C_RATE

    if not uncharged or at_most_or_nan(cell_v, source.from_cell_v - SOURCE_FADE_V_PER_CELL):
        source.from_cell_v, source.held_s = cell_v, 0.0
    elif cell_v > chemistry.source_held_v:
        source.held_s += span_s
    if not uncharged or running:
        source.lowest_ocv_v = NAN
    elif not loaded:
        source.lowest_ocv_v = fmin(source.lowest_ocv_v, cell_v)

    cdef double drawn = -known_or(c_rate, 0.0) * fmin(span_s, SOURCE_LAG_S) / SECONDS_PER_HOUR
    if cell_v > chemistry.source_held_v or drawn < 0.0:
        source.drawn = clamp(source.drawn + drawn, 0.0, SOURCE_DRAWN) * running

    cdef bint held = cell_v > chemistry.source_held_v and (
        source.held_s > (SOURCE_UNDER_LOAD_S if loaded else SOURCE_AT_REST_S)
        or source.drawn >= SOURCE_DRAWN
    )
    cdef bint risen = (
        cell_v > chemistry.on_charge_v
        and cell_v > source.lowest_ocv_v + SOURCE_RISE_V_PER_CELL
    )
    if held or risen:
        source.since_bypass_s = 0.0
    if not running and power.engine_off_s > SOURCE_UNDER_LOAD_S and (
        held or risen or c_rate > SOURCE_MIN_C_RATE or cell_v > chemistry.charger_v
    ):
        source.since_seen_s = 0.0
