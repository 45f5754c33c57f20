import json
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from emsd.common.errors import UserError
from emsd.fleet.alerts import RETRY_AFTER_S, Alerts, read_destinations
from emsd.fleet.history.schema import DAY_S, HOUR_S
from emsd.tools.demo.broker import LOOPBACK

T = time.time() - HOUR_S


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.alerts.append(alert)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    with HTTPServer((LOOPBACK, 0), Receiver) as server:
        server.alerts, server.status = [], 200
        server.url = f"json://{LOOPBACK}:{server.server_port}/hook"
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def check(depot, receiver):
    def titles_of_new_alerts(now_s, silence_counts=True):
        """Each call is a restart."""
        receiver.alerts.clear()
        alerts = Alerts(depot.database, read_destinations((receiver.url,), None))
        alerts.check(depot.rows(now_s), now_s, silence_counts)
        return [alert["title"] for alert in receiver.alerts]

    return titles_of_new_alerts


def test_one_alert_for_each_entry_into_act_now(depot, receiver, check):
    for at_s in (T, T + 600):
        depot.add("bus", "event", at_s, event="crank", success=False, min_voltage_v=5.2)
        assert check(at_s) == ["emsd: Act now: bus"]
        assert "The voltage fell to 5.2 V" in receiver.alerts[0]["message"]
        assert check(at_s + 2 * RETRY_AFTER_S) == []
        depot.add("bus", "event", at_s + 300, event="crank", success=True)
        assert check(at_s + 300) == []


def test_a_silent_fleet_is_one_alert_and_none_while_the_collector_is_deaf(depot, check):
    for name in "abc":
        depot.add(name, "summary", T)
    assert check(T + HOUR_S) == check(T + 2 * DAY_S, silence_counts=False) == []
    assert check(T + 2 * DAY_S) == ["emsd: Gone silent: 3 vehicles"]
    assert check(T + 3 * DAY_S, silence_counts=False) == check(T + 3 * DAY_S) == []


def test_an_alert_that_fails_is_tried_again(depot, receiver, check):
    depot.add("bus", "summary", T, faults=["battery_failed"])
    receiver.status = 503
    assert check(T) == []
    receiver.status = 200
    assert check(T + RETRY_AFTER_S + 1) == ["emsd: Act now: bus"]


def test_a_file_of_destinations_as_windows_saves_it(tmp_path):
    path, url = tmp_path / "alerts", f"json://{LOOPBACK}:9/hook"
    path.write_bytes(f"# workshop\r\n\r\n {url} \r\n".encode("utf-8-sig"))
    assert read_destinations((), path).keys() == read_destinations((url,), None).keys()
    path.write_text("nosuch://secret")
    with pytest.raises(UserError, match="line 1: Apprise does not know") as error:
        read_destinations((), path)
    assert "secret" not in str(error.value)
