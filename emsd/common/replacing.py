"""Atomic file writes: a reader finds the old content or the new, and never a part."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TextIO

from emsd.common.errors import UserError, reason


@contextmanager
def _renamed_to(path: Path, part: Path | None = None) -> Iterator[Path]:
    """A temporary name, which becomes `path` if the block succeeds."""
    part = part or path.with_name(f".{path.name}.{os.getpid()}.part")
    part.unlink(missing_ok=True)
    try:
        yield part
        part.replace(path)
    except BaseException:
        with suppress(OSError):
            part.unlink()
        raise


def write_atomically(
    path: Path,
    data: bytes,
    *,
    fsync: bool,
    mode: int = 0o666,
    part: Path | None = None,
    backup: Path | None = None,
) -> None:
    """The old file becomes `backup`. To survive a power cut, fsync the directory afterwards."""
    with _renamed_to(path, part) as written:
        with open(written, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            if fsync:
                os.fsync(file.fileno())
        if backup:
            with suppress(FileNotFoundError):
                path.replace(backup)


@contextmanager
def replacing(path: Path, live: bool = False) -> Iterator[TextIO]:
    """A command's output file. A run that fails leaves the earlier file as it was."""
    direct = live or path.is_symlink() or (path.exists() and not path.is_file())
    try:
        with (
            nullcontext(path) if direct else _renamed_to(path) as written,
            written.open("w", 1 if live else -1, encoding="utf-8", newline="") as file,
        ):
            yield file
    except OSError as error:
        raise UserError(f"cannot write {path}: {reason(error)}.") from error
