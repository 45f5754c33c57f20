"""Excel workbooks, through openpyxl. A sheet is turned into CSV, and then read as any other."""

import csv
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from importlib import import_module
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

from emsd.common.errors import UserError, Warn, suggest
from emsd.common.limits import MAX_SHEET_ROWS, MAX_WORKBOOK_TEXT_BYTES, in_words
from emsd.installation import install_advice
from emsd.tools.logs.child_reader import read_in_child
from emsd.tools.logs.compression import check_expansion, gunzipped

ROWS_AT_ONCE = 1000


class _Sheet(NamedTuple):
    text: bytes
    numbers: int  # how many of its cells hold one


def sheet_as_csv(path: Path, name: str | None, warn: Warn | None) -> IO[bytes]:
    """Without a name, the sheet that has the most numbers."""
    status = path.stat()
    sheets = _sheets(path, (status.st_ino, status.st_size, status.st_mtime_ns))
    if not sheets:
        raise UserError(f"{path} is empty.")
    if name is None:
        name = max(sheets, key=lambda one: (sheets[one].numbers, len(sheets[one].text)))
        if warn and (others := [one for one in sheets if one != name and sheets[one].numbers]):
            warn(f"{path}: the sheet \"{name}\" is read. For another, give --sheet '{others[0]}'.")
    elif name not in sheets:
        raise UserError(f'{path} has no sheet "{name}" with rows in it. {suggest(name, sheets)}')
    return BytesIO(sheets[name].text)


@lru_cache(maxsize=4)
def _sheets(path: Path, _version: object) -> dict[str, _Sheet]:
    """Cached, because a command opens a log several times, and openpyxl is slow."""
    try:
        openpyxl = import_module("openpyxl")
    except ImportError:
        raise UserError(
            f"{path} is an Excel workbook, which needs openpyxl unless you save it as CSV. "
            + install_advice("xlsx")
        ) from None
    parts: dict[str, list[_Sheet]] = {}
    size_bytes = 0
    for name, part in read_in_child(path, "xlsx", partial(_parts, openpyxl, path)):
        parts.setdefault(name, []).append(part)
        size_bytes += len(part.text)
        if size_bytes > MAX_WORKBOOK_TEXT_BYTES:
            raise UserError(
                f"{path}: its cells are over the limit of {in_words(MAX_WORKBOOK_TEXT_BYTES)}. "
                "Save the sheet as CSV."
            )
    return {
        name: _Sheet(b"".join(part.text for part in own), sum(part.numbers for part in own))
        for name, own in parts.items()
        if any(part.text.strip() for part in own)
    }


def _parts(openpyxl: Any, path: Path) -> Iterator[tuple[str, _Sheet]]:
    with path.open("rb") as file, gunzipped(path, file) as stream:
        archive = BytesIO(stream.read())  # a zip is read out of order, which gzip is slow at
    members = ZipFile(archive).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise UserError(
            f"{path} is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )
    unpacked_bytes = sum(member.file_size for member in members)
    check_expansion(path, path.stat().st_size, unpacked_bytes, "If it is not, save it as CSV.")
    book = openpyxl.load_workbook(archive, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # programs write wrong ones
        rows, count, width = sheet.iter_rows(), 0, 0
        while some := list(islice(rows, ROWS_AT_ONCE)):
            count += len(some)
            if count > MAX_SHEET_ROWS:
                raise ValueError(f"a sheet has over the limit of {MAX_SHEET_ROWS} rows")
            text, numbers = StringIO(), 0
            writer = csv.writer(text, lineterminator="\n")
            for row in some:
                if not row:
                    text.write("\n")
                    continue
                cells = {at: cell for at, cell in enumerate(row) if cell.value is not None}
                numbers += sum(cell.data_type in "nd" for cell in cells.values())
                width = max(width, max(cells, default=-1) + 1)
                columns = range(width if cells else 0)
                writer.writerow(_text(cells[at]) if at in cells else "" for at in columns)
            yield sheet.title, _Sheet(text.getvalue().encode(errors="replace"), numbers)


def _text(cell: Any) -> str:
    """With all its digits, and on one line, so that a line's number is the row's."""
    value = cell.value
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, datetime):
        is_day = value.time() == time() and "h" not in cell.number_format.lower()
        return (value.date() if is_day else value).isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if cell.data_type == "n" and "%" in cell.number_format:
        return f"{100 * value:.15g}"
    return str(value)
