"""CAN logs in CSV, with a frame in each row: SavvyCAN's, python-can's and CANedge's."""

import re
from base64 import b64decode
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TextIO

import can

from emsd.common.buses.can_ids import EXTENDED_MASK, STANDARD_MASK
from emsd.common.csv_table import CsvTable, plain_name
from emsd.common.errors import Warn, reason

Cells = Mapping[str, str]  # by the plain name of the column

_FLAGS = {"0": False, "1": True, "false": False, "true": True}
_MAX_DATA_BYTES = 64
_DATA_COLUMNS = [f"d{number}" for number in range(1, _MAX_DATA_BYTES + 1)]


def _flag(cells: Cells, name: str) -> bool:
    if (flag := _FLAGS.get(cells.get(name, "0").lower())) is None:
        raise ValueError(f'{name} is "{cells[name][:40]}", and must be true, false, 1 or 0')
    return flag


def _whole(cell: str, name: str, base: int = 10) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,8}" if base == 16 else r"-?\d{1,19}", cell.lower()):
        raise ValueError(f'{name} is "{cell[:40]}", not a whole number in base {base}')
    return int(cell, base)


def _seconds(cell: str) -> float:
    if not re.fullmatch(r"-?\d{1,11}([.,]\d+)?(e-\d+)?", cell.lower()):
        raise ValueError(f'the time is "{cell[:40]}", not a number of seconds with all its digits')
    return float(cell.replace(",", "."))


def _savvycan(cells: Cells, unnamed: list[str]) -> can.Message:
    """Its header names eight data bytes, also where a CAN FD frame has more."""
    length = _whole(cells["len"], "LEN")
    named = [cells[name] for name in _DATA_COLUMNS if name in cells]
    data = [cell for cell in (named + unnamed)[:length] if cell]
    return can.Message(
        timestamp=_whole(cells["time_stamp"], "the time in µs") / 1e6,
        arbitration_id=_whole(cells["id"], "ID", 16),
        is_extended_id=_flag(cells, "extended"),
        channel=_whole(cells.get("bus", "0"), "Bus"),
        dlc=length,
        data=bytes(_whole(cell, "a data byte", 16) for cell in data),
    )


def _python_can(cells: Cells, _: list[str]) -> can.Message:
    return can.Message(
        timestamp=_seconds(cells["timestamp"]),
        arbitration_id=_whole(cells["arbitration_id"], "arbitration_id", 16),
        is_extended_id=_flag(cells, "extended"),
        is_remote_frame=_flag(cells, "remote"),
        is_error_frame=_flag(cells, "error"),
        channel=0,
        dlc=_whole(cells["dlc"], "dlc"),
        data=b64decode(cells["data"], validate=True),
    )


def _canedge(cells: Cells, _: list[str]) -> can.Message:
    return can.Message(
        timestamp=_seconds(cells["timestampepoch"]),
        arbitration_id=_whole(cells["id"], "ID", 16),
        is_extended_id=_flag(cells, "ide"),
        is_remote_frame=_flag(cells, "rtr"),
        channel=_whole(cells.get("buschannel", "1"), "BusChannel"),
        dlc=_whole(cells["datalength"], "DataLength"),
        data=bytes.fromhex(cells["databytes"]),
    )


_LAYOUTS: dict[Callable[[Cells, list[str]], can.Message], set[str]] = {
    _savvycan: {"time_stamp", "id", "extended", "len", "d1"},
    _python_can: {"timestamp", "arbitration_id", "extended", "dlc", "data"},
    _canedge: {"timestampepoch", "id", "ide", "datalength", "databytes"},
}


def is_frame_header(headings: list[str]) -> bool:
    names = set(map(plain_name, headings))
    return any(needed <= names for needed in _LAYOUTS.values())


class FrameTable(CsvTable):
    def __init__(self, path: Path, text: TextIO, warn: Warn) -> None:
        super().__init__(path, text, "ID", "a frame's other fields", warn)

    def _is_header(self, headings: list[str]) -> bool:
        return is_frame_header(headings)

    def frames(self) -> Iterator[can.Message]:
        parse = next(parse for parse, needed in _LAYOUTS.items() if needed <= set(self.names))
        names = self.names[: max(at for at, name in enumerate(self.names) if name) + 1]
        while self._read_more():
            for cells in self._unread_cells():
                row = [cell.strip().strip('"') for cell in cells]
                if not any(row):
                    continue
                row += [""] * (len(names) - len(row))
                try:
                    yield _checked(parse(dict(zip(names, row, strict=False)), row[len(names) :]))
                except ValueError as error:
                    if self._line.endswith("\n"):
                        raise self.error(
                            f"not a valid frame: {reason(error)}. Repair or remove it. If a "
                            "spreadsheet has saved the log, use the original."
                        ) from None
                    self._warn(f"{self._path}, line {self._line_number}: cut short, and left out.")


def _checked(frame: can.Message) -> can.Message:
    if frame.is_error_frame or frame.is_remote_frame:
        return frame
    if frame.arbitration_id > (EXTENDED_MASK if frame.is_extended_id else STANDARD_MASK):
        raise ValueError("its id has too many bits")
    # For CAN FD, some drivers give the length's code.
    is_code = frame.dlc <= 15 and can.util.dlc2len(frame.dlc) == len(frame.data)
    if not (frame.dlc == len(frame.data) <= _MAX_DATA_BYTES or (frame.dlc > 8 and is_code)):
        raise ValueError(f"it has {len(frame.data)} data bytes, and its length says {frame.dlc}")
    return frame
