# The battery: one block, or two in series, behind its terminals.

cdef struct Battery:
    double cells
    double nameplate_ah
    double terminal_ohm
    Block blocks[2]  # the first has the temperature probe, and ends at the midpoint
    int block_count  # two equal blocks are computed as one
    BlockLags lags


cdef void battery_init(
    Battery* battery, BatteryModel model, double cells, double nameplate_ah, double soh,
    double soc, double temp_c
) noexcept nogil:
    cdef Block* block = &battery.blocks[0]
    memset(battery, 0, sizeof(Battery))
    battery.cells, battery.nameplate_ah, battery.block_count = cells, nameplate_ah, 1
    block.model, block.cells, block.nameplate_ah, block.soh = model, cells, nameplate_ah, soh
    block.factors_temp_c = NAN
    set_soc(block, soc)
    set_temperature(block, temp_c)
    if model.block_mismatch > 0.0:
        split_blocks(battery)
        block.soh *= 1.0 - model.block_mismatch
        block.model.gassing_factor *= 1.0 + 5.0 * model.block_mismatch


cdef void split_blocks(Battery* battery) noexcept nogil:
    """From here on, the two halves of a 24 V battery may differ."""
    cdef Block* block = &battery.blocks[0]
    if battery.block_count == 2 or battery.cells != 12.0:
        return
    block.cells /= 2.0
    block.branch_v /= 2.0
    block.layer_v /= 2.0
    block.diffusion_v /= 2.0
    block.surface_v /= 2.0
    battery.blocks[1], battery.block_count = block[0], 2


cdef void battery_set_step(Battery* battery, double dt_s) noexcept nogil:
    cdef const BatteryModel* model = &battery.blocks[0].model
    battery.lags = BlockLags(
        mean_current=low_pass_gain(dt_s, MEAN_CURRENT_LAG_S),
        branch=low_pass_gain(dt_s, model.branch_lag_s),
        diffusion=low_pass_gain(dt_s, DIFFUSION_LAG_S),
        surface=low_pass_gain(dt_s, SURFACE_BUILD_S),
        recent_use=low_pass_gain(dt_s, RECENT_USE_FADE_S),
        heat=low_pass_gain(dt_s, model.thermal_lag_s),
    )


cdef Thevenin battery_source(Battery* battery, double dt_s) noexcept nogil:
    cdef Thevenin block, total = Thevenin(0.0, battery.terminal_ohm)
    cdef int i
    for i in range(battery.block_count):
        block = block_source(&battery.blocks[i], dt_s)
        total.voltage_v += block.voltage_v
        total.resistance_ohm += block.resistance_ohm
    return total


cdef double battery_step(
    Battery* battery, double current_a, double ambient_c, double dt_s
) noexcept nogil:
    """Pass the current, and return the voltage on the vehicle's side of the terminals."""
    cdef double voltage_v = battery.terminal_ohm * current_a
    cdef int i
    for i in range(battery.block_count):
        block_step(&battery.blocks[i], &battery.lags, current_a, ambient_c, dt_s)
        voltage_v += block_v(&battery.blocks[i], current_a)
    return voltage_v


cdef inline const Block* emptiest_block(const Battery* battery) noexcept nogil:
    cdef const Block* last = &battery.blocks[battery.block_count - 1]
    return last if last.soc < battery.blocks[0].soc else &battery.blocks[0]


cdef inline double hottest_c(const Battery* battery) noexcept nogil:
    return fmax(battery.blocks[0].temp_c, battery.blocks[battery.block_count - 1].temp_c)


cdef double midpoint_v(const Battery* battery, double current_a) noexcept nogil:
    return block_v(&battery.blocks[0], current_a) * battery.block_count / 2.0
