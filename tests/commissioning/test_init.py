import tomllib
from pathlib import Path

import pytest

from emsd.common import shipped
from emsd.common.vehicle import load_vehicle
from tests.support import emsd


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name="emsd.toml"):
    return tomllib.loads(Path(name).read_text())


@pytest.mark.parametrize(
    "profiles",
    [["bus-24v"], ["bus-24v-no-sensor"], ["car-12v"], ["monitor"], ["car-12v", "hella-ibs"]],
)
def test_each_profile_gives_a_short_valid_file_that_only_listens(profiles):
    result = emsd("init", *(f"--profile={name}" for name in profiles))
    assert "emsd doctor -c emsd.toml" in result.stdout
    assert emsd("check", "-c", "emsd.toml").stdout.endswith("listens only.\n")
    lines = Path("emsd.toml").read_text().splitlines()
    assert len(lines) < 50
    assert max(map(len, lines + result.stdout.splitlines())) < 80
    assert Path(lines[0].removeprefix("#:schema ")).read_text() == emsd("schema").stdout
    assert sorted(path.name for path in Path().iterdir()) == ["emsd.schema.json", "emsd.toml"]


def test_the_flags_become_settings():
    flags = (
        "-p monitor --vehicle-id bus-417 --cells 12 --capacity-ah 180.5 --chemistry AGM "
        "--can-channel /dev/ttyACM0 --can-bitrate 500000 --mqtt-host broker --mqtt-port 1884"
    )
    assert emsd("init", *flags.split()).status == 0
    assert {key: value for key, value in written().items() if value} == {
        "extends": "monitor",
        "vehicle_id": "bus-417",
        "battery": {"cells": 12, "capacity_ah": 180.5, "chemistry": "AGM"},
        "can": {
            "listen_only": True,
            "interface": "slcan",
            "channel": "/dev/ttyACM0",
            "bitrate": 500000,
        },
        "mqtt": {"host": "broker", "port": 1884},
    }


def test_every_commented_line_is_valid_without_its_hash(write):
    write((shipped.DBC_DIR / "j1939.dbc").read_text(), "vehicle.dbc")
    emsd("init")
    head, body = Path("emsd.toml").read_text().split("extends")
    settings = load_vehicle(write(head + "extends" + body.replace("\n# ", "\n"))).settings
    assert (settings.regulator.tuning, settings.inputs["wiper_switch"]) == ("open-loop", None)


@pytest.mark.parametrize(
    "text", ['a"b', "C:\\new", "x\n[can]\nlisten_only = false", "\x7f\x1b[2J\u2028", "Ω # 🚌 '''"]
)
def test_any_text_stays_text(text):
    assert emsd("init", "--lin-port", text, "--state-directory", text).status == 0
    settings = load_vehicle("emsd.toml").settings
    assert (settings.lin.port, settings.state.directory) == (text, text)
    assert settings.can.listen_only


def test_paths_mean_the_same_from_another_folder(write, tmp_path):
    write((shipped.DBC_DIR / "j1939.dbc").read_text(), "mine.dbc")
    write("battery.capacity_ah = 140", "etc/fleet.toml")
    flags = "-p bus-24v -p etc/fleet.toml --dbc mine.dbc --state-directory state"
    assert emsd("init", "etc/bus.toml", *flags.split()).status == 0
    assert written("etc/bus.toml")["extends"] == ["bus-24v", "fleet.toml"]
    settings = load_vehicle("etc/bus.toml").settings
    assert settings.can.dbc[-1] == str(tmp_path / "mine.dbc")
    assert settings.state.directory == str(tmp_path / "state")


def test_it_overwrites_only_when_asked_and_only_with_a_valid_file(write):
    write("mine", "emsd.toml")
    write("mine", "emsd.schema.json")
    assert "--force" in emsd("init").stderr
    assert emsd("init", "--force", "--cells", "99").status == 2
    assert emsd("init", "--force", "-p", "emsd.toml").status == 2
    assert emsd("init", "other.toml").status == 0
    assert Path("emsd.toml").read_text() == Path("emsd.schema.json").read_text() == "mine"
    assert emsd("init", "--force").status == 0
    assert written()["extends"] == "bus-24v"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-p", "bus24v"], 2, "Did you mean bus-24v?"),
        (["-p", "hella-ibs"], 2, "--profile: this file describes no vehicle"),
        (["--vehicle-id", "a/#"], 2, "--vehicle-id: must be"),
        (["--capacity-ah", "nan"], 2, "--capacity-ah: must be"),
        (["--cells", "6"], 2, "does not suit 6 cells"),
        (["--dbc", "none.dbc"], 2, "--dbc: "),
        (["--lin-port", ""], 2, "--lin-port: must be"),
        (["--lin-port", "\udcff"], 1, "not UTF-8"),
        (["--mqtt-host", "me:hunter2@host"], 2, "--mqtt-host: must be a bare name"),
        (["none/emsd.toml"], 1, "cannot write in none"),
    ],
)
def test_a_bad_answer_is_named_and_nothing_is_written(arguments, status, message):
    result = emsd("init", *arguments)
    assert result.status == status
    assert message in result.stderr
    assert "hunter2" not in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("output", "flag", "line"),
    [
        ("j1939-alternator", (), 'extends = ["car-12v", "j1939-alternator"]'),
        ("lin-alternator", ("--alternator-port", "/dev/ttyS4"), '\nport = "/dev/ttyS4"'),
        ("gm-pwm-pin", ("--pwm-chip", "/sys/class/pwm/pwmchip2"), "# inverted = false"),
    ],
)
def test_it_offers_the_outputs(tmp_path, output, flag, line):
    file = tmp_path / "emsd.toml"
    assert output in emsd("init", file, "-p", "car-12v").stdout
    assert emsd("init", file, "--force", "-p", "car-12v", "--output", output, *flag).status == 0
    assert line in file.read_text()
    assert emsd("check", "-c", file, "--show", "--json").json["requests"]


def test_an_output_that_does_not_suit_the_vehicle_is_refused(tmp_path):
    result = emsd("init", tmp_path / "emsd.toml", "--output", "lin-alternator")
    assert "can ask only for 10.70 to 16.00 V" in result.stderr
    assert not (tmp_path / "emsd.toml").exists()
