import shutil
import subprocess
import sys
from collections import Counter

import pytest
import trustme

from emsd.tools.demo.broker import LOOPBACK, free_port
from tests.live.conftest import NO_PORTS
from tests.rigs.mosquitto import MOSQUITTO, start_broker

PASSWORD = "pä ss#word"


def test_a_killed_daemon_leaves_offline_and_no_state_behind(testbed, mqtt_port, subscribe):
    early = subscribe(mqtt_port)
    testbed.start_daemon(["monitor"], NO_PORTS, mqtt_port)
    testbed.wait_for(lambda: early.states and early.status == ["online"])
    testbed.processes.pop("daemon").kill()
    testbed.wait_for(lambda: early.status == ["online", "offline"])
    late = subscribe(mqtt_port)
    testbed.wait_for(lambda: late.status == ["offline"])
    assert (late.retained - {"last_state"}, late.states) == ({"status"}, [])


def test_a_fault_is_an_event_and_is_listed_in_the_state(testbed, mqtt_port, subscribe):
    dashboard = subscribe(mqtt_port)
    testbed.start_daemon(["monitor"], NO_PORTS, mqtt_port)
    testbed.wait_for(lambda: dashboard.events[1:] and dashboard.state.get("faults") == ["can_down"])
    mode, event = dashboard.events
    assert (mode["mode"], mode["previous"], mode["reason"]) == ("monitor", None, "listen_only")
    assert (event["event"], event["fault"], event["active"]) == ("fault", "can_down", True)
    assert "Check the CAN adapter" in event["message"]
    assert dashboard.state["voltage_v"] is None


def test_a_broker_may_come_late_go_and_return(testbed, subscribe):
    port = free_port()
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: "Connection refused" in testbed.output("daemon"))
    for _ in range(2):
        start_broker(testbed, port)
        dashboard = subscribe(port)
        testbed.wait_for(lambda seen=dashboard: seen.status == ["online"] and seen.states)
        testbed.stop("broker")
    assert testbed.stop("daemon") == 0


@pytest.fixture
def secured_port(testbed):
    if not (MOSQUITTO and shutil.which("mosquitto_passwd")):
        pytest.skip("TLS and passwords are tested against mosquitto, which is not installed")
    folder, port, authority = testbed.folder, free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name, subject in (("server.pem", LOOPBACK), ("client.pem", "gateway")):
        authority.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(folder / name)
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "bus", PASSWORD], check=True)
    (folder / "right").write_text(f"{PASSWORD}\r\n")
    (folder / "wrong").write_text("guess\n")
    start_broker(
        testbed,
        port,
        f"password_file {folder}/users\ncafile {folder}/ca.pem\nrequire_certificate true\n"
        f"certfile {folder}/server.pem\nkeyfile {folder}/server.pem",
    )
    return port


def secured(ca_file, password_file):
    return f"""mqtt.tls = true
        mqtt.ca_file = "{ca_file}"
        mqtt.cert_file = "client.pem"
        mqtt.username = "bus"
        mqtt.password_file = "{password_file}"
        """


def test_tls_with_a_client_certificate_and_a_password_file(testbed, secured_port, subscribe):
    def log_in(client):
        client.tls_set(testbed.folder / "ca.pem", testbed.folder / "client.pem")
        client.username_pw_set("bus", PASSWORD)

    dashboard = subscribe(secured_port, log_in)
    testbed.start_daemon(["monitor"], NO_PORTS, secured_port, secured("ca.pem", "right"))
    testbed.wait_for(lambda: dashboard.states)
    assert PASSWORD not in testbed.output("daemon")


@pytest.mark.parametrize(
    ("ca_file", "password_file", "cause"),
    [("other-ca.pem", "right", "certificate verify failed"), ("ca.pem", "wrong", "Not authorized")],
)
def test_a_refused_connection_is_explained(testbed, secured_port, ca_file, password_file, cause):
    testbed.start_daemon(["monitor"], NO_PORTS, secured_port, secured(ca_file, password_file))
    testbed.wait_for(lambda: cause in testbed.output("daemon"))
    assert testbed.stop("daemon") == 0


def test_two_gateways_with_default_settings_are_two_devices(testbed, mqtt_port, subscribe, write):
    """They differ as two gateways do, in their host names."""
    received = []
    subscribe(mqtt_port).client.on_message = lambda *call: received.append(call[2])
    program = write(
        "import socket, sys; name = sys.argv.pop(); socket.gethostname = lambda: name\n"
        "from emsd.cli.main import main; main()",
        "gateway.py",
    )
    config = write(
        f'extends = "monitor"\ncan.interface = "virtual"\nstate.enabled = false\n'
        f'mqtt = {{ host = "{LOOPBACK}", port = {mqtt_port} }}'
    )
    for name in ("north", "south"):
        testbed.start(name, [sys.executable, program, "run", "-c", config, name])

    def states():
        return Counter(message.topic for message in received if message.topic.endswith("/state"))

    testbed.wait_for(lambda: len(states()) == 2 and min(states().values()) >= 3)
    assert b"offline" not in [message.payload for message in received]
