"""Adapters and drivers as they really behave: slcan dialects, refusals, CAN FD and outages."""

import os
import select
import socket
import time
from threading import Event, Thread

import can
import pytest
from can.interfaces.virtual import VirtualBus

from emsd.common.vehicle import load_vehicle
from emsd.daemon import can_driver
from emsd.tools.commissioning.doctor import examine
from emsd.tools.commissioning.status import _can_bus
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.simulator.live import Pty
from tests.outputs.support import HEAD
from tests.rigs.can_daemon import OFFLINE, run_daemon

RUNNING_LINES = b"T18FF5121807FFFFFFFFFFFFFF\rT0CF004008FFFFFF0019FFFFFF\r"
REQUEST_LINE = b"T18FF5027"
FD_DBC = f"""{HEAD}
BO_ 672 Power: 12 A
 SG_ Volts : 64|16@1+ (0.001,0) [0|65] "V" A
 SG_ Amps : 80|16@1- (0.1,0) [-3000|3000] "A" A
"""
FD_DATA = "0000000000000000" + "4C36" + "83FF"  # 13900 and -125


class Adapter(Thread):
    """On a running vehicle. A subclass is a firmware."""

    def __init__(self):
        super().__init__(daemon=True)
        self.pty, self.ended = Pty(), Event()
        self.mode, self.modes = "closed", set()
        self.on_bus, self.traffic = [], RUNNING_LINES
        self.refuses = lambda line: False

    def run(self):
        unread = b""
        while not self.ended.is_set():
            select.select([self.pty.fd], [], [], 0.02)
            *lines, unread = (unread + self.pty.read()).split(b"\r")
            for line in lines:
                self.pty.write(self.command(line))
                self.modes.add(self.mode)
            if self.mode != "closed":
                self.pty.write(self.traffic)

    def requests(self):
        return sum(line.startswith(REQUEST_LINE) for line in self.on_bus)


class Lawicel(Adapter):
    dialect, accepted = "Lawicel", b"Z\r"

    def command(self, line):
        if line == b"V":
            return b"V1013\r"
        if line[:1] == b"T" and self.mode == "normal" and not self.refuses(line):
            self.on_bus.append(line)
            return self.accepted
        modes = {b"O": "normal", b"L": "silent", b"S5": "closed", b"": "closed"}
        if line not in (modes if self.mode == "closed" else [b"C"]):
            return b"\a"
        self.mode = modes.get(line, "closed")
        return b"\r"


class LawicelThatOnlyRefuses(Lawicel):
    accepted = b""


class Canable(Adapter):
    dialect, version = "CANable", b"9fddea4 github.com/normaldotcom/canable-fw.git\r"
    silent = False

    def command(self, line):
        if line[:1] == b"M" and self.mode == "closed":
            self.silent = line == b"M1"
        elif line == b"O" and self.mode == "closed":
            self.mode = "silent" if self.silent else "normal"
        elif line == b"C":
            self.mode = "closed"
        elif line[:1] == b"T" and self.mode == "normal":
            self.on_bus.append(line)
        return self.version if line == b"V" else b""


class Canable2(Canable):
    version = b"b158aa7 github.com/normaldotcom/canable2.git\r"


class CanableWithNoVersion(Canable):
    dialect, version = "unknown", b""


@pytest.fixture
def adapter(request):
    plugged = request.param()
    plugged.start()
    yield plugged
    plugged.ended.set()
    plugged.join()
    plugged.pty.close()


def firmwares(*kinds):
    return pytest.mark.parametrize("adapter", kinds, indirect=True)


def slcan(adapter):
    return f'can.interface = "slcan"\ncan.channel = "{adapter.pty.path}"\ncan.bitrate = 250000\n'


@pytest.fixture
def fd_inputs(tmp_path):
    (tmp_path / "fd.dbc").write_text(FD_DBC)
    return f"""can.dbc = ["{tmp_path}/fd.dbc"]
    inputs.battery_voltage = {{ can = "Power.Volts" }}
    inputs.battery_current = {{ can = "Power.Amps" }}
    """


def doctor(write, toml):
    path = write(f'extends = "monitor"\n{OFFLINE}{toml}')
    diagnosis = examine(load_vehicle(path), path, 1)
    return {one.subject: one for one in diagnosis.checks} | {o.input: o for o in diagnosis.inputs}


@firmwares(Lawicel, Canable, CanableWithNoVersion)
def test_listening_hears_and_never_joins_the_bus(adapter, write):
    assert doctor(write, slcan(adapter))["engine_speed"].value == 800

    async def scenario(network):
        await network.until(lambda: network.state["engine_rpm"] == 800)
        assert network.status()["dialect"] == adapter.dialect

    run_daemon(scenario, slcan(adapter), "monitor")
    assert adapter.modes == {"closed", "silent"}


@firmwares(Lawicel, Canable, CanableWithNoVersion)
def test_requests_leave_though_a_listener_was_killed_before(adapter):
    adapter.mode, adapter.silent = "silent", True

    async def scenario(network):
        await network.until(lambda: adapter.requests() > 150)
        assert adapter.on_bus[0].startswith(b"T18EEFF27")
        assert "can_down" not in network.state["faults"]
        assert network.status()["refused_frames"] == 0

    run_daemon(scenario, slcan(adapter))


@firmwares(Lawicel)
def test_an_adapter_with_no_way_to_listen_is_not_opened(adapter, write, monkeypatch):
    command = adapter.command
    monkeypatch.setattr(adapter, "command", lambda line: b"\a" if line == b"L" else command(line))
    assert "refuses to listen only" in doctor(write, slcan(adapter))["can"].message
    assert adapter.modes == {"closed"}


@pytest.mark.parametrize(
    ("adapter", "refused"),
    [(Lawicel, REQUEST_LINE), (Lawicel, b"T"), (LawicelThatOnlyRefuses, b"T")],
    indirect=["adapter"],
)
def test_a_refused_request_is_counted_and_is_a_fault(adapter, refused):
    async def scenario(network):
        await network.until(adapter.requests)
        adapter.refuses = lambda line: line.startswith(refused)
        await network.until(lambda: "can_down" in network.state["faults"])
        assert network.status()["refused_frames"] > 20
        count = network.status()["refused_frames"]
        assert f"{count} frames refused" in " ".join(_can_bus("can", network.status()))
        adapter.refuses = lambda line: False
        await network.until(lambda: "can_down" not in network.state["faults"])

    run_daemon(scenario, slcan(adapter))


@firmwares(Lawicel)
def test_a_claim_that_the_adapter_refused_is_repeated(adapter):
    taken = []
    adapter.refuses = lambda line: line.startswith(b"T")

    async def scenario(network):
        await network.until(lambda: "can_down" in network.state["faults"])
        adapter.refuses = taken.append
        await network.until(lambda: any(line.startswith(b"T18EEFF27") for line in taken))

    run_daemon(scenario, slcan(adapter))


@pytest.mark.parametrize(
    ("refuses", "is_fault"),
    [(lambda pgn: pgn == 0xFF50, True), (lambda pgn: 0xFF52 <= pgn <= 0xFF56, False)],
    ids=["request", "status"],
)
def test_only_the_request_decides_the_links_health(monkeypatch, refuses, is_fault):
    real_send = VirtualBus.send

    def send(bus, frame, timeout=None):
        if refuses(frame.arbitration_id >> 8 & 0xFFFF):
            raise can.CanOperationError("refused")
        real_send(bus, frame, timeout)

    monkeypatch.setattr(VirtualBus, "send", send)

    async def scenario(network):
        await network.until(lambda: network.status()["refused_frames"])
        await network.during(2.5)
        assert ("can_down" in network.state["faults"]) == is_fault

    run_daemon(scenario, 'can.interface = "virtual"\ncan.channel = "health"')


def test_a_refused_claim_is_a_fault_and_holds_back_the_request(monkeypatch):
    real_send, full = VirtualBus.send, [True]

    def send(bus, frame, timeout=None):
        if full[0] and frame.arbitration_id & 0xFF == 0x27:
            raise can.CanOperationError("refused")
        real_send(bus, frame, timeout)

    monkeypatch.setattr(VirtualBus, "send", send)

    async def scenario(network):
        await network.until(lambda: "can_down" in network.state["faults"])
        full[0] = False
        await network.until(lambda: "can_down" not in network.state["faults"])
        assert network.ids()[0] == 0x18EEFF27

    run_daemon(scenario, 'can.interface = "virtual"\ncan.channel = "claim"')


@firmwares(Canable2)
def test_fd_inputs_arrive_live(adapter, fd_inputs):
    adapter.traffic += f"b2A09{FD_DATA}\r".encode()

    async def scenario(network):
        await network.until(lambda: network.state["current_a"] is not None)
        assert (network.state["voltage_v"], network.state["current_a"]) == (13.9, -12.5)
        assert network.status()["fd_problem"] is None

    run_daemon(scenario, slcan(adapter) + fd_inputs, "monitor")


@firmwares(Lawicel, Canable)
def test_an_adapter_without_fd_is_named_and_its_classic_frames_are_used(adapter, fd_inputs, write):
    found = doctor(write, slcan(adapter) + fd_inputs)["can"]
    assert (found.cause, "needed for Power" in found.message) == ("no_can_fd", True)

    async def scenario(network):
        await network.until(lambda: "can_down" in network.state["faults"])
        assert network.state["engine_rpm"] == 800

    run_daemon(scenario, slcan(adapter) + fd_inputs, "monitor")


@pytest.mark.parametrize("interface", ["socketcan", "pcan"])
def test_fd_is_asked_of_the_bus_that_needs_it(interface, fd_inputs, write, monkeypatch):
    asked = {}

    def refuse(channel, fd=False, **_):
        asked[channel] = fd
        raise OSError("unplugged")

    monkeypatch.setattr(can, "Bus", refuse)
    monkeypatch.setattr(socket, "if_nametoindex", lambda _: 1)
    inputs = fd_inputs.replace('" }', '", bus = "battery" }')
    buses = f'can.buses.battery = {{ interface = "{interface}", channel = "second" }}\n'
    doctor(write, f'can.interface = "pcan"\ncan.channel = "first"\n{buses}{inputs}')
    assert asked == {"first": False, "second": True}


def test_a_driver_that_opens_a_classic_bus_is_named(fd_inputs, write, monkeypatch):
    virtual = f'can.interface = "virtual"\n{fd_inputs}'
    assert doctor(write, virtual)["can"].cause != "no_can_fd"
    monkeypatch.setattr(can, "Bus", lambda channel, **_: VirtualBus(channel))
    assert doctor(write, virtual)["can"].cause == "no_can_fd"


def test_socketcand_is_tried_once_while_its_server_is_down(write):
    options = f'can.options = {{ host = "{LOOPBACK}", port = {free_port()} }}'
    start_s = time.monotonic()
    found = doctor(write, f'can.interface = "socketcand"\n{options}')["can"]
    assert "refused" in found.message
    assert time.monotonic() - start_s < 9  # python-can's own loop takes 10 s


def test_an_unknown_driver_is_opened_at_ordinary_priority(write, monkeypatch):
    events = []
    monkeypatch.setattr(os, "sched_setscheduler", lambda _, policy, __: events.append(policy))
    real_bus = can.Bus
    monkeypatch.setattr(can_driver.can, "Bus", lambda **a: events.append("open") or real_bus(**a))
    doctor(write, 'can.interface = "virtual"')
    assert events[:2] == [os.SCHED_OTHER, "open"]


def test_a_driver_that_gives_only_errors_is_reopened(monkeypatch, caplog):
    def closed(*_, **__):
        raise ValueError("file descriptor cannot be a negative integer")

    async def scenario(network):
        network.buses.clear()
        monkeypatch.setattr(VirtualBus, "recv", closed)
        await network.until(lambda: "nothing but errors; trying again" in caplog.text)

    run_daemon(scenario, 'can.interface = "virtual"')
