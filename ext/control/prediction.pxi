# What the battery's voltage should be now, given the requests still on their way.
#
# The regulator corrects only the difference from this, so a new target is no error to it. With the
# regulator's own corrections in the model too, this is a Smith predictor (Liberatti 2013, 7.1).
# Offers: DELAY_SLOTS, Prediction(shaped_v, expected_v, transit_s, oldest), prediction_reset,
#   prediction_assume, prediction_step

cdef enum:
    DELAY_SLOTS = 64

# With the Smith predictor or recuperation, a rise is sped up: more is asked for at first.
cdef const double LEAD_GAIN = 4.0
cdef const double LEAD_FROM_V_PER_CELL = 0.005
cdef const double MAX_LEAD_V_PER_CELL = 0.04
cdef const double IN_TRANSIT_V_PER_CELL = 0.03


cdef struct Prediction:
    double shaped_v  # the request, without its correction
    double planned_v  # the model's response to it, without the dead time
    double corrected_v  # the same for the correction
    double expected_v  # at the battery, now
    double transit_s  # left until a large step is over
    double delayed_v[DELAY_SLOTS]  # a ring buffer, for the dead time
    double slot_s  # since its last entry
    int oldest  # its index


cdef void prediction_reset(Prediction* prediction, double request_v) noexcept nogil:
    cdef int slot
    memset(prediction, 0, sizeof(Prediction))
    prediction.shaped_v = prediction.planned_v = prediction.expected_v = request_v
    for slot in range(<int>DELAY_SLOTS):
        prediction.delayed_v[slot] = request_v


cdef void prediction_assume(Prediction* prediction, double correction_v) noexcept nogil:
    """That this correction has long been in force."""
    cdef int slot
    prediction.corrected_v = correction_v
    for slot in range(<int>DELAY_SLOTS):
        prediction.delayed_v[slot] += correction_v


cdef double delayed_v(
    Prediction* prediction, double value_v, double dead_time_s, double dt_s
) noexcept nogil:
    cdef double slot_s = dead_time_s / DELAY_SLOTS
    if slot_s <= 0.0:
        return value_v
    prediction.slot_s = fmin(prediction.slot_s + dt_s, dead_time_s + slot_s / 2.0)
    while prediction.slot_s >= slot_s:
        prediction.slot_s -= slot_s
        prediction.delayed_v[prediction.oldest] = value_v
        prediction.oldest = (prediction.oldest + 1) % DELAY_SLOTS
    return prediction.delayed_v[prediction.oldest]


cdef void prediction_step(
    Prediction* prediction, const Params* params, double target_v, double correction_v,
    double highest_v, double dt_s
) noexcept nogil:
    cdef const RegulatorParams* tuning = &params.regulator
    cdef double cells = params.battery.cells
    cdef double share = lag_share(dt_s, tuning.lag_s)
    cdef double wanted_v = target_v
    prediction.planned_v += (prediction.shaped_v - prediction.planned_v) * share
    cdef double to_go_v = target_v - prediction.planned_v
    if tuning.tuning == SMITH:
        prediction.corrected_v += (correction_v - prediction.corrected_v) * share
    if tuning.tuning == SMITH or params.recuperation.enabled:
        wanted_v += clamp(
            LEAD_GAIN * (to_go_v - LEAD_FROM_V_PER_CELL * cells) * (dt_s < tuning.lag_s / 8.0),
            0.0, clamp(highest_v - correction_v - target_v, 0.0, MAX_LEAD_V_PER_CELL * cells),
        )
    prediction.shaped_v = slew_limit(
        prediction.shaped_v, wanted_v, params.generator.slew_v_per_s * tuning.gain * dt_s
    )
    prediction.expected_v = delayed_v(
        prediction, prediction.planned_v + prediction.corrected_v, tuning.dead_time_s, dt_s
    ) - prediction.corrected_v
    prediction.transit_s -= dt_s
    if fabs(to_go_v) > IN_TRANSIT_V_PER_CELL * cells:
        prediction.transit_s = tuning.dead_time_s + tuning.lag_s
