"""BLF files. python-can believes every size in one, so it gets only objects that are checked."""

import logging
import re
import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import IO

import can
from can.io.blf import BLFParseError

from emsd.common.errors import UserError, Warn, reason
from emsd.common.limits import MAX_BLF_OBJECT_BYTES, in_words
from emsd.tools.logs.compression import check_expansion

_FILE_HEADER = struct.Struct("<4sL8xQ48x")  # signature, its own size, the file's size
_OBJECT = struct.Struct("<4sHHLL")  # signature, header's size and version, size, type
_CONTAINER = struct.Struct("<H14x")  # compression
_CONTAINER_TYPE, _STORED, _DEFLATED = 10, 0, 2
_SIGNATURE = b"LOBJ"
_MAX_PADDING_BYTES = 4
# A run of objects of 48 or 56 bytes, as most are. To pass it in one step is much quicker.
# The run is limited, because the matcher keeps memory for each repeat.
_CLASSIC_FRAMES = re.compile(rb"(?s)(?:LOBJ.{4}(?:\x30\0\0\0.{36}|\x38\0\0\0.{44})){1,1000}")

# It would warn of each object of an unknown version, without end.
logging.getLogger("can.io.blf").setLevel(logging.ERROR)


def blf_frames(path: Path, stream: IO[bytes], warn: Warn) -> Iterator[can.Message]:
    try:
        header = stream.read(_FILE_HEADER.size)
        _, header_bytes, file_bytes = _FILE_HEADER.unpack(header)
        header += stream.read(_checked(header_bytes, len(header)) - len(header))
        rest = b""
        for content in _containers(path, stream):
            objects, rest = _whole_objects(rest + content)
            yield from can.BLFReader(BytesIO(header + _stored(objects)))
    except (BLFParseError, struct.error, zlib.error, ValueError) as error:
        raise UserError(
            f"{path} is a damaged BLF file: {reason(error)}. Export it again."
        ) from error
    if stream.tell() < file_bytes:
        warn(f"{path} is cut short: {stream.tell()} of {file_bytes} bytes. Its end is missing.")
    elif _SIGNATURE in rest:
        warn(f"{path} is cut short or damaged: its last object is not complete, and is left out.")


def _checked(size_bytes: int, least_bytes: int) -> int:
    if not least_bytes <= size_bytes <= MAX_BLF_OBJECT_BYTES:
        raise ValueError(
            f"an object claims {size_bytes} bytes, and must have from {least_bytes} bytes to "
            f"{in_words(MAX_BLF_OBJECT_BYTES)}"
        )
    return size_bytes


def _containers(path: Path, stream: IO[bytes]) -> Iterator[bytes]:
    """The content of each, as far as the file goes."""
    disk_bytes, unpacked_bytes = path.stat().st_size, 0
    while len(header := stream.read(_OBJECT.size)) == _OBJECT.size:
        signature, _, _, size_bytes, kind = _OBJECT.unpack(header)
        if signature != _SIGNATURE:
            raise ValueError(f"no object begins at byte {stream.tell() - _OBJECT.size}")
        body = stream.read(_checked(size_bytes, _OBJECT.size) - _OBJECT.size)
        stream.read(size_bytes % 4)
        if kind != _CONTAINER_TYPE or len(body) < _CONTAINER.size:
            continue
        (method,), content = _CONTAINER.unpack_from(body), body[_CONTAINER.size :]
        if method == _DEFLATED:
            content = zlib.decompressobj().decompress(content, MAX_BLF_OBJECT_BYTES + 1)
        elif method != _STORED:
            raise ValueError(f"it has the unknown compression method {method}")
        if len(content) > MAX_BLF_OBJECT_BYTES:
            raise ValueError(f"an object unpacks to over {in_words(MAX_BLF_OBJECT_BYTES)}")
        unpacked_bytes += len(content)
        check_expansion(path, min(stream.tell(), disk_bytes), unpacked_bytes, "Export it again.")
        yield content


def _whole_objects(data: bytes) -> tuple[bytes, bytes]:
    """And the start of the one that goes on in the next container."""
    end = 0
    while end + _MAX_PADDING_BYTES + _OBJECT.size <= len(data):
        start = data.find(_SIGNATURE, end, end + _MAX_PADDING_BYTES + len(_SIGNATURE))
        if start < 0:
            raise ValueError("an object does not begin where the one before it ends")
        size_bytes = _checked(_OBJECT.unpack_from(data, start)[3], _OBJECT.size)
        if start + size_bytes > len(data):
            break
        frames = _CLASSIC_FRAMES.match(data, start)
        end = frames.end() if frames else start + size_bytes
    return data[:end], data[end:]


def _stored(objects: bytes) -> bytes:
    size_bytes = _OBJECT.size + _CONTAINER.size + len(objects)
    header = _OBJECT.pack(_SIGNATURE, _OBJECT.size, 1, size_bytes, _CONTAINER_TYPE)
    return header + _CONTAINER.pack(_STORED) + objects
