import asyncio
import re
import socket

import can
import pytest
from pydantic import ValidationError

from emsd.common.config.can_settings import Can
from emsd.common.config.settings import Settings
from emsd.common.vehicle import load_vehicle
from emsd.daemon.can_port import CanPort
from tests.config.test_errors import errors
from tests.support import emsd

SECRET = "hunter2"


def printed(config):
    results = [emsd("check", "-c", config, *flags) for flags in ([], ["--json"])]
    assert [result.status for result in results] == [78, 78]
    return "".join(result.stdout + result.stderr for result in results)


@pytest.mark.parametrize(
    "toml",
    [
        '[mqtt]\npw = "hunter2',
        "[mqtt]\npw = hunter2",
        '[mqtt]\npassword: "hunter2"',
        '[mqtt]\n"pass word" = hunter2',
        '[mqtt]\nport = 1883, pw = "hunter2"',
        "[mqtt]\nport = 18,83  # hunter2",
        '[mqtt]\nlogin = "hunter2"\nlogin = "hunter2"',
        '["mqtt"]\nusername = hunter2',
        "hunter2",
        "hunter2==",
        'kennwort = "hunter2"',
        'mqtt.api_key = "hunter2"',
        'mqtt.PassFile = "hunter2"',
        'mqtt.auth = ["bus", "hunter2"]',
        'mqtt = { host = "localhost", pw = "hunter2"',
        'mqtt.tls = { pw = "hunter2" }',
        'broker = { login = { pw = "hunter2" } }',
        '[[mqtt]]\npw = "hunter2"',
        'mqtt = "mqtt://bus:hunter2@localhost"',
        'mqtt.host = "bus:hunter2@localhost"',
        'mqtt.host = "bus:hunter2@localhost:1883"',
        'mqtt.host = "bus:hunter2:localhost"',
        'mqtt.host = "mqtts://bus:hunter2@localhost"',
        'mqtt.username = ["bus", "hunter2"]',
        'mqtt.password_file = "hunter2"',
        'mqtt.username = "bus"\nmqtt.password_file = "hunter2"',
        'mqtt.tls = true\nmqtt.cert_file = "vehicle.toml"\nmqtt.key_file = "hunter2"',
        'mqtt.tls = true\nmqtt.cert_file = """-----BEGIN PRIVATE KEY-----\nhunter2\n"""',
        "[mqtt]\nkey_file = -----BEGIN PRIVATE KEY-----\nhunter2=\n-----END PRIVATE KEY-----",
        'can.channel = "bus:hunter2@localhost"',
        'can.interface = "slcan"\ncan.channel = "socket://bus:hunter2@localhost:1"',
        'can.interface = "slcan"\ncan.channel = "socket://localhost:1?token=hunter2"',
        'can.options = "hunter2"',
        'can.options.channel = "hunter2"',
        "[can.options]\nport = hunter2",
        'can.dbc = "https://bus:hunter2@localhost/bus.dbc"',
        'extends = "https://bus:hunter2@localhost/fleet.toml"',
    ],
)
def test_a_secret_in_the_config_is_not_echoed(write, toml):
    extends = "" if toml.startswith("extends") else 'extends = "monitor"\n'
    assert SECRET not in printed(write(extends + toml))


@pytest.mark.parametrize(
    "toml",
    [
        'can.dbc = "private"',
        'lin.ldf = "private"',
        'generator.efficiency_map = "private"',
        'mqtt = { tls = true, ca_file = "private" }',
        'mqtt = { tls = true, cert_file = "private", key_file = "private" }',
        'mqtt = { username = "bus", password_file = "private", port = 0 }',
    ],
)
def test_a_secret_file_is_not_quoted_under_any_key(write, toml):
    write(f"{SECRET}\n", "private")
    assert SECRET not in printed(write(f'extends = "bus-24v"\n{toml}'))


def test_an_empty_password_file_is_refused(write):
    write(f"\n{SECRET}", "private")
    login = 'mqtt = { username = "bus", password_file = "private" }'
    (error,) = errors(write(f'extends = "monitor"\n{login}'))
    assert "first line is empty" in error["message"]


def test_no_repr_holds_a_secret(write):
    write(SECRET, "private")
    config = write(
        f"""extends = "monitor"
        can.options.key = "{SECRET}"
        mqtt = {{ username = "bus", password_file = "private" }}"""
    )
    vehicle = load_vehicle(config, online=True)
    assert vehicle.broker.password == vehicle.settings.can.options["key"] == SECRET
    assert SECRET not in f"{vehicle!r} {vehicle.settings}"
    with pytest.raises(ValidationError) as failure:
        Settings.model_validate({"mqtt": {"pw": SECRET}})
    assert SECRET not in f"{failure.value} {failure.value!r}"


def test_a_driver_that_quotes_its_options_is_masked_in_the_log(monkeypatch, caplog):
    def refuse(**arguments):
        raise ValueError(f"bad login in {arguments}")

    async def fail_once():
        failed = asyncio.Event()
        config = Can(options={"login": ["bus", SECRET]})
        task = asyncio.create_task(CanPort(config, [], None, print, lambda _: failed.set()).run())
        await failed.wait()
        task.cancel()

    monkeypatch.setattr(can, "Bus", refuse)
    asyncio.run(fail_once())
    assert "bad login" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    "toml",
    [
        'can = { interface = "slcan", channel = "/dev/ttyACM0@115200" }',
        'can = { interface = "slcan", channel = "socket://localhost:1" }',
        *(f'mqtt.host = "{host}"' for host in ("127.0.0.1", "::1", "fe80::1%lo", "a-b.localhost")),
    ],
)
def test_an_address_is_not_taken_for_a_login(write, toml):
    assert emsd("check", "-c", write(f'extends = "monitor"\n{toml}')).status == 0


@pytest.mark.parametrize(
    "name",
    [
        *("", "a/b", "+", "a#", "$SYS", "..", "a b", "a" * 65, r"a\n", r"\na", r"a\r", r"a\u0000"),
        *(r"a\u001b", r"a\u0085", r"a\u200d", r"a\u202e", r"a\u3164", r"a\uff0f", r"\u0430"),
    ],
)
def test_a_vehicle_id_is_one_plain_topic_level(write, name):
    (error,) = errors(write(f'extends = "monitor"\nvehicle_id = "{name}"'))
    assert error["key"] == "vehicle_id"


@pytest.mark.parametrize("host_name", ["", "a/+/#", "$SYS", "a\n", "bü\u200d\udcff", "-", "a" * 99])
def test_any_host_name_gives_an_id_that_the_config_would_accept(monkeypatch, host_name):
    monkeypatch.setattr(socket, "gethostname", lambda: host_name)
    vehicle_id = load_vehicle("monitor", online=True).broker.vehicle_id
    assert re.fullmatch(r"\w[\w-]{0,63}", vehicle_id, re.ASCII)
