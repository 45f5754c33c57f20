"""From a validated vehicle to plain data. Only the child process imports this."""

import json
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from inspect import getmembers
from operator import getitem
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from emsd.common.config.battery_settings import Battery
from emsd.common.config.describe import declared
from emsd.common.config.section import Section
from emsd.common.config.settings import Settings
from emsd.common.errors import UserError
from emsd.common.limits import MAX_DBC_BYTES
from emsd.common.outputs.wiring import OutputWiring
from emsd.common.recording.config_block import config_block
from emsd.common.storage.identity import BATTERY_KEYS, MODEL_KEYS, values
from emsd.common.textfile import read_bytes
from emsd.common.vehicle import PwmCode, Vehicle
from emsd.daemon.can_usage import can_usage
from emsd.daemon.config.child import Reloaded
from emsd.daemon.config.resolved import LinUsage, ResolvedConfig, ResolvedOutput


def resolve(vehicle: Vehicle) -> ResolvedConfig:
    settings = vehicle.settings
    return ResolvedConfig(
        settings=_plain(settings),
        warnings=[*map(str, vehicle.warnings)],
        core_params=vehicle.core_params(),
        can={name: can_usage(vehicle, name) for name in settings.can_buses},
        lin={
            name: LinUsage([item.reader for item in wiring.inputs], wiring.plan)
            for name, wiring in vehicle.lin.items()
        },
        status_frames=vehicle.can.status,
        output=_output(vehicle.output) if vehicle.output else None,
        battery_values=values(settings, BATTERY_KEYS),
        model_values=values(settings, MODEL_KEYS),
        config_block=config_block(vehicle),
        flat_values=_flat_values(settings),
        pinned_values=_pinned_values(vehicle),
    )


def reloaded(vehicle: Vehicle, config: ResolvedConfig, pinned: str) -> Reloaded:
    """For a daemon that has started with the `pinned` values."""
    applied = _with_pinned(vehicle, pinned)
    return Reloaded(
        values=config.flat_values,
        params=applied.core_params(),
        config_block=config_block(applied),
        warnings=config.warnings,
        other_code=vehicle.pwm != applied.pwm,
    )


def _output(wiring: OutputWiring) -> ResolvedOutput:
    return ResolvedOutput(wiring.output_class, _plain(wiring.layout), wiring.period_s)


def _plain(value: Any) -> Any:
    """A section becomes a namespace of its values and its properties."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, Section):
        return value
    properties = getmembers(type(value), lambda member: isinstance(member, property))
    own = (name for name, _ in properties if not hasattr(Section, name))
    names = [*type(value).model_fields, *own]
    return SimpleNamespace(**{name: _plain(getattr(value, name)) for name in names})


def _flat_values(settings: Settings) -> dict[str, Any]:
    tree = settings.model_dump()
    values: dict[str, Any] = {key: reduce(getitem, key.split("."), tree) for key, _ in declared()}
    inputs = values.pop("inputs")
    values |= {f"inputs.{name}": entry for name, entry in inputs.items()}
    files = [("can.dbc", name) for name in settings.can.dbc]
    files += [
        (f"{settings.bus_key(name)}.ldf", bus.ldf)
        for name, bus in settings.lin_buses.items()
        if bus.ldf
    ]
    return values | {f"{key} (the content of {name})": _checksum(name) for key, name in files}


def _checksum(name: str) -> int | None:
    with suppress(OSError, UserError):
        return zlib.crc32(read_bytes(Path(name), MAX_DBC_BYTES))
    return None


def _pinned_values(vehicle: Vehicle) -> str:
    settings, pwm = vehicle.settings, vehicle.pwm and vehicle.pwm._asdict()
    return json.dumps(
        [settings.battery.model_dump(), settings.estimator.method, pwm, vehicle.vehicle_id]
    )


def _with_pinned(vehicle: Vehicle, pinned: str) -> Vehicle:
    battery, method, pwm, vehicle_id = json.loads(pinned)
    estimator = vehicle.settings.estimator.model_copy(update={"method": method})
    settings = vehicle.settings.model_copy(
        update={
            "battery": Battery.model_validate(battery),
            "estimator": estimator,
            "vehicle_id": vehicle_id,
        }
    )
    return replace(vehicle, settings=settings, pwm=pwm and PwmCode(**pwm), broker=None)
