"""Where a daemon's status socket is. An address that begins with a NUL is abstract: no file."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emsd.common.config.paths import find_config

SOCKET_NAME = "status.sock"
UNIT_SOCKET = f"/run/emsd/{SOCKET_NAME}"
MAX_ADDRESS_BYTES = 107


def config_path(name: str) -> str:
    """One spelling for all the ways to name a config."""
    return os.path.realpath(find_config(name, Path()) or name)


def abstract_address(config_name: str) -> str:
    digest = hashlib.sha256(os.fsencode(config_path(config_name))).hexdigest()
    return f"\0emsd-status-{digest[:16]}"


def default_address(config_name: str) -> str:
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    # A process that some other service has started inherits that service's directory.
    pid = str(os.getpid())
    if folder and os.environ.get("SYSTEMD_EXEC_PID", pid) == pid:
        return f"{folder}/{SOCKET_NAME}"
    return abstract_address(config_name)


def is_abstract(address: str) -> bool:
    return address.startswith("\0")


def shown(address: str) -> str:
    return address.replace("\0", "@")


@contextmanager
def shortened(address: str) -> Iterator[str]:
    """A path that is too long for a socket is reached through a descriptor of its folder."""
    if len(os.fsencode(address)) <= MAX_ADDRESS_BYTES:
        yield address
        return
    path = Path(address)
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
