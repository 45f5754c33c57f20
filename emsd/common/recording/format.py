"""A recording's file: a magic word, a version, and blocks that are each compressed by zlib.

docs/changing/interfaces.md describes it. A change here, or to ext/api/record_buffer.pxi,
needs a new VERSION, a reader for the old one, and a fixture in tests/recording/formats. Only an
optional key of the head does not, since every reader passes over a key that it does not know.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Annotated, Any, Literal, get_args

from emsd import _core
from emsd.common.documents import Between, Document
from emsd.common.limits import MAX_SOURCES
from emsd.common.storage.format import NewerError, UnreadableError

MAGIC = b"EMSR"
VERSION = 1
SUFFIX = ".emsrec"
MAX_BLOCK_BYTES = 1 << 22
# Level 1 is a tenth larger than the default, at a third of the CPU.
COMPRESSION = 1

_START = struct.Struct("<4sI")
_BLOCK = struct.Struct("<4sI")
_CLOCK = struct.Struct("<d")
_ENUMS = ("Input", "Pace", "Fault", "Mode", "Reason", "Stage", "Region", "Limit")

Kind = Literal[b"HEAD", b"CONF", b"STOR", b"WORK", b"TAPE"]


class Source(Document):
    ignores_unknown_keys = True

    input: str
    pace: str
    timeout_s: float


class Head(Document):
    ignores_unknown_keys = True

    emsd: str
    run: str  # one for each start of the daemon
    gateway_id: str | None = None
    first_tape: int  # the number of its first TAPE block; they are numbered through a run
    start_s: float
    snapshot_of: list[str]
    sources: Annotated[list[Source], Between(0, MAX_SOURCES)]
    names: dict[str, dict[str, int]]  # what the numbers in the records and the working state mean


def names_now() -> dict[str, dict[str, int]]:
    return {name: {item.name: item.value for item in getattr(_core, name)} for name in _ENUMS}


def file_start() -> bytes:
    return _START.pack(MAGIC, VERSION)


def block(kind: Kind, content: bytes) -> bytes:
    packed = zlib.compress(content, COMPRESSION)
    return _BLOCK.pack(kind, len(packed)) + packed


def json_block(kind: Kind, document: Any) -> bytes:
    # json.dumps would hold the GIL for several ticks on a long crank's samples.
    pieces = json.JSONEncoder(separators=(",", ":")).iterencode(document)
    return block(kind, "".join(pieces).encode())


def records_block(unix_offset_s: float, records: bytes) -> bytes:
    return block(b"TAPE", _CLOCK.pack(unix_offset_s) + records)


def split_records(content: bytes) -> tuple[float, bytes]:
    """Unix time less the core's, and the records."""
    (unix_offset_s,) = _CLOCK.unpack_from(content)
    return unix_offset_s, content[_CLOCK.size :]


def read_blocks(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """The blocks before an UnreadableError are good."""
    magic, version = _START.unpack(_exactly(stream, _START.size))
    if magic != MAGIC or not version:
        raise UnreadableError
    if version > VERSION:
        raise NewerError(f"its format, {version}, is a newer emsd's")
    while first := stream.read(1):
        kind, size = _BLOCK.unpack(first + _exactly(stream, _BLOCK.size - 1))
        unpacker = zlib.decompressobj()
        try:
            content = unpacker.decompress(_exactly(stream, size), MAX_BLOCK_BYTES)
        except zlib.error:
            raise UnreadableError from None
        if not unpacker.eof or kind not in get_args(Kind):
            raise UnreadableError
        yield kind, content


def _exactly(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(min(size, MAX_BLOCK_BYTES))
    if len(data) < size:
        raise UnreadableError
    return data
