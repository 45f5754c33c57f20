# The two halves of a 24 V pair, compared by the voltage at their midpoint.
# Offers: Imbalance(found), imbalance_restore, imbalance_step

cdef const double IMBALANCE_SHARE = 0.035  # of the whole voltage
cdef const double IMBALANCE_HYSTERESIS = 0.6
# Sound halves differ as much at the end of a charge, when one is full first. So the lower half must
# be getting no charge, or the current must still be large.
cdef const double IMBALANCE_BULK_C_RATE = 0.12
cdef const double IMBALANCE_LAG_S = 10.0
cdef const double IMBALANCE_FOR_S = 30.0


cdef struct Imbalance:
    double share  # their difference over the whole voltage, low-passed
    double weak_half_s  # for how long one half has been too low
    bint found  # it lasts until the halves agree


cdef inline void imbalance_restore(Imbalance* imbalance, bint found) noexcept nogil:
    imbalance.found, imbalance.share = found, NAN if found else 0.0


cdef void imbalance_step(
    Imbalance* imbalance, const Chemistry* chemistry, const ControlInputs* now,
    const ExternalSource* source, const Channel* midpoint, bint disconnected
) noexcept nogil:
    cdef double cell_v = source.smooth_cell_v
    cdef double span_s = fmin(known_or(midpoint.span_s, 0.0), IMBALANCE_LAG_S)
    cdef double share = 1.0 - 2.0 * midpoint.value / now.voltage_v
    if not midpoint.fresh or isnan(share) or disconnected or (
        fabs(share) < IMBALANCE_SHARE and cell_v < chemistry.imbalance_visible_v
    ):
        return
    imbalance.share = low_pass(imbalance.share, share, span_s, IMBALANCE_LAG_S)
    share = fmin(fabs(share), fabs(imbalance.share))
    cdef bint weak_half = share > IMBALANCE_SHARE and (
        cell_v * (1.0 - share) < chemistry.imbalance_uncharged_v
        or source.smooth_c_rate > IMBALANCE_BULK_C_RATE
    )
    imbalance.weak_half_s = on_delay_s(imbalance.weak_half_s, weak_half, span_s)
    if imbalance.weak_half_s >= IMBALANCE_FOR_S:
        imbalance.found = True
    elif fabs(imbalance.share) < IMBALANCE_SHARE * IMBALANCE_HYSTERESIS:
        imbalance.found = False
