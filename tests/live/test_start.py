"""The daemon's start: from the cache or not, and without the libraries that it must not need."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from emsd.__main__ import plain_run_options
from emsd.cli.daemon import run
from emsd.tools.demo.processes import python_module
from tests.live.conftest import NO_PORTS
from tests.live.test_can_port import IGNITION_ON, REQUEST, Adapter
from tests.live.test_lifecycle import reload
from tests.live.test_process import is_running

NOT_IN_THE_DAEMON = {
    "cantools", "click", "crccheck", "lark", "ldfparser", "numpy", "pydantic", "pydantic_core",
    "rich", "can.io", "emsd.cli", "emsd.tools", "emsd.fleet", "emsd.common.vehicle",
}  # fmt: skip
LISTING_MODULES = """import atexit, sys
atexit.register(lambda: print("modules:", *(name for name in sys.modules if sys.modules[name])))
from emsd.__main__ import main
main()"""
# A shell's background job inherits an ignored SIGINT.
INTERRUPTIBLE = """import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from emsd.__main__ import main
main()"""


def start_again(testbed):
    command = [*testbed.daemon_command, "run", "-c", str(testbed.folder / "emsd.toml")]
    testbed.start("daemon", command)


@pytest.mark.parametrize("output", [[], ["lin-alternator"], ["gm-pwm-pin"]], ids=str)
def test_the_daemon_loads_no_parser_from_its_start_to_its_end(testbed, mqtt_port, output):
    testbed.daemon_command = [sys.executable, "-c", LISTING_MODULES]
    toml = "recorder.enabled = true\nmqtt.home_assistant = true\n"
    toml += 'pwm_pin.chip = "none"\n' * (output == ["gm-pwm-pin"])
    toml += 'lin.ports.alternator.port = "none"\n' * (output == ["lin-alternator"])
    testbed.start_daemon(["car-12v", *output], NO_PORTS, mqtt_port, toml)
    testbed.wait_for(lambda: ": connected" in testbed.output("daemon"))
    reload(testbed, "", "reloaded")
    assert testbed.stop("daemon") == 0
    modules = set(testbed.output("daemon").partition("modules:")[2].split())
    assert "emsd.daemon.daemon" in modules
    assert not modules & NOT_IN_THE_DAEMON


def test_a_cached_start_logs_the_same_warnings_and_sends_the_same_request(testbed):
    def first_request(adapter, origin):
        testbed.wait_for(lambda: adapter.receives(b"O\r"))
        testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))
        assert testbed.stop("daemon") == 0
        log = testbed.output("daemon")
        assert f"config: {origin}" in log
        assert "lin.port" in log.partition("WARNING")[2]
        return adapter.received.partition(REQUEST)[2][:17]

    adapter = Adapter(link := testbed.folder / "adapter")
    testbed.start_daemon(["bus-24v-no-sensor"], {"can_channel": link, "lin_port": "unused"}, None)
    uncached = first_request(adapter, "validated")
    adapter = Adapter(link)
    start_again(testbed)
    assert first_request(adapter, "from the cache") == uncached


def test_a_reload_fills_the_cache_for_the_next_start(testbed):
    testbed.start_daemon(["monitor"], NO_PORTS, None)
    testbed.wait_for(lambda: "sensor mode" in testbed.output("daemon"))
    reload(testbed, "engine.running_rpm = 500", "reloaded: engine.running_rpm")
    assert testbed.stop("daemon") == 0
    start_again(testbed)
    testbed.wait_for(lambda: "config: " in testbed.output("daemon"))
    assert "config: from the cache" in testbed.output("daemon")


def test_ctrl_c_during_the_validation_ends_the_child_too(testbed, stack):
    testbed.daemon_command = [sys.executable, "-c", INTERRUPTIBLE]
    testbed.start_daemon(["car-12v"], NO_PORTS, None)
    daemon = psutil.Process(testbed.processes["daemon"].pid)
    testbed.wait_for(lambda: any("emsd.daemon.config" in c.cmdline() for c in daemon.children()))
    (child,) = daemon.children()
    child.suspend()
    stack.callback(lambda: child.is_running() and is_running(child.pid) and child.kill())
    testbed.wait_for(lambda: daemon.status() == psutil.STATUS_SLEEPING)
    daemon.send_signal(signal.SIGINT)
    assert testbed.processes.pop("daemon").wait(60) == 1
    assert testbed.output("daemon") == "Aborted!\n"
    testbed.wait_for(lambda: not is_running(child.pid))


@pytest.mark.parametrize(
    ("line", "variable", "is_plain"),
    [
        ("run -c a.toml", "", True),
        ("run --config a.toml", "49", True),
        ("run -c a.toml --priority 7", "49", True),
        ("run -c --help", "", True),
        ("run -c a.toml", "100", False),
        ("run -c a.toml --priority high", "", False),
        ("run -c a.toml --priority", "", False),
        ("run -c a.toml --help", "", False),
        ("run --config=a.toml", "", False),
        ("run -c", "", False),
        ("run", "", False),
        ("check -c a.toml", "", False),
        ("", "", False),
    ],
)
def test_a_plain_command_line_means_what_it_means_to_click(monkeypatch, line, variable, is_plain):
    monkeypatch.setenv("EMSD_PRIORITY", variable)
    expected = None
    if is_plain:
        options = run.make_context("run", line.split()[1:]).params
        expected = options["config"], options["priority"]
    assert plain_run_options(line.split()) == expected


def test_a_gateways_commands_need_no_numpy(testbed, write, monkeypatch):
    """The site module hides it, so that it is missing in the daemon's child too."""
    site = Path(write("import sys; sys.modules['numpy'] = None", "site/sitecustomize.py")).parent
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), *sys.path]))
    assert subprocess.run([sys.executable, "-c", "import numpy"], capture_output=True).returncode

    def emsd(*arguments, status=0):
        result = subprocess.run(python_module("emsd", *arguments), capture_output=True, text=True)
        assert (result.returncode, "Traceback" in result.stderr) == (status, False), result.stderr
        return result.stdout

    first, config = testbed.folder / "first.toml", testbed.folder / "emsd.toml"
    emsd("init", first, "-p", "bus-24v", "--no-mqtt")
    assert "is valid" in emsd("check", "-c", first, "--show")
    assert json.loads(emsd("schema"))["title"] == "emsd config"

    ports = testbed.start_vehicle("start")
    testbed.start_daemon(["bus-24v"], ports, None, "recorder.enabled = true")
    testbed.wait_for(lambda: "crank: " in testbed.output("daemon"))
    assert json.loads(emsd("status", "-c", config, "--json"))["crank_count"] == 1
    assert testbed.stop("daemon") == 0
    assert "steps match" in emsd("replay", testbed.folder / "state/recordings")
    assert "new battery" in emsd("reset-battery", "-c", config)

    doctor = python_module("emsd", "doctor", "-c", config, "--duration", "2", "--json")
    inputs = json.loads(subprocess.run(doctor, capture_output=True).stdout)["inputs"]
    assert any(one["status"] == "ok" for one in inputs)
