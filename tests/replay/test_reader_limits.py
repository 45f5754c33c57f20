"""No BLF, MF4, gzip or xlsx file can hang emsd, exhaust its memory or fill the disk."""

import gzip
import os
import signal
import struct
import tempfile
import time
from io import BytesIO
from itertools import repeat
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import psutil
import pytest

from emsd.common import limits
from emsd.common.errors import UserError
from emsd.common.limits import MIB
from emsd.tools.logs import child_reader
from emsd.tools.logs.child_reader import read_in_child
from tests.replay.samples import blf, blf_container, blf_frame, eec1, mf4, mf4_frames, xlsx
from tests.support import emsd, replayed_rows

FRAME = blf_frame(0, 800)


def refusal(path):
    result = emsd("replay", path, "-c", "monitor")
    assert result.status == 1
    return result.stderr


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blf(blf_container(FRAME + blf_frame(0, 800, size=0))), "claims 0 bytes"),
        (lambda: blf(blf_container(blf_frame(0, 800, size=2**32 - 1))), "claims 4294967295"),
        (lambda: blf(blf_container(FRAME, size=2**31)), "claims 2147483648"),
        (lambda: blf(blf_container(FRAME, size=3)), "claims 3 bytes"),
        (lambda: blf(blf_container(FRAME), header_bytes=2**31), "claims 2147483648"),
        (lambda: blf(blf_container(bytes(17 * MIB))), "unpacks to over 16 MiB"),
        (lambda: blf(blf_container(FRAME * 300_000)), "200 times its size"),
        (lambda: gzip.compress(b"time_s,voltage_v\n" + bytes(40 * MIB)), "200 times its size"),
    ],
)
def test_a_size_is_not_believed(write, make, message):
    assert message in refusal(write(make(), "a"))


def test_a_gzipped_mf4_cannot_fill_the_disk(write):
    content = gzip.compress(mf4(mf4_frames([0], [800])) + bytes(40 * MIB))
    assert "limit" in refusal(write(content, "a"))


def test_silences_cannot_make_rows_without_end(write):
    week = 6 * 86400
    lines = (f"({n * week}.05) can0 0CF00400#{eec1(800 + n).hex()}\n" for n in range(100))
    result = emsd("replay", write("".join(lines), "a.log"), "-c", "monitor", "--json").json
    assert (result["duration_s"], result["engine_rpm"]) == (99 * week, 899)
    assert 100_000 < result["rows"] < 100_000 + 25 * 100
    assert "rows in its gaps are left out" in result["warnings"][0]


def test_a_small_file_may_hold_many_steady_samples(write):
    parts = read_in_child(Path(write("x", "a")), "test", lambda: repeat(bytes(MIB), 30))
    assert sum(map(len, parts)) == 30 * MIB


@pytest.mark.parametrize("kind", [b"##DG", b"##CG", b"##CN", b"##FH"])
def test_an_mf4_block_that_links_to_itself(write, kind):
    content = bytearray(mf4(mf4_frames([0], [800])))
    address = content.index(kind)
    struct.pack_into("<Q", content, address + 24, address)
    assert f"loop at byte {address}" in refusal(write(bytes(content), "a"))


def changed_sheet(change):
    file = BytesIO()
    with (
        ZipFile(BytesIO(xlsx(Log=[["time_s", "voltage_v"], [0, 12]]))) as old,
        ZipFile(file, "w", ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 40 * MIB, "200 times its size"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="4000000000"'), "1048576 rows"),
        (lambda xml: xml[:-30], "damaged xlsx file"),
    ],
)
def test_a_workbook_is_not_believed(write, change, message):
    assert message in refusal(write(changed_sheet(change), "a"))


def test_a_wrong_range_in_a_sheet_does_no_harm(write):
    book = changed_sheet(lambda xml: xml.replace(b"A1:B2", b"A1:XFD1048576"))
    assert replayed_rows(write(book, "a"))[1]["voltage_v"] == 12


def spin():
    while True:
        pass


def fill_the_disk():
    with tempfile.NamedTemporaryFile(delete=False) as file:
        for _ in range(100):
            file.write(bytes(MIB))


def fail():
    raise KeyError("a link")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Nothing may be left of a child: no file and no process."""
    folder, before = tmp_path / "temporary", psutil.Process().children()
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert (list(folder.iterdir()), psutil.Process().children()) == ([], before)


@pytest.mark.usefixtures("temporary")
@pytest.mark.parametrize(
    ("read", "message"),
    [
        (spin, "processor time"),
        (lambda: [bytearray(600 * MIB)], "512 MiB of memory"),
        (fill_the_disk, "2 MiB in"),
        (lambda: repeat(bytes(MIB)), "200 times its size"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "crashed or stopped"),
        (fail, "damaged test file, or cut short: 'a link'"),
    ],
)
def test_a_reader_is_stopped_at_each_limit(write, monkeypatch, read, message):
    monkeypatch.setattr(limits, "READER_CPU_S", 0.5)
    monkeypatch.setattr(child_reader, "WAIT_PER_CPU_S", 100)
    with pytest.raises(UserError, match=message):
        list(read_in_child(Path(write("x", "a")), "test", read))


@pytest.mark.usefixtures("temporary")
def test_a_reader_that_waits_for_ever_is_stopped(write, monkeypatch):
    monkeypatch.setattr(child_reader, "WAIT_PER_CPU_S", 0.01)
    with pytest.raises(UserError, match="crashed or stopped"):
        list(read_in_child(Path(write("x", "a")), "test", lambda: time.sleep(100)))


@pytest.mark.usefixtures("temporary")
def test_a_reader_ends_when_its_parts_are_no_longer_wanted(write):
    parts = read_in_child(Path(write("x", "a")), "test", lambda: repeat("part"))
    assert next(parts) == "part"
    parts.close()
