"""A simulated drive's summary, with the WLTP's correction for SOC (Liberatti 2013, appendix C)."""

from emsd._core import FUEL_G_PER_L, LIFE_TURNOVERS
from emsd.common.config.settings import Settings
from emsd.common.schema.drive_summary import drive_summary
from emsd.common.schema.fields import Record
from emsd.tools.simulator._plant import DIESEL_G_PER_L, DIESEL_J_PER_G
from emsd.tools.simulator.chassis import Chassis

CO2_G_PER_L = 2640
DAY_S = 86400
YEAR_S = 365.25 * DAY_S
TRIPS_A_DAY = 2
WLTP_FUEL_SHARE = 0.005
WLTP_V_PER_CELL = 12.3 / 6


def wltp_window_pct(fuel_j: float, cells: int, capacity_ah: float) -> float:
    """The discharge that the WLTP allows without a correction, in points of SOC."""
    return 100 * WLTP_FUEL_SHARE * fuel_j / (WLTP_V_PER_CELL * cells) / 3600 / capacity_ah


def wear_g_per_ah(settings: Settings) -> float:
    """The fuel that has the same price as the wear from one Ah out of the battery."""
    price_g: float = settings.effective("economy.battery_price_l") * FUEL_G_PER_L
    return price_g / (LIFE_TURNOVERS * settings.battery.capacity_ah)


def life_years(trip_wear: float, trip_s: float, parked_wear_per_s: float) -> float:
    """A trip of over half a day is driven without a break."""
    period_s = max(DAY_S / TRIPS_A_DAY, trip_s)
    return period_s / (trip_wear + (period_s - trip_s) * parked_wear_per_s) / YEAR_S


def summarise_drive(totals: dict[str, float], soc_change_pct: float, chassis: Chassis) -> Record:
    cells, capacity_ah = chassis.cells, chassis.capacity_ah
    window_pct = wltp_window_pct(totals["fuel_g"] * DIESEL_J_PER_G, cells, capacity_ah)
    price_g_per_ah = totals["priced_g"] / totals["priced_ah"] if totals["priced_ah"] else 0
    corrected_g = totals["electricity_fuel_g"] - soc_change_pct / 100 * capacity_ah * price_g_per_ah
    derived = {
        "fuel_l": totals["fuel_g"] / DIESEL_G_PER_L,
        "soc_change_pct": soc_change_pct,
        "wltp_window_pct": window_pct,
        "inside_wltp_window": soc_change_pct >= -window_pct,
        "corrected_fuel_g": corrected_g,
        "all_fuel_g": totals["fuel_g"] - totals["electricity_fuel_g"] + corrected_g,
        "corrected_co2_g": corrected_g / DIESEL_G_PER_L * CO2_G_PER_L,
    }
    return drive_summary(totals | derived)
