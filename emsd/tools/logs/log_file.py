"""Opening a log, gzipped or not, detecting its format, and reading it as a table or as frames."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, TypeAlias, cast

import can

from emsd.common.errors import UserError, Warn, cannot_read, reason
from emsd.common.progress import progress
from emsd.common.recording.format import MAGIC
from emsd.common.textfile import decode_stream, open_file
from emsd.tools.logs.can_log import read_frames
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.csv_log import CsvLog
from emsd.tools.logs.timestamps import Calendar

if TYPE_CHECKING:
    from emsd.tools.logs.mf4_log import Channels

Table: TypeAlias = "CsvLog | Channels"
Format = Literal["csv", "candump", "asc", "blf", "trc", "mf4", "recording"]

SNIFFED_CHARACTERS = 16384
_GZIP_MAGIC = b"\x1f\x8b"
_BY_CONTENT: dict[Format, str] = {
    "csv": r"(?i)\btime[_ -]s\b",
    "candump": r"(?m)^\s*\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]+[#\s]",
    "trc": r"(?m)^;\$FILEVERSION",
    "asc": r"(?m)^\s*base\s+(hex|dec)",
}
_ROW_OF_CELLS = re.compile(r'(?m)^"?\d[-+:.\dTZ /]*"? *[,;\t|][-+.,;|"\d\t ]*\d')
_BY_SUFFIX: dict[str, Format] = {".csv": "csv", ".log": "candump", ".asc": "asc", ".trc": "trc"}


@contextmanager
def open_log(path: Path) -> Iterator[IO[bytes]]:
    try:
        stream = open_file(path)
    except OSError as error:
        raise cannot_read(path, error) from error
    # A reader may close the stream while the progress is still shown.
    with (
        stream,
        os.fdopen(os.dup(stream.fileno()), "rb", buffering=0) as duplicate,
        progress(path.name, os.fstat(duplicate.fileno()).st_size, duplicate.tell),
    ):
        gzipped = stream.read(2) == _GZIP_MAGIC
        stream.seek(0)
        try:
            yield cast("IO[bytes]", gzip.GzipFile(fileobj=stream)) if gzipped else stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise UserError(
                f"{path} is cut short or damaged: {reason(error)}. "
                "Recover what is left of it with zcat, and replay that."
            ) from error


def log_format(path: Path) -> Format:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return "recording"
    with open_log(path) as stream:
        start = stream.read(4)
        if start == b"LOGG":
            return "blf"
        if start in (b"MDF ", b"UnFi"):
            return "mf4"
        if start == MAGIC:
            return "recording"
        if not start:
            raise UserError(f"{path} is empty.")
        stream.seek(0)
        text = decode_stream(stream).read(SNIFFED_CHARACTERS)
    for name, pattern in _BY_CONTENT.items():
        if re.search(pattern, text):
            return name
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".asc", ".trc") and _ROW_OF_CELLS.search(text):
        return "csv"
    if suffix not in _BY_SUFFIX:
        raise UserError(
            f"{path} is not a CSV, candump, ASC, BLF, TRC or MF4 log. Export it as one."
        )
    return _BY_SUFFIX[suffix]


@contextmanager
def read(
    path: Path,
    kind: Format,
    columns: Columns,
    wanted: str,
    warn: Warn,
    calendar: Calendar | None = None,
) -> Iterator["Table | Iterator[can.Message]"]:
    """`wanted` tells the user which columns are needed. Logs in a row share a `calendar`."""
    with open_log(path) as stream:
        if kind == "csv":
            wanted += ". Give other names with --column"
            yield CsvLog(path, decode_stream(stream), columns, wanted, warn, calendar)
        elif kind == "mf4":
            from emsd.tools.logs.mf4_log import read_mf4

            with read_mf4(path, stream, columns, warn) as log:
                yield log
        else:
            if columns.chosen:
                warn(f"{path} is a CAN log, so --column does not apply. The config maps it.")
            yield read_frames(path, stream, kind, warn)
