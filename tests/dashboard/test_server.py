import gzip
import json
import socket
from http.client import HTTPConnection
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from emsd.common.limits import KIB, MIB
from emsd.tools.demo.broker import LOOPBACK
from tests.live.conftest import NO_PORTS
from tests.live.test_mqtt import PASSWORD, secured
from tests.support import emsd


def fetch(address, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def fleet(address):
    return json.loads(fetch(address, "/api/fleet").body)


def test_it_listens_on_loopback_and_answers_only_to_its_names(shared_rig):
    sockets = psutil.Process(shared_rig.testbed.processes["dashboard"].pid).net_connections()
    assert [one.laddr.ip for one in sockets if one.status == "LISTEN"] == [LOOPBACK]
    hosts = {"localhost:9": 200, "[::1]:9": 200, "example.org": 403, "localhost.example.org": 403}
    for host, status in hosts.items():
        assert fetch(shared_rig.address, "/api/fleet", Host=host).status == status


def test_it_is_read_only_and_serves_only_the_page(shared_rig):
    address = shared_rig.address
    assert fetch(address, "/api/fleet", "POST").status == 405
    assert fetch(address, "/__init__.py").status == 404
    assert "script-src 'self';" in fetch(address, "/").headers["Content-Security-Policy"]


def test_plotly_comes_from_its_package_compressed_and_only_once(shared_rig):
    first = fetch(shared_rig.address, "/plotly.min.js", Accept_Encoding="gzip")
    packaged = files("plotly") / "package_data" / "plotly.min.js"
    assert gzip.decompress(first.body) == packaged.read_bytes()
    again = fetch(shared_rig.address, "/plotly.min.js", If_None_Match=first.headers["ETag"])
    assert (again.status, again.body) == (304, b"")


def test_a_huge_payload_is_never_held_and_the_next_message_is_read(shared_rig):
    status = Path(f"/proc/{shared_rig.testbed.processes['dashboard'].pid}/status")

    def peak_bytes():
        return KIB * int(status.read_text().partition("VmHWM:")[2].split()[0])

    before = peak_bytes()
    shared_rig.publish("huge/state", b'{"voltage_v": 12}' + b" " * 24 * MIB)
    shared_rig.state("next")
    shared_rig.testbed.wait_for(lambda: fleet(shared_rig.address)["vehicles"])
    answer = fleet(shared_rig.address)
    assert ([row["id"] for row in answer["vehicles"]], answer["unreadable"]) == (["next"], 1)
    assert peak_bytes() - before < 8 * MIB


def test_it_shares_the_daemons_config_with_tls_and_a_password(testbed, secured_port):
    testbed.start_daemon(["monitor"], NO_PORTS, secured_port, secured("ca.pem", "right"))
    address = testbed.start_dashboard(secured_port, "-c", testbed.folder / "emsd.toml")
    testbed.wait_for(lambda: fleet(address)["states"] >= 2)
    assert testbed.output("daemon").count("MQTT") == 1  # it was never thrown off
    assert testbed.stop("dashboard") == 0
    assert PASSWORD not in testbed.output("dashboard")

    wrong = ("--mqtt-password-file", testbed.folder / "wrong")
    address = testbed.start_dashboard(secured_port, "-c", testbed.folder / "emsd.toml", *wrong)
    testbed.wait_for(lambda: "Not authorized" in fleet(address)["broker_problem"])


@pytest.fixture
def taken_port():
    with socket.create_server((LOOPBACK, 0)) as taken:
        yield taken.getsockname()[1]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ((), 1, "it is in use. Is a dashboard running already? Choose another with --port"),
        (("--bind", ""), 2, "must be an IP address"),
        (("--mqtt-topic-prefix", "a/#"), 2, "--mqtt-topic-prefix must be a topic of"),
        (("--mqtt-ca-file", "ca.pem"), 2, "--mqtt-ca-file: has no effect without --mqtt-tls."),
        (("--mqtt-username=a", "--mqtt-password-file=none"), 2, "-file: cannot be read"),
        (("-c", "missing.toml"), 78, "missing.toml"),
    ],
)
def test_a_wrong_start_is_explained(taken_port, options, status, message):
    ports = ("--port", taken_port, "--mqtt-port", taken_port)
    result = emsd("dashboard", *ports, "--mqtt-host", LOOPBACK, *options)
    assert result.status == status
    assert message in result.stderr


def test_a_config_without_mqtt_is_explained(taken_port, write):
    config = write('extends = "monitor"\nmqtt.enabled = false')
    result = emsd("dashboard", "-c", config, "--port", taken_port, "--mqtt-port", taken_port)
    assert result.status == 78
    assert "mqtt.enabled = false: so it names no broker" in result.stderr
