"""Each output, from the unmodified daemon to its simulated receiver."""

import json
import re
import signal
import subprocess
from collections import deque
from statistics import fmean

import psutil
import pytest

from emsd.tools.demo.processes import python_module
from tests.live.test_can_port import IGNITION_ON, REQUEST, Adapter
from tests.live.test_regulation import first
from tests.outputs.support import guide_example
from tests.support import REPOSITORY, emsd

pytestmark = pytest.mark.slow

CAR = 'extends = ["car-12v", "%s"]\ngenerator.target_v = 14.6\nmodes.stop_start = false\n'
BUS = 'extends = ["bus-24v", "%s"]\ngenerator.target_v = 29\n'
CONFIGS = {
    "altc": BUS % "j1939-alternator",
    "lin": CAR % "lin-alternator",
    "lin-8bit": CAR % "lin-alternator" + 'lin.ports.alternator.ldf = "lin-alternator-8bit.ldf"',
    "pin": CAR % "gm-pwm-pin",
    "0x351": guide_example("ChargeLimits").replace("[generator]", "[generator]\ntarget_v = 29"),
}


class Rehearsal:
    """`emsd sim --live -c FILE`, with its commands on a pipe."""

    def __init__(self, testbed, stack, toml):
        self.testbed, folder = testbed, testbed.folder
        (folder / "own.toml").write_text(toml)
        self.config = folder / "rehearsal.toml"
        command = python_module("emsd", "sim", "--live", "-c", folder / "own.toml")
        self._vehicle = subprocess.Popen(
            [*command, "--out", folder / "truth.csv"],
            stdin=subprocess.PIPE,
            stdout=stack.enter_context(self.config.open("w")),
            stderr=stack.enter_context((folder / "vehicle").open("w")),
        )
        stack.callback(self._vehicle.communicate, b"quit\n", 60)
        testbed.processes["vehicle"] = self._vehicle
        testbed.wait_for(lambda: "Type a command" in testbed.output("vehicle"))
        self.config.write_text(self.config.read_text() + "[mqtt]\nenabled = false\n")
        self.truth = testbed.truth()

    def type(self, *commands):
        self._vehicle.stdin.write("".join(f"{line}\n" for line in commands).encode())
        self._vehicle.stdin.flush()

    def start_daemon(self):
        self.testbed.start("daemon", python_module("emsd", "run", "-c", self.config))
        return self.testbed.processes["daemon"]

    def doctor(self):
        command = python_module("emsd", "doctor", "-c", self.config, "--duration", "3", "--json")
        return json.loads(subprocess.run(command, capture_output=True).stdout)

    def await_voltage(self, wanted_v, within_v):
        """The battery's mean over two seconds, under the large load."""
        window = deque(maxlen=20)

        def reached(row):
            window.append(float(row["true_voltage_v"]))
            loaded = float(row["true_load_a"]) > 40 and len(window) == window.maxlen
            return loaded and abs(fmean(window) - wanted_v) < within_v

        return first(self.truth, reached)

    def await_fallback(self, default_v):
        """The alternator's own voltage, less the cable's drop."""
        return first(self.truth, lambda row: float(row["true_voltage_v"]) < default_v - 0.1)


@pytest.fixture
def rehearse(testbed, stack):
    return lambda toml: Rehearsal(testbed, stack, toml)


@pytest.mark.timeout(400)
@pytest.mark.parametrize("name", CONFIGS)
def test_an_output_cancels_the_drop_and_falls_back_however_the_daemon_ends(testbed, rehearse, name):
    rehearsal = rehearse(CONFIGS[name])
    target_v, default_v = (29, 28.325) if "= 29" in CONFIGS[name] else (14.6, 13.8125)
    rehearsal.type("on", "start", "load on")
    for ending in (signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM):
        if ending != signal.SIGTERM:
            daemon = rehearsal.start_daemon()
        # The simulated sensor reads 0.06 to 0.09 V high.
        row = rehearsal.await_voltage(target_v - 0.07, 0.06)
        assert row["bad_requests"] == "0"
        if name == "0x351":
            assert float(row["request_v"]) == target_v
        else:
            assert float(row["request_v"]) > float(row["true_voltage_v"]) + 0.45
        del testbed.processes["daemon"]
        daemon.send_signal(ending)
        rehearsal.await_fallback(default_v)
        if ending == signal.SIGSTOP:
            daemon.send_signal(signal.SIGCONT)
            testbed.processes["daemon"] = daemon
    assert daemon.wait(60) == 0
    assert "fault" not in re.sub(r"fault (tick_overrun|\w+_lost).*", "", testbed.output("daemon"))


def test_the_doctor_and_listen_only_command_no_regulator(testbed, rehearse):
    rehearsal = rehearse(CONFIGS["lin"] + "can.listen_only = true")
    rehearsal.type("on", "start", "load on")
    testbed.wait_for(lambda: "The engine runs" in testbed.output("vehicle"))
    inputs = {one["input"]: one for one in rehearsal.doctor()["inputs"]}
    assert all(one["seen"] for one in inputs.values())
    assert inputs["generator_duty"]["bus"] == "alternator"
    assert inputs["generator_duty"]["value"] > 30
    rehearsal.start_daemon()

    def duty_pct():
        result = emsd("status", "-c", rehearsal.config, "--json")
        return result.status == 0 and result.json["generator_duty_pct"]

    testbed.wait_for(duty_pct)
    assert testbed.stop("daemon") == 0
    rehearsal.type("off")
    assert (
        first(rehearsal.truth, lambda row: row["phase"] == "key out" and float(row["time_s"]) > 3)[
            "good_requests"
        ]
        == "0"
    )


def test_a_vehicles_own_dbc_is_played_from_the_key_out(testbed, rehearse):
    (testbed.folder / "van.dbc").write_text(
        'VERSION ""\nNS_ :\nBS_:\nBU_: A\nBO_ 257 Motor: 8 A\n'
        ' SG_ Speed : 7|16@0+ (0.25,0) [0|0] "rpm" A\n SG_ Key : 16|2@1+ (1,0) [0|0] "" A\n'
        'BO_ 258 Battery: 4 A\n SG_ Page M : 0|8@1+ (1,0) [0|0] "" A\n'
        ' SG_ Volts m1 : 8|16@1+ (1,0) [0|0] "mV" A\n SG_ Drain m2 : 8|16@1- (0.1,0) [0|0] "A" A\n'
    )
    rehearsal = rehearse(
        'extends = "bus-24v-no-sensor"\ncan.dbc = "van.dbc"\n[inputs]\n'
        'engine_speed = { can = "Motor.Speed" }\nbattery_voltage = { can = "Battery.Volts" }\n'
        'battery_current = { can = "Battery.Drain", invert = true }\n'
        'power_mode = { can = "Motor.Key", values = { 0 = 0, 1 = 6, 2 = 7, 3 = 9 } }'
    )
    assert next(rehearsal.truth)["phase"] == "key out"
    rehearsal.type("on")
    values = {one["input"]: one["value"] for one in rehearsal.doctor()["inputs"]}
    assert (values["power_mode"], values["engine_speed"]) == (6, 0)
    assert values["battery_current"] == pytest.approx(-10, abs=0.3)
    assert 24 < values["battery_voltage"] < 25.5
    rehearsal.type("start", "load on")
    rehearsal.start_daemon()
    assert int(rehearsal.await_voltage(28.25, 0.11)["good_requests"]) > 0


@pytest.fixture
def pin(testbed, rehearse, monkeypatch):
    """The pin's enable file, once it pulses, and the process that drives it."""
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(testbed.folder))
    rehearsal = rehearse(CONFIGS["pin"])
    rehearsal.type("on")
    daemon = psutil.Process(rehearsal.start_daemon().pid)
    # 60 % at 128 Hz is GM's 13.8 V.
    first(rehearsal.truth, lambda row: row["pwm_raw"] == "600")
    enable = (testbed.folder / "pwm-enable").resolve()
    assert [int(enable.with_name(n).read_text()) for n in ("period", "duty_cycle")] == [
        7812500,
        4687500,
    ]
    return enable, daemon, daemon.children()[0]


def test_the_unit_switches_the_pin_off_when_every_process_was_killed(testbed, pin):
    enable, daemon, driver = pin
    del testbed.processes["daemon"]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for process in (driver, daemon):
            process.send_signal(number)
    assert enable.read_text() == "1\n"
    doctor = emsd("doctor", "-c", testbed.folder / "rehearsal.toml", "--duration", 1, "--json")
    assert "pin_left_on" in doctor.stdout
    unit = (REPOSITORY / "deploy/emsd.service").read_text()
    command = re.search(r"^ExecStopPost=-(.*)", unit, re.MULTILINE)[1].replace("$$", "$")
    subprocess.run(command, shell=True, check=True)
    assert enable.read_text() == "0\n"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_daemon_replaces_a_pin_driver_that_has_ended_or_hung(testbed, pin, number):
    enable, daemon, driver = pin
    driver.send_signal(number)
    testbed.wait_for(lambda: "connected again" in testbed.output("daemon"))
    testbed.wait_for(lambda: enable.read_text() == "1\n")
    assert not driver.is_running()
    assert len(daemon.children()) == 1


def test_a_missing_pin_is_a_fault_and_the_doctor_names_it(testbed):
    toml = f'pwm_pin.chip = "{testbed.folder}/absent"'
    testbed.start_daemon(
        ["car-12v", "gm-pwm-pin"],
        {"can_channel": "/nonexistent/a", "lin_port": "/nonexistent/b"},
        None,
        toml,
    )
    testbed.wait_for(lambda: "fault output_failed" in testbed.output("daemon"))
    assert "absent/export: No such file" in testbed.output("daemon")
    checks = json.loads(emsd("doctor", "-c", testbed.folder / "emsd.toml", "--json").stdout)[
        "checks"
    ]
    assert [one["cause"] for one in checks if one["subject"] == "pwm_pin"] == ["no_port"]


def test_another_sender_of_the_request_silences_emsd(testbed):
    adapter = Adapter(link := testbed.folder / "adapter")
    testbed.start_daemon(["bus-24v-no-sensor"], {"can_channel": link, "lin_port": "unused"}, None)
    testbed.wait_for(lambda: adapter.receives(b"O\r"))
    testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))
    rival = IGNITION_ON + REQUEST + b"8E0FFFFFFFFFFF000\r"
    testbed.wait_for(
        lambda: adapter.receives(b"", rival) and "request_conflict" in testbed.output("daemon")
    )
    adapter.receives(b"")
    adapter.received = b""
    testbed.wait_for(
        lambda: adapter.receives(b"", IGNITION_ON) and adapter.received.count(b"T18FF5227") > 1
    )
    assert REQUEST not in adapter.received
