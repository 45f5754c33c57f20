"""A digest of the software that validates a config. The version number alone does not say."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress

import emsd

_NOT_IN_THE_DAEMON = ("__pycache__", "cli", "data", "fleet", "tools")


def release_digest() -> bytes:
    """Raises OSError."""
    digest = hashlib.sha256(ascii([sys.version, sorted(set(_distributions()))]).encode())
    for part in _files(emsd.__path__[0]):
        digest.update(part)
    return digest.digest()


def _distributions() -> Iterator[str]:
    """Each with its version: the parsers, and whatever adds an interface to python-can."""
    for folder in sys.path:
        with suppress(OSError), os.scandir(folder or ".") as entries:
            yield from (e.name for e in entries if e.name.endswith((".dist-info", ".egg-info")))


def _files(folder: str) -> Iterator[bytes]:
    """The source by its content, because some system images give all files the same time."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            with open(entry, "rb", buffering=0) as file:  # noqa: PTH123 - pathlib is slower
                yield os.fsencode(entry.name) + b"\0" + file.read()
        elif entry.name.endswith(".so"):  # too large to read at each start
            status = entry.stat()
            yield ascii((entry.name, status.st_size, status.st_mtime_ns)).encode()
        elif entry.is_dir() and entry.name not in _NOT_IN_THE_DAEMON:
            yield from _files(entry.path)
