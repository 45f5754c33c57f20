"""The daemon where priority is refused, signals come at bad moments, and files change."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from emsd.common.shipped import DBC_DIR
from tests.live.conftest import NO_PORTS
from tests.live.test_lifecycle import reload

# As a kernel with RT_GROUP_SCHED answers, even to root.
REFUSING = """import os
def refuse(*_): raise PermissionError(1, "Operation not permitted")
os.sched_setscheduler = refuse
from emsd.__main__ import main
main()"""


def test_where_priority_is_refused_it_runs_without_and_says_so(testbed, monkeypatch):
    monkeypatch.setenv("EMSD_PRIORITY", "49")
    testbed.daemon_command = [sys.executable, "-c", REFUSING]
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    testbed.wait_for(lambda: "fault can_down" in testbed.output("daemon"))
    assert "real-time priority 49 was refused" in testbed.output("daemon")
    assert testbed.stop("daemon") == 0


def test_where_priority_is_allowed_it_takes_it(testbed, monkeypatch):
    probe = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))"
    if subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode:
        pytest.skip(f"no real-time priority here: {resource.getrlimit(resource.RLIMIT_RTPRIO)}")
    monkeypatch.setenv("EMSD_PRIORITY", "2")
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    testbed.wait_for(lambda: "listening only" in testbed.output("daemon"))
    assert os.sched_getscheduler(testbed.processes["daemon"].pid) == os.SCHED_FIFO


def blocks_sighup(pid):
    with Path(f"/proc/{pid}/status").open() as status:
        (mask,) = (int(line.split()[1], 16) for line in status if line.startswith("SigBlk"))
    return mask >> signal.SIGHUP - 1 & 1


def test_a_sighup_is_safe_from_the_first_import_to_the_exit_and_in_the_reloads_child(testbed):
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    daemon = testbed.processes["daemon"]

    def hang_up():
        for process in psutil.Process(daemon.pid).children():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGHUP)
        daemon.send_signal(signal.SIGHUP)
        return "reloaded" in testbed.output("daemon")

    testbed.wait_for(lambda: blocks_sighup(daemon.pid) or testbed.output("daemon"))
    testbed.wait_for(hang_up)
    del testbed.processes["daemon"]
    daemon.terminate()
    while daemon.poll() is None:
        daemon.send_signal(signal.SIGHUP)
        os.sched_yield()
    assert daemon.returncode == 0
    assert "refused" not in testbed.output("daemon")


def test_a_reload_notices_an_edited_dbc_or_ldf(testbed):
    dbc, ldf = testbed.folder / "own.dbc", testbed.folder / "own.ldf"
    dbc.write_text((DBC_DIR / "emsd.dbc").read_text())
    ldf.write_text((DBC_DIR / "reference-sensor.ldf").read_text())
    testbed.start_daemon(["bus-24v"], NO_PORTS, None, 'can.dbc = "own.dbc"\nlin.ldf = "own.ldf"\n')
    testbed.wait_for(lambda: "fault can_down" in testbed.output("daemon"))

    ldf.write_text(ldf.read_text().replace("0.005, 0,", "0.004, 0,"))
    reload(testbed, "", f"a restart is needed for lin.ldf (the content of {ldf})")
    assert "refused" not in testbed.output("daemon")
    # The request's codes would no longer be those that the new limits were checked against.
    dbc.write_text(dbc.read_text().replace("(1.666666666666667,0)", "(2,0)"))
    reload(testbed, "generator.max_request_v = 30", "reload refused")
    assert f"can.dbc (the content of {dbc})" in testbed.output("daemon")
