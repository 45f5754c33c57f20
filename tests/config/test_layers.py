from pathlib import Path

import pytest

from emsd.common import shipped
from emsd.common.vehicle import load_vehicle
from tests.support import emsd

EXAMPLE = """
extends = ["bus-24v", "hella-ibs"]  # as older releases advised
vehicle_id = "bus-417"
[battery]
cells = 12
capacity_ah = 180  # Kühlwagen
chemistry = "AGM"
ocv_table = [[0, 22.7], [100, 25.6]]
[generator]
target_v = 28.33
[can]
interface = "socketcan"
channel = "can1"
[lin]
port = "/dev/ttyS2"
[mqtt]
host = "localhost"
port = 1883
[state]
directory = "/var/lib/emsd"
"""


@pytest.mark.parametrize("profile", ["bus-24v", "bus-24v-no-sensor", "car-12v", "monitor"])
def test_each_vehicle_profile_is_valid_alone_and_with_the_overlay(write, profile):
    assert emsd("check", "-c", profile, "--json").json == {
        "valid": True,
        "errors": [],
        "warnings": [],
    }
    assert emsd("check", "-c", write(f'extends = ["{profile}", "hella-ibs"]')).status == 0


def test_the_shipped_profiles():
    names = ["bus-24v", "bus-24v-no-sensor", "car-12v", "cellular", "hella-ibs", "monitor"]
    assert shipped.profile_names() == sorted([*names, *shipped.OUTPUT_OVERLAYS])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_file_from_any_editor_wins_over_its_profiles(write, encoding):
    settings = load_vehicle(write(EXAMPLE.replace("\n", "\r\n").encode(encoding))).settings
    assert (settings.battery.capacity_ah, settings.battery.chemistry) == (180, "agm")
    assert (settings.lin.port, settings.lin.schedule) == ("/dev/ttyS2", "Measure1")
    assert settings.generator.max_request_v == 30.5


def test_later_parents_win_and_paths_are_relative_to_their_own_file(write, tmp_path):
    write((shipped.DBC_DIR / "j1939.dbc").read_text(), "fleet/ours.dbc")
    write('[can]\ndbc = ["ours.dbc"]\n[battery]\ncapacity_ah = 100', "fleet/base.toml")
    settings = load_vehicle(write('extends = ["monitor", "fleet/base.toml"]')).settings
    assert settings.battery.capacity_ah == 100
    assert [Path(name).name for name in settings.can.dbc] == ["j1939.dbc", "emsd.dbc", "ours.dbc"]
    assert Path(settings.can.dbc[-1]) == tmp_path / "fleet" / "ours.dbc"


def test_an_input_replaces_the_profiles_entry_whole_and_false_removes_one(write):
    config = write(
        'extends = "bus-24v"\n[inputs]\nvehicle_speed = false\n'
        'battery_voltage = { can = "VEP1.KeySwitchBatteryPotential" }'
    )
    inputs = load_vehicle(config).settings.mapped_inputs
    assert "vehicle_speed" not in inputs
    assert (inputs["battery_voltage"].lin, inputs["battery_voltage"].counter) == ([], [])


def test_an_unused_lin_port_is_pointed_out(write):
    result = emsd("check", "-c", write('extends = "monitor"\n[lin]\nport = "/dev/ttyS1"'))
    assert result.status == 0
    assert "lin.port" in result.stderr


def test_a_chemistry_that_the_profiles_curve_overrules_is_pointed_out(write):
    result = emsd("check", "-c", write('extends = "bus-24v"\n[battery]\nchemistry = "gel"'))
    assert result.status == 0
    assert "generator.charge_curve" in result.stderr


def test_default_vehicle_ids_differ_between_buses_and_stay_the_same(write):
    def access(channel):
        config = write(f'extends = "monitor"\n[can]\nchannel = "{channel}"')
        return load_vehicle(config, online=True).broker

    assert access("can0") == access("can0")
    assert access("can0").vehicle_id != access("can1").vehicle_id
    assert access("can0").client_id != access("can1").client_id
