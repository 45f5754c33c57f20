"""Checks across the settings of charging, the modes and load management."""

from dataclasses import replace

from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.config.describe import scaled_settings
from emsd.common.config.problems import Report
from emsd.common.config.section import rises
from emsd.common.config.settings import Settings
from emsd.common.shipped import PROFILE_DIR

_REGION_KEYS = [
    f"economy.{name}_soc_pct"
    for name in ("exit_below", "strong_charge_below", "charge_below", "middle", "discharge_above")
]
_ONLY_FOR_REGIONS = (
    *_REGION_KEYS[1:],
    *(f"economy.{name}" for name in ("window_pct", "below_middle_s", "discharge_s", "supply_s")),
    *(f"efficient_charge.{name}" for name in ("currents", "light_g_per_kwh", "strong_g_per_kwh")),
    *(f"efficient_charge.{name}" for name in ("min_rpm", "min_speed_kmh")),
    *(f"generator.{name}" for name in ("min_efficiency_pct", "min_duty_pct")),
)
_ONLY_FOR_LEAST_COST = ("economy.battery_price_l", "economy.target_soc_pct")
_MIN_BATTERY_PRICE_L = 5  # less is probably the price of one Ah
_NEEDED_BY_BOTH = (
    "battery_voltage", "battery_current", "battery_temperature", "engine_speed", "vehicle_speed",
    "accelerator_pedal",
)  # fmt: skip
# Each table's second column: its lowest and highest value.
_TABLES = {
    "generator.temp_steps": (-50, 250),
    "charging.current_derating": (1, 100),
    "efficient_charge.currents": (1, 3000),
}


def with_intended_strategy(settings: Settings, report: Report) -> Settings:
    """A config that tunes the five regions gets them, unless it names a strategy itself."""
    tuned = [key for key in _ONLY_FOR_REGIONS if _is_users_own(key, report)]
    if settings.modes.strategy != "least-cost" or not tuned:
        return settings
    if _is_users_own("modes.strategy", report):
        for key in tuned:
            report.warning(key, 'has no effect with modes.strategy = "least-cost".')
        return settings
    report.warning(
        tuned[0],
        'selects the five regions of SOC. Confirm that with modes.strategy = "smart", or remove '
        "their keys to get least-cost, which wears the battery less.",
    )
    report.origins["modes.strategy"] = replace(report.origins[tuned[0]], value="smart")
    modes = settings.modes.model_copy(update={"strategy": "smart"})
    return settings.model_copy(update={"modes": modes})


def _is_users_own(key: str, report: Report) -> bool:
    return key in report.origins and report.origins[key].file.parent != PROFILE_DIR


def check_control_settings(settings: Settings, report: Report) -> None:
    _check_scaled(settings, report)
    _check_tables(settings, report)
    _check_order(settings, report)
    _check_needs(settings, report)


def _check_scaled(settings: Settings, report: Report) -> None:
    for key, declared in scaled_settings():
        value = settings.effective(key)
        per_unit = CHEMISTRIES[settings.battery.chemistry].ranges.get(key, declared)
        basis = settings.effective(declared.basis)
        low, high = round(per_unit.low * basis, 6), round(per_unit.high * basis, 6)
        if not low <= round(value, 6) <= high:
            report.error(
                [key, declared.basis],
                f"with {declared.basis} = {basis:g}, {key} must be from {low:g} to {high:g}.",
            )


def _check_tables(settings: Settings, report: Report) -> None:
    for key, (low, high) in _TABLES.items():
        firsts, seconds = zip(*settings.effective(key), strict=True)
        if not rises(firsts):
            report.error(key, "the first number must rise from each pair to the next.")
        if not low <= min(seconds) <= max(seconds) <= high:
            report.error(key, f"the second number of each pair must be from {low} to {high}.")
    for key in ("loads.idle_boost_ah", "loads.shed_ah"):
        steps_ah = settings.effective(key)
        if steps_ah and not rises([0, *steps_ah]):
            report.error(key, "must be above 0, and rise from each step to the next.")


def _check_order(settings: Settings, report: Report) -> None:
    least_cost = settings.modes.strategy == "least-cost"
    for keys in (
        [] if least_cost else _REGION_KEYS,
        ["economy.exit_below_soc_pct", "economy.target_soc_pct"] if least_cost else [],
        ["economy.min_temp_c", "economy.max_temp_c"],
        ["engine.running_rpm", "recuperation.min_rpm"] if settings.recuperation.enabled else [],
        ["engine.running_rpm", "engine.cruising_rpm"] if settings.engine.cruising_rpm else [],
        ["loads.low_v", "loads.release_v"],
    ):
        values = [settings.effective(key) for key in keys]
        if not rises(values):
            listed = ", ".join(f"{key} ({v:g})" for key, v in zip(keys, values, strict=True))
            report.error(keys, f"these must rise in this order: {listed}.")


def _check_needs(settings: Settings, report: Report) -> None:
    if settings.regulator.tuning == "binary-test":
        report.warning("regulator.tuning", "regulates nothing. Remove it after the test.")
    if settings.can.listen_only or settings.generator.target_v is not None:
        return
    for key, own_input in (
        ("recuperation.enabled", "fuel_rate"),
        ("economy.enabled", "engine_torque"),
    ):
        missing = [
            name for name in (*_NEEDED_BY_BOTH, own_input) if name not in settings.mapped_inputs
        ]
        if settings.effective(key) and missing and report.usable("inputs"):
            report.warning(
                key,
                f"has no effect until [inputs] maps {', '.join(missing)}. "
                "The battery gets plain charging.",
            )
    if settings.recuperation.enabled and "headlamp_switch" not in settings.mapped_inputs:
        report.warning(
            "recuperation.enabled",
            "with no headlamp_switch input, it goes on with the lamps lit. Bulbs will flicker.",
        )
    for key in _ONLY_FOR_LEAST_COST:
        if settings.modes.strategy != "least-cost" and _is_users_own(key, report):
            report.warning(key, 'has an effect only with modes.strategy = "least-cost".')
    price_l = settings.economy.battery_price_l
    if price_l and price_l < _MIN_BATTERY_PRICE_L:
        report.warning(
            "economy.battery_price_l", "this is very little. Give the whole battery's price."
        )
    needs_map = settings.economy.enabled and settings.modes.strategy != "least-cost"
    if needs_map and not settings.efficient_charge.engine_map:
        report.error(
            ["economy.enabled", "efficient_charge.engine_map"],
            "fuel economy needs efficient_charge.engine_map, or it could never recharge.",
        )
    if settings.estimator.method == "counting" and settings.economy.enabled:
        report.warning(
            "estimator.method", "gives no sigma, so SOC is never trusted: no fuel economy."
        )
