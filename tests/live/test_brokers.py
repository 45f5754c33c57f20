"""Brokers that deny or limit, with the daemon and with the doctor."""

import json
import shutil
import signal
import socket
import ssl
import subprocess
from contextlib import closing, suppress
from threading import Thread

import pytest

from emsd.common.schema.messages import SENDING_KEYS, SUMMARY_KEYS
from emsd.common.vehicle import load_vehicle
from emsd.daemon.telemetry.payloads import new_event, new_summary
from emsd.daemon.telemetry.spool_folder import SpoolFolder
from emsd.tools.commissioning import broker_checks
from emsd.tools.demo.broker import LOOPBACK, free_port, is_listening
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import VEHICLE_ID
from tests.live.conftest import NO_PORTS
from tests.live.test_spool import listening, of_kind, spooled
from tests.rigs.mosquitto import MOSQUITTO, start_broker

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
OLD = 'mqtt.protocol = "3.1.1"\n'
HOME = "mqtt.home_assistant = true\n"
RELEASED = "".join(
    f"topic emsd/+/{leaf}\n" for leaf in ("status", "state", "event", "last_crank")
)  # the ACL of a broker that was set up for the first release
IMPATIENT = """parking = { flag_file = "flag", least_awake_s = 2, budget_wh = 0.001, gateway_w = 9 }
    """


@pytest.fixture
def broker(testbed):
    def start(options="", acl=None):
        if acl is not None:
            (testbed.folder / "acl").write_text(acl)
            options += f"\nacl_file {testbed.folder}/acl"
        start_broker(testbed, port := free_port(), f"allow_anonymous true\n{options}")
        return port

    return start


@pytest.fixture
def doctor(write):
    def findings(port, toml="", daemon_may_run=False):
        head = f'extends = "monitor"\nvehicle_id = "{VEHICLE_ID}"\nmqtt.host = "{LOOPBACK}"\n'
        vehicle = load_vehicle(write(f"{head}mqtt.port = {port}\n{toml}", "d.toml"), online=True)
        return broker_checks.broker_findings(vehicle.broker, vehicle.settings, daemon_may_run)

    return findings


def causes(findings):
    return [(finding.status, finding.cause) for finding in findings]


def spool(testbed, *events):
    with closing(SpoolFolder(testbed.folder / "state/spool")) as folder:
        folder.append(events)


def allow_all(testbed):
    (testbed.folder / "acl").write_text("topic #\n")
    testbed.processes["broker"].send_signal(signal.SIGHUP)


def test_a_denied_event_is_kept_until_it_is_allowed(testbed, broker, subscribe):
    port = broker(acl="topic read #\n")
    dashboard = listening(testbed, subscribe, port)
    spool(testbed, new_event("trip", {"id": "kept"}))
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: "/event: Not authorized" in testbed.output("daemon"))
    allow_all(testbed)
    testbed.wait_for(lambda: of_kind(dashboard, "fault") and dashboard.status == ["online"])
    assert dashboard.events[0]["id"] == "kept"


def test_a_denied_summary_waits_and_holds_back_no_event(testbed, broker, subscribe):
    port = broker(acl=RELEASED + "topic read #\n")
    dashboard = listening(testbed, subscribe, port)
    spool(testbed, new_summary({"time_s": 1, "id": "kept"}, 0))
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: of_kind(dashboard, "fault") and dashboard.states)
    assert not dashboard.summaries
    allow_all(testbed)
    testbed.wait_for(lambda: dashboard.summaries and dashboard.last_states)
    assert dashboard.summaries[0]["id"] == "kept"
    assert "connected again" not in testbed.output("daemon")


@pytest.mark.parametrize("toml", ["", OLD + "mqtt.retain = false"])
def test_a_broker_without_retain_gets_everything(testbed, broker, subscribe, toml):
    port = broker("retain_available false")
    dashboard = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port, toml)
    testbed.wait_for(lambda: dashboard.events and dashboard.states and dashboard.last_states)
    assert ("keeps no retained" in testbed.output("daemon")) == (not toml)
    testbed.processes.pop("daemon").kill()
    testbed.wait_for(lambda: dashboard.status == ["online", "offline"])


@pytest.mark.parametrize(
    ("limit", "toml"),
    [("max_packet_size", ""), ("max_packet_size", OLD), ("message_size_limit", "")],
)
def test_an_oversized_announcement_is_shortened_and_blocks_nothing(
    testbed, broker, subscribe, limit, toml
):
    port, configs = broker(f"{limit} 8192"), []
    dashboard = listening(testbed, subscribe, port)
    dashboard.client.message_callback_add("homeassistant/#", lambda *call: configs.append(call[2]))
    dashboard.client.subscribe("homeassistant/#")
    testbed.start_daemon(["monitor"], NO_PORTS, port, HOME + toml)
    testbed.wait_for(lambda: configs and of_kind(dashboard, "fault") and dashboard.states)
    assert {"soc_pct", "last_soc_pct"} < json.loads(configs[0].payload)["components"].keys()


def test_a_broker_that_speaks_only_3_1_1(testbed, subscribe, doctor):
    port = free_port()
    testbed.start("broker", python_module("emsd.tools.demo.broker", port))
    testbed.wait_for(lambda: is_listening(port))
    dashboard = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: dashboard.events and dashboard.states and dashboard.last_states)
    (finding,) = doctor(port, daemon_may_run=True)
    assert (finding.status, "MQTT 3.1.1" in finding.message) == ("ok", True)


def test_the_client_id_the_prefix_and_the_keepalive_are_the_configs(testbed, broker, subscribe):
    port, topics = broker(acl="pattern write fleet/%c/#\ntopic read #\n"), set()
    dashboard = listening(testbed, subscribe, port)
    dashboard.client.message_callback_add("fleet/#", lambda *call: topics.add(call[2].topic))
    dashboard.client.subscribe("fleet/#")
    toml = 'mqtt.client_id = "thing"\nmqtt.topic_prefix = "fleet/thing"\nmqtt.keepalive_s = 77'
    testbed.start_daemon(["monitor"], NO_PORTS, port, toml)
    leaves = ("status", "state", "event", "last_state")
    testbed.wait_for(lambda: topics >= {f"fleet/thing/{VEHICLE_ID}/{leaf}" for leaf in leaves})
    assert "as thing (p5, c1, k77)" in testbed.output("broker")


def test_the_broker_has_the_reason_before_the_power_goes(testbed, broker, subscribe):
    port = broker()
    dashboard = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port, IMPATIENT)
    testbed.wait_for((testbed.folder / "flag").exists)
    testbed.processes.pop("daemon").kill()
    late = subscribe(port)
    testbed.wait_for(lambda: late.last_states and of_kind(dashboard, "power_down"))
    last, (event,) = late.last_states[-1], of_kind(dashboard, "power_down")
    assert (last["sent_because"], "last_state" in late.retained) == ("power_down", True)
    assert last["power_down_reason"] == event["reason"] == "budget_used"
    testbed.wait_for(lambda: dashboard.summaries)
    assert dashboard.summaries[0].keys() <= SUMMARY_KEYS.keys()
    for message in (last, event, dashboard.summaries[0]):
        assert message.keys() > SENDING_KEYS.keys()
        assert message["sent_s"] - message["age_s"] == pytest.approx(message["time_s"], abs=0.5)


def test_out_of_coverage_the_reason_is_on_the_disk_before_the_power_goes(testbed, subscribe):
    port = free_port()
    testbed.start_daemon(["monitor"], NO_PORTS, port, IMPATIENT)
    testbed.wait_for((testbed.folder / "flag").exists)
    (daemon := testbed.processes.pop("daemon")).kill()
    daemon.wait()
    assert spooled(testbed, "summaries-*")
    start_broker(testbed, port)
    dashboard = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port)
    testbed.wait_for(lambda: of_kind(dashboard, "power_down") and dashboard.summaries)
    (event,) = of_kind(dashboard, "power_down")
    assert (event["reason"], event["age_s"] > 10) == ("budget_used", True)
    assert testbed.stop("daemon") == 0
    testbed.wait_for(lambda: dashboard.status[-1] == "offline")
    assert dashboard.last_states[-1]["sent_because"] == "shutdown"


@pytest.mark.parametrize("toml", ["", OLD])
def test_the_doctor_reads_back_and_leaves_nothing(testbed, broker, subscribe, doctor, toml):
    port = broker()
    dashboard = listening(testbed, subscribe, port)
    (finding,) = doctor(port, HOME + toml)
    assert (finding.status, "read back" in finding.message) == ("ok", True)
    testbed.wait_for(lambda: set(dashboard.probes) == broker_checks.LEAF_BYTES.keys())
    late = listening(testbed, subscribe, port)
    late.client.publish(f"emsd/{VEHICLE_ID}/state", "{}")
    testbed.wait_for(lambda: late.states)
    assert (late.retained, dashboard.status) == (set(), [])


@pytest.mark.parametrize(
    ("options", "acl", "toml", "expected"),
    [
        ("", RELEASED, "", ("problem", "broker_denied")),
        ("", RELEASED, OLD, ("warning", "broker_unconfirmed")),
        ("", "topic write #\n", "", ("ok", None)),
        ("retain_available false", None, "", ("warning", "broker_no_retain")),
        ("retain_available false", None, OLD, ("problem", "broker_no_retain")),
        ("retain_available false", None, "mqtt.retain = false", ("ok", None)),
        ("max_packet_size 8192", None, "", ("ok", None)),
        ("max_packet_size 8192", None, HOME, ("warning", "broker_packet_size")),
        ("max_packet_size 8192", None, HOME + OLD, ("warning", "broker_packet_size")),
        ("message_size_limit 8192", None, HOME, ("warning", "broker_packet_size")),
        ("max_packet_size 2048", None, "", ("problem", "broker_packet_size")),
    ],
)
def test_the_doctor_names_the_cause(broker, doctor, options, acl, toml, expected):
    found = doctor(broker(options, acl), toml)
    assert set(causes(found)) == {expected}
    if acl == RELEASED:
        assert f"emsd/{VEHICLE_ID}/summary, emsd/{VEHICLE_ID}/last_state" in found[0].message
        assert "/event" not in found[0].message


def test_the_doctor_takes_the_daemons_client_id_only_while_none_runs(testbed, broker, doctor):
    port, toml = broker(acl="pattern emsd/%c/#\n"), f'mqtt.client_id = "{VEHICLE_ID}"'
    (finding,) = doctor(port, toml, daemon_may_run=True)
    assert (finding.cause, "stop the daemon" in finding.message) == ("broker_denied", True)
    assert f"as {VEHICLE_ID} " not in testbed.output("broker")
    assert causes(doctor(port, toml)) == [("ok", None)]
    (finding,) = doctor(port, 'mqtt.client_id = "other"')
    assert (finding.cause, "mqtt.client_id" in finding.message) == ("broker_denied", True)


@pytest.fixture
def plain_ca(tmp_path):
    """As most guides make it: no key usage in the CA."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text(f"subjectAltName=IP:{LOOPBACK}")
    for command in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=depot",
        f"req {key} -keyout server.key -out server.csr -subj /CN=broker",
        "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names "
        "-out server.pem",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    return f'mqtt.tls = true\nmqtt.ca_file = "{tmp_path}/ca.pem"\n'


def test_a_plain_ca_works_with_the_defaults_of_python_3_13(
    broker, doctor, plain_ca, tmp_path, monkeypatch
):
    create = ssl.create_default_context

    def strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    port = broker(f"certfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.key")
    assert causes(doctor(port, plain_ca)) == [("warning", "broker_lax_certificate")]


def test_alpn_is_offered_and_is_suspected_on_the_port_of_https(
    doctor, plain_ca, tmp_path, monkeypatch
):
    """mosquitto has no ALPN. This server notes it and hangs up."""
    context, offered = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), set()
    context.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])

    def serve():
        with suppress(OSError):
            while True:
                with context.wrap_socket(server.accept()[0], server_side=True) as connection:
                    offered.add(connection.selected_alpn_protocol())
                    connection.recv(1024)

    with socket.create_server((LOOPBACK, 0)) as server:
        Thread(target=serve, daemon=True).start()
        monkeypatch.setattr(broker_checks, "HTTPS_PORT", port := server.getsockname()[1])
        assert causes(doctor(port, plain_ca)) == [("problem", "broker_alpn")]
        doctor(port, plain_ca + 'mqtt.alpn = "x-amzn-mqtt-ca"')
        server.shutdown(socket.SHUT_RDWR)
    assert offered == {None, "x-amzn-mqtt-ca"}


@pytest.mark.parametrize("toml", ["", "mqtt.state_period_s = 1.3"])
def test_a_broker_that_forgot_gets_the_retained_messages_again(testbed, broker, subscribe, toml):
    port = broker()
    early = listening(testbed, subscribe, port)
    testbed.start_daemon(["monitor"], NO_PORTS, port, toml)
    testbed.wait_for(lambda: early.last_states)
    testbed.stop("broker")
    start_broker(testbed, port)
    late = subscribe(port)
    testbed.wait_for(lambda: late.last_states and late.status == ["online"])
