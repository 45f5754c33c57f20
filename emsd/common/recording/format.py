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

from pydantic import BaseModel, ConfigDict, Field

from emsd import _core
from emsd.common.buses.can_wiring import CanWiring
from emsd.common.config.core_types import CORE_SECTIONS
from emsd.common.config.settings import Settings
from emsd.common.limits import MAX_SOURCES
from emsd.common.storage.format import NewerError, UnreadableError
from emsd.common.vehicle import PwmCode, Vehicle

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


class Source(BaseModel):
    model_config = ConfigDict(defer_build=True)

    input: str
    pace: str
    timeout_s: float


class Head(BaseModel):
    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)

    emsd: str
    run: str  # one for each start of the daemon
    gateway_id: str | None = None
    first_tape: int  # the number of its first TAPE block; they are numbered through a run
    start_s: float
    snapshot_of: list[str]
    sources: Annotated[list[Source], Field(max_length=MAX_SOURCES)]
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


def config_block(vehicle: Vehicle) -> bytes:
    """Only what decides the core's work, and no secrets.

    It holds settings, not the core's parameters: every later release can read those.
    """
    settings = vehicle.settings.model_dump(include={*CORE_SECTIONS, "faults", "inputs"})
    settings["vehicle_id"] = vehicle.vehicle_id
    maps = {".".join(key): grid for key, grid in vehicle.maps.items()}
    pwm = vehicle.pwm and vars(vehicle.pwm)
    return json_block(b"CONF", {"settings": settings, "pwm": pwm, "maps": maps})


def recorded_vehicle_id(content: bytes) -> str | None:
    vehicle_id = json.loads(content)["settings"].get("vehicle_id")
    return None if vehicle_id is None else str(vehicle_id)


def recorded_vehicle(content: bytes) -> Vehicle:
    """It has no buses."""
    document = json.loads(content)
    return Vehicle(
        settings=Settings.model_validate(document["settings"]),
        can=CanWiring(),
        lin={},
        pwm=document["pwm"] and PwmCode(**document["pwm"]),
        maps={tuple(key.split(".")): grid for key, grid in document["maps"].items()},
        broker=None,
        warnings=[],
    )
