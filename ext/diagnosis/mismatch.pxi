# A LiFePO4 drop-in. It rests higher than any lead-acid battery. Surface charge or another source
# can hold one there too, but not for hours at one voltage, and such a battery accepts little.
# Offers: Mismatch(high_ocv_v, found), high_after_discharge, mismatch_step

cdef const double HIGH_OCV_OVER_CURVE_V_PER_CELL = 0.02
# A lead-acid battery can rest this far over its curve.
cdef const double NO_LEAD_OVER_CURVE_V_PER_CELL = 0.05
# Of the nameplate capacity, which uses up any surface charge.
cdef const double SURFACE_DRAWN = 0.02

cdef const double FLAT_V_PER_CELL = 0.003
cdef const double FLAT_FOR_S = 4.0 * 3600.0
cdef const double LITHIUM_C_RATE = 0.15
cdef const double LITHIUM_V_PER_C = 0.35
cdef const double LITHIUM_FOR_S = 20.0


cdef struct Mismatch:
    double high_ocv_v  # per cell. NaN unless the last OCV was too high for lead-acid.
    bint too_high  # even for a battery that rests high
    double drawn  # since the last charging current
    double flat_cell_v, flat_s  # such an OCV, and for how long it has been steady
    double accepting_s  # taking more current than lead-acid would, counted up and down
    bint found  # it lasts until there is evidence to the contrary


cdef inline bint high_after_discharge(const Mismatch* mismatch) noexcept nogil:
    return mismatch.drawn > SURFACE_DRAWN and mismatch.too_high


cdef void mismatch_step(
    Mismatch* mismatch, const BatteryParams* battery, const BatterySample* sample,
    const Ocv* ocv, const ExternalSource* source, const ControlInputs* now
) noexcept nogil:
    cdef double ocv_v = NAN
    mismatch.drawn = fmax(
        mismatch.drawn - charged_share(sample), 0.0
    ) * (at_most_or_nan(sample.c_rate, IN_USE_C_RATE))
    if ocv.fresh and ocv.settled or mismatch.drawn > SURFACE_DRAWN and (
        -LINEAR_C_RATE < sample.c_rate < 0.0
    ):
        ocv_v = sample.cell_v - REST_V_PER_C * sample.c_rate
    cdef double full_v = battery.ocv_table.y[battery.ocv_table.count - 1] / battery.cells
    cdef double high_v = fmax(
        battery.chemistry.mismatch_min_v, full_v + HIGH_OCV_OVER_CURVE_V_PER_CELL
    )
    if source.lowest_ocv_v < battery.chemistry.mismatch_clear_v or bypasses_sensor(source):
        mismatch.high_ocv_v = NAN
    elif high_v < ocv_v < battery.chemistry.mismatch_max_v:
        mismatch.high_ocv_v = ocv_v
    elif ocv_v < high_v or -REST_MAX_LOAD_C_RATE < sample.c_rate and (
        sample.cell_v - REST_V_PER_C * sample.c_rate < battery.chemistry.mismatch_clear_v
    ):
        mismatch.high_ocv_v = NAN
    mismatch.too_high = mismatch.high_ocv_v > full_v + NO_LEAD_OVER_CURVE_V_PER_CELL

    if ocv.fresh and sample.c_rate < SOURCE_NO_C_RATE and ocv_v == mismatch.high_ocv_v and (
        mismatch.too_high and fabs(ocv_v - mismatch.flat_cell_v) < FLAT_V_PER_CELL
    ):
        mismatch.flat_s += fmin(now.dt_s, FLAT_FOR_S / 2.0)
    elif sample.fresh:
        mismatch.flat_cell_v, mismatch.flat_s = mismatch.high_ocv_v, 0.0
    cdef bint accepting = sample.c_rate > LITHIUM_C_RATE and (
        sample.cell_v - mismatch.high_ocv_v < LITHIUM_V_PER_C * sample.c_rate
    )
    mismatch.accepting_s = clamp(
        mismatch.accepting_s + (1.0 if accepting else -1.0) * fmin(now.dt_s, LITHIUM_FOR_S / 2.0),
        0.0, LITHIUM_FOR_S,
    )

    if mismatch.flat_s >= FLAT_FOR_S or mismatch.accepting_s >= LITHIUM_FOR_S:
        mismatch.found = True
    elif now.trip_begins and (
        battery.chemistry.min_stable_ocv_v < ocv_before_start(ocv)
        < battery.chemistry.mismatch_clear_v
    ):
        mismatch.found = False
