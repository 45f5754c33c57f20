"""Other names, units and times in a log, and the MF4 format."""

import sys

import numpy as np
import pytest

from emsd.common.errors import UserError
from emsd.tools.logs.columns import parse_columns
from emsd.tools.simulator.cycle import load_cycle
from tests.support import emsd, replayed_rows

CLEAN = [(0, 12.72, -0.25, 25), (1800, 12.4, -8.5, 23), (90000.5, 14.1, 10, 20)]
FIELDS = ("time_s", "voltage_v", "current_a", "temp_c")
PLAIN = "0,12.72,-0.25,25\n1800,12.4,-8.5,23\n90000.5,14.1,10,20\n"
OTHER_UNITS = "0,12720,-250,77\n1800000,12400,-8500,73.4\n90000500,14100,10000,68\n"
DISCHARGE_POSITIVE = "0,12720,0.25,298.15\n1800,12400,8.5,296.15\n90000.5,14100,-10,293.15\n"


def read(path, *options):
    rows, _ = replayed_rows(path, columns=parse_columns(options))
    return [tuple(row[name] for name in FIELDS) for row in rows]


def dated(*times, header="Timestamp"):
    rows = (";".join([time, *map(str, row[1:])]) for time, row in zip(times, CLEAN, strict=True))
    return "\n".join([f"{header};voltage_v;current_a;temp_c", *rows, ""])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time [s],Voltage (V),current/A,Temp in °C\n" + PLAIN, []),
        ("time_ms,voltage_mv,current_mA,temp_f\n" + OTHER_UNITS, []),
        ("Time,08:00\nTime,Voltage,Current,Temp\n\nms,mV,[mA],°F\n" + OTHER_UNITS, []),
        ("# time_s,voltage_v,current_a,temp_c\n# s,V,A,°C\n" + PLAIN, []),
        ("t,Bank A,I,T\n" + PLAIN, ["time_s=t", "voltage_v=bank a", "current_a=I", "temp_c=T"]),
        (
            "Zeit [ms],U_mV,IbattMa (mA),Probe °F\n" + OTHER_UNITS,
            ["time_s=Zeit", "voltage_v=U_mV", "current_a=IbattMa", "temp_c=Probe °F"],
        ),
        (
            "time_s,voltage_v,current_a,T (probe)\n" + DISCHARGE_POSITIVE,
            ["voltage_v=voltage_v [mV]", "current_a=-current_a", "temp_c=T (probe) [K]"],
        ),
        (
            "time_s,U,current_a,temp_c,voltage_v\n" + PLAIN.replace("\n", ",13\n"),
            ["voltage_v=U"],
        ),
        (dated("2024-02-28T23:45:00", "2024-02-29 00:15", "2024-03-01T00:45:00.5"), []),
        (dated("2024-03-31T00:45Z", "2024-03-31T03:15+02:00", "20240401T014500.5+0000"), []),
        (dated("28.2.2024 23:45", "29.02.2024 0:15", "01.03.2024 00:45:00,5", header="time_s"), []),
        (dated("0:00:00", "0:30:00", "25:00:00.5", header="Time (hh:mm:ss)"), []),
        (
            dated(
                "2024-01-01;08:00:00", "2024-01-01;08:30:00", "2024-01-02;09:00:00.5",
                header="Date;Time",
            ),
            [],
        ),
    ],
)  # fmt: skip
def test_other_names_units_and_times_give_the_clean_result(write, text, options):
    assert read(write(text, "log.txt"), *options) == CLEAN


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time_s,voltage_v [mV]\n0,12600", [], r"line 1: .* is in mV and in V"),
        ("time_s,voltage_v\ns,mV\n0,12600", [], r"line 2: .* is in mV and in v"),
        ("time_s,U [counts]\n0,12", ["voltage_v=U"], "is in counts, and voltage_v is in V"),
        ("time_s,I_mA\n0,12", ["voltage_v=I_mA"], "is in mA, and voltage_v is in V"),
        ("time_s,Voltage [V],Voltage [mV]\n0,12,1", [], "two columns"),
        ("time_s,Ubatt\n0,12", ["voltage_v=Ubat"], "Did you mean Ubatt"),
        ("time_s,U\n0,12", ["voltage_v=U", "current_a=U"], "two fields"),
        ("Time,voltage_v\n0,12", [], r"--column 'time_s=Time \[s\]'"),
        ("t,U\n0,12", [], "--column"),
        ("time_s,voltage_v\n01/02/2024 08:00,12", [], "line 2: .* only one way"),
        ("time_s,voltage_v\n2024-02-01,12", [], "line 2: .* only one way"),
        ("time_s,voltage_v\n2024-02-30 08:00,12", [], "line 2: .* day is out of range"),
        ("time_s,voltage_v\n2024-02-01T08:00,12\n2024-02-01T09:00Z,12", [], "line 3: .* offset"),
        ("time_s;engine_rpm\n0;800\n1;1.000", [], "line 3: .* thousands separators"),
        ("time_s,voltage_v\n0,12\n# voltage_v,time_s\n12,13", [], "line 3"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(write, text, options, message):
    with pytest.raises(UserError, match=message):
        read(write(text, "log.csv"), *options)


def test_dated_logs_keep_the_time_between_them(write):
    logs = [write(f"time,current_a\n2024-01-0{day}T12:00,0\n", f"{day}.csv") for day in (1, 3)]
    assert [row["time_s"] for row in replayed_rows(*logs)[0]] == [0, 2 * 86400]


def test_the_option_overrules_a_header_only_with_a_warning(write):
    log = write("time_s,U [V]\n0,12600\n", "log.csv")
    result = emsd("replay", log, "-c", "monitor", "--column", "voltage_v=U [mV]", "--json").json
    assert result["voltage_v"] == 12.6
    assert '"U [V]" is read in mV' in result["warnings"][0]


@pytest.mark.parametrize("command", ["replay", "fit", "tune"])
def test_each_command_that_reads_logs_takes_the_option(write, command):
    log = write("time_s,U\n0,12\n", "log.csv")
    wrong = emsd(command, log, "-c", "monitor", "--column", "U=voltage_v")
    assert (wrong.status, "It comes first" in wrong.stderr) == (2, True)
    absent = emsd(command, log, "-c", "monitor", "--column", "voltage_v=Ubatt")
    assert (absent.status, 'no column is named "Ubatt"' in absent.stderr) == (1, True)


def test_a_cycle_in_miles_per_hour(write):
    cycle = load_cycle(write("Time (s),Speed (mph)\n0,0\n10,25\n", "cycle.csv"))
    assert list(cycle.speeds_kmh) == pytest.approx([0, 40.2336])


@pytest.fixture(scope="module")
def asammdf():
    if sys.modules.get("asammdf", ...) is None:  # as the command line leaves it
        del sys.modules["asammdf"]
    return pytest.importorskip("asammdf")


@pytest.fixture
def save(asammdf, tmp_path):
    def save_groups(*groups):
        with asammdf.MDF() as mdf:
            for name, unit, times_s, values, *invalid in groups:
                bits = np.array(invalid[0]) if invalid else None
                mdf.append(asammdf.Signal(values, times_s, unit, name, invalidation_bits=bits))
            return mdf.save(tmp_path / "log.mf4")

    return save_groups


def frames(bus, *rpms):
    members = {
        "BusChannel": "u1",
        "ID": "<u4",
        "IDE": "u1",
        "DataLength": "u1",
        "DataBytes": "64u1",
    }
    data = [[255, 255, 255, 8 * rpm % 256, 8 * rpm // 256, *[255] * 59] for rpm in rpms]
    layout = [(f"CAN_DataFrame.{name}", kind) for name, kind in members.items()]
    return np.array([(bus, 0x0CF00400, 1, 8, one) for one in data], layout)


def test_mf4_frames_of_several_groups_are_merged(save):
    log = save(
        ("CAN_DataFrame", "", [5.0, 5.3], frames(1, 1000, 3000)),
        ("CAN_DataFrame", "", [5.15], frames(2, 2000)),
    )
    assert [row["engine_rpm"] for row in replayed_rows(log)[0]] == [1000, 1000, 2000, 3000]
    assert [row["engine_rpm"] for row in replayed_rows(log, channels=["1"])[0]] == [1000] * 3 + [
        3000
    ]


def test_mf4_channels_have_their_own_times_units_and_validity(save):
    log = save(
        ("Ubatt", "mV", [0.0, 2, 3], np.array([12600, 12500, 12400]), [False, False, True]),
        ("Current", "A", [0.0, 1], np.array([0.0, -5])),
    )
    assert [row[:3] for row in read(log, "voltage_v=Ubatt")] == [
        (0, 12.6, 0),
        (1, 12.6, -5),
        (2, 12.5, -5),
        (3, None, -5),
    ]


def test_an_mf4_that_its_logger_did_not_finalise_is_read_and_left_as_it_is(save):
    log = save(("CAN_DataFrame", "", [5.0, 5.1], frames(1, 1000, 3000)))
    content = bytearray(log.read_bytes())
    content[:8], content[60] = b"UnFinMF ", 0b101  # the counts and the last length are not set
    log.write_bytes(content)
    assert [row["engine_rpm"] for row in replayed_rows(log)[0]] == [1000, 3000]
    assert log.read_bytes() == content


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.9])
def test_a_cut_mf4_is_named(save, kept, capfd):
    log = save(("CAN_DataFrame", "", np.arange(99.0), frames(1, *[800] * 99)))
    log.write_bytes(log.read_bytes()[: int(kept * log.stat().st_size)])
    with pytest.raises(UserError, match=r"log\.mf4"):
        replayed_rows(log)
    assert capfd.readouterr() == ("", "")


def test_mf4_without_its_extra_names_the_extra(write, monkeypatch):
    monkeypatch.delitem(sys.modules, "asammdf", raising=False)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if "-packages" not in entry])
    with pytest.raises(UserError, match="mf4 extra"):
        replayed_rows(write(b"MDF     4.10    ", "log.mf4"))
