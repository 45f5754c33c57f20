import gzip
import os
import subprocess
import sys
import tracemalloc

import pytest

from emsd.common.errors import UserError
from emsd.common.limits import MAX_LOG_LINE_CHARS, MAX_WARNINGS_OF_A_KIND, MIB
from emsd.common.vehicle import load_vehicle
from emsd.tools.replay.replay import replay
from emsd.tools.simulator import cycle
from tests.support import emsd

STARTS = {
    "a.csv": "time_s,voltage_v,speed_kmh\n0,12.6,0\n",
    "a.log": "(1.0) can0 0CF00400#F07D859B0FFFFF85\n",
    "a.asc": "base hex timestamps absolute\n",
    "a.trc": ";$FILEVERSION=1.1\n",
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("with_start", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_an_endless_line_is_refused_without_being_held(tmp_path, name, with_start, pack):
    start = STARTS[name] * with_start
    (tmp_path / name).write_bytes(pack(start.encode() + b"1" * 8 * MIB))
    vehicle = load_vehicle("monitor")
    tracemalloc.start()
    try:
        line = start.count("\n") + 1
        with pytest.raises(UserError, match=f"line {line}: over the limit of 65536 characters"):
            replay(vehicle, [tmp_path / name], None)
        assert tracemalloc.get_traced_memory()[1] < 2 * MIB
    finally:
        tracemalloc.stop()


def test_tune_and_drive_cycles_have_the_same_limit(write):
    log = write("time_s,request_v,voltage_v,speed_kmh\n" + "1" * MIB, "a.csv")
    assert "over the limit" in emsd("tune", log).stderr
    assert "over the limit" in emsd("sim", "drive", "--cycle", log).stderr


def test_a_row_cannot_go_on_for_ever_inside_quotes(write):
    log = write("time_s,voltage_v\n" + '"\n",' * MAX_LOG_LINE_CHARS, "a.csv")
    assert "unclosed quote" in emsd("replay", log, "-c", "monitor").stderr


@pytest.mark.parametrize("after", ["", STARTS["a.log"]])
def test_the_nuls_that_a_power_cut_leaves_are_no_long_line(write, after):
    log = write(STARTS["a.log"] + "\0" * MIB + after, "a.log")
    assert emsd("replay", log, "-c", "monitor", "--json").json["frames"] == 1 + bool(after)


def test_a_cycle_with_too_many_rows(write, monkeypatch):
    monkeypatch.setattr(cycle, "MAX_CYCLE_ROWS", 3)
    with pytest.raises(UserError, match="line 5: over the limit of 3 rows"):
        cycle.load_cycle(write("time_s,speed_kmh\n0,0\n1,0\n2,0\n3,0\n", "a.csv"))


def test_a_flood_of_one_warning_is_counted_and_hides_no_other(write):
    header = "time_s,current_a,voltage_v" + "".join(f",x{n}" for n in range(50))
    rows = "".join(f"{hour * 3600},-200,12600\n" for hour in range(101))
    result = emsd("replay", write(f"{header}\n{rows}", "a.csv"), "-c", "monitor", "--json")
    warnings = result.json["warnings"]
    assert len(warnings) == 2 * (MAX_WARNINGS_OF_A_KIND + 1) + 1
    assert {"and 40 more about columns.", "and 90 more about long rows."} < set(warnings)
    assert "another unit" in warnings[-1]


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_a_narrow_locale_gets_a_summary_and_errors(write, encoding):
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "emsd", *arguments],
            env=os.environ | locale | {"PYTHONIOENCODING": encoding},
            capture_output=True,
        )

    crank = [(12.6, -1, 0)] * 200 + [(10.0, -300, 200)] * 100 + [(14.0, 20, 800)] * 600
    rows = "".join(f"{n / 100},{v},{a},{rpm}\n" for n, (v, a, rpm) in enumerate(crank))
    log = write(f"time_s,voltage_v,current_a,engine_rpm\n{rows}", "a.csv")
    summary = run("replay", log, "-c", "monitor")
    assert (summary.returncode, b"crank at" in summary.stdout) == (0, True), summary.stderr
    refused = run("check", "-c", write('extends = "monitor"\ncan.dbc = "Ω.dbc"'))
    assert refused.returncode == 78, refused.stderr
