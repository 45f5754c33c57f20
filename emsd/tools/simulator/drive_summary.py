"""What a drive came to: the sheet of Liberatti 2013, appendices B and C."""

from collections.abc import Mapping
from typing import Any

from emsd.tools.simulator._plant import DIESEL_G_PER_L, DIESEL_J_PER_G

CO2_G_PER_L = 2640
WLTP_FUEL_SHARE = 0.005
WLTP_V_PER_CELL = 12.3 / 6


def wltp_window_pct(fuel_j: float, cells: int, capacity_ah: float) -> float:
    """The discharge that the WLTP lets pass uncorrected, in points of SOC."""
    return 100 * WLTP_FUEL_SHARE * fuel_j / (WLTP_V_PER_CELL * cells) / 3600 / capacity_ah


def _ratio(part: float, whole: float, decimals: int) -> float | None:
    return round(part / whole, decimals) if whole > 1e-6 else None


def sheet(
    ledger: Mapping[str, float], soc_change_pct: float, cells: int, capacity_ah: float
) -> dict[str, Any]:
    distance_km = ledger["distance_m"] / 1000
    window_pct = wltp_window_pct(ledger["fuel_g"] * DIESEL_J_PER_G, cells, capacity_ah)
    price_g_per_as = ledger["priced_g"] / ledger["priced_as"] if ledger["priced_as"] else 0
    corrected_g = ledger["electricity_g"] - 36 * soc_change_pct * capacity_ah * price_g_per_as
    co2_g = corrected_g / DIESEL_G_PER_L * CO2_G_PER_L
    return {
        "distance_km": round(distance_km, 3),
        "engine_on_s": round(ledger["engine_on_s"], 1),
        "fuel_l_per_100_km": _ratio(100 * ledger["fuel_g"] / DIESEL_G_PER_L, distance_km, 3),
        "fuel_cut_s": round(ledger["fuel_cut_s"], 1),
        "fuel_cut_used_pct": _ratio(100 * ledger["recuperating_cut_s"], ledger["fuel_cut_s"], 1),
        "fuel_cut_raised_pct": _ratio(100 * ledger["raised_cut_s"], ledger["fuel_cut_s"], 1),
        "recuperation_without_fuel_s": round(ledger["recuperating_cut_s"], 1),
        "recuperation_with_fuel_s": round(
            ledger["recuperating_s"] - ledger["recuperating_cut_s"], 1
        ),
        "recuperation_on_clutch_s": round(ledger["recuperating_clutch_s"], 1),
        "generator_with_fuel_ah": round(ledger["generator_fuelled_as"] / 3600, 3),
        "generator_without_fuel_ah": round(ledger["generator_free_as"] / 3600, 3),
        "battery_in_with_fuel_ah": round(ledger["battery_fuelled_as"] / 3600, 3),
        "battery_in_without_fuel_ah": round(ledger["battery_free_as"] / 3600, 3),
        "battery_out_ah": round(ledger["battery_out_as"] / 3600, 3),
        "load_ah": round(ledger["load_as"] / 3600, 3),
        "soc_change_pct": round(soc_change_pct, 2),
        "wltp_window_pct": round(window_pct, 2),
        "inside_wltp_window": soc_change_pct >= -window_pct,
        "electricity_fuel_g": round(ledger["electricity_g"], 2),
        "corrected_fuel_g": round(corrected_g, 2),
        "corrected_co2_g_per_km": _ratio(co2_g, distance_km, 3),
    }
