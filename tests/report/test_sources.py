from unittest.mock import patch

import pytest

from emsd.common.schema.drive_summary import DRIVE_FIELDS
from tests.recording.recorded import Recorded
from tests.report.examples import FLAT, findings, report
from tests.rigs.harness import RUNNING, Bench
from tests.support import emsd

CYCLE = "time_s,speed_kmh\n0,0\n15,70\n25,70\n50,0\n"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """An hour with the key out and 36 A."""
    folder = tmp_path_factory.mktemp("recording")
    recorded, bench = Recorded(folder, toml='vehicle_id = "bus-417"'), Bench()
    for _ in range(7201):
        bench.advance(0.5, power_mode=0, voltage_v=24.8, current_a=-36, temp_c=20)
        recorded.after_step(bench.core)
    recorded.close()
    return folder


@pytest.fixture
def output(write, tmp_path):
    path = tmp_path / "out.csv"
    assert emsd("replay", write(FLAT, "log.csv"), "-c", "bus-24v", "--out", path).status == 0
    return path


def test_a_recording_brings_its_config_and_answers_what_if(recording, write, tmp_path):
    lenient = write('extends = "bus-24v"\n[parking]\nmax_drain_a = 40\n')
    recorded, what_if = report(tmp_path, recording, "--vs-config", lenient)
    assert (recorded["kind"], recorded["config"]) == ("recording", None)
    for run in (recorded, what_if):
        assert run["charge"]["by_activity"]["parked"]["out_ah"] == pytest.approx(36, abs=0.02)
        assert "16 % of its nameplate" in findings(run)["balance"]
    assert "parked_drain" in recorded["faults"]
    assert "parked_drain" not in what_if["faults"]
    page = (tmp_path / "report.html").read_text()
    for expected in ("<h1>bus-417</h1>", "steps match the vehicle", "other settings in parking"):
        assert expected in page


def test_the_time_that_the_daemon_was_down_is_in_no_mode(tmp_path):
    for unix_s in (1.8e9, 1.8e9 + 100):
        recorded, bench = Recorded(tmp_path / "recording"), Bench()
        with patch("time.time", return_value=unix_s), patch("time.monotonic", return_value=0):
            for _ in range(120):
                bench.advance(0.5, voltage_v=28, current_a=20, **RUNNING)
                recorded.after_step(bench.core)
            recorded.close()
    (run,) = report(tmp_path, tmp_path / "recording")
    assert sum(run["time_in_mode_s"].values()) == pytest.approx(2 * 60, abs=3)


def test_a_log_s_dates_are_kept(write, tmp_path):
    rows = (f"2026-03-01T{hour:02}:00+01:00,25,-2\n" for hour in range(1, 11))
    log = write("time,voltage_v,current_a\n" + "".join(rows), "log.csv")
    (run,) = report(tmp_path, log, "-c", "bus-24v", "--to", "2026-03-01T04:00")
    midnight_s = 20513 * 86400
    assert (run["charge"]["start_s"], run["charge"]["end_s"]) == (midnight_s, midnight_s + 4 * 3600)


def test_an_output_is_shown_as_it_is(output, tmp_path):
    (replayed,) = report(tmp_path, tmp_path / "log.csv", "-c", "bus-24v")
    output.write_text(
        output.read_text()
        .replace("parked_drain ", "can_down ")
        .replace(",parked_drain,", ",can_down,")
    )
    shown, again = report(tmp_path, output, "--vs-config", "bus-24v")
    assert (shown["kind"], again["kind"], shown["simulated"]) == ("output", "log", False)
    assert "can_down" in shown["faults"]
    assert "can_down" not in again["faults"]
    assert shown["charge"] == replayed["charge"]
    assert findings(shown)["balance"] == findings(replayed)["balance"]
    assert findings(shown)["verdict"] == findings(replayed)["verdict"]


def test_an_output_of_the_first_release_has_no_verdict(output, tmp_path):
    output.write_text(output.read_text().replace("battery_verdict", "other"))
    (run,) = report(tmp_path, output)
    assert (run["battery_verdict"], run["battery_verdict_reason"]) == (None, None)
    assert "verdict" not in findings(run)


def test_a_simulated_drive_has_the_simulators_summary_and_its_rows_agree(write, tmp_path):
    choice = ["drive", "-c", "car-12v", "--cycle", write(CYCLE, "cycle.csv")]
    summary = emsd("sim", *choice, "--out", tmp_path / "drive.csv", "--json").json
    simulated, from_rows = report(tmp_path, "--sim", *choice, "--vs", tmp_path / "drive.csv")
    assert simulated["simulated"] and from_rows["simulated"]
    assert simulated["sheet"] == {key: summary[key] for key in DRIVE_FIELDS}
    assert simulated["time_in_mode_s"] == pytest.approx(summary["time_in_mode_s"], abs=0.5)
    for key in ("distance_km", "engine_on_s", "battery_out_ah", "load_ah"):
        assert from_rows["sheet"][key] == pytest.approx(summary[key], rel=0.05), key
    # The ECU's rounded fuel rate reads zero a moment before each of the four cuts.
    assert from_rows["sheet"]["fuel_cut_s"] == pytest.approx(summary["fuel_cut_s"], abs=4 * 0.3)
    assert from_rows["sheet"]["corrected_fuel_g"] is None


def test_two_strategies_and_a_generator_that_does_not_follow(tmp_path):
    arguments = [
        "--sim",
        "hot-climate",  # above idle, where an overload cannot explain it
        "--inject",
        "generator-deaf",
        "--vs-strategy",
        "uncontrolled",
    ]
    deaf, uncontrolled = report(tmp_path, *arguments)
    assert "generator_not_following" in deaf["faults"]
    assert findings(deaf)["voltage"].startswith("problem: The voltage did not follow")
    assert uncontrolled["time_in_mode_s"].keys() == {"monitor"}
    assert uncontrolled["error_histogram_pct"] == {}


def test_a_can_log(write, tmp_path):
    frames = "".join(f"({100 + n / 10:.1f}) can0 18FF5121#04FFFFFFFFFFFFFF\n" for n in range(51))
    (run,) = report(tmp_path, write(frames, "bus.log"), "-c", "bus-24v")
    assert run["charge"]["by_activity"]["accessory"]["time_s"] == 5


def test_the_terminal_gets_the_findings(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = emsd("report", output).stdout.splitlines()
    assert lines[0] == "problem The battery lost 110 Ah, mostly while parked"
    assert lines[-1] == "Wrote report.html."
    assert (tmp_path / "report.html").read_text().startswith("<!doctype html>")


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        ("", 2, "name a recording or a log"),
        ("out.csv --sim start", 2, "name a recording or a log"),
        ("log.csv", 2, "with -c"),
        ("out.csv --vs-strategy stock", 2, "go with --sim"),
        ("--sim strat", 2, "Did you mean start?"),
        ("out.csv --from yesterday", 2, "give seconds, or a date"),
        ("out.csv --from 5 --to 4", 2, "--from must be before"),
        ("out.csv --out out.csv", 2, "would overwrite an input"),
        ("out.csv --to 5", 1, "It spans 2026-03-01 00:00:00 to 2026-03-02 19:30:00"),
        ("--sim start --to 2026-03-01", 1, "has no dates"),
        ("out.csv out.csv", 1, "compare them with --vs"),
        ("out.csv --vs missing.csv", 1, "cannot read missing.csv"),
        ("out.csv --out nowhere/report.html", 1, "cannot write"),
        (".", 1, "holds no recording"),
        ("out.csv --vs-config nothing", 78, "nothing"),
    ],
)
def test_a_mistake_is_named_and_the_last_report_stays(
    output, write, monkeypatch, arguments, status, expected
):
    monkeypatch.chdir(output.parent)
    write("earlier", "report.html")
    result = emsd("report", *arguments.split())
    assert (result.status, result.stdout) == (status, "")
    assert expected in result.stderr
    assert (output.parent / "report.html").read_text() == "earlier"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (",28.3,", ",inf,", "voltage_v is 'inf'"),
        (",28.3,", ",28,3,", "cells under"),
        (",startup,", ",<b>,", "mode has '<b>'"),
        (",charge,", ",charge good,", "battery_verdict has 'charge good'"),
    ],
)
def test_a_damaged_output_names_its_line(output, tmp_path, old, new, expected):
    output.write_text(output.read_text().replace(",normal,", ",startup,").replace(old, new))
    result = emsd("report", output, "--out", tmp_path / "report.html")
    assert result.status == 1
    assert "out.csv, line " in result.stderr
    assert expected in result.stderr


def test_a_cut_last_line_is_left_out(output, tmp_path):
    output.write_text(output.read_text()[:-100])
    result = emsd("report", output, "--out", tmp_path / "report.html", "--json")
    assert "cut short" in result.json["warnings"][0]


def test_without_plotly_it_says_what_to_install(output):
    with patch("emsd.cli.options.find_spec", return_value=None):
        assert "the web extra" in emsd("report", output).stderr


def short_recording(folder, unix_s, vehicle_id, gateway):
    toml = f'state.directory = "/{gateway}"\n' + f'vehicle_id = "{vehicle_id}"' * bool(vehicle_id)
    recorded, bench = Recorded(folder, toml=toml), Bench()
    with patch("time.time", return_value=unix_s), patch("time.monotonic", return_value=0):
        for _ in range(40):
            bench.advance(0.5, voltage_v=28, current_a=20, **RUNNING)
            recorded.after_step(bench.core)
        recorded.close()
    return folder


@pytest.mark.parametrize(
    ("first_id", "later_s", "second_id", "gateway", "refusal"),
    [
        ("bus-1", 100, "bus-2", "a", '"bus-2", and the files before it are of "bus-1"'),
        (None, 100, None, "b", "no vehicle_id joins them"),
        ("bus-1", 5, "bus-1", "b", 'Two vehicles may share the id "bus-1"'),
        ("bus-1", 100, "bus-1", "b", None),
        (None, 100, "bus-1", "a", None),
    ],
)
def test_two_vehicles_are_not_merged(tmp_path, first_id, later_s, second_id, gateway, refusal):
    first = short_recording(tmp_path / "first", 1.8e9, first_id, "a")
    second = short_recording(tmp_path / "second", 1.8e9 + later_s, second_id, gateway)
    page = tmp_path / "report.html"
    result = emsd("report", first, second, "--out", page)
    assert (result.status != 0, page.exists()) == (bool(refusal), not refusal)
    if refusal:
        assert refusal in " ".join(result.stderr.split())
        assert emsd("report", first, "--vs", second, "--out", page).status == 0
