import pytest

from emsd.common import shipped
from emsd.common.config.describe import declared
from tests.rigs.harness import vehicle
from tests.support import emsd


def shown(config):
    settings = emsd("check", "-c", config, "--show", "--json").json["settings"]
    return {one["key"]: (one["value"], one["origin"]) for one in settings}


def test_each_value_comes_with_the_file_that_set_it_last(write):
    fleet = write("battery.capacity_ah = 100\nmqtt.host = 'fleet'", "fleet.toml")
    own = write(
        """extends = ["bus-24v", "fleet.toml"]
        battery.capacity_ah = 200
        faults.debounce_s.no_charge = 7
        inputs.wiper_switch = false
        inputs.power_mode = { can = "BodyStatus.PowerMode" }"""
    )
    values = shown(own)
    assert values["battery.capacity_ah"] == (200, own)
    assert values["mqtt.host"] == ("fleet", fleet)
    assert values["battery.cells"] == (12, str(shipped.PROFILE_DIR / "bus-24v-no-sensor.toml"))
    assert values["can.dbc"][1] == str(shipped.PROFILE_DIR / "parts/j1939.toml")
    assert values["faults.debounce_s.no_charge"] == (7, own)
    assert values["faults.debounce_s.can_down"] == (1, "default")
    assert values["inputs.wiper_switch"] == (None, own)
    assert values["inputs.power_mode.can"] == (["BodyStatus.PowerMode"], own)
    assert "inputs.power_mode.source_address" not in values
    for key, _ in declared():
        assert any(f"{name}.".startswith(f"{key}.") for name in values)


def test_defaults_are_worked_out_for_the_battery(write):
    values = shown(
        write(
            """extends = "bus-24v"
            battery = { capacity_ah = 200, chemistry = "gel" }
            generator.charge_curve = false
            charging.boost_v = 0.5
            mqtt.tls = true"""
        )
    )
    expected = {
        "start.min_v": 1.2 * 12,
        "parking.max_drain_a": 0.005 * 200,
        "charging.max_current_a": 0.3 * 200,
        "charging.max_v": 2 * (14.2 + 0.03 * 34),
        "charging.boost_v": 0,
        "loads.shed_ah": [10, 20, 30],
        "mqtt.port": 8883,
        "inputs.engine_speed.timeout_s": 0.5,
    }
    for key, value in expected.items():
        assert values[key] == (pytest.approx(value), "default")


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_no_secret_is_shown(write, options):
    write("hunter1", "hunter2")
    config = write(
        """extends = "monitor"
        mqtt = { username = "hunter3", password_file = "hunter2" }
        can.options = { hunter4 = "hunter5" }
        state.directory = "ftp://me:hunter6@host/" """
    )
    result = emsd("check", "-c", config, "--show", *options)
    assert result.status == 0
    assert result.stdout.count("***") == 5  # recorder.directory is inside state.directory
    assert "hunter" not in result.stdout + result.stderr


def test_the_text_fits_a_terminal_and_cannot_steer_it(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write('extends = "car-12v"\nlin.port = "\\u009b2J"')
    lines = emsd("check", "-c", "vehicle.toml", "--show").stdout.splitlines()
    assert ["battery.cells", "=", "6", "#", "car-12v"] in map(str.split, lines)
    assert all(line.isprintable() for line in lines)
    assert all(len(line) < 80 for line in lines if "/" not in line)


@pytest.mark.parametrize("profile", ["bus-24v", "car-12v"])
def test_what_a_file_says_is_shown_as_written(write, profile):
    own = write(f'extends = "{profile}"\nregulator.tuning = "open-loop"')
    values, settings = shown(own), vehicle(profile, 'regulator.tuning = "open-loop"').settings
    assert values["regulator.tuning"] == ("open-loop", own)
    for key, _ in declared():
        if isinstance(written := settings.written(key), str | bool | int | float):
            assert values[key][0] == pytest.approx(written), key
            assert isinstance(values[key][0], bool) == isinstance(written, bool), key
