"""The state directory: one owner, atomic writes, and nothing thrown away."""

import fcntl
import os
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from emsd.common.errors import UserError, Warn, reason
from emsd.common.replacing import write_atomically
from emsd.common.storage.format import MAX_JSON_BYTES, Saved, UnreadableError, decode

CURRENT, PREVIOUS, UNFINISHED = "state.json.gz", "previous.json.gz", "state.part"


class InUseError(UserError):
    pass


class LockedFolder:
    """Holds the directory's lock until it is closed, or its process ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with suppress(FileExistsError):
            path.mkdir(parents=True)
        self._fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.close()
            if not isinstance(error, BlockingIOError):
                raise
            raise InUseError(
                f"another emsd is using {path}. Stop it first, or give each its own "
                "state.directory."
            ) from None

    def close(self) -> None:
        os.close(self._fd)

    def is_gone(self) -> bool:
        """Removed, or hidden by a mount, since it was opened."""
        return not (self.path.is_dir() and os.path.samestat(self.path.stat(), os.fstat(self._fd)))

    def write(self, path: Path, data: bytes, part: str, backup: Path | None = None) -> None:
        """Survives a power cut. `part` is a fixed name, so that cuts leave at most one behind."""
        write_atomically(path, data, fsync=True, part=self.path / part, backup=backup)
        self.sync()

    def sync(self) -> None:
        """Make the names of its files outlast a power cut."""
        os.fsync(self._fd)


class StateFolder(LockedFolder):
    def load(self, warn: Warn) -> Saved | None:
        """The newest good copy. A bad one is set aside, so that it cannot replace a good one."""
        for name in (CURRENT, PREVIOUS):
            path = self.path / name
            try:
                with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                    return decode(file.read(MAX_JSON_BYTES) or b"")
            except FileNotFoundError:
                continue
            except (UnreadableError, OSError) as error:
                kept = ""
                with suppress(OSError):
                    label = getattr(error, "label", UnreadableError.label)
                    kept = f" It is kept as {self._set_aside(name, label).name}."
                warn(f"cannot use {path}: {reason(error)}.{kept}")
        return None

    def save(self, data: bytes) -> None:
        """Cut at any point, this leaves the new state or the one before."""
        self.write(self.path / CURRENT, data, UNFINISHED, backup=self.path / PREVIOUS)

    def retire(self) -> Path | None:
        """Keep the battery's record under a dated name, and leave no state. Call `load` first."""
        for name in (CURRENT, PREVIOUS):
            if (self.path / name).exists():
                if name == CURRENT:
                    (self.path / PREVIOUS).unlink(missing_ok=True)
                return self._set_aside(name, "battery")
        return None

    def _set_aside(self, name: str, label: str) -> Path:
        date = time.strftime("%Y-%m-%d")
        paths = (self.path / f"{label}-{date}-{number}.json.gz" for number in count(1))
        kept = (self.path / name).replace(next(path for path in paths if not path.exists()))
        self.sync()
        return kept
