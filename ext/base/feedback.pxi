# The best battery voltage that the inputs offer.
# Offers: Feedback(voltage_v, span_s, fresh, plausible, sources_disagree), is_plausible,
#   learn_supply_offset, learned_offset_v, best_voltage

cdef const double SUPPLY_OFFSET_KNOWN_S = 60.0
cdef const double SUPPLY_OFFSET_LAG_S = 10.0 * 3600.0  # a drifting sensor has little effect


cdef struct Feedback:
    double voltage_v
    double span_s  # since the sample before
    bint fresh  # new in this step
    bint plausible  # for this battery, and no other voltage disagrees
    bint sources_disagree  # the sensor and the ECU disagree


cdef inline bint is_plausible(const Params* params, double voltage_v) noexcept nogil:
    return (
        params.battery.chemistry.min_plausible_v <= voltage_v / params.battery.cells
        <= params.battery.chemistry.max_plausible_v
    )


cdef void learn_supply_offset(SupplyOffset* offset, const Channel* inputs) noexcept nogil:
    """Call it while the two voltages agree. A plain mean at first, then a lag."""
    cdef const Channel* supply = &inputs[<int>SUPPLY_VOLTAGE]
    cdef double offset_v = inputs[<int>BATTERY_VOLTAGE].value - supply.value
    cdef double span_s = fmin(supply.span_s, SUPPLY_OFFSET_KNOWN_S / 10.0)
    if supply.fresh and span_s > 0.0 and not isnan(offset_v):
        offset.learned_s = fmin(offset.learned_s, SUPPLY_OFFSET_LAG_S) + span_s
        offset.mean_v += (offset_v - offset.mean_v) * span_s / offset.learned_s


cdef inline double learned_offset_v(const SupplyOffset* offset) noexcept nogil:
    return offset.mean_v if offset.learned_s >= SUPPLY_OFFSET_KNOWN_S else NAN


cdef Feedback best_voltage(
    const Params* params, const Channel* inputs, double offset_v
) noexcept nogil:
    """`offset_v` is the supply voltage's. With NaN it is the configured one."""
    cdef const Channel* channel = &inputs[<int>BATTERY_VOLTAGE]
    cdef double voltage_v = channel.value
    if isnan(voltage_v):
        channel = &inputs[<int>SUPPLY_VOLTAGE]
        voltage_v = channel.value + known_or(offset_v, params.sensor.supply_offset_v)
    return Feedback(
        voltage_v, channel.span_s, channel.fresh, is_plausible(params, voltage_v), False
    )
