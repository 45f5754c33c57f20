# The battery model alone, driven by a recorded current: what `emsd fit` fits.

KNEE_SOC = KNEE_WIDTH_SOC  # the width of the curve's bend near empty
# With a smaller battery.ocv_error_v, partial cycles show the capacity.
OWN_CURVE_V_PER_CELL = KNOWN_CURVE_V_PER_CELL


def model_voltages(
    battery_params: Mapping[str, Any], double soc, const double[:] time_s,
    const double[:] current_a, const double[:] temp_c, const double[:] measured_v,
    double[:] model_v, double[:] model_soc
):
    """Fills the last two arrays. The measured voltage drives the gassing."""
    cdef BatteryParams battery = battery_params
    cdef Polarisation lagged = Polarisation(0.0, 0.0)
    cdef double dt_s, c_rate, stored, ocv_v, cell_v, settled_v, v_per_c
    cdef double surface_v = 0.0, excess_v = 0.0
    cdef Py_ssize_t row
    for row in range(time_s.shape[0]):
        dt_s = time_s[row] - time_s[row - 1] if row else 0.0
        c_rate = current_a[row] / battery.capacity_ah
        cell_v = measured_v[row] / battery.cells
        stored = (
            (c_rate - gassing_c_rate(&battery.chemistry, c_rate, cell_v, temp_c[row])) * dt_s
            / SECONDS_PER_HOUR
        )
        soc = fmin(soc + stored * 100.0 / battery.initial_soh_pct, 1.0)
        ocv_v = ocv_cell_v(&battery, soc, temp_c[row])
        polarisation_step(&lagged, &battery, c_rate, dt_s)

        v_per_c = discharge_v_per_c(&battery, soc, temp_c[row])
        # On charge the electrodes take the rest of the charge resistance.
        settled_v = (charge_v_per_c(&battery, soc, temp_c[row]) - v_per_c) * fmax(c_rate, 0.0)
        excess_v += (settled_v - excess_v) * lag_share(dt_s, ELECTRODE_LAG_S)
        settled_v = settled_surface_v(cell_v - ocv_v) if c_rate > IN_USE_C_RATE else 0.0
        surface_v = settled_v + (surface_v - settled_v) * surface_kept(
            settled_v > surface_v, c_rate, dt_s
        )
        model_soc[row] = soc
        model_v[row] = battery.cells * (
            ocv_v + fmax(excess_v, surface_v)
            - KNEE_V * knee_share(soc) * (c_rate < -IN_USE_C_RATE)
            + v_per_c * (quick_c_rate(&lagged, c_rate) + DIFFUSION_SHARE * lagged.diffusion)
        )
