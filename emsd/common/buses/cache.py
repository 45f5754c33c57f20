"""A slow parser's results, cached for the next start. Losing it costs only time."""

import hashlib
import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from emsd.common.replacing import write_atomically

MAX_ENTRIES = 16

Parsed = TypeVar("Parsed")


def cached(parser: ModuleType, text: str, parse: Callable[[], Parsed]) -> Parsed:
    try:
        path = _folder() / _key(parser, text)
    except (OSError, RuntimeError):  # no home directory, or a read-only one
        return parse()
    with suppress(Exception), path.open("rb") as file:  # a damaged pickle may raise anything
        # A pickle is code, so only the user's own is trusted. zlib's checksum shows damage.
        status = os.fstat(file.fileno())
        if status.st_uid == os.geteuid() and not status.st_mode & 0o022:
            from_cache: Parsed = pickle.loads(zlib.decompress(file.read()))
            return from_cache
    parsed = parse()
    with suppress(OSError, pickle.PicklingError, RecursionError):
        _store(path, zlib.compress(pickle.dumps(parsed)))
    return parsed


def _folder() -> Path:
    if folder := os.environ.get("CACHE_DIRECTORY"):  # systemd's
        return Path(folder) / "parsed"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "emsd" / "parsed"


def _key(parser: ModuleType, text: str) -> str:
    installed = Path(str(parser.__file__))
    identity = f"{installed} {installed.stat().st_mtime_ns}\n{text}"
    return hashlib.sha256(identity.encode(errors="surrogateescape")).hexdigest()


def _store(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[: 1 - MAX_ENTRIES]:
        old.unlink()
    write_atomically(path, data, fsync=False, mode=0o600)
