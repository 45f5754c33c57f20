"""Restarts, reloads, parking and systemd, with the unmodified daemon."""

import gzip
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from emsd.common.storage.format import VERSION
from emsd.tools.demo.processes import python_module
from tests.live.conftest import NO_PORTS
from tests.live.test_can_port import IGNITION_ON, KEY_OUT, REQUEST, Adapter
from tests.live.test_process import OFFLINE
from tests.live.test_regulation import first
from tests.support import emsd

IMPATIENT = """parking.flag_file = "may-power-down"
parking.budget_wh = 0.05
parking.gateway_w = 60
parking.least_awake_s = 0
sensor.standby_period_s = 2"""


def saved(testbed):
    with suppress(FileNotFoundError):
        return json.loads(gzip.decompress((testbed.folder / "state/state.json.gz").read_bytes()))
    return {"core": {"cranks": {"count": 0}}}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_state_outlives_the_process(testbed, mqtt_port, subscribe, number):
    before = subscribe(mqtt_port)
    ports = testbed.start_vehicle("start")
    testbed.start_daemon(["bus-24v"], ports, mqtt_port)
    testbed.wait_for(
        lambda: saved(testbed)["core"]["cranks"]["count"] and before.state["crank_count"]
    )
    daemon = testbed.processes.pop("daemon")
    daemon.send_signal(number)
    daemon.wait(60)
    testbed.wait_for(lambda: before.status[-1] == "offline")
    old, after = before.state, subscribe(mqtt_port)
    testbed.start_daemon(["bus-24v"], ports, mqtt_port)
    testbed.wait_for(lambda: after.states)
    assert after.state["soc_pct"] == pytest.approx(old["soc_pct"], abs=1)
    assert after.state["crank_count"] == 1
    assert not [event for event in after.events if event["event"] == "crank"]


def test_a_second_daemon_and_reset_battery_are_refused(testbed):
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    testbed.wait_for(lambda: "sensor mode" in testbed.output("daemon"))
    config = testbed.folder / "emsd.toml"
    command = python_module("emsd", "run", "-c", config)
    second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert second.returncode == 1
    assert "another emsd is using" in second.stderr
    assert "Traceback" not in second.stderr
    assert "systemctl stop emsd" in emsd("reset-battery", "-c", config).stderr


def test_a_disk_that_takes_nothing_is_one_fault_and_control_goes_on(testbed):
    (testbed.folder / "state").write_text("a file, where the directory should be")
    testbed.start_daemon(
        ["bus-24v"], testbed.start_vehicle("start"), None, "state.save_period_s = 1"
    )
    first(testbed.truth(), lambda row: float(row["request_v"] or 0) > 28.7)
    log = testbed.output("daemon")
    assert log.count("fault storage_failed") == log.count("WARNING cannot save") == 1
    (testbed.folder / "state").unlink()
    testbed.wait_for(lambda: "fault storage_failed: Cleared" in testbed.output("daemon"))
    assert saved(testbed)["version"] == VERSION


def reload(testbed, toml, then_logged):
    config = testbed.folder / "emsd.toml"
    config.write_text(config.read_text().partition("# edited")[0] + f"# edited\n{toml}\n")
    count = testbed.output("daemon").count(then_logged)
    testbed.processes["daemon"].send_signal(signal.SIGHUP)
    testbed.wait_for(lambda: testbed.output("daemon").count(then_logged) > count)


def test_a_reload_applies_what_it_can_and_a_bad_file_changes_nothing(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("hot-climate"), mqtt_port)
    testbed.wait_for(lambda: dashboard.state.get("engine_rpm") == 650)

    reload(testbed, "generator.target_v = 27.8\ncan.request.period_s = 0.02", "reload refused")
    assert "restart is needed for can.request.period_s" in testbed.output("daemon")
    reload(
        testbed, 'generator.target_v = 27.8\nlin.schedule = "Slow"', "reloaded: generator.target_v"
    )
    testbed.wait_for(lambda: "a restart is needed for lin.schedule" in testbed.output("daemon"))
    testbed.wait_for(lambda: abs(dashboard.state["voltage_v"] - 27.8) < 0.11)

    reload(testbed, "generator.target_v = 14,4", "reload refused")
    assert "generator.target_v = 14,4" in testbed.output("daemon")
    testbed.wait_for(lambda: "config_rejected" in dashboard.state["faults"])
    assert dashboard.state["target_v"] == 27.8
    reload(testbed, "", "reloaded: generator.target_v")
    testbed.wait_for(lambda: "config_rejected" not in dashboard.state["faults"])
    assert dashboard.state["target_v"] == 28.33


def test_bus_activity_wakes_it_for_the_crank_and_can_falls_silent_again(
    testbed, mqtt_port, subscribe
):
    dashboard = subscribe(mqtt_port)
    toml = "parking.run_on_s = 1\nsensor.standby_delay_s = 3"
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("errand"), mqtt_port, toml)
    truth = testbed.truth()
    assert first(truth, lambda row: float(row["time_s"]) > 9.5)["other_frames"] == "0"
    assert "sensor mode 1" in testbed.output("daemon")
    first(truth, lambda row: row["phase"] == "engine running")
    first(truth, lambda row: row["phase"] == "key out")
    asleep = first(truth, lambda row: row["sensor_asleep"] == "1")
    later = first(truth, lambda row: float(row["time_s"]) > float(asleep["time_s"]) + 3)
    assert asleep["pwm_raw"] == "63"
    for counter in ("other_frames", "good_requests", "lin_responses"):
        assert int(later[counter]) == int(asleep[counter]) > 0
    (crank,) = [event for event in dashboard.events if event["event"] == "crank"]
    assert crank["success"]
    assert crank["peak_current_a"] > 500


def test_the_power_down_signal_follows_a_save(testbed, mqtt_port, subscribe):
    dashboard, flag = subscribe(mqtt_port), testbed.folder / "may-power-down"
    flag.touch()
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("errand"), mqtt_port, IMPATIENT)
    for exists in (False, True):
        testbed.wait_for(lambda exists=exists: flag.exists() == exists)
    assert saved(testbed)["core"]["estimates"]["started"]
    testbed.wait_for(lambda: not flag.exists())

    def reported():
        return [event["allowed"] for event in dashboard.events if event["event"] == "power_down"]

    testbed.wait_for(lambda: reported()[:2] == [True, False])
    assert any(state["may_power_down"] for state in dashboard.states)


@pytest.fixture
def systemd(testbed, monkeypatch):
    pytest.importorskip("systemd.daemon", reason="the systemd extra is not installed")
    monkeypatch.setenv("NOTIFY_SOCKET", str(testbed.folder / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "600000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(os.environ["NOTIFY_SOCKET"])
        listener.settimeout(60)
        yield iter(lambda: listener.recv(1000).decode(), None)


def test_systemd_receives_ready_a_status_the_watchdog_a_reload_and_the_stop(testbed, systemd):
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    assert next(systemd).startswith("READY=1\nSTATUS=monitor (listen_only)")
    assert "WATCHDOG=1" in next(message for message in systemd if "faults: can_down" in message)
    testbed.processes["daemon"].send_signal(signal.SIGHUP)
    for wanted in ("RELOADING=1", "READY=1"):
        assert wanted in systemd
    testbed.processes["daemon"].terminate()
    assert "STOPPING=1" in systemd


def test_a_live_event_loop_with_a_dead_tick_does_not_feed_the_watchdog(testbed, systemd, write):
    config = write(OFFLINE)
    program = Path(
        write(
            "from emsd.daemon.tick_loop import TickLoop\n"
            "TickLoop.start_ticking = lambda *_: None\n"
            "from emsd.cli.main import main; main()",
            "no_tick.py",
        )
    )
    testbed.start("daemon", [python_module("emsd")[0], str(program), "run", "-c", config])
    next(systemd)
    next(message for message in systemd if "WATCHDOG" not in message)
    assert not any("WATCHDOG" in next(systemd) for _ in range(10))


def test_a_reload_in_standby_moves_the_next_sample(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("sensor-modes"), mqtt_port)
    testbed.wait_for(lambda: dashboard.state.get("sensor_mode") == 1)
    reload(testbed, "sensor.standby_period_s = 2", "a step every 2 s")


def test_a_library_that_prints_does_not_spoil_a_reload(testbed, write, monkeypatch):
    noisy = Path(write("print('hello', flush=True)", "noisy/sitecustomize.py"))
    monkeypatch.setenv("PYTHONPATH", str(noisy.parent))
    testbed.start_daemon(["bus-24v"], NO_PORTS, None)
    testbed.wait_for(lambda: "sensor mode" in testbed.output("daemon"))
    reload(testbed, "generator.target_v = 27.8", "reloaded: generator.target_v")
    assert testbed.output("daemon").count("hello") == 3  # the daemon, and a child for each load


def test_the_key_withdraws_the_power_down_signal_during_a_save(testbed, write):
    program = write(
        f"""import os, time
from emsd.daemon.state_store import StateStore
from emsd.daemon import disk_job
disk_job.OVERDUE_S = 1000
def hang(*_):
    while os.path.exists({str(testbed.folder / "hang")!r}):
        time.sleep(0.02)
StateStore._write = hang
from emsd.cli.main import main; main()""",
        "slow_disk.py",
    )
    testbed.daemon_command = [sys.executable, program]
    adapter, flag = Adapter(link := testbed.folder / "adapter"), testbed.folder / "may-power-down"
    testbed.start_daemon(["bus-24v-no-sensor"], NO_PORTS | {"can_channel": link}, None, IMPATIENT)
    testbed.wait_for(lambda: adapter.receives(b"O\r", KEY_OUT) and flag.exists())
    (testbed.folder / "hang").touch()
    testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON) and not flag.exists())
    (testbed.folder / "hang").unlink()
