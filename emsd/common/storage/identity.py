"""Which settings a stored state belongs to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emsd.common.config.settings import Settings


BATTERY_KEYS = ("battery.cells", "battery.capacity_ah", "battery.chemistry")
MODEL_KEYS = (
    "battery.ocv_table", "battery.ocv_curve", "battery.ocv_error_v", "battery.initial_soh_pct",
    "battery.discharge_resistance_factor", "battery.charge_resistance_factor", "estimator.method",
)  # fmt: skip


def values(settings: Settings, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings.effective(key) for key in keys}


def changed_keys(saved: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A key that an older release did not record has not changed."""
    return [key for key, value in now.items() if saved.get(key, value) != value]
