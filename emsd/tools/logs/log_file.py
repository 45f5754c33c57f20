"""Opening a log, gzipped or not, detecting its format, and reading it as a table or as frames."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, TypeAlias

import can

from emsd.common.csv_table import DELIMITERS, MAX_LINES_ABOVE_HEADER, possible_headers
from emsd.common.errors import UserError, Warn, cannot_read
from emsd.common.progress import progress
from emsd.common.recording.format import MAGIC
from emsd.common.textfile import decode_stream, open_file
from emsd.tools.logs.can_csv import is_frame_header
from emsd.tools.logs.can_log import read_frames
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.compression import gunzipped
from emsd.tools.logs.csv_log import CsvLog
from emsd.tools.logs.timestamps import Calendar

if TYPE_CHECKING:
    from emsd.tools.logs.long_log import LongLog
    from emsd.tools.logs.mf4_log import Channels

Table: TypeAlias = "CsvLog | LongLog | Channels"
Format = Literal["csv", "can_csv", "candump", "crtd", "asc", "blf", "trc", "mf4", "recording"]

SNIFFED_CHARACTERS = 16384
_ZIP_MAGIC = b"PK\x03\x04"
_BY_MAGIC: dict[bytes, Format] = {
    b"LOGG": "blf",
    b"MDF ": "mf4",
    b"UnFi": "mf4",
    MAGIC: "recording",
}
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_GAP = r"(?>(?:[ \t]|\x1b\[[0-9;]*m)+)"  # candump may switch colours in it
# The first that fits counts. A format's own header comes before the shape of its lines.
_BY_CONTENT: list[tuple[Format, str]] = [
    ("csv", r"(?i)\btime[_ -]s\b"),
    (
        "candump",
        rf"(?m)^[ \t]*+\(\d[-\d:. ]++\){_GAP}\S++{_GAP}([0-9A-Fa-f]++[#\s]|[RT]X )",
    ),
    ("trc", r"(?m)^;\$FILEVERSION"),
    ("asc", r"(?m)^[ \t]*+base\s+(hex|dec)"),
    ("crtd", r"(?m)^\d++\.\d*+ \d*+([RT](11|29) [0-9A-Fa-f]|CXX )"),
    ("asc", r"(?m)^ *+\d++\.\d++ ++(\d++ ++[0-9A-Fa-f]++x? ++[RT]x ++[dr] |CANFD ++\d++ ++[RT]x )"),
    ("trc", r"(?m)^ *+\d++\) ++[\d.]++ ++[0-9A-F]{4,8} ++\d "),
    ("candump", r"(?m)^ *+\w++ ++([RT]X . . ++)?[0-9A-F]{3,8}( ++\[\d++\]|#)"),  # with no times
]
_ROW_OF_CELLS = re.compile(r'(?m)^"?\d[-+:.\dTZ /]*"? *[,;\t|][-+.,;|"\d\t ]*\d')
_BY_SUFFIX: dict[str, Format] = {
    ".csv": "csv",
    ".xlsx": "csv",
    ".log": "candump",
    ".asc": "asc",
    ".trc": "trc",
}


@contextmanager
def open_log(path: Path, sheet: str | None = None, warn: Warn | None = None) -> Iterator[IO[bytes]]:
    """Unpacked, if it is gzip. Of a workbook, one sheet as CSV."""
    try:
        file = open_file(path)
    except OSError as error:
        raise cannot_read(path, error) from error
    # A reader may close the stream while the progress is still shown.
    with (
        file,
        os.fdopen(os.dup(file.fileno()), "rb", buffering=0) as duplicate,
        progress(path.name, os.fstat(duplicate.fileno()).st_size, duplicate.tell),
        gunzipped(path, file) as stream,
    ):
        is_workbook = stream.read(4) == _ZIP_MAGIC
        stream.seek(0)
        if is_workbook:
            from emsd.tools.logs.xlsx_log import sheet_as_csv

            yield sheet_as_csv(path, sheet, warn)
        else:
            yield stream


def log_format(path: Path) -> Format:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return "recording"
    with open_log(path) as stream:
        start = stream.read(4)
        if start in _BY_MAGIC:
            return _BY_MAGIC[start]
        if start == _OLD_EXCEL_MAGIC:
            raise UserError(
                f"{path} is an xls workbook, or has a password. Save it as plain xlsx or CSV."
            )
        if not start:
            raise UserError(f"{path} is empty.")
        stream.seek(0)
        text = decode_stream(stream).read(SNIFFED_CHARACTERS)
    lines = text.split("\n")[:MAX_LINES_ABOVE_HEADER]
    if any(is_frame_header(cells) for line in lines for _, cells in possible_headers(line)):
        return "can_csv"
    for name, pattern in _BY_CONTENT:
        if re.search(pattern, text):
            return name
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".asc", ".trc") and (_ROW_OF_CELLS.search(text) or _has_columns(lines)):
        return "csv"
    if suffix not in _BY_SUFFIX:
        raise UserError(
            f"{path} is not a CSV, xlsx, candump, CRTD, ASC, BLF, TRC or MF4 log. Export it as one."
        )
    return _BY_SUFFIX[suffix]


def _has_columns(lines: list[str]) -> bool:
    """Whether two lines in a row have as many cells, and the second has numbers."""
    return any(
        above.count(delimiter) == line.count(delimiter) > 0
        for above, line in pairwise(lines)
        if re.search(r"\d", line) and line.replace("\t", "").isprintable() and line[0] != ";"
        for delimiter in DELIMITERS
    )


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
    with open_log(path, columns.sheet, warn) as stream:
        if kind == "csv" and columns.long_format:
            from emsd.tools.logs.long_log import LongLog

            yield LongLog(path, decode_stream(stream), columns, wanted, warn, calendar)
        elif kind == "csv":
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
