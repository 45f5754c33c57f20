# The loads' current, and how it moves with the voltage: as its power -1 for a constant power, 0
# for a constant current and 1 for resistors. They show in the generator's current if that is
# measured, and otherwise only while the battery feeds them alone.
# Offers: LoadModel(exponent), load_model_step, load_at_a

cdef const double LOAD_FILTER_S = 0.3
cdef const double LOAD_MEAN_LAG_S = 10.0
# The two currents are not sampled together, so they count only at a steady voltage.
cdef const double LOAD_STEADY_S = 1.5
cdef const double LOAD_STEADY_SHARE = 0.003
# Two points are compared if the voltage differs by this share, and the loads are unlikely to have
# been switched between them.
cdef const double LOAD_MIN_CHANGE = 0.004
cdef const double LOAD_POINT_S = 30.0
cdef const double LOAD_SWITCHED_EXPONENT = 2.0
# In squared shares of the voltage: the weight of the first guess, and of all that is remembered.
cdef const double LOAD_GUESS_WEIGHT = 1e-4
cdef const double LOAD_MEMORY_WEIGHT = 0.2


cdef struct LoadModel:
    double exponent
    double weight  # of the evidence for that
    OperatingPoint smooth  # low-passed: the voltage, and the loads' current
    OperatingPoint last  # the steady point that the next is compared with
    double last_s  # since then
    double steady_v, steady_s  # a voltage, and for how long it has stayed there
    OperatingPoint mean  # of the steady points


cdef void learn_exponent(LoadModel* loads) noexcept nogil:
    cdef double by_voltage = log(loads.smooth.voltage_v / loads.last.voltage_v)
    cdef double by_current = log(loads.smooth.current_a / loads.last.current_a)
    cdef bint comparable = loads.last_s < LOAD_POINT_S and loads.last.current_a > 0.0
    if comparable and fabs(by_voltage) < LOAD_MIN_CHANGE:
        return
    if comparable and fabs(by_current) < LOAD_SWITCHED_EXPONENT * fabs(by_voltage):
        loads.weight = fmin(loads.weight + square(by_voltage), LOAD_MEMORY_WEIGHT)
        loads.exponent += (by_current - loads.exponent * by_voltage) * by_voltage / (
            loads.weight + LOAD_GUESS_WEIGHT
        )
        loads.exponent = clamp(loads.exponent, -1.0, 1.0)
    loads.last, loads.last_s = loads.smooth, 0.0


cdef void load_model_step(
    LoadModel* loads, const ControlInputs* now, const Channel* generator_current
) noexcept nogil:
    cdef double load_a = generator_current.value - now.current_a
    if now.engine_rpm == 0.0:
        load_a = -now.current_a
    low_pass_point(&loads.smooth, now.voltage_v, load_a, now.dt_s, LOAD_FILTER_S)
    cdef bint steady = load_a > 0.0 and (
        fabs(loads.smooth.voltage_v - loads.steady_v) < LOAD_STEADY_SHARE * loads.steady_v
    )
    loads.steady_s = on_delay_s(loads.steady_s, steady, now.dt_s)
    loads.last_s += now.dt_s
    if not steady:
        loads.steady_v = loads.smooth.voltage_v
    elif loads.steady_s > LOAD_STEADY_S:
        learn_exponent(loads)
        if now.running:  # a running engine has loads of its own
            if loads.mean.current_a == 0.0:
                loads.mean = loads.smooth
            low_pass_point(
                &loads.mean, loads.smooth.voltage_v, loads.smooth.current_a, now.dt_s,
                LOAD_MEAN_LAG_S,
            )


cdef double load_at_a(
    const LoadModel* loads, const Params* params, double voltage_v
) noexcept nogil:
    cdef OperatingPoint known = loads.mean
    if at_most_or_nan(known.current_a, 0.0):
        known = OperatingPoint(params.generator.default_request_v, params.generator.mean_load_a)
    return known.current_a * pow(voltage_v / known.voltage_v, loads.exponent)
