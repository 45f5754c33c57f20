# The generator's current and temperature, where no sensor gives them (Liberatti 2013, chapter 4).
# Offers: Generator(temp_c, current_a), generator_step, is_inefficient

cdef const double FIELD_OFF_DUTY_PCT = 5.0
# It cools this many times slower than it warms. Assumed.
cdef const double COOLING_SLOWNESS = 3.0


cdef struct Generator:
    double run_s  # of running, less the cooling since
    double temp_c, current_a  # estimates


cdef void generator_step(
    Generator* generator, const Params* params, const ControlInputs* now, const Channel* inputs
) noexcept nogil:
    cdef const Table* steps = &params.generator.temp_steps
    generator.run_s = clamp(
        generator.run_s + (now.dt_s if now.running else -now.dt_s / COOLING_SLOWNESS),
        0.0, 2.0 * steps.x[steps.count - 1],
    )
    generator.temp_c = step_at(steps, generator.run_s)
    if not isnan(inputs[<int>GENERATOR_CURRENT].value):
        generator.current_a = inputs[<int>GENERATOR_CURRENT].value
    elif isnan(now.current_a):
        generator.current_a = NAN
    elif not now.running or inputs[<int>GENERATOR_DUTY].value < FIELD_OFF_DUTY_PCT:
        generator.current_a = 0.0
    else:
        generator.current_a = fmax(now.current_a + params.generator.mean_load_a, 0.0)


cdef bint is_inefficient(
    const Generator* generator, const Params* params, const Channel* inputs
) noexcept nogil:
    """Whether the loads alone are too little for it to work well."""
    cdef const GeneratorParams* machine = &params.generator
    if not isnan(inputs[<int>GENERATOR_DUTY].value):
        return inputs[<int>GENERATOR_DUTY].value < machine.min_duty_pct
    return machine.min_efficiency_pct > grid_at(
        &machine.efficiency_map, inputs[<int>ENGINE_SPEED].value, machine.mean_load_a,
        generator.temp_c,
    )
