"""A folder of numbered files that never outgrows its share: the oldest make room."""

import errno
import os
import re
import shutil
import time
from pathlib import Path

from emsd.common.recording.format import SUFFIX

# The stored state and the journal matter more than a recording.
MIN_FREE_BYTES = 8 << 20

_NAME = re.compile(rf"(\d+)-.*{re.escape(SUFFIX)}")


def numbered_files(folder: Path) -> list[tuple[int, Path]]:
    """In the order written, whatever the gateway's clock did."""
    found = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return sorted((int(name[1]), path) for name, path in found if name and path.is_file())


class RotatingDirectory:
    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._folder = folder
        self._max_bytes = max_bytes
        folder.mkdir(parents=True, exist_ok=True)
        files = numbered_files(folder)
        self._number = files[-1][0] if files else 0
        self._sizes = {path: path.stat().st_size for _, path in files}
        self._total_bytes = sum(self._sizes.values())

    def begin(self, unix_s: float, label: str, data: bytes) -> Path:
        self._number += 1
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(unix_s))
        path = self._folder / f"{self._number:06}-{stamp}{label}{SUFFIX}"
        self._write(path, data, os.O_CREAT | os.O_EXCL)
        return path

    def append(self, path: Path, data: bytes) -> bool:
        """False if the file is gone: somebody has fetched it, or it had to make room."""
        try:
            self._write(path, data, os.O_APPEND)
        except FileNotFoundError:
            return False
        return True

    def size(self, path: Path) -> int:
        return self._sizes.get(path, 0)

    def _write(self, path: Path, data: bytes, flags: int) -> None:
        while self._sizes and self._total_bytes + len(data) > self._max_bytes:
            oldest = next(iter(self._sizes))
            oldest.unlink(missing_ok=True)
            self._total_bytes -= self._sizes.pop(oldest)
        self._folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self._folder).free < MIN_FREE_BYTES + len(data):
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CLOEXEC | flags, 0o644), "ab") as file:
            self._sizes[path] = self.size(path) + len(data)
            self._total_bytes += len(data)
            file.write(data)
