"""The drive summary: where a drive's time, charge and fuel went (Liberatti 2013, appendix B)."""

from collections import defaultdict
from collections.abc import Mapping
from math import nan

from emsd.common.schema.fields import Field, Record, rounded

_DECLARED = (
    Field("distance_km", "km", 3, "Distance driven."),
    Field("engine_on_s", "s", 1, "Time with the engine running."),
    Field("fuel_l_per_100_km", "L/100 km", 3, "Fuel consumption."),
    Field("fuel_cut_s", "s", 1, "Time in fuel cut, when the wheels drive the engine."),
    Field("fuel_cut_used_pct", "%", 1, "Share of fuel cut that was used for recuperation."),
    Field("fuel_cut_raised_pct", "%", 1, "Share of fuel cut with the battery over 14 V per 12 V."),
    Field("recuperation_without_fuel_s", "s", 1, "Time in recuperation during fuel cut."),
    Field("recuperation_with_fuel_s", "s", 1, "Time in recuperation while fuel was used."),
    Field("recuperation_on_clutch_s", "s", 1, "Time in recuperation with the clutch pressed."),
    Field("generator_with_fuel_ah", "Ah", 3, "Charge generated while fuel was used."),
    Field("generator_without_fuel_ah", "Ah", 3, "Charge generated during fuel cut."),
    Field("battery_in_with_fuel_ah", "Ah", 3, "Charge into the battery while fuel was used."),
    Field("battery_in_without_fuel_ah", "Ah", 3, "Charge into the battery during fuel cut."),
    Field("battery_out_ah", "Ah", 3, "Charge out of the battery."),
    Field("load_ah", "Ah", 3, "Charge used by the loads and the starter."),
    Field("soc_change_pct", "%", 2, "Change of SOC. A simulation gives the true change."),
    Field("wltp_window_pct", "%", 2, "Fall of SOC that WLTP allows: 0.5 % of the fuel's energy."),
    Field("inside_wltp_window", "", None, "Whether SOC fell by no more than WLTP allows."),
    Field("electricity_fuel_g", "g", 2, "Fuel used to drive the alternator."),
    Field("corrected_fuel_g", "g", 2, "Fuel for the alternator, corrected for the change of SOC."),
    Field("corrected_co2_g_per_km", "g/km", 3, "CO2 from that corrected fuel."),
    Field("all_fuel_g", "g", 1, "All fuel of the drive, with the same correction."),
    Field("priced_wear_g", "g", 2, "The charge out of the battery, at the config's wear price."),
    Field("battery_life_years", "a", 2, "If this trip is driven twice a day, from this SOC."),
)
DRIVE_FIELDS = {field.name: field for field in _DECLARED}


def drive_summary(totals: Mapping[str, float], decimals: int | None = None) -> Record:
    """Adds the ratios to a drive's totals. A total that is missing or NaN is unknown."""
    values = defaultdict(lambda: nan, totals)
    for name, scale, part, whole in (
        ("fuel_l_per_100_km", 100, "fuel_l", "distance_km"),
        ("fuel_cut_used_pct", 100, "recuperation_without_fuel_s", "fuel_cut_s"),
        ("fuel_cut_raised_pct", 100, "fuel_cut_raised_s", "fuel_cut_s"),
        ("corrected_co2_g_per_km", 1, "corrected_co2_g", "distance_km"),
    ):
        values[name] = scale * values[part] / values[whole] if values[whole] > 1e-6 else nan
    return {
        name: totals.get(name)
        if field.decimals is None
        else rounded(values[name], decimals or field.decimals)
        for name, field in DRIVE_FIELDS.items()
    }
