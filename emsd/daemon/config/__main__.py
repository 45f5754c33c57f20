"""The process that validates a config, caches it, and passes it to the daemon.

Arguments: the config's name and, for a reload, the daemon's pinned values.
"""

import gc
import os
import signal
import sys
from contextlib import suppress

from emsd.daemon.config.release import release_digest
from emsd.daemon.start import import_can_without_log_formats

MAX_RELOAD_S = 120


def main(name: str, pinned: str | None = None) -> None:
    if pinned:
        signal.alarm(MAX_RELOAD_S)
    gc.disable()
    import_can_without_log_formats()
    release = None
    with suppress(OSError):
        release = release_digest()  # before the imports, because an upgrade may be under way
    from emsd.daemon.config.child import RESULT_FD
    from emsd.daemon.config.validator import answer

    gc.freeze()
    gc.enable()
    data = answer(name, release, pinned)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # the daemon may have been stopped meanwhile
    with os.fdopen(RESULT_FD, "wb") as pipe:
        pipe.write(data)
    os._exit(0)  # the daemon waits, and Python would first take every library apart


if __name__ == "__main__":
    main(*sys.argv[1:])
