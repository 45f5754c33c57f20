"""A damaged log is either replayed, or refused in words. A hang meets pytest's timeout."""

import gzip
import struct
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pytest

from emsd.common import limits
from emsd.common.errors import UserError
from emsd.tools.logs.columns import Columns, parse_long_format
from emsd.tools.replay.replay import replay
from tests.fuzz.mutation import examples, mutated, mutated_binary
from tests.replay.samples import blf, blf_container, blf_frame, mf4, mf4_frames, xlsx
from tests.replay.test_can_formats import TEXTS
from tests.rigs.harness import vehicle

pytestmark = pytest.mark.slow

FRAMES = b"".join(blf_frame(n / 10, 800) for n in range(6))
DATED = (
    b"Time;Voltage (left) [mV];current_a\n12/3/24 11:59:58 PM;12500;1\n13/3/24 0:00:01;12400;2\n"
)
LONG = b"time_s,name,value,unit\n0,Voltage,12.5,V\n1,Current,-2,A\n0.5,Voltage,12400,mV\n"


def replayed(path, **options):
    return replay(vehicle("monitor"), [Path(path)], None, **options)


@pytest.fixture
def fuzz(write, monkeypatch):
    monkeypatch.setattr(limits, "READER_CPU_S", 1)
    monkeypatch.setattr(limits, "READER_MEMORY_BYTES", 128 * limits.MIB)

    def run(name, count, original, damage, pack=bytes, **options):
        assert replayed(write(pack(original), "log"), **options)["rows"]
        refused = 0
        for number, random in enumerate(examples(name, count)):
            try:
                replayed(write(pack(damage(original, random)), f"{number}.log"), **options)
            except UserError as error:
                assert f"{number}.log" in str(error)
                refused += 1
        assert refused

    return run


@pytest.mark.parametrize("name", TEXTS)
def test_a_can_log_in_text(fuzz, name):
    fuzz(name, 30, TEXTS[name].encode(), mutated)


def test_a_table(fuzz):
    fuzz("dated", 120, DATED, mutated)
    long_format = parse_long_format("name,value,unit")
    fuzz("long", 120, LONG, mutated, columns=Columns(long_format=long_format))


def test_gzip(fuzz):
    fuzz("gzip", 200, gzip.compress(DATED, mtime=0), mutated_binary)


def test_blf(fuzz):
    fuzz("file", 120, blf(blf_container(FRAMES), blf_container(FRAMES, False)), mutated_binary)
    fuzz("objects", 120, FRAMES, mutated_binary, lambda objects: blf(blf_container(objects)))


def _relinked(content, random):
    """One of a block's links leads to another block, or its size or count is changed."""
    blocks = [at for at in range(64, len(content) - 64, 8) if content[at : at + 2] == b"##"]
    changed = bytearray(content)
    struct.pack_into(
        "<Q", changed, random.choice(blocks) + 8 * random.randint(1, 6), random.choice(blocks)
    )
    return bytes(changed)


@pytest.mark.parametrize("damage", [mutated_binary, _relinked])
def test_mf4(fuzz, damage):
    fuzz("frames", 16, mf4(mf4_frames([0, 0.1], [800, 900]), compression=2), damage)
    fuzz("channels", 16, mf4(("Voltage", "V", [0, 1], [12.5, 12.4])), damage)


def test_xlsx(fuzz):
    book = xlsx(Log=[["time_s", "voltage_v"], [0, 12.5], [1, 12.4]])
    with ZipFile(BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def with_sheet(sheet):
        with ZipFile(file := BytesIO(), "w") as archive:
            for name, content in (members | {"xl/worksheets/sheet1.xml": sheet}).items():
                archive.writestr(name, content)
        return file.getvalue()

    fuzz("zip", 16, book, mutated_binary)
    fuzz("sheet", 25, members["xl/worksheets/sheet1.xml"], mutated, with_sheet)
