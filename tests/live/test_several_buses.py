"""Named buses: each has its own inputs, and fails and recovers alone."""

from tests.live.test_can_port import IGNITION_ON, KEY_OUT, REQUEST, Adapter
from tests.support import emsd

STATUS = b"T18FF5227"


def test_each_can_bus_has_its_own_frames_and_recovers_alone(testbed):
    links = [testbed.folder / name for name in ("engine", "body")]
    engine, body = map(Adapter, links)
    toml = f"""can.buses.body = {{ interface = "slcan", channel = "{links[1]}" }}
        can.status.bus = "body"
        inputs.headlamp_switch = {{ can = "BodyStatus.Headlamps", bus = "body" }}"""
    testbed.start_daemon(
        ["bus-24v-no-sensor"], {"can_channel": links[0], "lin_port": "x"}, None, toml
    )
    testbed.wait_for(lambda: engine.receives(b"O\r") and body.receives(b"O\r"))
    lamps_on = KEY_OUT.replace(b"00FF", b"00FD")

    def exchange():
        """The key is read on the engine's bus only, so the body's "key out" does not count."""
        return engine.receives(REQUEST, IGNITION_ON) & body.receives(STATUS, lamps_on)

    def headlamps():
        exchange()
        return emsd("status", "-c", testbed.folder / "emsd.toml", "--json").json["headlamps"]

    testbed.wait_for(exchange)
    testbed.wait_for(lambda: headlamps() == 1)
    assert STATUS not in engine.received
    assert REQUEST not in body.received

    body.pty.close()
    links[1].unlink()
    testbed.wait_for(
        lambda: engine.receives(b"", IGNITION_ON) and "can_down" in testbed.output("daemon")
    )
    engine.received = b""
    testbed.wait_for(lambda: engine.receives(REQUEST, IGNITION_ON))
    body = Adapter(links[1])
    testbed.wait_for(lambda: exchange() and "fault can_down: Cleared" in testbed.output("daemon"))
    assert b"O\r" not in engine.received  # it was not opened again


def test_a_regulators_port_may_come_late_while_the_sensors_works(testbed, write):
    vehicle = write('extends = ["car-12v", "lin-alternator"]')
    ports = testbed.start_vehicle("start", "-c", vehicle)
    link, key = testbed.folder / "regulator", "lin.ports.alternator.port"
    path, ports["settings"][key] = ports["settings"][key], link
    testbed.start_daemon([vehicle], ports, None)
    testbed.wait_for(lambda: "fault lin_down" in testbed.output("daemon"))
    truth = testbed.truth()
    assert next(row for row in truth if int(row["lin_responses"]) > 100)["good_requests"] == "0"
    link.symlink_to(path)
    next(row for row in truth if int(row["good_requests"]) > 10)
    testbed.wait_for(lambda: "fault lin_down: Cleared" in testbed.output("daemon"))
