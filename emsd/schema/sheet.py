"""What the summary of a simulated drive adds."""

SHEET_KEYS = {
    "distance_km": "Distance driven.",
    "engine_on_s": "Time with the engine running.",
    "fuel_l_per_100_km": "All fuel.",
    "fuel_cut_s": "Time in overrun with no fuel.",
    "fuel_cut_used_pct": "The share of it spent in the recuperation mode.",
    "recuperation_without_fuel_s": "The same as a time.",
    "recuperation_with_fuel_s": "Recuperating while fuel flowed.",
    "recuperation_on_clutch_s": "The part of that with the clutch pressed.",
    "generator_with_fuel_ah": "Generated while fuel flowed.",
    "generator_without_fuel_ah": "Generated in fuel cut.",
    "battery_in_with_fuel_ah": "Into the battery while fuel flowed.",
    "battery_in_without_fuel_ah": "Into the battery in fuel cut.",
    "battery_out_ah": "Out of the battery.",
    "load_ah": "Taken by the loads and the starter.",
    "soc_change_pct": "The true SOC at the end, less that at the start.",
    "wltp_window_pct": "The fall of SOC that 0.5 % of this drive's fuel energy allows.",
    "inside_wltp_window": "Whether SOC fell by no more.",
    "electricity_fuel_g": "Fuel beyond that of the same drive with no generator load.",
    "corrected_fuel_g": "The same at equal final SOC.",
    "corrected_co2_g_per_km": "Its CO2.",
}
