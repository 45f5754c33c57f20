# What the driver is doing, from the trends of the inputs: the terms of the conditions in
# Liberatti 2013, section 5.2. The thresholds are assumptions.
# Offers: Driving(clutch_s, clutch, braking, decelerating, upshifting, no_fuel, fuel_falling,
#   pedal_released, pedal_falling), driving_init, driving_step

cdef const double SPEED_TREND_S = 0.4
cdef const double STILL_DECELERATING = 0.25
cdef const double FOOT_TREND_S = 0.2
cdef const double NO_FUEL_L_PER_H = 0.025  # half of J1939's step
cdef const double FUEL_FALL_L_PER_H_S = 0.1
cdef const double RELEASED_PEDAL_PCT = 1.0
# In an upshift the engine falls against the road speed, by a quarter or so within a second.
cdef const double UPSHIFT_PER_S = 0.1


cdef struct Driving:
    double slow_kmh, slow_fuel_l_per_h, slow_pedal_pct  # low-passed, for the trends
    double slow_ratio  # the same for rpm per km/h
    double clutch_s  # for how long it has been pressed
    bint clutch, braking  # the pedal is pressed
    bint decelerating, upshifting
    bint no_fuel, fuel_falling
    bint pedal_released, pedal_falling  # the accelerator


cdef inline double trend(double* slow, double value, double dt_s, double lag_s) noexcept nogil:
    """The value's change per second."""
    slow[0] = low_pass(slow[0], value, dt_s, lag_s)
    return (value - slow[0]) / lag_s


cdef void driving_init(Driving* driving) noexcept nogil:
    driving.slow_kmh = driving.slow_fuel_l_per_h = driving.slow_pedal_pct = NAN
    driving.slow_ratio = NAN


cdef void driving_step(
    Driving* driving, const RecuperationParams* limits, const Channel* inputs, double dt_s
) noexcept nogil:
    cdef double speed_kmh = inputs[<int>VEHICLE_SPEED].value
    cdef double fuel_l_per_h = inputs[<int>FUEL_RATE].value
    cdef double pedal_pct = inputs[<int>ACCELERATOR_PEDAL].value
    cdef double ratio = inputs[<int>ENGINE_SPEED].value / fmax(speed_kmh, 1.0)

    driving.clutch = inputs[<int>CLUTCH_SWITCH].value == 1.0
    driving.clutch_s = on_delay_s(driving.clutch_s, driving.clutch, dt_s)
    driving.braking = inputs[<int>BRAKE_SWITCH].value == 1.0
    driving.decelerating = (
        trend(&driving.slow_kmh, speed_kmh, dt_s, SPEED_TREND_S) / 3.6
        < -limits.deceleration_m_per_s2 * (STILL_DECELERATING if driving.decelerating else 1.0)
    )
    driving.no_fuel = fuel_l_per_h < NO_FUEL_L_PER_H
    driving.fuel_falling = (
        trend(&driving.slow_fuel_l_per_h, fuel_l_per_h, dt_s, FOOT_TREND_S) < -FUEL_FALL_L_PER_H_S
    )
    driving.pedal_released = pedal_pct < RELEASED_PEDAL_PCT
    driving.pedal_falling = (
        trend(&driving.slow_pedal_pct, pedal_pct, dt_s, FOOT_TREND_S) < -limits.pedal_fall_pct_per_s
    )
    driving.upshifting = (
        trend(&driving.slow_ratio, ratio, dt_s, FOOT_TREND_S) < -UPSHIFT_PER_S * ratio
        or driving.clutch and not (driving.decelerating or driving.braking)
    )
