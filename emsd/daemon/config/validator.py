"""The child process's work: validate a config, cache it, and encode the daemon's answer."""

from emsd.common.errors import UserError
from emsd.common.lookups import noting_lookups
from emsd.common.vehicle import load_vehicle
from emsd.daemon.config import cache, plain_json
from emsd.daemon.config.child import Refused
from emsd.daemon.config.resolve import reloaded, resolve


def answer(name: str, release: bytes | None, pinned: str | None = None) -> bytes:
    """With no `release`, nothing is cached. With `pinned` values, it is for a reload."""
    try:
        with noting_lookups() as lookups:
            vehicle = load_vehicle(name, online=True)
            config = resolve(vehicle)
    except UserError as error:
        return plain_json.encode(Refused(str(error), error.exit_status))
    data = plain_json.encode(config)
    if release:
        cache.store(name, release, lookups, data)
    return plain_json.encode(reloaded(vehicle, config, pinned)) if pinned else data
