import gzip
from pathlib import Path

import pytest

from emsd.common.schema.fields import FIELDS
from tests.support import column, emsd, read_csv

LOG = """time_s,voltage_v,current_a,temp_c,power_mode
0,12.72,0,25,0
1800.5,12.4,-8.5,,4
3600,,,21.5,
7200,14.1,10,,7
"""


def replayed(tmp_path, *logs):
    out = tmp_path / "out.csv"
    summary = emsd("replay", *logs, "-c", "monitor", "--out", out, "--json").json
    return summary, read_csv(out)


def test_a_rows_current_holds_for_the_interval_that_it_ends(write, tmp_path):
    summary, rows = replayed(tmp_path, write(LOG, "log.csv"))
    assert list(rows[0]) == list(FIELDS)
    assert column(rows, "time_s") == [0, 1800.5, 3600, 7200]
    assert column(rows, "voltage_v") == [12.72, 12.4, 12.4, 14.1]
    assert summary["charge_out_ah"] == round(8.5 * 1800.5 / 3600, 4)
    assert summary["charge_in_ah"] == round(10 * 5399.5 / 3600, 4)
    assert (summary["rows"], summary["duration_s"], summary["min"]["temp_c"]) == (4, 7200, 21.5)
    assert (rows[0]["engine_rpm"], summary["engine_rpm"], summary["faults"]) == ("", None, [])


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress(LOG.encode(), mtime=0),
        LOG.encode("utf-8-sig"),
        LOG.replace("\n", "\r\n").encode("utf-16"),
        LOG.replace("\n", "\r").encode(),
        ("Prüfstand 3\n\n" + LOG).encode("cp1252"),
        LOG.replace(",", ";").replace(".", ",").encode(),
        LOG.replace(",", "\t").encode(),
        LOG.replace(",", ", ").upper().encode(),
        LOG.replace("\n", "\n\n,,,,\n").encode(),
        LOG.replace("-", "\u2212").replace("1800.5", '"1,800.5"').rstrip().encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(write, tmp_path, saved):
    assert replayed(tmp_path, write(saved, "saved.csv")) == replayed(tmp_path, write(LOG, "a.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time_s,voltage_v\n", "no rows"),
        ("t,voltage_v\n0,12", "no header with a time_s"),
        ("time_s,volts\n0,12", "no input column"),
        ("time_s,voltage_v,voltage_v\n0,12,13", "two columns"),
        ("time_s,voltage_v\n0,12\n1,12 V\n", 'line 3: voltage_v is "12 V"'),
        ("time_s,voltage_v\n5,12\n2,12\n", "line 3: time_s goes back from 5 to 2"),
        ("time_s,voltage_v\n,12\n", "line 2: this row has no time_s"),
        ("time_s,voltage_v\n0,12,6\n", "line 2: 3 cells under 2 columns"),
        ('time_s,voltage_v\n"1,800",12\n', 'time_s is "1,800"'),
        ("time_s;voltage_v\n1.800;12,5\n", 'time_s is "1.800"'),
        ('time_s,voltage_v,note\n0,12,\n1,12,"a\n2,12,\n3,12,\n', "line 3: a quote opens"),
        ('time_s,voltage_v,note\n0,12,"a\n1,12,\n2,12,', "line 2: a quote opens"),
        ('time_s,voltage_v,note\n0,12,"\n1,12,"\n', "line 2: a quote opens"),
        ('time_s,note,voltage_v\n0,"5 in,12\n1,6",12\n2,,12\n', "line 2: a quote opens"),
        ('note,time_s,voltage_v\n"5 in,0,12\nx",1,12\n', "line 2: a quote opens"),
        ("time_s,voltage_v\n#REF!,12\n", 'time_s is "#REF!"'),
        (gzip.compress(LOG.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_bad_log_is_named_and_the_earlier_output_is_kept(write, tmp_path, text, message):
    out = Path(write("earlier", "out.csv"))
    result = emsd("replay", write(text, "log.csv"), "-c", "monitor", "--out", out, "--json")
    assert (result.status, result.stdout) == (1, "")
    assert message in result.stderr
    assert out.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out.csv"]


def test_a_misspelt_column_and_a_cut_last_line_are_pointed_out(write, tmp_path):
    log = write("time_s,voltage_v,curent_a\n0,12.6,1\n1,1", "log.csv")
    summary, rows = replayed(tmp_path, log)
    assert "Did you mean current_a?" in summary["warnings"][0]
    assert "line 3: cut short" in summary["warnings"][1]
    assert column(rows, "voltage_v") == [12.6]


def test_a_note_may_run_over_lines_or_be_left_off(write, tmp_path):
    log = write('time_s,voltage_v,note\n0,12.6,"fan on,\n2 lamps"\n1,12.5\n', "log.csv")
    summary, rows = replayed(tmp_path, log)
    assert column(rows, "voltage_v") == [12.6, 12.5]
    assert ["note" in warning for warning in summary["warnings"]] == [True]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time_s,voltage_v,current_a,temp_c\n0,12,-5,21\n1,12,21\n2,12,21\n", "line 3: 3 cells"),
        ("time_s;voltage_v;engine_rpm\n0;14;1.500\n1;14;2.100\n", "points in engine_rpm"),
        ("time_s,voltage_v\n" + 20 * "1.70930E+09,12.5\n", "the same time to several"),
        ("time,voltage_v\n" + 20 * "01.03.2024 12:50,12.5\n", "the same time to several"),
        ("time_s,voltage_v\n1709297400000,12.5\n1709297401000,12.5\n", "time_s=time_s [ms]"),
    ],
)
def test_what_could_be_read_two_ways_is_pointed_out_once(write, tmp_path, text, warning):
    (message,) = replayed(tmp_path, write(text, "log.csv"))[0]["warnings"]
    assert warning in message


def test_a_misspelt_choice_of_column_is_named(write):
    choices = ("--column", "time_s=Zeit", "--column", "voltage_v=Ubat")
    result = emsd("replay", write("Zeit;Ubatt\n0;12,5\n", "log.csv"), "-c", "monitor", *choices)
    assert 'no header that names "Zeit", "Ubat"' in result.stderr


def test_a_column_that_stops_becomes_unknown_but_a_state_holds(write, tmp_path):
    lines = [f"{s},{12.6 if s < 5 else ''},{7 if s < 5 else ''}\n" for s in range(20)]
    _, rows = replayed(tmp_path, write("time_s,voltage_v,power_mode\n" + "".join(lines), "a.csv"))
    assert len(column(rows, "voltage_v")) == 15  # ten of its gaps after the last sample
    assert column(rows, "power_mode") == [7] * 20


def test_logs_run_one_after_another(write, tmp_path):
    first = write("time_s,current_a\n0,0\n3600,-1\n", "1.csv")
    second = write("time_s,current_a\n7200,-2\n", "2.csv")
    summary, rows = replayed(tmp_path, first, second, first)
    assert column(rows, "time_s") == [0, 3600, 7200, 7200, 10800]
    assert summary["charge_out_ah"] == 4


@pytest.mark.parametrize("between", ["36000,12.6,\n", "36000,12.6,9999\n", None])
def test_a_current_does_not_reach_back_over_a_time_when_none_was_known(write, tmp_path, between):
    header = "time_s,voltage_v,current_a\n"
    evening, morning = header + "0,12.6,0\n1,12.6,0\n", "36001,11,-360\n"
    texts = [evening + between + morning] if between else [evening, header + morning]
    summary, _ = replayed(tmp_path, *(write(text, f"{n}.csv") for n, text in enumerate(texts)))
    assert summary["charge_out_ah"] == (0.1 if between else 0)


def test_a_current_that_cannot_have_lasted_since_the_row_before_is_pointed_out(write, tmp_path):
    summary, _ = replayed(tmp_path, write("time_s,current_a\n0,0\n1800,-400\n", "a.csv"))
    assert "-400 A at 1800 s" in summary["warnings"][0]


def test_a_column_in_another_unit_is_pointed_out(write, tmp_path):
    summary, _ = replayed(tmp_path, write("time_s,voltage_v\n0,12600\n1,12590\n", "a.csv"))
    assert "most of voltage_v is not valid" in summary["warnings"][0]


def test_a_log_is_never_overwritten_by_its_own_output(write):
    log = write(LOG, "log.csv")
    assert emsd("replay", log, "-c", "monitor", "--out", log).status == 2
    assert Path(log).read_text() == LOG


def test_the_summary_for_a_terminal(write):
    lines = emsd("replay", write(LOG, "log.csv"), "-c", "monitor").stdout.splitlines()
    assert lines[0] == "Replayed 7200.0 s: 4 rows."
    assert ["voltage_v", "12.4", "14.1", "14.1"] in [line.split() for line in lines]


def test_the_terminal_summary_gives_the_verdict(write):
    log = write("time_s,voltage_v,current_a\n0,11.9,0\n3600,11.9,0\n7200,11.9,0\n", "log.csv")
    summary = emsd("replay", log, "-c", "car-12v", "--json").json
    text = emsd("replay", log, "-c", "car-12v").stdout
    assert f"Battery verdict: charge. {summary['battery_verdict_reason']}\n" in text
    assert "cold start" not in text


def test_the_measured_discharges_count_to_their_published_charge(data, tmp_path):
    _, rows = replayed(tmp_path, data / "battery" / "measured_17ah.csv")
    balance_ah = {float(row["time_s"]): float(row["charge_balance_ah"]) for row in rows}
    for segment in read_csv(data / "battery" / "measured_17ah_segments.csv"):
        counted_ah = balance_ah[float(segment["end_s"])] - balance_ah[float(segment["start_s"])]
        assert counted_ah == pytest.approx(float(segment["ah"]), abs=0.1)
