"""The doctor's checks of ports, directories and permissions."""

import json
import os
import pwd
import signal
import sys
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import can
import pytest

from emsd.daemon.can_port import CanPort
from emsd.tools.commissioning import gateway_checks, listening
from emsd.tools.demo.processes import child
from emsd.tools.simulator.live import Pty
from tests.support import emsd

pytestmark = pytest.mark.usefixtures("unit_socket")
VIRTUAL = 'can.interface = "virtual"'


@pytest.fixture
def doctor(write):
    def checks(*lines, profile="monitor"):
        head = f'extends = "{profile}"\nmqtt.enabled = false\nstate.directory = "state"\n'
        result = emsd("doctor", "-c", write(head + "\n".join(lines)), "--json", "--duration", 0.05)
        answer = json.loads(result.stdout)
        assert (result.status, answer["ok"]) == (1, False)
        return {check["subject"]: check for check in answer["checks"]}

    return checks


@pytest.fixture
def pty():
    opened = Pty()
    yield opened
    opened.close()


def slcan(channel):
    return f'can = {{ interface = "slcan", channel = "{channel}" }}'


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('can.channel = "nonexistent0"', "no_port"),
        (slcan("/nonexistent/can@115200"), "no_port"),
        (slcan(__file__), "no_port"),
        (slcan("/nonexistent/can").replace("/nonexistent/", "nonexistent-"), "port_failed"),
        (VIRTUAL, "bus_silent"),
    ],
)
def test_a_can_port_that_gives_nothing(doctor, line, cause):
    assert doctor(line)["can"]["cause"] == cause


def test_a_port_or_directory_that_this_user_may_not_use(doctor, pty, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may use anything
    checks = doctor(slcan(pty.path))
    assert checks["can"]["cause"] == checks["state"]["cause"] == "no_permission"


def test_a_port_that_another_process_holds_is_not_touched(doctor, pty, tmp_path):
    code = f"import signal; port = open({pty.path!r}); print(flush=True); signal.pause()"
    with child([sys.executable, "-c", code], tmp_path / "log") as process:
        while not (tmp_path / "log").stat().st_size:
            assert process.poll() is None
        found = doctor(slcan(pty.path))["can"]
    assert found["cause"] == "port_busy"
    assert f"pid {process.pid}" in found["message"]
    assert pty.read() == b""


def test_an_adapter_is_opened_listening_whatever_the_config_says(doctor, pty):
    options = "options.listen_only = false, bitrate = 250000 }"
    doctor(slcan(pty.path).replace(" }", f", {options}"), profile="bus-24v-no-sensor")
    # It answers nothing, so it is asked to listen in both dialects.
    assert pty.read().split() == b"C S5 C V L M1 O C M0".split()


def test_no_interface_is_given_a_frame_even_if_the_doctors_port_is_asked_to_send(
    doctor, monkeypatch
):
    polls, poll = [], CanPort.poll

    def poll_and_send(port, now_s):
        polls.append(now_s)
        port.send(can.Message(arbitration_id=1))
        poll(port, now_s)

    monkeypatch.setattr(CanPort, "poll", poll_and_send)
    with can.Bus("can0", "virtual", ignore_config=True) as other:
        doctor(VIRTUAL, profile="bus-24v-no-sensor")
        assert polls
        assert other.recv(0) is None


def test_an_adapter_that_hangs_its_driver_is_named(doctor, monkeypatch):
    monkeypatch.setattr(listening, "MAX_OPEN_S", 0.05)
    monkeypatch.setattr(can, "Bus", lambda **_: ended.wait())
    ended = Event()
    try:
        assert "has not opened" in doctor(VIRTUAL)["can"]["message"]
    finally:
        ended.set()


def test_ctrl_c_ends_the_listening_and_the_report_still_comes(doctor, pty, monkeypatch):
    monkeypatch.setattr(CanPort, "poll", lambda *_: signal.raise_signal(signal.SIGINT))
    assert doctor(slcan(pty.path))["can"]["cause"] == "bus_silent"
    assert pty.read().split()[-2:] == [b"C", b"M0"]


def test_the_state_directory_is_looked_at_and_left_as_it_is(doctor, tmp_path):
    state = tmp_path / "state"
    assert "will be created" in doctor(VIRTUAL)["state"]["message"]
    state.write_text("")
    assert doctor(VIRTUAL)["state"]["cause"] == "not_a_directory"
    state.unlink()
    state.mkdir()
    saved = state / "state.json.gz"
    saved.write_text("damaged")
    assert doctor(VIRTUAL)["state"]["cause"] == "state_unreadable"
    saved.write_bytes((Path(__file__).parents[1] / "storage/formats/1.json.gz").read_bytes())
    before = state.stat().st_mtime_ns, saved.read_bytes()
    assert doctor(VIRTUAL, "battery.capacity_ah = 33")["state"]["cause"] == "other_battery"
    assert (state.stat().st_mtime_ns, saved.read_bytes()) == before


def test_what_the_units_user_cannot_open_is_named(doctor, tmp_path, monkeypatch, write):
    me = pwd.getpwuid(os.getuid())
    monkeypatch.setattr(gateway_checks, "CONFIG_DIR", tmp_path)
    monkeypatch.setattr(gateway_checks, "STATE_DIR", tmp_path / "state")
    monkeypatch.setattr(gateway_checks, "USER", me.pw_name)
    monkeypatch.setattr("grp.getgrnam", lambda _: SimpleNamespace(gr_gid=me.pw_gid))
    monkeypatch.setattr(gateway_checks, "HIDDEN", [tmp_path / "home"])
    assert doctor(VIRTUAL)["service"]["status"] == "ok"
    line = 'lin.ldf = "{}"'.format
    assert doctor(VIRTUAL, line(write("", "home/a.ldf")))["service"]["cause"] == "hidden_from_unit"
    closed = write("", "closed.ldf")
    Path(closed).chmod(0o044)
    assert "may not open lin.ldf" in doctor(VIRTUAL, line(closed))["service"]["message"]
    recorder = 'recorder = {{ enabled = true, directory = "{}" }}'.format
    assert doctor(VIRTUAL, recorder("elsewhere"))["service"]["cause"] == "outside_sandbox"
    (tmp_path / "state/theirs").mkdir(0o555, parents=True)
    assert "chown" in doctor(VIRTUAL, recorder("state/theirs"))["service"]["message"]


@pytest.mark.parametrize(("free_mb", "cause"), [(0, "disk_full"), (99, "disk_small"), (501, None)])
def test_the_recorder_needs_room(doctor, monkeypatch, free_mb, cause):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free_mb * 1e6))
    assert doctor(VIRTUAL, "recorder.enabled = true")["recorder"]["cause"] == cause
