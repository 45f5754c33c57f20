"""The process that validates a config, caches it, and passes it to the daemon.

Arguments: the config's name and, for a reload, the daemon's pinned values.
"""

import gc
import os
import signal
import sys
from contextlib import suppress

from emsd.daemon.config.release import release_digest

MAX_RELOAD_S = 120


def _answer(name: str, pinned: str | None) -> None:
    release = None
    with suppress(OSError):
        release = release_digest()  # first, because an upgrade may be under way
    from emsd.common.errors import UserError
    from emsd.common.lookups import noting_lookups
    from emsd.common.vehicle import load_vehicle
    from emsd.daemon.config import cache, plain_json
    from emsd.daemon.config.child import RESULT_FD, Refused
    from emsd.daemon.config.resolve import reloaded, resolve

    gc.freeze()
    gc.enable()
    try:
        with noting_lookups() as lookups:
            vehicle = load_vehicle(name, online=True)
            config = resolve(vehicle)
    except UserError as error:
        data = plain_json.encode(Refused(str(error), error.exit_status))
    else:
        data = plain_json.encode(config)
        if release:
            cache.store(name, release, lookups, data)
        if pinned:
            data = plain_json.encode(reloaded(vehicle, config, pinned))
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # the daemon may have been stopped meanwhile
    with os.fdopen(RESULT_FD, "wb") as pipe:
        pipe.write(data)


def main(name: str, pinned: str | None = None) -> None:
    if pinned:
        signal.alarm(MAX_RELOAD_S)
    gc.disable()
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]  # as in start.py
    _answer(name, pinned)
    os._exit(0)  # the daemon waits, and Python would first take every library apart


if __name__ == "__main__":
    main(*sys.argv[1:])
