"""Compressed data, which may unpack to only so much more than its own size."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from emsd.common.errors import UserError, reason
from emsd.common.limits import MAX_EXPANSION, SPARE_UNPACKED_BYTES

_GZIP_MAGIC = b"\x1f\x8b"
_STEP_BYTES = 4096


def max_unpacked_bytes(packed_bytes: int) -> int:
    return SPARE_UNPACKED_BYTES + MAX_EXPANSION * packed_bytes


def check_expansion(path: Path, packed_bytes: int, unpacked_bytes: int, advice: str) -> None:
    if unpacked_bytes > max_unpacked_bytes(packed_bytes):
        raise UserError(
            f"{path} unpacks to over the limit of {MAX_EXPANSION} times its size, so it is "
            f"probably damaged. {advice}"
        )


class _InSmallSteps(NamedTuple):
    """Newer Pythons read far ahead, and what they have read counts towards the limit."""

    packed: IO[bytes]

    def read(self, size: int) -> bytes:
        return self.packed.read(min(size, _STEP_BYTES))

    def seek(self, position: int) -> int:
        return self.packed.seek(position)

    def fileno(self) -> int:
        return self.packed.fileno()


class _BoundedGzip(gzip.GzipFile):
    """The limit holds for the part read so far, so a large file is refused as soon as a small."""

    def __init__(self, path: Path, packed: IO[bytes]) -> None:
        super().__init__(fileobj=_InSmallSteps(packed), mode="rb")
        self._path, self._packed = path, packed

    def read(self, size: int | None = -1) -> bytes:
        return self._checked(super().read(size))

    def read1(self, size: int = -1) -> bytes:
        return self._checked(super().read1(size))

    def _checked(self, data: bytes) -> bytes:
        advice = "If it is not, unpack it with gunzip first."
        check_expansion(self._path, self._packed.tell(), self.tell(), advice)
        return data


@contextmanager
def gunzipped(path: Path, stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """The stream from its start, unpacked if it is gzip."""
    stream.seek(0)
    gzipped = stream.read(2) == _GZIP_MAGIC
    stream.seek(0)
    try:
        yield cast("IO[bytes]", _BoundedGzip(path, stream)) if gzipped else stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(
            f"{path} is cut short or damaged: {reason(error)}. "
            "Recover what is left of it with zcat, and replay that."
        ) from error
