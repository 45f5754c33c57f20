# The battery: the AGM model of Jones et al. 2012, for one cell and with currents as C-rates
# (amperes over the nameplate's Ah). The dynamics, gassing and surface charge are assumptions.
# Offers: REFERENCE_TEMP_C, OHMIC_SHARE, DIFFUSION_SHARE, ELECTRODE_LAG_S, LINEAR_C_RATE,
#   SURFACE_ONSET_V, Polarisation(electrode, diffusion), locked_soc, discharge_v_per_c,
#   charge_v_per_c, ocv_cell_v, soc_from_ocv, polarising, polarisation_step, quick_c_rate,
#   gassing_c_rate, settled_surface_v, surface_kept

# The paper's 6TAGM. It does not state the capacity; 120 Ah is that type's rating.
cdef const double REFERENCE_CELLS = 6.0
cdef const double REFERENCE_CAPACITY_AH = 120.0
cdef const double MODEL_MIN_C = -30.0
cdef const double MODEL_MAX_C = 60.0

cdef const double REFERENCE_TEMP_C = 25.0
cdef const double OCV_V_PER_K = 0.0002

# The paper's resistances are settled values. They are shared out between an ohmic part, the
# electrodes' lag (Thevenin's RC, with the cranking study's 25 s) and the acid's diffusion.
cdef const double OHMIC_SHARE = 0.35
cdef const double ELECTRODE_SHARE = 0.35
cdef const double DIFFUSION_SHARE = 0.3
cdef const double ELECTRODE_LAG_S = 25.0
# Above this, polarisation grows with the logarithm of the current (Butler-Volmer).
cdef const double LINEAR_C_RATE = 0.5

cdef const double GASSING_C_RATE = 0.004
cdef const double GASSING_V_PER_E = 0.1
cdef const double GASSING_K_PER_E = 20.0

# Charging well above the OCV leaves a share of the excess behind. It fades over
# hours, or with the first per cent of a discharge.
cdef const double SURFACE_ONSET_V = 0.06
cdef const double SURFACE_SHARE = 0.15
cdef const double SURFACE_BUILD_S = 900.0
cdef const double SURFACE_FADE_S = 18000.0
cdef const double SURFACE_FADE_SOC = 0.006


cdef struct Polarisation:  # the currents that the lagging parts have seen, as C-rates
    double electrode, diffusion  # the fast lag and the slow one


cdef inline double theta(double temp_c) noexcept nogil:
    return (clamp(temp_c, MODEL_MIN_C, MODEL_MAX_C) + 40.0) / 65.0


cpdef double reference_charge_ohm(double soc, double temp_c) noexcept nogil:
    cdef double t = theta(temp_c)
    return (
        (-1.113 * t + 1.753) * exp(-(0.129 * t + 0.602) * soc)
        + (-0.308 * t + 0.980) * exp(-(33.369 * t + 0.797) * (1.0 - soc))
        + (-0.616 * t + 0.982) * soc
        + (1.059 * t - 1.655)
    )


cpdef double reference_discharge_ohm(double soc, double temp_c) noexcept nogil:
    cdef double t = theta(temp_c)
    return (
        (5.698e-3 * t + 4.647e-3) * exp(-(0.3133 * t + 62.82) * soc)
        + (1.455e-2 * t + 2.159e-3) * exp(-(-7.978 * t + 13.85) * (1.0 - soc))
        + (-3.714e-2 * t + 3.712e-2) * soc
        + (-6.255e-3 * t + 1.935e-2)
    )


cpdef double capacity_share(
    CapacityLaw law, double rate, double temp_c, double temp_exponent
) noexcept nogil:
    """The share of the capacity that can be drawn at `rate` times the reference current."""
    rate = fmax(rate, 1.0)  # the laws grow without bound as the current falls
    cdef double share = pow(rate, -0.122)
    if law == MODIFIED:
        share *= 1.001 / (1.0 + 0.001 * pow(rate, 1.532))
    elif law == GENERAL:
        share = 1.073 / (1.0 + 0.073 * pow(rate, 0.808))
    return fmin(share * pow(theta(temp_c), temp_exponent), 1.0)


cdef double locked_soc(const BatteryParams* battery, double c_rate, double temp_c) noexcept nogil:
    """The SOC at which this discharge would reach the cut-off voltage."""
    return 1.0 - capacity_share(
        battery.capacity_law, -c_rate / battery.reference_c_rate, temp_c,
        battery.capacity_temp_exponent,
    )


cdef inline double discharge_v_per_c(
    const BatteryParams* battery, double soc, double temp_c
) noexcept nogil:
    cdef double ohm = reference_discharge_ohm(clamp(soc, 0.0, 1.0), temp_c)
    return battery.discharge_resistance_factor * ohm * REFERENCE_CAPACITY_AH / REFERENCE_CELLS


cdef inline double charge_v_per_c(
    const BatteryParams* battery, double soc, double temp_c
) noexcept nogil:
    """It rises twentyfold over the last fifth: the battery accepts ever less."""
    cdef double ohm = reference_charge_ohm(clamp(soc, 0.0, 1.0), temp_c)
    return battery.charge_resistance_factor * ohm * REFERENCE_CAPACITY_AH / REFERENCE_CELLS


cdef inline double ocv_cell_v(
    const BatteryParams* battery, double soc, double temp_c
) noexcept nogil:
    cdef double shift_v = OCV_V_PER_K * (temp_c - REFERENCE_TEMP_C)
    return y_at(&battery.ocv_table, 100.0 * soc) / battery.cells + shift_v


cdef inline double soc_from_ocv(
    const BatteryParams* battery, double cell_v, double temp_c
) noexcept nogil:
    cdef double shift_v = OCV_V_PER_K * (temp_c - REFERENCE_TEMP_C)
    return x_at(&battery.ocv_table, (cell_v - shift_v) * battery.cells) / 100.0


cdef inline double polarising(double c_rate) noexcept nogil:
    return LINEAR_C_RATE * asinh(c_rate / LINEAR_C_RATE)


cdef void polarisation_step(
    Polarisation* lagged, const BatteryParams* battery, double c_rate, double dt_s
) noexcept nogil:
    cdef double drive = polarising(c_rate)
    lagged.electrode += (drive - lagged.electrode) * lag_share(dt_s, ELECTRODE_LAG_S)
    lagged.diffusion += (drive - lagged.diffusion) * lag_share(dt_s, battery.diffusion_lag_s)


cdef inline double quick_c_rate(const Polarisation* lagged, double c_rate) noexcept nogil:
    return OHMIC_SHARE * polarising(c_rate) + ELECTRODE_SHARE * lagged.electrode


cdef inline double gassing_c_rate(
    const Chemistry* chemistry, double c_rate, double cell_v, double temp_c
) noexcept nogil:
    """The part of a charging current that is not stored."""
    if c_rate <= 0.0 or isnan(cell_v):
        return 0.0
    return fmin(c_rate, GASSING_C_RATE * exp(
        (cell_v - chemistry.gassing_v) / GASSING_V_PER_E
        + (temp_c - REFERENCE_TEMP_C) / GASSING_K_PER_E
    ))


cdef inline double settled_surface_v(double above_ocv_v) noexcept nogil:
    return SURFACE_SHARE * fmax(above_ocv_v - SURFACE_ONSET_V, 0.0)


cdef inline double surface_kept(bint building, double c_rate, double dt_s) noexcept nogil:
    """The share of the surface charge's distance from its settled value that outlasts dt_s."""
    if building:
        return exp(-dt_s / SURFACE_BUILD_S)
    cdef double drawn_soc = fmax(-c_rate, 0.0) * dt_s / SECONDS_PER_HOUR
    return exp(-dt_s / SURFACE_FADE_S - drawn_soc / SURFACE_FADE_SOC)
