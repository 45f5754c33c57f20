# What the diagnosis and the control know at a step, gathered once. NaN is unknown.
# Offers: ControlInputs(dt_s, voltage_v, current_a, temp_c, engine_rpm, soc_pct, max_soc_pct, full,
#   bypassed, bus_silent, running, auto_stopped, trip_begins, key_started, trip_s, stopped_s),
#   control_inputs_init, control_inputs_step, charged_ah

# SOC becomes trusted only at this share of the limit on its sigma.
cdef const double TRUST_HYSTERESIS = 0.85

cpdef enum:
    MAX_AUTO_STOP_S = 600  # a stop that lasts longer is no stop/start any more


cdef struct ControlInputs:
    double dt_s
    double voltage_v  # only a plausible one
    double current_a  # positive on charge
    double temp_c  # the battery's, only if measured
    double engine_rpm
    double soc_pct  # only a trusted one
    double max_soc_pct  # the trusted one, else two sigma over the estimate
    bint full  # a full charge has been accepted
    bint bypassed  # a source on the posts makes the current read too low
    bint bus_silent  # neither the power mode nor the engine speed arrives
    bint running  # the engine
    bint auto_stopped  # by stop/start
    bint trip_begins  # in this step
    bint key_started  # emsd saw this trip's engine start
    double trip_s  # NaN between trips
    double stopped_s  # since the engine last ran


cdef void control_inputs_init(ControlInputs* now) noexcept nogil:
    now.soc_pct = now.trip_s = NAN


cdef void update_trip(ControlInputs* now, const Params* params, const Power* power) noexcept nogil:
    now.trip_begins = now.running and isnan(now.trip_s)
    now.trip_s = 0.0 if now.trip_begins else now.trip_s + now.dt_s
    if now.bus_silent or isnan(power.mode):
        return
    now.stopped_s = 0.0 if now.running else now.stopped_s + now.dt_s
    now.auto_stopped = (
        params.modes.stop_start and not now.running and power.sensor_mode == ENGINE_ON
        and not isnan(now.trip_s) and now.stopped_s < MAX_AUTO_STOP_S
    )
    if not (now.running or now.auto_stopped):
        now.trip_s = NAN
        now.key_started = True


cdef void control_inputs_step(
    ControlInputs* now, const Params* params, const Channel* inputs, const Power* power,
    const Feedback* feedback, const BatteryState* battery, double dt_s
) noexcept nogil:
    now.dt_s = dt_s
    now.voltage_v = feedback.voltage_v if feedback.plausible else NAN
    now.current_a = inputs[<int>BATTERY_CURRENT].value
    now.temp_c = inputs[<int>BATTERY_TEMPERATURE].value
    now.engine_rpm = inputs[<int>ENGINE_SPEED].value
    now.full = battery.full

    cdef double widest_sigma = params.estimator.trusted_sigma_pct / 100.0
    if isnan(now.soc_pct):
        widest_sigma *= TRUST_HYSTERESIS
    now.soc_pct = 100.0 * battery.soc if battery.soc_sigma <= widest_sigma else NAN
    now.max_soc_pct = known_or(now.soc_pct, 100.0 * (battery.soc + 2.0 * battery.soc_sigma))

    # On a silent bus a charging current is an external charger's, and no ECU is listening.
    now.bus_silent = not power.received and (
        inputs[<int>POWER_MODE].mapped or inputs[<int>ENGINE_SPEED].mapped
    )
    now.running = power.mode == RUNNING and not now.bus_silent and at_least_or_nan(
        now.engine_rpm, params.engine.running_rpm
    )
    update_trip(now, params, power)


cdef inline double charged_ah(const ControlInputs* now) noexcept nogil:
    """In this step. Nothing, where the current is unknown."""
    return known_or(now.current_a, 0.0) * now.dt_s / SECONDS_PER_HOUR
