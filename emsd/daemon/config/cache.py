"""Validated configs, kept for the next start. Losing one costs only time.

An entry is a digest, a line with what the validation looked up, and the config. The digest covers
the release too, so that another release's entry is no better than a damaged one.
"""

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from emsd.common.config.paths import find_config, find_path
from emsd.common.limits import MIB
from emsd.common.lookups import Lookup, digest
from emsd.common.mqtt.access import default_vehicle_id
from emsd.common.replacing import write_atomically
from emsd.common.textfile import read_bytes
from emsd.daemon.config import plain_json
from emsd.daemon.config.release import release_digest
from emsd.daemon.config.resolved import ResolvedConfig

MAX_ENTRIES = 16
MAX_ENTRY_BYTES = 8 * MIB

_LOOKUPS: dict[str, Callable[..., object]] = {
    function.__name__: function
    for function in (find_config, find_path, read_bytes, default_vehicle_id)
}


def load(name: str) -> ResolvedConfig | None:
    """None unless validating the config now would give the same."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        path = _path(name)
        _check_private(path.parent)
        _check_private(path)
        checksum, _, content = read_bytes(path, MAX_ENTRY_BYTES).partition(b"\n")
        if checksum != _checksum(release_digest(), content):
            return None
        lookups, _, data = content.partition(b"\n")
        for function, arguments, before in plain_json.decode(lookups):
            if digest(_LOOKUPS[function](*arguments)) != before:
                return None
        config = plain_json.decode(data)
        return config if isinstance(config, ResolvedConfig) else None
    return None


def store(name: str, release: bytes, lookups: Iterable[Lookup], data: bytes) -> None:
    """`data` is the encoded config, and `release` is from before the validation."""
    content = plain_json.encode([*lookups]) + b"\n" + data
    with suppress(OSError):
        path = _path(name)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        _check_private(path.parent)
        write_atomically(
            path, _checksum(release, content) + b"\n" + content, fsync=False, mode=0o600
        )
        others = sorted({*path.parent.iterdir()} - {path}, key=os.path.getmtime)
        for old in others[: 1 - MAX_ENTRIES]:
            old.unlink()


def _checksum(release: bytes, content: bytes) -> bytes:
    return hashlib.sha256(release + content).hexdigest().encode()


def _path(name: str) -> Path:
    if systemds := os.environ.get("CACHE_DIRECTORY", "").partition(":")[0]:
        folder = Path(systemds)
    elif users := os.environ.get("XDG_CACHE_HOME"):
        folder = Path(users, "emsd")
    else:
        try:
            folder = Path.home() / ".cache" / "emsd"
        except RuntimeError as error:
            raise OSError("no home directory") from error
    # The paths in a config are spelled as its name was.
    return folder / "configs" / digest((name, Path(name).absolute()))[:32]


def _check_private(path: Path) -> None:
    """can.options may hold a password, and whoever can write an entry sets the voltage."""
    status = path.stat()
    if status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise PermissionError(f"{path} is open to others")
