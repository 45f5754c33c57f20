"""Dates, notes in headings, rows out of order, the long format and workbooks."""

import struct
import sys
from datetime import date, datetime, time, timedelta
from random import Random

import pytest

from emsd.common import textfile
from emsd.tools.logs import row_order
from emsd.tools.logs.timestamps import Calendar
from tests.replay.samples import mf4, xlsx
from tests.support import emsd, replayed_rows

DAY_S = 86400


def run(path, *options):
    return emsd("replay", path, "-c", "monitor", "--json", *options)


def dated(*times):
    return "time;voltage_v\n" + "".join(f"{one};12.5\n" for one in times)


@pytest.mark.parametrize(
    "written",
    [
        "25/03/2024 14:05:09",
        "3/25/2024 2:05:09 PM",
        "03-25-2024, 02:05:09 p.m.",
        "03.25.2024 14:05:09",
        "25.03.24 14:05:09",
        "25/3/24 14:05:09",
        "25-Mar-2024 14:05:09.000",
        "25 March 2024 14:05:09",
        "Monday, March 25th, 2024 at 2:05:09 pm",
        "2024-Mar-25 14:05:09",
        "14:05:09 25/03/2024",
        "Mon Mar 25 15:05:09 GMT+01:00 2024",
        "Mon Mar 25 10:05:09 EDT 2024",
        "Mon, 25 Mar 2024 09:05:09 -0500",
        "2024-03-25 19:35:09 UTC+5:30",
        "2024/03/25T14:05:09 UTC",
    ],
)
def test_a_date_that_has_one_reading(write, written):
    rows, _ = replayed_rows(write(dated(written), "a.csv"), calendar=Calendar(unix=True))
    # 1 January 2024 is day 19723 of Unix time.
    assert rows[0]["time_s"] == (19723 + 31 + 29 + 24) * DAY_S + 14 * 3600 + 5 * 60 + 9


@pytest.mark.parametrize(
    ("times", "options", "duration_s"),
    [
        (["12/03/2024 08:00", "13/03/2024 08:00"], [], DAY_S),
        (["03/12/2024 08:00", "03/13/2024 08:00"], [], DAY_S),
        (["12/01/2024 08:00", "01/02/2024 08:00"], [], 20 * DAY_S),  # or time would go back
        (["05/05/2024 08:00", "05/05/2024 09:00"], [], 3600),
        (["01.02.2024 08:00", "02.02.2024 08:00"], [], DAY_S),
        (["24/03/25 08:00", "24/03/26 08:00"], ["--date-order", "ymd"], DAY_S),
        (["31-12-24 23:00", "01-01-25 01:00"], [], 7200),
        (["3/25/2024 12:30 AM", "3/25/2024 12:30 PM"], [], DAY_S / 2),
        (["23:59:50", "00:00:01", "23:59:59.5", "00:00:10"], [], 20),
        (["11:59:50 PM", "12:00:10 AM"], [], 20),
        (["01/02/2024 08:00", "02/02/2024 08:00"], ["--date-order", "dmy"], DAY_S),
        (["01/02/2024 08:00", "02/02/2024 08:00"], ["--date-order", "mdy"], 31 * DAY_S),
        (["01.02.2024 08:00", "02.02.2024 08:00"], ["--date-order", "mdy"], 31 * DAY_S),
        (["2024-01-02 08:00", "2024-01-03 08:00"], ["--date-order", "dmy"], DAY_S),
    ],
)
def test_the_whole_file_or_the_option_decides(write, times, options, duration_s):
    assert run(write(dated(*times), "a.csv"), *options).json["duration_s"] == duration_s


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_row_that_decides_may_be_the_last(write, encoding):
    times = [f"03/12/2024 {n // 3600}:{n // 60 % 60:02}:{n % 60:02};12.5;é" for n in range(5000)]
    text = "\n".join(["time;voltage_v;note", *times, "03/13/2024 0:00:00;12.5;é", ""])
    result = run(write(text.encode(encoding), "a.csv")).json
    assert (result["rows"], result["duration_s"]) == (5001, DAY_S)


def test_a_log_takes_the_order_of_the_one_before(write):
    logs = write(dated("31/03/2024 08:00"), "1.csv"), write(dated("01/04/2024 08:00"), "2.csv")
    assert run(*logs).json["duration_s"] == DAY_S


def test_the_date_may_be_in_a_column_of_any_name(write):
    log = write("Tag;Zeit;voltage_v\n12/3/24;23:00:00;12\n13/3/24;01:00:00;12\n", "a.csv")
    assert run(log, "--column", "date=Tag", "--column", "time_s=Zeit").json["duration_s"] == 7200


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["01/02/2024 08:00", "02/02/2024 08:00"], [], "--date-order dmy or --date-order mdy"),
        (["24/03/25 08:00", "24/03/26 08:00"], [], "--date-order dmy or --date-order ymd"),
        (["01.03.2024 08:00", "02.02.2024 08:00"], [], "goes back"),
        (["24-03-25 08:00"], [], "2025-03-24 (dmy) or 2024-03-25 (ymd)"),
        (["25/03/2024 08:00", "03/26/2024 08:00"], [], "no date in the order dmy"),
        (["25/03/2024 08:00"], ["--date-order", "mdy"], "no date in the order mdy"),
        (["25 Mrz 2024 08:00"], [], "line 2"),
        (["3/25/2024 14:00 PM"], [], "at most 12"),
    ],
)
def test_other_dates_are_refused_with_the_cause(write, times, options, message):
    assert message in run(write(dated(*times), "a.csv"), *options).stderr


@pytest.mark.parametrize(
    ("heading", "choice", "cell"),
    [
        ("Voltage (Control Module)(V)", "Voltage (Control Module)", 12.5),
        ("Voltage (Control Module)(mV)", "Voltage (Control Module)", 12500),
        ("Voltage (Control Module)", "Voltage (Control Module)", 12.5),
        ("Voltage [bank A]", "Voltage", 12.5),
        ("Voltage (2)", "Voltage (2)", 12.5),
        ("U [mV] (front)", "U [mV] (front)", 12500),
        ("U (front, mV)", "U", 12500),
        ("U (in mV)", "U", 12500),
        ("u_mv (front)", "u_mv", 12500),
        ("voltage_v (measured)", None, 12.5),
    ],
)
def test_words_in_brackets_are_no_unit(write, heading, choice, cell):
    log = write(f"time_s;Voltage (OBD Adapter)(V);{heading}\n0;9;{cell}\n", "a.csv")
    result = run(log, *["--column", f"voltage_v={choice}"] * bool(choice)).json
    assert result["voltage_v"] == 12.5
    assert all("is not used" in warning for warning in result["warnings"])


@pytest.mark.parametrize("unit", ["kV", "0.1 V", "10mV", "V x10", "raw", "centivolts", "V/10", "W"])
def test_a_unit_that_cannot_be_converted_is_not_taken_for_words(write, unit):
    result = run(write(f"time_s,U ({unit})\n0,12\n", "a.csv"), "--column", "voltage_v=U")
    assert f"is in {unit}, and voltage_v is in V" in result.stderr


def test_a_choice_does_not_fit_a_column_with_other_words(write):
    result = run(write("time_s,U (left)\n0,12\n", "a.csv"), "--column", "voltage_v=U (right)")
    assert 'no column is named "U (right)"' in result.stderr


def test_names_with_no_unit_are_read_only_if_no_other_is_an_input(write):
    result = run(write("time_s,Voltage,Current\n0,12.5,-2\n", "a.csv")).json
    assert (result["voltage_v"], result["current_a"]) == (12.5, -2)
    assert '"Current" has no unit, and is read in A' in result["warnings"][1]
    assert run(write("time_s,voltage_v,Current\n0,12.5,-2\n", "a.csv")).json["current_a"] is None


def test_the_advice_names_the_column_that_may_be_the_voltage(write):
    assert "voltage_v=Volts'" in run(write("time_s,Volts,Amps\n0,12,1\n", "a.csv")).stderr


def test_a_repeated_name_is_chosen_by_its_number(write):
    log = write("time_s,voltage_v,voltage_v,I,I\n0,12,13,1,2000\n", "a.csv")
    assert "--column 'voltage_v=voltage_v#1'" in run(log).stderr
    assert "Add #1" in run(log, "--column", "current_a=I").stderr
    assert "Only 2 have" in run(log, "--column", "current_a=I#3").stderr
    result = run(log, "--column", "voltage_v=voltage_v#2", "--column", "current_a=-I#2 [mA]").json
    assert (result["voltage_v"], result["current_a"]) == (13, -2)


def test_a_name_that_ends_in_a_number_is_taken_as_it_is(write):
    log = write("time_s,U,U,U#2\n0,11,12,13\n", "a.csv")
    assert run(log, "--column", "voltage_v=U#2").json["voltage_v"] == 13


def test_a_header_may_be_repeated(write):
    assert run(write("time_s,voltage_v\n0,12\ntime_s,voltage_v\n1,13\n", "a.csv")).json["rows"] == 2


@pytest.mark.parametrize("block_chars", [1, 100, 32768])
def test_rows_a_little_out_of_order_give_the_sorted_logs_result(write, monkeypatch, block_chars):
    monkeypatch.setattr(textfile, "BLOCK_CHARS", block_chars)
    random, rows = Random(1), [(n / 10, -(n % 7)) for n in range(1500)]
    shuffled = sorted(rows, key=lambda row: row[0] + random.uniform(0, 1.9))
    (clean, _), (result, summary) = (
        replayed_rows(write("time_s,current_a\n" + "".join(f"{t},{a}\n" for t, a in one), "a.csv"))
        for one in (rows, shuffled)
    )
    assert result == clean
    assert ["sorted by time" in warning for warning in summary["warnings"]] == [True]


def test_time_never_goes_back_in_a_log_too_fast_to_sort(write, monkeypatch):
    monkeypatch.setattr(textfile, "BLOCK_CHARS", 1)
    monkeypatch.setattr(row_order, "MAX_ROWS_HELD", 2)
    times_s = [*(n / 1000 for n in range(1100)), 0.5]
    rows, _ = replayed_rows(write(dated(*times_s).replace("time", "time_s"), "a.csv"))
    read_s = [row["time_s"] for row in rows]
    assert (len(read_s), read_s) == (1101, sorted(read_s))


def test_an_mf4_channel_is_sorted_too(write):
    content = mf4(("Voltage", "V", [0, 1.25, 1.5], [12.0, 14, 13]))
    content = content.replace(struct.pack("<d", 1.25), struct.pack("<d", 1.75))
    rows, summary = replayed_rows(write(content, "a.mf4"))
    assert [row["voltage_v"] for row in rows] == [12, 13, 14]
    assert "goes back by up to 0.25 s" in summary["warnings"][0]


LONG = """"SECONDS";"PID";"VALUE";"UNITS";
"0";"Battery";"12,6";"V";
"3600";"Battery";"12400";"mV";
"0";"Current";"0";"A";
"3600";"CURRENT";"-8";"A";
"0";"Fuel system";"closed loop";"";
"""
LONG_OPTIONS = ["--long-format", "PID,VALUE,UNITS", "--column", "time_s=SECONDS"]


def test_a_log_with_a_row_for_each_reading(write):
    result = run(write(LONG, "a.csv"), *LONG_OPTIONS, "--column", "voltage_v=Battery").json
    assert (result["rows"], result["charge_out_ah"]) == (2, 8)
    assert (result["max"]["voltage_v"], result["voltage_v"]) == (12.6, 12.4)


def test_its_signals_may_have_the_fields_names_and_dates(write):
    rows = ["25/03/2024 08:00,current_a,0", "25/03/2024 09:00,current_a,-8"]
    log = write("\n".join(["time,signal,value", *rows, ""]), "a.csv")
    assert run(log, "--long-format", "signal,value").json["charge_out_ah"] == 8


HOME_ASSISTANT = """entity_id,state,last_changed
current_a,0,2024-03-25T08:00:00.000Z
voltage_v,unavailable,2024-03-25T08:30:00.000Z
voltage_v,unknown,2024-03-25T08:40:00.000Z
current_a,-8,2024-03-25T09:00:00.000Z
"""


def test_home_assistants_history_has_words_for_missing_values(write):
    options = ["--long-format", "entity_id,state", "--column", "time_s=last_changed"]
    result = run(write(HOME_ASSISTANT, "a.csv"), *options).json
    assert (result["rows"], result["charge_out_ah"]) == (2, 8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HOME_ASSISTANT, ["--long-format", "entity_id,state"], "--column 'time_s=last_changed'"),
        ("name,value\nvoltage_v,12\n", ["--long-format", "name,value"], "no column for the time"),
        ("Speed,Device Time\n0,08:00:00\n", [], "--column 'time_s=Device Time'"),
        (LONG, [], "one row for each reading. Give --long-format 'PID,VALUE,UNITS'"),
        (LONG, ["--column", "time_s=SECONDS", "--column", "voltage_v=VALUE"], "each reading"),
        ("time_s,name,value\n0,voltage_v,12\n", [], "--long-format 'name,value'"),
        (LONG, LONG_OPTIONS[:2], "--column 'time_s=SECONDS'"),
        (LONG, ["--long-format", "Name,VALUE"], 'no header that names "Name" and "VALUE"'),
        (LONG, ["--long-format", "PID"], "two or three columns"),
        (LONG.replace('"-8"', '"x"'), LONG_OPTIONS, 'line 5: VALUE is "x"'),
    ],
)
def test_what_is_wrong_with_a_long_log_is_named(write, text, options, message):
    assert message in run(write(text, "a.csv"), *options).stderr


@pytest.mark.parametrize(
    ("header", "times"),
    [
        (["time_s"], [[0], [3600.0]]),
        (["Time"], [[datetime(2024, 2, 1, 23)], [datetime(2024, 2, 2)]]),
        (["Time"], [["25/03/2024 08:00"], ["25/03/2024 09:00"]]),
        (["Time"], [[timedelta(hours=23.5)], [timedelta(hours=24.5)]]),
        (["Date", "Time"], [[date(2024, 2, 1), time(23)], [date(2024, 2, 2), time(0)]]),
    ],
)
def test_a_workbook(write, header, times):
    rows = [["Bench 3,\nbattery B"], [], [*header, "current_a", "voltage_v"]]
    rows += [[*times[0], 0, 12.625], [*times[1], -8]]
    result = run(write(xlsx(Log=rows), "a.dat")).json
    assert (result["charge_out_ah"], result["voltage_v"], result["warnings"]) == (8, 12.625, [])


def test_the_sheet_with_the_most_numbers_is_read_unless_one_is_named(write):
    header = ["time_s", "voltage_v"]
    book = xlsx(About=[["Notes"] * 20], Short=[header, [0, 11]], Long=[header, [0, 12], [1, 13]])
    log = write(book, "a.xlsx")
    result = run(log).json
    assert (result["voltage_v"], "--sheet 'Short'" in result["warnings"][0]) == (13, True)
    assert run(log, "--sheet", "Short").json["voltage_v"] == 11
    assert "Did you mean Short?" in run(log, "--sheet", "Shrt").stderr


def test_a_bad_cell_is_named_by_its_row(write):
    log = write(xlsx(Log=[["two\nlines"], [], ["time_s", "voltage_v"], [0, "#DIV/0!"]]), "a.xlsx")
    assert 'line 4: voltage_v is "#DIV/0!"' in run(log).stderr


def test_a_column_without_values_is_named(write):
    rows = [
        ["time_s", "voltage_v", "current_a", "temp_c"],
        [0, 12.6, "=1-1"],
        [60, 12.5, "=-8", 20],
    ]
    text = "time_s,voltage_v,current_a,temp_c\n0,12.6,,\n60,12.5,,20\n"
    for log in write(xlsx(Log=rows), "a.xlsx"), write(text, "a.csv"):
        assert "no row has a value for current_a. If a workbook has formulas" in run(log).stderr


def test_a_workbook_without_its_extra_names_the_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "xlsx extra" in run(write(b"PK\x03\x04", "a.xlsx")).stderr


def test_report_and_sim_read_workbooks(write, tmp_path):
    rows = [["time", "speed_kmh", "current_a"], ["1/2/24 8:00", 0, 0], ["1/2/24 8:01", 9, -8]]
    out = ["--out", tmp_path / "a.html", "--date-order", "dmy"]
    assert emsd("report", write(xlsx(Log=rows), "a.xlsx"), "-c", "monitor", *out).status == 0
    assert "2024-02-01" in (tmp_path / "a.html").read_text()
    cycle = write(xlsx(Log=[["time_s", "speed_kmh"], [0, 0], [1, 999]]), "cycle.xlsx")
    assert "line 3: speed_kmh is 999" in emsd("sim", "drive", "--cycle", cycle).stderr


@pytest.mark.parametrize("command", ["fit", "tune"])
def test_fit_and_tune_take_the_options(write, command):
    log = write(dated("25/03/2024 08:00").replace("time;", "time;request_v;") + "\n", "a.csv")
    assert "order mdy" in emsd(command, log, "-c", "monitor", "--date-order", "mdy").stderr
