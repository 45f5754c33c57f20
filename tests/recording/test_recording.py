import io
import json
import shutil
import struct
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest

from emsd._core import Fault
from emsd.common.recording import format as file_format
from emsd.common.recording.config_block import config_block
from emsd.common.recording.rotating_directory import RotatingDirectory
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.scenarios import SCENARIOS, drive
from tests.recording.recorded import Recorded
from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.support import column, emsd, read_csv

FORMATS = Path(__file__).parent / "formats"
PARKED = {"power_mode": 4, "voltage_v": 24.8, "current_a": -18, "temp_c": 20}
CHARGING = RUNNING | {"voltage_v": 28, "current_a": 20, "temp_c": 20}


def files(folder):
    return sorted(folder.glob("*.emsrec"))


def replayed(*arguments):
    return emsd("replay", *arguments, "--json").json


def hold(recorded, bench, duration_s, dt_s, **samples):
    for _ in range(round(duration_s / dt_s)):
        bench.advance(dt_s, **samples)
        recorded.after_step(bench.core)


def drain(folder, duration_s=1000):
    """18 A, so that each 1000 s take 5 Ah. Recording begins after the first step."""
    recorded = Recorded(folder, toml='vehicle_id = "bus-417"')
    hold(recorded, Bench(), duration_s + 0.5, 0.5, **PARKED)
    recorded.close()
    return recorded


@pytest.fixture(scope="module")
def car(tmp_path_factory):
    """Three minutes of fuel economy and recuperation, with a sensor that falls silent."""
    folder = tmp_path_factory.mktemp("car")
    scenario = drive(SCENARIOS["drive"], load_cycle("mixed-car"), 78)
    scenario = replace(
        scenario,
        phases=(replace(scenario.phases[0], duration_s=180),),
        injected_faults=(InjectedFault("sensor-silent", 150, 160),),
    )
    return folder, Recorded(folder, "car-12v", max_mb=1).simulate(scenario)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    return folder, Recorded(folder).simulate(SCENARIOS["start"])


def test_the_same_config_gives_the_same_decisions_and_estimates(car):
    folder, loop = car
    original = loop.summary()
    assert {"fuel_economy", "recuperation"} <= original["time_in_mode_s"].keys()
    for config in ([], ["-c", "car-12v"]):
        summary = replayed(folder, *config)
        assert summary["recording"]["steps"] == pytest.approx(180 * 200, abs=2)
        assert summary["recording"]["differing_steps"] == 0
        assert not summary["recording"]["what_if"]
        assert summary["warnings"] == []
        for field in ("soc_pct", "soc_sigma_pct", "charge_in_ah", "request_v", "faults_seen"):
            assert summary[field] == original[field]


def test_each_file_stands_alone(car):
    folder, _ = car
    assert len(files(folder)) > 3
    whole = replayed(folder)
    parts = [replayed(path) for path in files(folder)]
    assert [part["recording"]["differing_steps"] for part in parts] == [0] * len(parts)
    assert sum(part["recording"]["steps"] for part in parts) == whole["recording"]["steps"]
    assert parts[-1]["soc_pct"] == whole["soc_pct"]


def test_another_config_answers_what_if(car, write):
    summary = replayed(car[0], "-c", write('extends = "car-12v"\nrecuperation.enabled = false'))
    assert summary["recording"]["differing_sections"] == ["recuperation"]
    assert summary["recording"]["differing_steps"] > 0
    assert "recuperation" not in summary["time_in_mode_s"]
    assert "fuel_economy" in summary["time_in_mode_s"]
    assert "generator_not_following" not in summary["faults_seen"]


def test_a_listeners_recording_shows_what_control_would_have_asked(tmp_path):
    recorded = Recorded(tmp_path, toml="can.listen_only = true")
    original = recorded.simulate(SCENARIOS["start"]).summary()
    assert replayed(tmp_path)["max"]["request_v"] is None
    controlled = replayed(tmp_path, "-c", "bus-24v")
    assert controlled["max"]["request_v"] > 28
    assert controlled["charge_in_ah"] == pytest.approx(original["charge_in_ah"], abs=0.001)


def test_a_fault_has_a_full_rate_snapshot_from_before_to_after(car, tmp_path):
    (snapshot, *_) = files(car[0] / "faults")
    assert "battery_sensor_lost" in snapshot.name
    summary = replayed(snapshot, "--out", tmp_path / "rows.csv")
    assert summary["recording"]["differing_steps"] == 0
    rows = read_csv(tmp_path / "rows.csv")
    times_s = column(rows, "time_s")
    raised_s = next(float(row["time_s"]) for row in rows if "battery_sensor_lost" in row["faults"])
    assert raised_s - times_s[0] >= 30
    assert times_s[-1] - raised_s >= 10
    assert len(rows) == pytest.approx(200 * (times_s[-1] - times_s[0]), abs=2)


def test_a_cranks_snapshot_gives_the_crank_again(start):
    folder, loop = start
    (snapshot,) = files(folder / "cranks")
    (original,), (again,) = loop.summary()["cranks"], replayed(snapshot)["cranks"]
    for key in ("success", "duration_s", "min_voltage_v", "peak_current_a", "resistance_mohm"):
        assert again[key] == original[key] is not None


def test_a_file_may_begin_in_the_middle_of_a_crank(tmp_path):
    with patch("emsd.daemon.recorder.FLUSH_PERIOD_S", 0.5):
        loop = Recorded(tmp_path, max_mb=0.2).simulate(
            replace(SCENARIOS["start"], phases=SCENARIOS["start"].phases[:3])
        )
    (original,) = loop.summary()["cranks"]
    (again,) = replayed(*files(tmp_path)[1:])["cranks"]
    assert again["resistance_mohm"] == original["resistance_mohm"] is not None


def test_the_size_is_capped_and_the_newest_is_kept(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    recorded, bench = Recorded(tmp_path, max_mb=0.2), Bench()
    for _ in range(30):
        hold(recorded, bench, 100, 0.1, **CHARGING)
        assert sum(path.stat().st_size for path in tmp_path.rglob("*.emsrec")) <= 200_000
    recorded.close()
    assert not files(tmp_path)[0].name.startswith("000001")
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert replayed(tmp_path)["charge_in_ah"] == pytest.approx(20 * 3000 / 3600, abs=0.01)


def test_a_reload_and_the_daemon_s_own_faults_are_replayed(tmp_path):
    recorded, bench = Recorded(tmp_path), Bench()
    hold(recorded, bench, 20, 0.05, **CHARGING)
    reloaded = vehicle("bus-24v", "generator.target_v = 27.5")
    bench.core.configure(reloaded.core_params())
    recorded.recorder.reconfigured(config_block(reloaded))
    bench.core.set_condition(Fault.CAN_DOWN, True)
    bench.core.pass_outage(600)
    hold(recorded, bench, 20, 0.05, **CHARGING)
    recorded.close()
    summary = replayed(tmp_path)
    assert summary["recording"]["differing_steps"] == 0
    assert summary["target_v"] == 27.5
    assert "can_down" in summary["faults"]


def test_time_never_goes_back_over_a_restart_with_a_wrong_clock(tmp_path):
    for unix_s in (1.8e9, 5000):
        with patch("time.time", return_value=unix_s), patch("time.monotonic", return_value=0):
            drain(tmp_path, 100)
    summary = replayed(tmp_path, "--out", tmp_path / "rows.csv")
    times_s = column(read_csv(tmp_path / "rows.csv"), "time_s")
    assert times_s == sorted(times_s)
    assert (times_s[0], times_s[-1]) == (1.8e9 + 1, 1.8e9 + 200.5)
    assert summary["recording"]["steps"] == 400


@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["cut", "zeros"])
def test_a_power_cut_loses_only_the_last_seconds(tmp_path, tail):
    drain(tmp_path)
    (path,) = files(tmp_path)
    path.write_bytes(path.read_bytes()[:-100] + tail)
    (tmp_path / "000002-begun.emsrec").touch()
    summary = replayed(tmp_path)
    assert 990 <= summary["duration_s"] < 999.5
    assert "cut short" in summary["warnings"][0]


def test_any_damaged_byte_is_reported_unless_it_changes_nothing(tmp_path):
    drain(tmp_path, 20)
    (path,) = files(tmp_path)
    data, whole = path.read_bytes(), emsd("replay", tmp_path)
    for index in [*range(16), *range(16, len(data), len(data) // 40)]:
        path.write_bytes(data[:index] + bytes([data[index] ^ 0x10]) + data[index + 1 :])
        result = emsd("replay", tmp_path)
        assert result.stderr or result == whole, index


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "new.emsrec").write_bytes(b"EMSR" + struct.pack("<I", file_format.VERSION + 1))
    assert "Upgrade emsd" in emsd("replay", tmp_path / "new.emsrec").stderr


def test_another_releases_working_state_gives_way_to_the_stored_estimates(tmp_path):
    with patch("emsd.common.recording.writer.names_now", return_value={"Mode": {"GONE": 0}}):
        recorded = Recorded(tmp_path)
        bench = Bench()
        bench.hold(1000, 0.5, **PARKED)
        hold(recorded, bench, 1000, 0.5, **PARKED)
        recorded.close()
    summary = replayed(tmp_path)
    assert "another release" in summary["warnings"][0]
    assert summary["charge_out_ah"] == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("version", range(1, file_format.VERSION + 1))
def test_every_released_format_opens_whole(version):
    """Each was written by `drain`, and is never written again."""
    summary = replayed(FORMATS / f"{version}.emsrec")
    assert summary["recording"]["steps"] == 2000
    assert summary["recording"]["vehicle_id"] == "bus-417"
    assert summary["charge_out_ah"] == pytest.approx(5, abs=0.01)
    assert (summary["voltage_v"], summary["temp_c"], summary["power_mode"]) == (24.8, 20, 4)
    assert not [warning for warning in summary["warnings"] if "damaged" in warning]


@pytest.mark.parametrize(
    "failure",
    [
        patch("shutil.disk_usage", return_value=shutil.disk_usage("/")._replace(free=0)),
        patch("emsd.common.recording.writer.records_block", side_effect=ValueError),
    ],
    ids=["a full disk", "an unforeseen error"],
)
def test_a_failure_is_reported_and_recording_resumes(tmp_path, failure):
    recorded, bench = Recorded(tmp_path), Bench()
    hold(recorded, bench, 20, 0.5, **PARKED)
    with failure:
        hold(recorded, bench, 20, 0.5, **PARKED)
    assert recorded.health[-1] is False
    hold(recorded, bench, 20, 0.5, **PARKED)
    recorded.close()
    assert recorded.health[-1] is True
    summary = replayed(tmp_path)
    assert summary["recording"]["differing_steps"] == 0
    assert summary["charge_out_ah"] == pytest.approx(18 * 60 / 3600, abs=0.005)


def test_files_that_are_fetched_meanwhile_do_no_harm(tmp_path):
    folder = tmp_path / "recordings"
    recorded, bench = Recorded(folder), Bench()
    hold(recorded, bench, 20, 0.5, **PARKED)
    folder.rename(tmp_path / "fetched")
    hold(recorded, bench, 20, 0.5, **PARKED)
    recorded.close()
    assert all(recorded.health)
    assert replayed(tmp_path / "fetched", folder)["recording"]["steps"] == 79


def test_numbers_go_on_after_a_restart(tmp_path):
    RotatingDirectory(tmp_path, 1000).begin(1.8e9, "", b"first")
    assert (
        RotatingDirectory(tmp_path, 1000).begin(0, "", b"next").name
        == "000002-19700101T000000Z.emsrec"
    )


def test_it_holds_nothing_about_the_broker_or_the_ports():
    toml = 'mqtt.username = "fleet-user"\ncan.options.password = "hunter2"'
    block = config_block(vehicle("bus-24v", toml))
    ((_, content),) = file_format.read_blocks(io.BytesIO(file_format.file_start() + block))
    assert json.loads(content)["settings"]["battery"]["capacity_ah"] == 225
    assert b"fleet-user" not in content
    assert b"hunter2" not in content


def test_tune_reads_a_recorded_test(tmp_path):
    scenario = SCENARIOS["binary-test"]
    scenario = replace(
        scenario, phases=(*scenario.phases[:2], replace(scenario.phases[2], duration_s=50, row_s=1))
    )
    Recorded(tmp_path, toml='regulator.tuning = "binary-test"').simulate(scenario)
    assert emsd("tune", tmp_path, "--json").json["regulator"]["gain"] == pytest.approx(1, abs=0.1)


def test_mistakes_are_named(start, tmp_path, write):
    log = write("time_s,voltage_v\n0,12\n", "log.csv")
    assert "holds no test" in emsd("tune", start[0]).stderr
    assert "holds no recording" in emsd("replay", tmp_path).stderr
    assert "apart" in emsd("replay", start[0], log).stderr
    assert emsd("replay", log).status == 2
