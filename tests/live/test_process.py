import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from emsd.tools.demo.processes import python_module
from tests.support import emsd

OFFLINE = """extends = "monitor"
can = { interface = "virtual", channel = "none" }
mqtt.enabled = false
state.enabled = false
"""


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_an_unexpected_exception_in_the_tick_ends_the_process(write):
    broken = (
        "from emsd.daemon.timing import Pacer; due = Pacer.due; calls = iter(range(2))\n"
        "Pacer.due = lambda *arguments: due(*arguments) if next(calls, 9) < 9 else 1 / 0\n"
        "from emsd.cli.main import main; main()"
    )
    result = run_python(broken, "run", "-c", write(OFFLINE))
    assert result.returncode == 1
    assert "ZeroDivisionError" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status"), [(["run"], 2), (["fly"], 2), (["run", "-c", "none.toml"], 78)]
)
def test_exit_statuses(arguments, status):
    result = emsd(*arguments)
    assert (result.status, result.stdout) == (status, "")


def test_under_systemd_without_the_extra_it_says_so(write, monkeypatch, tmp_path):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setitem(sys.modules, "systemd.daemon", None)
    result = emsd("run", "-c", write(OFFLINE))
    assert result.status == 78
    assert "systemd extra" in result.stderr


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def children(pid):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
    return found


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_the_demo_leaves_nothing_running(testbed, monkeypatch, number, status):
    monkeypatch.setenv("TMPDIR", str(testbed.folder))
    testbed.start("demo", python_module("emsd", "demo"))
    testbed.wait_for(lambda: "ignition on" in testbed.output("demo"))
    demo = testbed.processes.pop("demo")
    started = children(demo.pid)
    assert len(started) == 4
    demo.send_signal(number)
    assert demo.wait(60) == status
    testbed.wait_for(lambda: not any(map(is_running, started)))


def test_the_demo_shows_the_start_the_drop_and_the_recovery():
    command = python_module("emsd", "demo", "--duration", "8")
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    before, _, after = shown.partition("air conditioning on\n")
    assert "cranking" in before
    assert re.search(
        r"^Dashboard: http://127\.0\.0\.1:\d+/#vehicle=demo-bus$", before, re.MULTILINE
    )
    volts = [float(found) for found in re.findall(r"([\d.]+) V  [.#]", after)]
    assert min(volts) < 28.33 - 0.4
    assert volts[-1] == pytest.approx(28.33, abs=0.25)
    assert "startup, SOC" in shown
