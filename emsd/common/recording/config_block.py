"""The block of a recording that holds the config."""

import json

from emsd.common.buses.can_wiring import CanWiring
from emsd.common.config.core_types import CORE_SECTIONS
from emsd.common.config.settings import Settings
from emsd.common.recording.format import json_block
from emsd.common.vehicle import PwmCode, Vehicle


def config_block(vehicle: Vehicle) -> bytes:
    """Only what decides the core's work, and no secrets.

    It holds settings, not the core's parameters: every later release can read those.
    """
    settings = vehicle.settings.model_dump(include={*CORE_SECTIONS, "faults", "inputs"})
    settings["vehicle_id"] = vehicle.vehicle_id
    maps = {".".join(key): grid for key, grid in vehicle.maps.items()}
    pwm = vehicle.pwm and vehicle.pwm._asdict()
    return json_block(b"CONF", {"settings": settings, "pwm": pwm, "maps": maps})


def recorded_vehicle_id(content: bytes) -> str | None:
    vehicle_id = json.loads(content)["settings"].get("vehicle_id")
    return None if vehicle_id is None else str(vehicle_id)


def recorded_vehicle(content: bytes) -> Vehicle:
    """It has no buses."""
    document = json.loads(content)
    return Vehicle(
        settings=Settings.model_validate(document["settings"]),
        can=CanWiring(),
        lin={},
        pwm=document["pwm"] and PwmCode(**document["pwm"]),
        maps={tuple(key.split(".")): grid for key, grid in document["maps"].items()},
        broker=None,
        warnings=[],
    )
