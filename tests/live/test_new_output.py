"""The worked example of docs/changing/adding-an-output.md, added to a copy of the package."""

import re
import select
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from emsd.tools.demo.processes import python_module
from tests.live.test_can_port import IGNITION_ON, KEY_OUT, REQUEST, Adapter
from tests.support import REPOSITORY

GUIDE = REPOSITORY / "docs/changing/adding-an-output.md"
SECTION, FIELD, MODULE, CONFIG = re.findall(r"```\w+\n(.*?)```", GUIDE.read_text(), re.DOTALL)
STATUS_FRAME = b"T18FF5227"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Only the guide's steps are applied. A second section serves the test of two outputs."""
    root = tmp_path_factory.mktemp("package")
    for name in ("emsd", "config", "dbc"):
        shutil.copytree(REPOSITORY / name, root / name)
    common = root / "emsd/common"
    (common / "outputs/bench_supply.py").write_text(MODULE)
    with (common / "config/output_settings.py").open("a") as file:
        file.write(SECTION)
    settings = common / "config/settings.py"
    head, line, rest = settings.read_text().partition("class Settings(Section):\n")
    imported = "from emsd.common.config.output_settings import BenchSupply\n"
    fields = FIELD + FIELD.replace("bench_supply", "second")
    settings.write_text(head + imported + line + fields + rest)
    return root


@pytest.fixture(autouse=True)
def with_the_copy(package, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(package))


def test_the_daemon_drives_a_new_output_with_an_expiry_and_releases_it(testbed, stack, monkeypatch):
    monkeypatch.chdir(testbed.folder)
    supply = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    supply.bind("supply.sock")
    adapter, lines = Adapter(link := testbed.folder / "adapter"), []
    Path("guide.toml").write_text(CONFIG)
    testbed.start_daemon(["guide.toml"], {"can_channel": link, "lin_port": "unused"}, None)

    def last_line(frame=b""):
        adapter.receives(b"", frame)
        while select.select([supply], [], [], 0)[0]:
            lines.append(supply.recv(100).decode())
        return lines[-1] if lines else ""

    testbed.wait_for(lambda: adapter.receives(b"O\r"))
    began_s = time.monotonic()
    testbed.wait_for(lambda: last_line(IGNITION_ON) and STATUS_FRAME in adapter.received)
    volts, expires_s = lines[0].split(" V until ")
    assert float(volts) == pytest.approx(28.325, abs=0.01)
    assert began_s + 0.449 < float(expires_s) < time.monotonic() + 0.451
    testbed.wait_for(lambda: last_line(KEY_OUT) == "off")

    Path("guide.toml").write_text(f"{CONFIG}period_s = 0.1")
    testbed.processes["daemon"].send_signal(signal.SIGHUP)
    testbed.wait_for(
        lambda: "restart is needed for bench_supply.period_s" in testbed.output("daemon")
    )

    testbed.wait_for(lambda: "until" in last_line(IGNITION_ON))
    daemon = testbed.processes.pop("daemon")
    daemon.terminate()
    testbed.wait_for(lambda: last_line() == "off")
    assert daemon.wait(60) == 0
    assert not adapter.receives(REQUEST)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("socket = false", "bench_supply.socket"),
        ('socket = "s"\nperiod_s = 9', "from 0.005 to 1"),
        ('socket = "s"\n[second]\nenabled = true', "only one output"),
        ("[can]\nlisten_only = true", "listens only"),
    ],
)
def test_check_knows_the_new_settings(write, toml, message):
    config = write(CONFIG.replace('socket = "supply.sock"', toml))
    result = subprocess.run(python_module("emsd", "check", "-c", config), capture_output=True)
    assert message in (result.stdout + result.stderr).decode()
