"""The CSV that --out writes."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from emsd.common.replacing import replacing
from emsd.common.schema.fields import Value

ROW_PERIOD_S = 0.1

WriteRow = Callable[[Mapping[str, Value]], None]

_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])')


def _text(cell: str | list[str]) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    text = cell if isinstance(cell, str) else " ".join(cell)
    # One that expects semicolons or tabs starts a new cell at each.
    return _FORMULA.sub("'", text)


@contextmanager
def open_trace(
    path: Path | None, columns: Iterable[str], *, live: bool = False
) -> Iterator[WriteRow | None]:
    """A `live` trace can be read row by row while it is written."""
    if path is None:
        yield None
        return
    with replacing(path, live) as file:
        writer = csv.writer(file, lineterminator="\n")
        names = list(columns)
        writer.writerow(map(_text, names))

        def write_row(record: Mapping[str, Value]) -> None:
            cells = (record[name] for name in names)
            writer.writerow(_text(cell) if isinstance(cell, str | list) else cell for cell in cells)

        yield write_row
