"""Small logs in the binary formats, written by the libraries that users' tools use."""

import struct
import sys
import zlib
from io import BytesIO

import numpy as np
import pytest

EEC1 = 0x0CF00400


def eec1(rpm):
    return b"\xff\xff\xff" + (8 * rpm).to_bytes(2, "little") + b"\xff\xff\xff"


def blf_object(kind, body, size=None):
    size = 16 + len(body) if size is None else size
    return struct.pack("<4sHHLL", b"LOBJ", 32, 1, size, kind) + body + bytes(len(body) % 4)


def blf_frame(time_s, rpm, size=None):
    fields = (2, 0, 0, round(time_s * 1e9), 1, 0, 8, EEC1 | 1 << 31, eec1(rpm))
    return blf_object(1, struct.pack("<LHHQHBBL8s", *fields), size)


def blf_container(content, deflated=True, size=None):
    header = struct.pack("<H6xL4x", 2 * deflated, len(content))
    return blf_object(10, header + (zlib.compress(content) if deflated else content), size)


def blf(*containers, header_bytes=144):
    body = b"".join(containers)
    return struct.pack("<4sL8xQ", b"LOGG", header_bytes, 144 + len(body)).ljust(144, b"\0") + body


def import_asammdf():
    if sys.modules.get("asammdf", ...) is None:  # as the command line leaves it
        del sys.modules["asammdf"]
    return pytest.importorskip("asammdf")


def mf4(*signals, compression=0):
    """Each signal is a name, a unit, times and values."""
    asammdf, file = import_asammdf(), BytesIO()
    with asammdf.MDF() as mdf:
        for name, unit, times_s, values in signals:
            mdf.append(asammdf.Signal(np.asarray(values), np.array(times_s, float), unit, name))
        mdf.save(file, compression=compression)
        return file.getvalue()


def mf4_frames(times_s, rpms, number="u1", length="DataLength"):
    members = {"BusChannel": number, "ID": "<u4", "IDE": number, length: number}
    layout = [(f"CAN_DataFrame.{name}", kind) for name, kind in members.items()]
    layout.append(("CAN_DataFrame.DataBytes", "8u1"))
    records = np.array([(1, EEC1, 1, 8, list(eec1(rpm))) for rpm in rpms], layout)
    return "CAN_DataFrame", "", times_s, records


def xlsx(**sheets):
    book, file = pytest.importorskip("openpyxl").Workbook(), BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()
