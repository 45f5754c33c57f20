"""A log of any format, as a table of samples or as CAN frames."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import can

from emsd.common.errors import UserError, Warn
from emsd.common.textfile import decode_stream
from emsd.tools.logs.can_log import read_frames
from emsd.tools.logs.columns import Columns
from emsd.tools.logs.csv_log import CsvLog, Words
from emsd.tools.logs.log_file import Format, open_log
from emsd.tools.logs.timestamps import Calendar


class Table(Protocol):
    headings: list[str]
    names: list[str]

    def error(self, message: str) -> UserError: ...

    def blocks(self, names: list[str], words: Words | None = None) -> Iterator["array[float]"]: ...


@contextmanager
def read(
    path: Path,
    kind: Format,
    columns: Columns,
    wanted: str,
    warn: Warn,
    calendar: Calendar | None = None,
) -> Iterator[Table | Iterator[can.Message]]:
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
