"""The part of a config that decides what the core does, as a recording keeps it."""

import json

from emsd.common.buses.can_wiring import CanWiring
from emsd.common.config.core_types import CORE_SECTIONS
from emsd.common.config.settings import Settings
from emsd.common.recording.format import json_block
from emsd.common.vehicle import PwmCode, Vehicle


def config_block(vehicle: Vehicle) -> bytes:
    """Settings, not the core's parameters: every later release can read those. No secrets."""
    settings = vehicle.settings.model_dump(include={*CORE_SECTIONS, "faults", "inputs"})
    settings["vehicle_id"] = vehicle.vehicle_id
    maps = {".".join(key): grid for key, grid in vehicle.maps.items()}
    pwm = vehicle.pwm and vars(vehicle.pwm)
    return json_block(b"CONF", {"settings": settings, "pwm": pwm, "maps": maps})


def recorded_vehicle(content: bytes) -> Vehicle:
    """It has no buses."""
    document = json.loads(content)
    return Vehicle(
        settings=Settings.model_validate(document["settings"]),
        can=CanWiring([], None, {}),
        lin=None,
        pwm=document["pwm"] and PwmCode(**document["pwm"]),
        maps={tuple(key.split(".")): grid for key, grid in document["maps"].items()},
        broker=None,
        warnings=[],
    )
