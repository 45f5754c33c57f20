"""The daemon against an slcan adapter that the test plays."""

import asyncio
import os
import select
import socket
import termios

import can
import pytest

from emsd._core import Input
from emsd.common.buses.can_inputs import CanReceiver
from emsd.common.config.can_settings import Can
from emsd.daemon.can_port import CanPort
from emsd.tools.demo.broker import LOOPBACK
from emsd.tools.demo.testbed import PATIENCE_S
from emsd.tools.simulator.live import Pty
from tests.rigs.harness import vehicle

KEY_OUT = b"T18FF5121800FFFFFFFFFFFFFF\r"
IGNITION_ON = b"T18FF5121806FFFFFFFFFFFFFF\r"
REQUEST = b"T18FF5027"


class Adapter:
    def __init__(self, link):
        self.pty = Pty()
        self.received = b""
        link.unlink(missing_ok=True)
        link.symlink_to(self.pty.path)

    def receives(self, wanted, after_sending=b""):
        self.pty.write(after_sending)
        self.received += self.pty.read()
        return wanted in self.received


@pytest.fixture
def adapter(testbed):
    link = testbed.folder / "adapter"
    plugged = Adapter(link)
    testbed.start_daemon(["bus-24v-no-sensor"], {"can_channel": link, "lin_port": "unused"}, None)
    testbed.wait_for(lambda: plugged.receives(b"O\r"))
    return plugged


def test_ignition_ends_standby_without_waiting_for_its_tick(testbed, adapter):
    testbed.wait_for(
        lambda: adapter.receives(b"", KEY_OUT) and "mode 1" in testbed.output("daemon")
    )
    assert not adapter.receives(b"T")
    testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))


def test_garbage_from_the_adapter_is_ignored(testbed, adapter):
    adapter.pty.write(b"Tzz\rt1\r\a\xff\xfe\r")
    testbed.wait_for(lambda: adapter.receives(REQUEST, IGNITION_ON))
    assert adapter.received.count(b"O\r") == 1


def test_an_unplugged_adapter_is_a_fault_until_it_returns(testbed, adapter):
    adapter.pty.close()
    (testbed.folder / "adapter").unlink()
    testbed.wait_for(lambda: "fault can_down: The" in testbed.output("daemon"))
    returned = Adapter(testbed.folder / "adapter")
    testbed.wait_for(lambda: returned.receives(REQUEST, IGNITION_ON))
    testbed.wait_for(lambda: "fault can_down: Cleared" in testbed.output("daemon"))


def test_an_adapter_that_takes_no_frames_does_not_block_the_tick(testbed, adapter):
    with os.fdopen(os.open(adapter.pty.path, os.O_WRONLY | os.O_NOCTTY), "wb") as port:
        termios.tcflow(port, termios.TCOOFF)
        testbed.wait_for(
            lambda: (
                adapter.receives(b"", IGNITION_ON) and "fault can_down" in testbed.output("daemon")
            )
        )
        assert testbed.stop("daemon") == 0


def test_an_interface_with_no_descriptor_is_polled():
    config = Can(interface="virtual", channel="polled")
    monitor = vehicle("monitor")

    async def exchange():
        received, opened = asyncio.Queue(), asyncio.Event()
        core = monitor.new_core()
        decoder = CanReceiver(monitor.can.inputs, core)
        port = CanPort(config, [], decoder, received.put_nowait, lambda _: opened.set())
        running = asyncio.create_task(port.run())
        await opened.wait()
        with can.Bus("polled", "virtual", ignore_config=True) as bus:
            bus.send(can.Message(arbitration_id=0x18FF5121, data=b"\x06" + b"\xff" * 7))
            port.send(can.Message(arbitration_id=2))
            await received.get()
            sent_id = bus.recv(10).arbitration_id
        running.cancel()
        return core.input_value(Input["POWER_MODE"]), sent_id

    assert asyncio.run(exchange()) == (6, 2)


def test_eec1_from_another_address_and_not_available(testbed, mqtt_port, subscribe):
    dashboard, link = subscribe(mqtt_port), testbed.folder / "adapter"
    adapter = Adapter(link)
    testbed.start_daemon(["monitor"], {"can_channel": link, "lin_port": "unused"}, mqtt_port)
    for data, engine_rpm in ((b"F07D859B0FFFFF85", 499.375), (b"F07D85FFFFFFFF85", None)):
        frames = IGNITION_ON + b"T0CF004008%s\r" % data
        testbed.wait_for(
            lambda frames=frames, wanted=engine_rpm: (
                adapter.receives(b"", frames) and dashboard.state.get("engine_rpm", 0) == wanted
            )
        )


def test_a_frame_behind_a_burst_is_read_though_nothing_follows_it(testbed, adapter):
    adapter.pty.write(b"t1230\rZ\r" * 300 + IGNITION_ON)
    testbed.wait_for(lambda: adapter.receives(REQUEST))


def test_a_socketcand_server_that_restarts_while_parked_is_found_again(testbed, stack):
    server = stack.enter_context(socket.create_server((LOOPBACK, 0)))
    server.settimeout(PATIENCE_S)

    def accept():
        connection = server.accept()[0]
        connection.settimeout(PATIENCE_S)
        connection.sendall(b"< hi >")
        for _ in ("open", "rawmode"):
            connection.recv(100)
            connection.sendall(b"< ok >")
        return connection

    def receives_a_request(connection):
        connection.sendall(b"< frame 18FF5121 1.0 06FFFFFFFFFFFFFF >")
        return select.select([connection], [], [], 0)[0] and b"18FF5027" in connection.recv(4096)

    config = testbed.folder / "emsd.toml"
    config.write_text(
        f"""extends = "bus-24v-no-sensor"
        mqtt.enabled = false
        state.enabled = false
        can.interface = "socketcand"
        can.options = {{host = "{LOOPBACK}", port = {server.getsockname()[1]}}}"""
    )
    testbed.start("daemon", [*testbed.daemon_command, "run", "-c", str(config)])
    accept().close()
    with accept() as connection:
        testbed.wait_for(lambda: "connected" in testbed.output("daemon"))
        testbed.wait_for(lambda: receives_a_request(connection))
