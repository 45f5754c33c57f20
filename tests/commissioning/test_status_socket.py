"""The status server on an event loop of its own, and the command that asks it."""

import asyncio
import json
import os
import socket
import stat
import time
from contextlib import ExitStack, contextmanager, suppress
from threading import Event, Thread

import pytest

from emsd.common.vehicle import load_vehicle
from emsd.daemon import status_server
from emsd.daemon.config.resolve import resolve
from emsd.daemon.status_address import abstract_address
from emsd.daemon.status_server import StatusServer
from emsd.tools.commissioning.status import status_text
from tests.support import emsd

pytestmark = pytest.mark.usefixtures("unit_socket")


@pytest.fixture(autouse=True)
def not_under_systemd(monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    monkeypatch.delenv("SYSTEMD_EXEC_PID", raising=False)


@contextmanager
def serving(config):
    """Yields the times at which it made an answer."""
    vehicle, answers, started = load_vehicle(config), [], Event()
    core = vehicle.new_core()
    core.step(time.monotonic())

    def timing():
        answers.append(time.monotonic())
        return {"ticks": 12, "missed": 3, "lateness_median_ms": 0.25, "lateness_max_ms": None}

    loop = asyncio.new_event_loop()
    task = loop.create_task(
        StatusServer(resolve(vehicle), vehicle.vehicle_id, config, core, timing).run()
    )
    loop.call_soon(started.set)
    thread = Thread(target=loop.run_until_complete, args=[asyncio.wait([task])])
    thread.start()
    started.wait()
    try:
        yield answers
    finally:
        if not task.done():
            loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
    assert task.cancelled() or task.exception() is None


@pytest.fixture
def config(write):
    return lambda line="", name="vehicle.toml": write(f'extends = "monitor"\n{line}', name)


def test_each_config_has_its_own_socket_and_no_file(config, tmp_path, monkeypatch):
    north, south = (config(f'vehicle_id = "{name}"', name) for name in ("north", "south"))
    monkeypatch.chdir(tmp_path)
    with serving(north), serving(south):
        for name in ("north", "./south"):
            answer = emsd("status", "-c", name, "--json").json
            assert answer["daemon"]["vehicle_id"] == name.removeprefix("./")
        assert sorted(path.name for path in tmp_path.iterdir()) == ["north", "south"]
        config("broken since [", "north")
        text = emsd("status", "-c", north).stdout
    assert "12 ticks, 3 missed" in text
    assert "Lateness: median 0.25 ms." in text
    assert max(len(line) for line in text.splitlines() if "/" not in line) < 80
    result = emsd("status", "-c", south, "--json")
    assert (result.status, result.stdout) == (1, "")
    assert "no daemon answers" in result.stderr


def test_without_the_unit_it_tries_the_local_config(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving(config('vehicle_id = "local"', "emsd.toml")):
        assert emsd("status", "--json").json["daemon"]["vehicle_id"] == "local"
    assert "systemctl status emsd" in emsd("status").stderr


def test_under_the_unit_it_needs_no_flag_and_any_user_may_ask(config, unit_socket, monkeypatch):
    assert "give its config with -c" in emsd("status").stderr
    unit_socket.parent.mkdir()
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(unit_socket.parent))
    monkeypatch.setenv("SYSTEMD_EXEC_PID", str(os.getpid()))
    with serving(config()):
        assert stat.S_IMODE(unit_socket.stat().st_mode) == 0o666
        assert emsd("status", "--json").json["mode"] == "monitor"
        assert emsd("status", "-c", config()).status == 0
        assert emsd("status", "-c", config(name="other.toml")).status == 1
    assert not unit_socket.exists()
    monkeypatch.setenv("SYSTEMD_EXEC_PID", "1")
    with serving(config()):
        assert not unit_socket.exists()


@pytest.mark.parametrize("folder", [".", "long" * 40])
def test_a_stale_file_is_replaced_and_a_live_one_is_not(
    config, tmp_path, monkeypatch, caplog, folder
):
    (tmp_path / folder).mkdir(exist_ok=True)
    monkeypatch.chdir(tmp_path / folder)
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind("s")
    path, line = tmp_path / folder / "s", f'status.socket = "{folder}/s"'
    with serving(config(line)):
        with serving(config(line, "second.toml")):
            assert "another daemon answers there" in caplog.text
        assert emsd("status", "--socket", path, "--json").json["daemon"]["config"] == config(line)
        assert emsd("status", "-c", config(line)).status == 0
    assert not path.exists()


@pytest.mark.parametrize("name", ["vehicle.toml", "none/s", "n" * 200, "n" * 300])
def test_a_socket_that_cannot_be_made_is_a_warning(config, caplog, name):
    path = config(f'status.socket = "{name}"')
    with serving(path):
        assert "emsd status will not reach this daemon" in caplog.text
        assert emsd("status", "-c", path).status == 1
    assert load_vehicle(path)


def test_the_text_shows_the_battery_verdict_its_reason_and_the_start_limit(config):
    with serving(path := config()):
        status, text = emsd("status", "-c", path, "--json").json, emsd("status", "-c", path).stdout
    assert f"Battery unknown. {status['battery_verdict_reason']}" in " ".join(text.split())
    assert "start_limit_c -" in " ".join(text.split())

    reason = "Even when full it would not start the engine in cold weather."
    known = {"battery_verdict": "replace", "battery_verdict_reason": reason, "start_limit_c": -4.5}
    text = status_text(status | known)
    assert f"Battery replace. {reason}" in " ".join(text.split())
    assert "start_limit_c -4.5 °C" in " ".join(text.split())
    assert max(len(line) for line in text.splitlines() if "/" not in line) < 80


def test_it_can_be_switched_off(config):
    path = config("status.enabled = false")
    with serving(path):
        assert "status.enabled = false" in emsd("status", "-c", path).stderr


def test_silent_and_flooding_clients_get_few_turns_and_hold_nothing(config):
    path = config()
    with serving(path) as answers, ExitStack() as stack:
        assert answers == []
        for number in range(5 * status_server.MAX_CLIENTS_AT_ONCE):
            client = stack.enter_context(socket.socket(socket.AF_UNIX))
            client.connect(abstract_address(path))
            with suppress(OSError):
                client.send(b"x" * 100_000 * (number % 2), socket.MSG_DONTWAIT)
            if number % 3 == 0:
                client.close()
        assert emsd("status", "-c", path).status == 0
    assert answers[-1] - answers[0] >= 0.99 * status_server.PAUSE_S * (len(answers) - 1) > 0


def test_a_hung_daemon_is_distinguished_from_none(tmp_path, monkeypatch):
    monkeypatch.setattr("emsd.tools.commissioning.status.TIMEOUT_S", 0.05)
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as hung:
        hung.bind("s")
        hung.listen(0)
        for _ in range(3):  # the later ones find its queue full
            assert "has not answered" in emsd("status", "--socket", "s").stderr


def test_watch_outlasts_a_restart(config, monkeypatch):
    path = config()
    with ExitStack() as stack:

        def interrupt():
            raise KeyboardInterrupt

        def start():
            stack.enter_context(serving(path))

        events = iter([stack.close, start, interrupt])
        monkeypatch.setattr(
            "emsd.cli.daemon.time", type("Clock", (), {"sleep": lambda _: next(events)()})
        )
        start()
        result = emsd("status", "-c", path, "--watch", "--json")
    assert [json.loads(line)["mode"] for line in result.stdout.splitlines()] == ["monitor"] * 2
    assert (result.status, result.stderr.count("no daemon answers")) == (0, 1)
