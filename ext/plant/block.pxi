# One block of cells. It has the form of the Linköping and Scania cranking study: Em, R0 and one RC
# branch, with a first-order electrolyte temperature. Charging is ours: a double layer that accepts
# ever less near full, with a gassing current beside it, and surface charge.
#
# The constants that differ between batteries are in `BatteryModel`
# (emsd/tools/simulator/chassis.py).

# Resistances of one new cell of 1 Ah at 25 °C. R00 is the study's 0.5 mOhm at 225 Ah.
cdef const double R00_OHM_AH = 0.1125
cdef const double R10_OHM_AH = 0.2152
cdef const double DISCHARGE_TRANSFER_OHM_AH = 0.002
cdef const double CHARGE_TRANSFER_OHM_AH = 0.375
cdef const double DIFFUSION_OHM_AH = 0.1
cdef const double DIFFUSION_LAG_S = 600.0

# Capacity against current and temperature: Kc (1 + T / 40)^(1/4) / (1 + (Kc - 1) (I / I*)^delta).
cdef const double KC = 1.1
cdef const double KC_C_RATE = 0.25
cdef const double KC_DELTA = 1.2
cdef const double MEAN_CURRENT_LAG_S = 120.0

# The voltage collapses in the last few per cent.
cdef const double KNEE_SOC = 0.025
cdef const double KNEE_V = 0.15
cdef const double KNEE_RESISTANCE = 6.0

cdef const double SURFACE_BUILD_S = 1500.0
cdef const double SURFACE_FADE_S = 10000.0
cdef const double SURFACE_FADE_SOC = 0.003

# Freshly formed sulphate dissolves easily, so a recent discharge raises the charge acceptance.
cdef const double RECENT_USE_SOC = 0.03
cdef const double RECENT_USE_FADE_S = 86400.0
# The share of a sulphated plate's loss that also shows in the open-circuit voltage.
cdef const double SULPHATE_IN_OCV = 0.5

# Tafel's law, from the current of a new cell at 2.4 V and 25 °C.
cdef const double GAS_C_RATE = 0.003
cdef const double GAS_V_PER_E = 0.085
cdef const double GAS_K_PER_E = 15.0
# This much leaves with the gas, unless the gas recombines.
cdef const double WATER_SPLITTING_V = 1.48

cdef const double HEAT_J_PER_K_CELL_AH = 45.0

# A LiFePO4 drop-in, for each lead-acid cell that it replaces.
cdef const double LITHIUM_OHM_AH = 0.13
cdef const double LITHIUM_HALF_FULL_V = 13.17 / 6.0
cdef const double LITHIUM_V_PER_SOC = 0.36 / 6.0
cdef const double LITHIUM_TOP_V = 0.45
cdef const double LITHIUM_TOP_SOC = 0.006
cdef const double LITHIUM_TOP_LAG_S = 10.0
cdef const double LITHIUM_RELAXES_S = 1200.0


cdef struct Thevenin:
    double voltage_v
    double resistance_ohm


cdef struct BlockLags:  # each low-pass filter's gain for one step
    double mean_current
    double branch
    double diffusion
    double surface
    double recent_use
    double heat


cdef struct Block:
    BatteryModel model
    double cells        # those that are not shorted
    double nameplate_ah
    double soh
    double sulphated    # the share of the plates that is dead
    double temp_c
    double factors_temp_c  # the temperature that the next two are for
    double resistance_by_temp
    double gassing_by_temp
    double soc
    double knee         # 1 when empty, and 0 above a few per cent
    double recent_use   # 0 to 1
    double mean_current_a
    double branch_v
    double layer_v
    double diffusion_v
    double surface_v
    Thevenin layer      # after this step, as a function of a constant current
    double gas_a


cdef inline double low_pass_gain(double dt_s, double lag_s) noexcept nogil:
    return 1.0 - exp(-dt_s / lag_s)


cdef void set_temperature(Block* block, double temp_c) noexcept nogil:
    block.temp_c = temp_c
    if fabs(temp_c - block.factors_temp_c) < 0.01:
        return
    block.factors_temp_c = temp_c
    block.resistance_by_temp = exp(
        block.model.activation_k * (1.0 / (temp_c + 273.15) - 1.0 / 298.15)
    )
    block.gassing_by_temp = exp((temp_c - 25.0) / GAS_K_PER_E)


cdef inline void set_soc(Block* block, double soc) noexcept nogil:
    block.soc = fmin(fmax(soc, 0.0), 1.0)
    block.knee = exp(-block.soc / KNEE_SOC) if block.soc < 0.3 else 0.0


cdef inline double capacity_ah(const Block* block) noexcept nogil:
    return block.nameplate_ah * block.soh * (1.0 - block.sulphated)


cdef inline double ohm(const Block* block, double ohm_ah) noexcept nogil:
    """Resistance rises as the plates age, and with cold by Arrhenius' law."""
    return ohm_ah * block.cells / capacity_ah(block) * block.resistance_by_temp


cdef inline double ohmic_ohm(const Block* block) noexcept nogil:
    cdef double depth = 1.0 - block.soc
    if block.model.lithium:
        return ohm(block, LITHIUM_OHM_AH)
    return ohm(block, R00_OHM_AH) * block.model.resistance_factor * (
        1.0 + block.model.resistance_at_empty * depth * depth + KNEE_RESISTANCE * block.knee
    )


cdef double depth_of_charge(const Block* block) noexcept nogil:
    """DOC: the charge left, against the capacity at the present current and temperature."""
    cdef double share = KC * sqrt(sqrt(fmax(block.temp_c + 40.0, 1.0) / 65.0))
    if block.mean_current_a < 0.0:
        share /= 1.0 + (KC - 1.0) * pow(
            -block.mean_current_a / (KC_C_RATE * block.nameplate_ah), KC_DELTA
        )
    return fmax(1.0 - (1.0 - block.soc) / fmin(share, 1.0), 1e-6)


cdef inline double straight_ocv_v(const Block* block) noexcept nogil:
    cdef double depth = 1.0 - block.soc * (1.0 - SULPHATE_IN_OCV * block.sulphated)
    return block.cells * (
        block.model.full_v_per_cell - block.model.ocv_v_per_k * (block.temp_c + 273.15) * depth
    )


cdef inline double ocv_v(const Block* block) noexcept nogil:
    if not block.model.lithium:
        return straight_ocv_v(block) - block.cells * KNEE_V * block.knee
    return block.cells * (
        LITHIUM_HALF_FULL_V + LITHIUM_V_PER_SOC * (block.soc - 0.5) - 0.5 * block.knee
    )


cdef inline double acceptance(const Block* block) noexcept nogil:
    """Over a new battery's. `ohm` already counts the lost plate area once."""
    cdef double live = 1.0 - block.sulphated
    return (
        block.model.acceptance_factor * sqrt(block.soh) * live * live
        * (1.0 + block.model.acceptance_after_use * block.recent_use)
    )


cdef Thevenin block_source(Block* block, double dt_s) noexcept nogil:
    """The block over the next step. The gassing current is taken along its tangent."""
    cdef double siemens = 1.0 / ohm(block, DISCHARGE_TRANSFER_OHM_AH)
    cdef double gas_siemens = 0.0, resting_gas_a, growth
    block.gas_a = 0.0
    if block.layer_v > 0.0 and not block.model.lithium:
        resting_gas_a = (
            GAS_C_RATE * block.nameplate_ah * block.model.gassing_factor * block.gassing_by_temp
            * exp((ocv_v(block) / block.cells - 2.4) / GAS_V_PER_E)
        )
        growth = exp(fmin(block.layer_v / block.cells / GAS_V_PER_E, 10.0))
        block.gas_a = resting_gas_a * (growth - 1.0)
        gas_siemens = resting_gas_a * growth / (block.cells * GAS_V_PER_E)
        siemens = gas_siemens + (
            acceptance(block) * (1.01 - block.soc) / ohm(block, CHARGE_TRANSFER_OHM_AH)
        )
    cdef double farads = block.model.layer_f_per_ah * block.nameplate_ah / block.cells
    cdef double share = low_pass_gain(dt_s, farads / siemens)
    block.layer = Thevenin(
        block.layer_v * (1.0 - share)
        + share * (gas_siemens * block.layer_v - block.gas_a) / siemens,
        share / siemens,
    )
    return Thevenin(
        ocv_v(block) + block.branch_v + block.diffusion_v + block.surface_v + block.layer.voltage_v,
        ohmic_ohm(block) + block.layer.resistance_ohm,
    )


cdef void polarise_lithium(Block* block, double current_a, double dt_s) noexcept nogil:
    """The voltage rises steeply in the last per cent of a charge, and relaxes afterwards."""
    cdef double top_v = block.cells * LITHIUM_TOP_V * exp((block.soc - 1.0) / LITHIUM_TOP_SOC)
    block.surface_v = fmin(block.surface_v * exp(-dt_s / LITHIUM_RELAXES_S), top_v)
    if current_a > 0.0:
        block.surface_v += (top_v - block.surface_v) * low_pass_gain(dt_s, LITHIUM_TOP_LAG_S)


cdef void polarise(
    Block* block, const BlockLags* lags, double current_a, double dt_s
) noexcept nogil:
    block.layer_v = block.layer.voltage_v + block.layer.resistance_ohm * current_a
    if current_a < 0.0:
        # The layer may run out part-way through the step; past that it acts as on discharge.
        block.layer_v = fmax(block.layer_v, fmin(
            block.layer.voltage_v, ohm(block, DISCHARGE_TRANSFER_OHM_AH) * current_a
        ))
    block.mean_current_a += (current_a - block.mean_current_a) * lags.mean_current
    if block.model.lithium:
        polarise_lithium(block, current_a, dt_s)
        return
    cdef double branch_ohm = -ohm(block, R10_OHM_AH) * log(depth_of_charge(block))
    block.branch_v += (branch_ohm * current_a - block.branch_v) * lags.branch
    block.diffusion_v += (
        (ohm(block, DIFFUSION_OHM_AH) * current_a - block.diffusion_v) * lags.diffusion
    )
    if block.layer_v > 0.1 * block.cells:
        block.surface_v += (
            (block.model.surface_v_per_cell * block.cells - block.surface_v) * lags.surface
        )
    else:
        block.surface_v *= exp(
            -dt_s / SURFACE_FADE_S
            + fmin(current_a, 0.0) * dt_s / 3600.0 / block.nameplate_ah / SURFACE_FADE_SOC
        )


cdef inline double block_v(const Block* block, double current_a) noexcept nogil:
    return (
        ocv_v(block) + block.branch_v + block.diffusion_v + block.surface_v + block.layer_v
        + ohmic_ohm(block) * current_a
    )


cdef void block_step(
    Block* block, const BlockLags* lags, double current_a, double ambient_c, double dt_s
) noexcept nogil:
    polarise(block, lags, current_a, dt_s)
    cdef double stored_a = current_a
    if current_a > 0.0 and not block.model.lithium:
        stored_a = fmax(current_a - block.gas_a, 0.0) * (1.0 - pow(block.soc, 60.0))
    cdef double stored = stored_a * dt_s / 3600.0 / capacity_ah(block)
    set_soc(block, block.soc + stored - block.model.self_discharge_per_day * dt_s / 86400.0)
    block.recent_use = fmin(
        block.recent_use * (1.0 - lags.recent_use) + fmax(-stored, 0.0) / RECENT_USE_SOC, 1.0
    )

    cdef double open_v = ocv_v(block)
    cdef double vented_v = (1.0 - block.model.recombination) * WATER_SPLITTING_V * block.cells
    cdef double heat_w = (
        fmax((block_v(block, current_a) - open_v) * current_a, 0.0)
        + (current_a - stored_a) * (open_v - vented_v)
    )
    set_temperature(block, block.temp_c + (
        (ambient_c - block.temp_c) * lags.heat
        + heat_w * dt_s / (HEAT_J_PER_K_CELL_AH * block.cells * block.nameplate_ah)
    ))
