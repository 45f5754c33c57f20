"""Each setting's value as the daemon would use it, and the file that gave it."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

from emsd.common import shipped
from emsd.common.config.describe import declared, written_values
from emsd.common.config.problems import Report, as_toml
from emsd.common.config.secrets import MASK, is_public, without_logins
from emsd.common.config.section import Section
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.inputs import INPUTS
from emsd.common.vehicle import Vehicle
from emsd.tools.commissioning.terminal import WIDTH, on_one_line, wrapped

DEFAULT = "default"
ORIGIN_COLUMN = 56
SIGNIFICANT_DIGITS = 10
MAX_POINTS_SHOWN = 12


@dataclass(frozen=True)
class EffectiveSetting:
    key: str
    value: Any  # None: not set
    origin: str


def _filled_in(vehicle: Vehicle) -> dict[str, Any]:
    """What stands in for a setting that was left out, or overrules it, as gel does a boost."""
    settings, broker = vehicle.settings, vehicle.broker
    numbers = {
        f"{section}.{name}": value
        for section, values in vehicle.core_params().items()
        for name, value in values.items()
        if isinstance(value, list) or (type(value) in (int, float) and not isnan(value))
    }
    # The core has a number for each word, too.
    words = {key for key, _ in declared() if isinstance(settings.written(key), str)}
    return {key: value for key, value in numbers.items() if key not in words} | {
        "battery.ocv_table": settings.ocv_table,
        "generator.charge_curve": settings.charge_curve,
        "lin.rest_schedule": settings.lin.rest_schedule or settings.lin.schedule,
        "mqtt.port": broker.port if broker else settings.mqtt.port,
        "mqtt.client_id": broker.client_id if broker else settings.mqtt.client_id,
        "recorder.directory": str(settings.recordings_directory),
        "vehicle_id": vehicle.vehicle_id,
    }


def _tidied(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_tidied, value)]
    if isinstance(value, float):
        return float(f"{value:.{SIGNIFICANT_DIGITS}g}")
    return without_logins(value) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    return value.model_dump(exclude_unset=True) if isinstance(value, Section) else value


def _values(vehicle: Vehicle) -> Iterator[tuple[str, Any, bool]]:
    """Key, value, and whether that is not what the files say. A table gives each of its keys."""
    filled_in = _filled_in(vehicle)
    for key, _, value in written_values(vehicle.settings):
        # A host has been checked to be a bare name, and the daemon logs it.
        if not (is_public(key) or key == "mqtt.host"):
            yield key, MASK if value else None, False
        elif key == "inputs":
            for name, entry in value.items():
                if entry is None:
                    yield f"inputs.{name}", None, False
                    continue
                written = entry.model_dump(exclude_unset=True)
                written["timeout_s"] = entry.timeout_s or INPUTS[name].timeout_s
                yield from ((f"inputs.{name}.{k}", v, False) for k, v in written.items())
        elif key == "faults.debounce_s":
            for name, fault in FAULTS.items():
                yield f"{key}.{name}", value.get(name, fault.debounce_s), False
        elif isinstance(value, dict) and value:
            yield from ((f"{key}.{name}", _plain(item), False) for name, item in value.items())
        elif key == "can.dbc" and value:
            yield from ((f"{key}:{name}", name, False) for name in dict.fromkeys(value))
        else:
            used = filled_in.get(key, value)
            yield key, used, used != value


def effective_settings(vehicle: Vehicle, report: Report) -> list[EffectiveSetting]:
    """can.dbc comes once for each of its files, because each has its own origin."""
    found = []
    for key, value, replaced in _values(vehicle):
        origin = None if replaced else report.origins.get(key)
        file = str(origin.file) if origin else DEFAULT
        found.append(EffectiveSetting(key.partition(":")[0], _tidied(value), file))
    return found


def _short(origin: str) -> str:
    path = Path(origin)
    if path.is_relative_to(shipped.PROFILE_DIR):
        return str(path.relative_to(shipped.PROFILE_DIR).with_suffix(""))
    return on_one_line(origin)


def _written(value: Any) -> str:
    if isinstance(value, list) and len(value) > MAX_POINTS_SHOWN:
        return f"[{as_toml(value[0])}, ... {len(value) - 2} more ..., {as_toml(value[-1])}]"
    return "(not set)" if value is None else as_toml(value)


def effective_text(settings: list[EffectiveSetting]) -> str:
    lines = []
    for one in settings:
        value = _written(one.value)
        whole, origin = on_one_line(f"{one.key} = {value}"), f"  # {_short(one.origin)}"
        if len(whole + origin) <= WIDTH or len(whole) <= ORIGIN_COLUMN:
            lines.append(whole.ljust(min(ORIGIN_COLUMN, WIDTH - len(origin))) + origin)
        else:
            lines.append(f"{one.key} =".ljust(min(ORIGIN_COLUMN, WIDTH - len(origin))) + origin)
            lines += wrapped(value, "    ")
    return "\n".join(lines)
