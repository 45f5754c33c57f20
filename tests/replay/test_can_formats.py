"""The same three frames, as each tool writes them, give the same rows under any file name."""

import gzip
from base64 import b64encode

import pytest

from tests.replay.samples import blf, blf_container, blf_frame, eec1, mf4, mf4_frames
from tests.replay.test_replay_can import EXPECTED, replayed, written
from tests.support import emsd

SAMPLES = [(0.0, 1000), (0.15, 2000), (0.3, 3000)]


def log(form, header=""):
    def line(time_s, data):
        return form.format(
            s=time_s,
            ms=1000 * time_s,
            us=round(1e6 * time_s) + 5000,
            hex=data.hex().upper(),
            spaced=data.hex(" ").upper(),
            cells=data.hex(",").upper(),
            short=" ".join(f"{byte:x}" for byte in data),
            swapped=data[::-1].hex("`").upper(),
            bits=" ".join(f"{byte:08b}" for byte in data),
            base64=b64encode(data).decode(),
        )

    return header + "".join(line(time_s, eec1(rpm)) + "\n" for time_s, rpm in SAMPLES)


SAVVY_HEADER = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
SAVVYCAN = log("{us},0CF00400,true,Rx,0,8,{cells},", SAVVY_HEADER)
PYTHON_CAN = log(
    "{s},0xcf00400,1,0,0,8,{base64}", "timestamp,arbitration_id,extended,remote,error,dlc,data\n"
)
CRTD = log("{s:.3f} 1R29 0CF00400 {spaced}", "0.000 CXX OVMS CRTD\n")
SCREEN = log(" ({s:010.6f})  can0  RX - -  0CF00400   [8]  {spaced}")
TEXTS = {
    "savvycan": SAVVYCAN,
    "savvycan without Dir": SAVVYCAN.replace("Dir,", "").replace("Rx,", ""),
    "savvycan from a spreadsheet": "Trip 4\n" + SAVVYCAN.replace(",", ";").replace("true", "TRUE"),
    "savvycan reordered": log(
        "{cells},{us},0CF00400,true,8", "D1,D2,D3,D4,D5,D6,D7,D8,Time Stamp,ID,Extended,LEN\n"
    ),
    "savvycan FD": log("{us},0CF00400,true,Rx,0,12,{cells},00,00,00,00,", SAVVY_HEADER),
    "python-can": PYTHON_CAN + "0.3,0xcf00400,1,1,0,8,\n0.3,0x0,1,0,1,0,\n",
    "canedge": log(
        "{s};1;CF00400;1;8;8;0;0;0;{hex}",
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;DataBytes\n",
    ),
    "crtd": CRTD + "0.300 1CEV Event vehicle.on\n0.300 2T11 7DF 02 01 0C\n0.300 1R11 100\n",
    "crtd 1.0": log("{s:.6f} R29 cf00400 {short}"),
    "candump -x": SCREEN,
    "candump -tA": log(" (2024-03-01 08:00:0{s:.6f})  can0  0CF00400   [8]  {spaced}"),
    "candump -L -tA": log("(2024-03-01 08:00:0{s:.6f}) can0 0CF00400#{hex}"),
    "candump -a": log(" ({s:.6f})  can0  0CF00400   [8]  {spaced}   '...@ AB.'"),
    "candump -c": log(" ({s:.6f})  \x1b[31mcan0 \x1b[0m 0CF00400   [8]  {spaced}\x1b[0m"),
    "candump -i": log(" ({s:.6f})  can0  0CF00400   [8]  {bits}"),
    "candump -S": log(" ({s:.6f})  can0  0CF00400   [8]  {swapped}"),
    "candump -8": log(" ({s:.6f})  can0  0CF00400   {{C}}  {spaced}"),
    "candump -L -8": log("({s:.9f}) can0 0CF00400#{hex}_C R"),
    "candump FD": log(" ({s:.6f})  can0  TX B -  0CF00400  [12]  {spaced} 00 00 00 00"),
    "candump -e": SCREEN
    + " (000.300000)  can0  20000004   [8]  00 04 00 00 00 00 00 00   ERRORFRAME\n"
    + "\tcontroller-problem{rx-error-warning}\n\terror-counter-tx-rx{{0}{96}}\n"
    + " (000.300000)  can0  0CF00400   [8]  remote request\n",
    "asc with no header": log("  {s:.6f} 1  CF00400x  Rx  d 8 {spaced}"),
    "trc 1.0": log("  1)  {ms:.0f}  0CF00400  8  {spaced}", ";####\n;  PCAN-View\n"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_log_is_recognised_by_its_content(write, tmp_path, name):
    for file_name in ("a.csv", "a.asc", "a"):
        assert replayed(tmp_path, write(TEXTS[name], file_name)) == (EXPECTED, [])


@pytest.mark.parametrize("text", [SAVVYCAN, CRTD, SCREEN])
def test_it_may_be_saved_by_windows_and_gzipped(write, tmp_path, text):
    saved = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    assert replayed(tmp_path, write(saved, "a.gz")) == (EXPECTED, [])


def test_the_csv_that_python_can_writes(tmp_path):
    assert replayed(tmp_path, written(tmp_path / "a.csv")) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("times_s", "duration_s", "are_differences"),
    [
        ([0, *[0.1] * 20], 2.0, True),
        ([0, *[0.002, 0.098] * 10], 1.0, True),
        ([n // 2 / 10 for n in range(21)], 1.0, False),
        ([n / 10 - 0.11 * (n % 3 == 2) for n in range(22)], 2.1, False),
    ],
)
def test_candumps_differences_are_added_up(write, times_s, duration_s, are_differences):
    lines = (f" ({s:010.6f})  can0  0CF00400   [8]  {eec1(800).hex(' ')}\n" for s in times_s)
    result = emsd("replay", write("".join(lines), "a.txt"), "-c", "monitor", "--json").json
    assert result["duration_s"] == pytest.approx(duration_s)
    assert any("candump -td" in warning for warning in result["warnings"]) == are_differences


@pytest.mark.parametrize(
    ("text", "channel"),
    [
        (SAVVYCAN + "305000,0CF00400,true,Rx,1,8,FF,FF,FF,00,00,FF,FF,FF\n", "0"),
        (CRTD + "0.300 2R29 0CF00400 FF FF FF 00 00 FF FF FF\n", "1"),
    ],
)
def test_a_bus_can_be_chosen(write, tmp_path, text, channel):
    assert replayed(tmp_path, write(text, "a.txt"), "--channel", channel) == (EXPECTED, [])


@pytest.mark.parametrize(
    "cut",
    [
        SAVVYCAN + "405000,0CF00400,true,Rx,0,8,FF,FF",
        PYTHON_CAN + "0.4,0xcf00400,1,0,0,8,////",
        CRTD + "0.400 1R29 0CF00400 FF FF FF 00 1",
    ],
)
def test_a_cut_last_line_is_left_out(write, tmp_path, cut):
    result, (warning,) = replayed(tmp_path, write(cut, "a.txt"))
    assert (result, "cut short" in warning) == (EXPECTED, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAVVYCAN.replace("155000", "1.55E+05"), "line 3: not a valid frame: the time"),
        (SAVVYCAN.replace("80,3E,", ""), "line 3: not a valid frame: it has 6 data bytes"),
        (SAVVYCAN.replace("true", "false"), "line 2: not a valid frame: its id has too many"),
        (PYTHON_CAN.replace("0.15", "1.7E+09"), "line 3: not a valid frame: the time"),
        (PYTHON_CAN.replace("0.15", "1700000000150"), "not a number of seconds"),
        (CRTD.replace("80 3E", "80 ZZ"), "line 3"),
        (SCREEN.replace("80 3E", "80"), "line 2"),
        ("  can0  0CF00400   [8]  FF FF FF 40 1F FF FF FF\n", "candump -ta"),
    ],
)
def test_damage_is_named(write, text, message):
    result = emsd("replay", write(text, "a.txt"), "-c", "monitor")
    assert (result.status, message in result.stderr) == (1, True), result.stderr


@pytest.mark.parametrize("options", [{"number": "<f8"}, {"number": "<f4", "length": "DLC"}])
def test_an_mf4_whose_frame_fields_are_floats(write, tmp_path, options):
    path = write(mf4(mf4_frames(*zip(*SAMPLES, strict=True), **options)), "a.dat")
    assert replayed(tmp_path, path, "--channel", "1") == (EXPECTED, [])


@pytest.mark.parametrize("size", [1, 7, 48, 50, 200])
def test_a_blfs_objects_may_go_on_in_the_next_container(write, tmp_path, size):
    content = b"".join(blf_frame(*sample) for sample in SAMPLES)
    parts = (content[at : at + size] for at in range(0, len(content), size))
    assert replayed(tmp_path, write(blf(*map(blf_container, parts)), "a")) == (EXPECTED, [])


def test_tune_and_fit_take_a_channel(write):
    path = write(SAVVYCAN, "a.csv")
    assert "no channel 3" in emsd("tune", path, "-c", "bus-24v", "--channel", "3").stderr
    assert "no CAN bus body" in emsd("fit", path, "-c", "bus-24v", "--channel", "body=0").stderr


@pytest.mark.parametrize(
    ("above", "below", "places"),
    [
        ("nohup: ignoring input\n", "", ["above"]),
        ("0400   [8]  00 00\n", "", ["above"]),
        (
            "=~= PuTTY log =~=\npi@gw:~ $ candump\n",
            "^Cpi@gw:~ $ exit\nlogout\n",
            ["above", "below"],
        ),
        ("# a comment\n\n", "", []),
    ],
)
def test_a_terminals_text_around_candump_is_left_out(write, tmp_path, above, below, places):
    rows, warnings = replayed(tmp_path, write(above + SCREEN + below, "a.txt"))
    assert rows == EXPECTED
    assert len(warnings) == len(places)
    assert all(f"the text {place}" in one for place, one in zip(places, warnings, strict=True))


def test_text_between_frames_is_refused(write):
    result = emsd("replay", write(SCREEN + "pi@gw:~ $ candump\n" + SCREEN, "a"), "-c", "monitor")
    assert (result.status, "line 4" in result.stderr) == (1, True)
