import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emsd.common import shipped
from emsd.common.config.describe import declared
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.problems import as_toml
from tests.support import emsd


def errors(config):
    result = emsd("check", "-c", config, "--json")
    assert result.status == 78
    return json.loads(result.stdout)["errors"]


def test_every_error_is_reported_at_once_with_file_key_value_and_fix(write):
    config = write(
        """extends = "bus-24v"
        [battery]
        capacity_ah =
        chemestry = "agm"
        [generator]
        target_v = 28,4
        slew_v_per_s = nan
        min_request_v = 31
        [mqtt]
        port = 99999
        [inputs]
        engine_speed = { can = "EEC1.EngineSped" }
        battery_current = { lin = "Corse.CoarseCurrent" }
        """
    )
    result = emsd("check", "-c", config)
    assert (result.status, result.stdout) == (78, "")
    assert [line.strip().removeprefix(config) for line in result.stderr.splitlines()] == [
        "emsd: the config has 8 errors:",
        ", line 3: battery.capacity_ah = : the value is missing. "
        "Write one after the =, or remove the line.",
        ", line 6: generator.target_v = 28,4: "
        "write numbers with a decimal point and no comma, such as 14.4.",
        ': battery.chemestry = "agm": unknown key. Did you mean chemistry?',
        ": generator.slew_v_per_s = nan: must be a number from 0.1 to 100.",
        ": mqtt.port = 99999: must be a whole number from 1 to 65535.",
        ": generator.min_request_v = 31: min_request_v (31) must be under the max (30.5).",
        ': inputs.engine_speed.can = "EEC1.EngineSped": '
        "EEC1 has no signal EngineSped. Did you mean EngineSpeed?",
        ': inputs.battery_current.lin = "Corse.CoarseCurrent": '
        "the LDF has no frame Corse. Did you mean Coarse?",
    ]


@pytest.mark.parametrize(
    ("toml", "key", "advice"),
    [
        ('vehicle_id = "a/#"', "vehicle_id", "letters"),
        ('vehicle_id = "a\\n"', "vehicle_id", "letters"),
        ("[batery]\ncells = 12", "batery", "Did you mean battery?"),
        ("capacity_ah = 100", "capacity_ah", "under [battery]"),
        ('[battery]\nextends = "monitor"', "battery.extends", "top of the file"),
        ("battery = 3", "battery", "[table]"),
        ('[battery]\ncells = "12"', "battery.cells", "whole number from 3 to 12"),
        ("[battery]\ncapacity_ah = true", "battery.capacity_ah", "a number"),
        ("[battery]\ncapacity_ah = 225 Ah", "battery.capacity_ah", "number alone"),
        ("[battery]\ncells = 12\ncells = 12", "battery.cells", "twice"),
        ("[battery]\ncells =\u00a012", "battery.cells", "no-break space"),
        ("[battery]\nchemistry = agm", "battery.chemistry", "quotes"),
        ("[battery]\nchemistry = \u201cagm\u201d", "battery.chemistry", "straight quotes"),
        ('[battery]\nchemistry = "lithium"', "battery.chemistry", '"flooded", "efb", "agm"'),
        ("[battery]\nocv_table = [[0, 11.8], [100, 12.8]]", "battery.ocv_table", "12 cells"),
        ("[battery]\nocv_table = [[0, 25], [100, 23]]", "battery.ocv_table", "must rise"),
        ("[battery]\nocv_table = [[0, 23], [1, 25]]", "battery.ocv_table", "end at 100"),
        ("[battery]\nocv_table = [[0, 23], [100]]", "battery.ocv_table", "[SOC in %, V] pairs"),
        ("[generator]\ntarget_v = 30.8", "generator.target_v", "25.4 to 30.5"),
        ("[generator]\nmax_request_v = 29", "generator.max_request_v", "29.3 V in"),
        ("[generator]\nmax_request_v = 32", "generator.max_request_v", "24.75 to 31.25"),
        ("[generator]\ndefault_request_v = 25", "generator.default_request_v", "outside"),
        ("[generator]\ncharge_curve = [[0, 28], [30, 29]]", "generator.charge_curve", "boils"),
        ("[generator]\npwm_points = [[10, 25], [10, 30]]", "generator.pwm_points", "PWM must rise"),
        ("[generator]\npwm_points = false", "generator.pwm_points", "needed"),
        ("[can]\nlisten_only = True", "can.listen_only", "lower case"),
        ('[can]\nchannel = "/dev/ttyACM0"', "can.channel", "slcan"),
        ('[can]\ninterface = "sockcan"', "can.interface", "Did you mean socketcan?"),
        ('[can]\ndbc = ["missing.dbc"]', "can.dbc", "No such file"),
        ('[can]\ndbc = ["vehicle.toml"]', "can.dbc", "not a valid DBC"),
        ("[can.request]\nperiod_s = 10", "can.request.period_s", "0.005 to 5"),
        ('[can.request]\ncounter = "Pwm"', "can.request.counter", "different"),
        ('[can.request]\ncounter = false\ncrc = "Counter"', "can.request.crc", "one byte"),
        ('[can.status.signals]\nsoc = "EEC1.EngineSpeed"', "can.status.signals.soc", "soc_pct?"),
        ('[lin]\nldf = "vehicle.toml"', "lin.ldf", "not a valid LDF"),
        ('[lin]\nschedule = "fast"', "lin.schedule", "Did you mean Fast?"),
        ("[lin]\nport = false", "lin.port", "needed"),
        ('[lin]\nmode_signal = "Thermal.Temperature"', "lin.mode_signal", "master sends"),
        ("[mqtt]\npassword_file = '/dev/null'\nusername = 'a'", "mqtt.password_file", "device"),
        ("[mqtt]\nca_file = 'ca.pem'", "mqtt.ca_file", "mqtt.tls"),
        ("[mqtt]\ntls = true\nca_file = 'vehicle.toml'", "mqtt.ca_file", "PEM"),
        ("[mqtt]\nhost = 'mqtt://localhost'", "mqtt.host", "bare name"),
        ("[inputs]\nengine_sped = false", "inputs.engine_sped", "engine_speed?"),
        ('[inputs]\nengine_speed = "EEC1.EngineSpeed"', "inputs.engine_speed", "a table"),
        ("[inputs]\nengine_speed = {}", "inputs.engine_speed", "either"),
        ('[inputs.engine_speed]\ncan = "EngineSpeed"', "inputs.engine_speed.can", "Message.Signal"),
        ('[inputs.engine_speed]\ncan = "E.EngineSpeed"', "inputs.engine_speed.can", "EEC1.Engine"),
        ('[inputs.engine_speed]\ncan = "LFE.FuelRate"', "inputs.engine_speed.can", '"L/h"'),
        (
            '[inputs.engine_speed]\ncan = "EEC1.EngineSpeed"\ninvalid_flag = "Bad"',
            "inputs.engine_speed.invalid_flag",
            "no signal Bad",
        ),
        (
            '[inputs.engine_speed]\ncan = "EEC1.EngineSpeed"\nsigned = true',
            "inputs.engine_speed.signed",
            "only for LIN",
        ),
        (
            '[inputs.battery_current]\nlin = "Fine.FineCurrent"',
            "inputs.battery_current.lin",
            "Fast never asks for Fine",
        ),
    ],
)
def test_one_mistake_gives_one_error_that_names_its_key_and_fix(write, toml, key, advice):
    config = write(f'extends = "bus-24v"\n{toml}')
    (error,) = errors(config)
    assert error["file"].startswith(config)
    assert error["key"] == key
    assert advice in error["message"]


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ('extends = "bus24v"', "Did you mean bus-24v?"),
        ('extends = "vehicle.toml"', "leads back"),
        ("extends = 3", "in quotes"),
        ("extends = bus-24v", "needs quotes"),
        ('extends = "hella-ibs"', "overlay"),
        ('extends = ["hella-ibs", "car-12v"]', "overlay after the vehicle"),
        ("", "describes no vehicle"),
        ("[battery\ncells = 6", "not valid TOML"),
    ],
)
def test_a_broken_base_profile_is_one_error_and_not_a_cascade(write, toml, advice):
    (error,) = errors(write(toml))
    assert advice in error["message"]


def test_an_error_in_a_parent_names_the_parent(write):
    parent = write('extends = "monitor"\n[battery]\ncells = 60', "fleet.toml")
    assert [error["file"] for error in errors(write('extends = "fleet.toml"'))] == [parent]


def test_a_slot_too_short_for_its_frame(write):
    ldf = (shipped.DBC_DIR / "hella-ibs-200x.ldf").read_text()
    write(ldf.replace("delay 10 ms", "delay 5 ms"), "my.ldf")
    found = errors(write('extends = ["car-12v", "hella-ibs"]\n[lin]\nldf = "my.ldf"'))
    assert any("Measurement1 takes 5.94 ms" in error["message"] for error in found)


@pytest.mark.parametrize("line", ['password = "hunter2"', "password = hunter2"])
def test_a_password_in_the_config_is_refused_and_not_echoed(write, line):
    result = emsd("check", "-c", write(f'extends = "monitor"\n[mqtt]\n{line}'))
    assert result.status == 78
    assert "hunter2" not in result.stderr


KEYS = [key for key, _ in declared()] + [
    f"inputs.power_mode.{k}" for k in InputMapping.model_fields
]
VALUES = st.recursive(
    st.booleans() | st.integers(-5, 50) | st.floats() | st.sampled_from(["", "x", "EEC1.", "\0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("can"), inner),
    max_leaves=5,
)


@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=6))
def test_any_values_under_any_keys_are_judged_without_a_traceback(tmp_path_factory, table):
    config = tmp_path_factory.getbasetemp() / "any.toml"
    lines = (f"{key} = {as_toml(value)}" for key, value in table.items())
    config.write_text('extends = "bus-24v-no-sensor"\n' + "\n".join(lines))
    result = emsd("check", "-c", config, "--json")
    assert result.status == (0 if json.loads(result.stdout)["valid"] else 78)


@pytest.mark.parametrize(
    ("toml", "key", "advice"),
    [
        ("can.buses.body = {}", "can.buses.body", "Each bus needs its own"),
        ('can.buses.lin.channel = "can1"', "can.buses.lin", "another bus has this name"),
        ('can.buses."a b".channel = "can1"', "can.buses.a b", "a name is a letter"),
        ('can.buses.body.chanel = "can1"', "can.buses.body.chanel", "Did you mean channel?"),
        ("can.buses.body.bitrate = 5", "can.buses.body.bitrate", "from 10000"),
        ("can.buses.body = 1", "can.buses.body", "must be a table"),
        ('can.request.bus = "body"', "can.request.bus", "can.buses has no such name"),
        (
            'inputs.wiper_switch = { can = "BodyStatus.Wipers", bus = "lin" }',
            "inputs.wiper_switch.bus",
            "no such",
        ),
    ],
)
def test_a_mistake_in_a_named_bus(write, toml, key, advice):
    found = errors(write(f'extends = "bus-24v"\n{toml}'))
    assert any(error["key"] == key and advice in error["message"] for error in found), found
