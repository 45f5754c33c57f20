import gzip
from io import BytesIO
from pathlib import Path
from random import Random
from unittest.mock import patch

import can
import pytest

from emsd.common.errors import UserError
from emsd.tools.logs.can_log import read_frames
from emsd.tools.logs.can_text import Asc, Candump, Trc
from tests.support import column, emsd, read_csv

# 1000 rpm at 0 s, 2000 rpm at 0.15 s and 3000 rpm at 0.3 s.
FRAMES = [(0.0, "FFFFFF401FFFFFFF"), (0.15, "FFFFFF803EFFFFFF"), (0.3, "FFFFFFC05DFFFFFF")]
EXPECTED = ([0, 0.1, 0.2, 0.3], [1000, 1000, 2000, 3000])
CANDUMP = "".join(f"({1.7e9 + time_s:.6f}) can0 0CF00400#{data}\n" for time_s, data in FRAMES)


def spaced(data):
    return bytes.fromhex(data).hex(" ").upper()


def asc(header, times_s):
    return header + "".join(
        f"  {time_s:.6f} 1  CF00400x  Rx  d 8 {spaced(data)}\n"
        for time_s, (_, data) in zip(times_s, FRAMES, strict=True)
    )


ASC = asc("base hex  timestamps absolute\n", (5, 5.15, 5.3))
TRC = ";$FILEVERSION=1.1\n;$STARTTIME=45701,5\n" + "".join(
    f"  {n})  {1000 * time_s + 7:.1f}  Rx  0CF00400  8  {spaced(data)}\n"
    for n, (time_s, data) in enumerate(FRAMES, start=1)
)


def replayed(tmp_path, *arguments):
    out = tmp_path / "out.csv"
    summary = emsd("replay", *arguments, "-c", "monitor", "--out", out, "--json").json
    rows = read_csv(out)
    return (column(rows, "time_s"), column(rows, "engine_rpm")), summary["warnings"]


def written(path):
    with can.Logger(path) as logger:
        for time_s, data in FRAMES:
            logger(can.Message(1.7e9 + time_s, 0x0CF00400, data=bytes.fromhex(data), channel=0))
    return path


@pytest.mark.parametrize("name", ["a.log", "a.asc", "a.blf", "a.trc", "a.log.gz"])
def test_each_format_gives_a_row_every_tenth_of_a_second_from_its_first_frame(tmp_path, name):
    assert replayed(tmp_path, written(tmp_path / name)) == (EXPECTED, [])


@pytest.mark.parametrize(("oil", "engine_c"), [("602D", 90), ("FFFF", 80)])
def test_the_oils_temperature_is_read_from_et1_else_the_coolants(write, oil, engine_c):
    """Coolant is in kelvin from -40 °C. Oil and air are in 1/32 K from -273 °C."""
    frames = (f"18FEEE00#78FF{oil}FFFFFFFF", "18FEF500#FFFFFF601FFFFFFF")
    log = "".join(f"({time_s}.0) can0 {frame}\n" for time_s in (1, 2) for frame in frames)
    summary = emsd("replay", write(log, "a.log"), "-c", "bus-24v-no-sensor", "--json").json
    assert (summary["engine_temp_c"], summary["ambient_c"]) == (engine_c, -22)


@pytest.mark.parametrize(
    "saved",
    [
        ASC,
        TRC,
        TRC.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TRC.encode(), mtime=0),
        ("date Mit Mär 3 10:00:00 2021\n" + ASC).encode("cp1252"),
        asc("base hex\nBegin Triggerblock\n0.000000 CANFD Start of measurement\n", (0, 0.15, 0.3)),
        asc("base hex  timestamps relative\n", (2, 0.15, 0.15)),
        CANDUMP.rstrip(),
        CANDUMP + "(1700000000.300000) can0 2CF00400#FFFFFF0000FFFFFF\n",
        "".join(f" ({t:.6f})  can0  0CF00400   [8]  {spaced(data)}\n" for t, data in FRAMES),
    ],
)
def test_a_log_as_its_tool_saves_it_gives_the_clean_result(write, tmp_path, saved):
    assert replayed(tmp_path, write(saved, "trace.txt")) == (EXPECTED, [])


@pytest.mark.parametrize(
    "cut",
    [
        CANDUMP + "(1700000000.4",
        CANDUMP + "(1700000000.400000) can0 0CF00400#FFFFFFC05",
        ASC + "  5.400000 1  CF00400x  Rx  d 8 FF FF FF C0 5",
        ASC + "  5.400000 1  CF00400x  Rx  d 8 FF FF FF C0 5D FF FF F",
        TRC + "  4)  407.0  Rx  0CF00400  8  FF FF",
    ],
)
def test_a_cut_last_line_is_left_out_with_a_warning(write, tmp_path, cut):
    result, (warning,) = replayed(tmp_path, write(cut, "trace.txt"))
    assert result == EXPECTED
    assert "cut short" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CANDUMP.replace("803E", "80ZZ"), "line 2"),
        (ASC.replace("80 3E ", ""), "line 3"),
        (ASC.replace("  5.15", "?5.15"), "line 3"),
        (TRC.replace("80 3E ", ""), "line 4"),
        ("  can0  0CF00400   [8]  FF FF FF 40 1F FF FF FF\n", "candump -l"),
        ("base hex\n", "holds no CAN frames"),
        (b"LOGG\0\0", "damaged BLF"),
    ],
)
def test_a_damaged_log_is_named(write, text, message):
    result = emsd("replay", write(text, "trace.log"), "-c", "monitor")
    assert result.status == 1
    assert message in result.stderr


def test_a_truncated_blf_is_not_silent(tmp_path):
    path = written(tmp_path / "a.blf")
    path.write_bytes(path.read_bytes()[:-8])
    assert "cut short" in replayed(tmp_path, path)[1][0]


@pytest.mark.parametrize("jump_s", [-3600, 1e9])
def test_a_step_of_the_loggers_clock_is_skipped(write, tmp_path, jump_s):
    log = write(CANDUMP + f"({1.7e9 + jump_s:.6f}) can0 123#00\n", "a.log")
    result, (warning,) = replayed(tmp_path, log)
    assert result == EXPECTED
    assert "clock jumps" in warning


def test_one_of_several_channels_can_be_chosen(write, tmp_path):
    log = write(CANDUMP + "(1700000000.300000) can1 0CF00400#FFFFFF0000FFFFFF\n", "a.log")
    assert "can0, can1" in replayed(tmp_path, log)[1][0]
    assert replayed(tmp_path, log, "--channel", "can0") == (EXPECTED, [])


def test_a_log_with_none_of_the_inputs_says_so(write, tmp_path):
    assert "can.dbc" in replayed(tmp_path, write("(0.0) can0 123#00\n", "a.log"))[1][0]


def test_a_rotated_log_continues_the_one_before(write, tmp_path):
    first = write(CANDUMP, "1.log")
    second = write(CANDUMP.replace("1700000000.", "1700000002."), "2.log")
    (times_s, _), _ = replayed(tmp_path, first, second)
    assert times_s == [0, 0.1, 0.2, 0.3, 2, 2.1, 2.2, 2.3]


def test_a_missing_log_is_named(tmp_path):
    result = emsd("replay", Path(tmp_path, "none.log"), "-c", "monitor")
    assert result.status == 1
    assert "none.log: No such file" in result.stderr


FAST_LINES = [
    (Candump, "", "(1700000000.123456) can0 0CF00400#F07D859B0FFFFF85 R\n(1.5) can1 123#00\n"),
    (Asc, "base hex\n", " 0.032393 2 CF00400x Rx d 3 F0 7D 85  Length = 2\n1.5 1 12 Tx d 1 00\n"),
    (Trc, ";$FILEVERSION=1.1\n", "  12)  3180.9  Rx  0CF00400  3  F0 7D 85 \n"),
    (Trc, ";$FILEVERSION=1.3\n", "  12)  3180.9 2  Rx  0123 -  3  F0 7D 85\n"),
    (Trc, ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n", " 1 1.25 DT 0123 Rx 2  F0 7D\n"),
    (Trc, ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n", " 1 1.2 DT 2 0123 Rx - 2  F0 7D\n"),
]


def frames_or_error(dialect, text):
    warnings = []
    try:
        frames = read_frames(
            Path("a"), BytesIO(text.encode()), dialect.__name__.lower(), warnings.append
        )
        return [
            (f.timestamp, f.channel, f.arbitration_id, f.is_extended_id, f.is_remote_frame, f.data)
            for f in frames
        ], warnings
    except UserError as error:
        return str(error)


@pytest.mark.parametrize(("dialect", "header", "lines"), FAST_LINES)
def test_the_fast_path_reads_lines_as_python_can_does(dialect, header, lines):
    with patch.object(dialect, "frame", autospec=True, side_effect=dialect.frame) as fast_path:
        frames, _ = frames_or_error(dialect, header + 3 * lines)
    assert fast_path.call_count + 1 >= len(frames) == 3 * lines.count("\n")

    random = Random(1)
    for _ in range(300):
        at = random.randrange(len(lines))
        changed = (
            lines[:at]
            + random.choice(["", *"019AFfxr .#)\t\n"])
            + lines[at + random.randrange(2) :]
        )
        text = header + lines + changed + random.choice(["", lines])
        with patch.object(dialect, "frame", lambda *_: None):
            expected = frames_or_error(dialect, text)
        assert frames_or_error(dialect, text) == expected
