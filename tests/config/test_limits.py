import json
import os

import pytest

from emsd.common import limits, shipped
from tests.config.test_errors import errors
from tests.support import emsd

TLS = "mqtt.tls = true\n"
FILE_KEYS = [
    ("", "can.dbc", limits.MAX_DBC_BYTES),
    ("", "lin.ldf", limits.MAX_LDF_BYTES),
    ("", "generator.efficiency_map", limits.MAX_MAP_BYTES),
    ('mqtt.username = "bus"\n', "mqtt.password_file", limits.MAX_PASSWORD_FILE_BYTES),
    (TLS, "mqtt.ca_file", limits.MAX_PEM_BYTES),
    (TLS, "mqtt.cert_file", limits.MAX_PEM_BYTES),
    (TLS + 'mqtt.cert_file = "vehicle.toml"\n', "mqtt.key_file", limits.MAX_PEM_BYTES),
]
LINE = limits.MAX_CONFIG_LINE_CHARS


def refusal(config):
    (error,) = errors(config)
    return error["message"]


@pytest.fixture(params=["pipe", "device", "directory", "too long"])
def no_file(request, tmp_path):
    """A path, and the word for it."""
    os.mkfifo(tmp_path / "a")
    paths = {"pipe": "a", "device": "/dev/zero", "directory": ".", "too long": "x" * 300}
    return tmp_path / paths[request.param], request.param


@pytest.mark.parametrize(("others", "key", "_"), FILE_KEYS)
def test_a_key_that_names_no_regular_file(write, no_file, others, key, _):
    path, word = no_file
    assert word in refusal(write(f'extends = "bus-24v"\n{others}{key} = "{path}"'))


def test_a_config_log_or_cycle_that_is_no_regular_file(write, no_file):
    path, word = no_file
    assert word in refusal(path)
    assert word in refusal(write(f'extends = "{path}"'))
    assert word in emsd("replay", path, "-c", "monitor").stderr
    assert word in emsd("sim", "drive", "--cycle", path).stderr


@pytest.mark.parametrize(("others", "key", "largest"), FILE_KEYS)
def test_a_file_over_its_limit(write, others, key, largest):
    write(b"\n" * (largest + 1), "large")
    message = refusal(write(f'extends = "bus-24v"\n{others}{key} = "large"'))
    assert f"over the limit of {limits.in_words(largest)}" in message


def test_dbc_files_count_together(write):
    for name in "ab":
        write(b"\n" * (limits.MAX_DBC_BYTES // 2), name)
    assert "together" in refusal(write('extends = "monitor"\ncan.dbc = ["a", "b"]'))


def test_a_config_may_fill_its_limit_and_no_more(write):
    text = 'extends = "monitor"'.ljust(limits.MAX_CONFIG_BYTES, "\n")
    assert emsd("check", "-c", write(text)).status == 0
    assert "limit of 128 KiB" in refusal(write(text + "\n"))


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ("a = " + "9" * 5000, "Break the line"),
        ("a = 0x" + "F" * (LINE - 10), "unknown key"),
        ("a = " + "[" * 20 + "]" * 20, "nested"),
        ("a = " + "[\n" * 5000, "nested"),
        ("a = " + "{a=" * 900, "nested"),
        ("a." * 20 + "a = 1", "nested"),
        ("[" + '"a".' * 700 + "a]", "nested"),
        ("a = [" + "1,\n" * limits.MAX_CONFIG_VALUES + "]", "values"),
        ('mqtt.username = """' + "a\n" * LINE + '"""', "a text is over"),
    ],
    ids=lambda text: text[:12],
)
def test_a_config_of_an_extreme_shape(write, toml, advice):
    assert advice in refusal(write(f'extends = "monitor"\n{toml}'))


def test_more_signals_than_the_core_has_room_for(write):
    signals = json.dumps(["EEC1.EngineSpeed"] * 130)
    assert "signals" in refusal(write(f'extends = "monitor"\ninputs.engine_speed.can = {signals}'))


@pytest.mark.parametrize("points", ["[[0, 0], [100, 5e-324]]", "[[0, 0], [5e-324, 14]]"])
def test_pwm_points_too_close_to_give_a_line(write, points):
    assert "apart" in refusal(write(f'extends = "car-12v"\ngenerator.pwm_points = {points}'))


def chain(write, depth, names_each):
    config = write("battery = { cells = 6, capacity_ah = 80 }\ncan.listen_only = true", "0.toml")
    for number in range(depth):
        parents = json.dumps([f"{number}.toml"] * names_each)
        config = write(f"extends = {parents}", f"{number + 1}.toml")
    return config


def test_extends_may_go_as_deep_as_its_limit_and_no_deeper(write):
    assert emsd("check", "-c", chain(write, limits.MAX_EXTENDS_DEPTH, 1)).status == 0
    assert "deep" in refusal(chain(write, limits.MAX_EXTENDS_DEPTH + 1, 1))


def test_a_diamond_of_extends_cannot_multiply_the_work(write):
    assert emsd("check", "-c", chain(write, 2, 2)).status == 0
    assert f"{limits.MAX_LAYERS} files" in refusal(chain(write, 12, 10))


def test_a_link_that_leads_to_itself(write, tmp_path):
    (tmp_path / "loop.toml").symlink_to("loop.toml")
    assert "no such file" in refusal(write('extends = "loop.toml"'))


@pytest.mark.parametrize(
    ("name", "old", "new", "advice"),
    [
        ("emsd.dbc", "Request: 8", "Request: 4294967296", "line 9: no CAN message"),
        ("emsd.dbc", "0|6@", "0|4294967296@", "line 10: no CAN message"),
        ("emsd.dbc", "BU_:", "SG_MUL_VAL_ 2566869031 A B 0-4294967295;\nBU_:", "multiplexers"),
        ("emsd.dbc", "Request: 8", "Request: 65", "over 64 bytes"),
        ("emsd.dbc", "Request: 8", "Request: 7", "cannot send"),
        ("emsd.dbc", "48|4@", "2|4@", "overlapping"),
        ("emsd.dbc", "(0.01,0)", "(0,0)", "scale is 0"),
        ("emsd.dbc", "(1.666666666666667,0)", "(1,1e999)", "absurd"),
        ("j1939.dbc", "8031.875]", "9" * 400 + "]", "absurd"),
        ("j1939.dbc", "24|16@", "60|16@", "does not fit"),
        ("reference-sensor.ldf", "0x11,", "0x40,", "up to 0x3F"),
        ("reference-sensor.ldf", "Sensor, 2 {", "Sensor, 9 {", "1 to 8 bytes"),
        ("reference-sensor.ldf", "Command delay 5", "Command delay 1e999", "up to 60 s"),
        ("reference-sensor.ldf", "0.005, 0,", "1e999, 0,", "absurd"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bus_description_that_parses_and_cannot_work(write, name, old, new, advice):
    original = (shipped.DBC_DIR / name).read_text()
    assert old in original
    write(original.replace(old, new, 1), name)
    key = "can.dbc" if name.endswith("dbc") else "lin.ldf"
    found = errors(write(f'extends = "bus-24v"\n{key} = "{name}"'))
    assert any(advice in error["message"] for error in found)
