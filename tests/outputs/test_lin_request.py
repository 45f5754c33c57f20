"""The LIN regulator's frame. The check frames are from public testers; see the shipped LDF."""

import pytest

from emsd._core import SensorMode
from emsd.common.shipped import DBC_DIR
from emsd.common.vehicle import load_vehicle
from tests.outputs.support import refusal
from tests.rigs.harness import RUNNING, Bench, vehicle

OVERLAY = ("car-12v", "lin-alternator")
EIGHT_BITS = 'lin.ports.alternator.ldf = "lin-alternator-8bit.ldf"\n'
NO_RAMP = "lin_request.signals = { RampTime = 0, RampCutOff = 0, %s }"
BYTE_2_ALL_ONES = NO_RAMP % "FieldLimit = 7.75, Reserved = 7"
ON_THE_SENSORS_PORT = """extends = "bus-24v-no-sensor"
lin = { port = "/dev/ttyS2", ldf = "lin-alternator.ldf", schedule = "Run" }
inputs.generator_duty = { lin = "Status.Duty" }
"""


@pytest.mark.parametrize(
    ("toml", "volts", "wire"),
    [
        (NO_RAMP % "FeedbackSelect = 2", 14.8, "PID E9, 2A 00 00 02, checksum D3"),
        (BYTE_2_ALL_ONES, 13.0, "PID E9, 18 00 FF 00, checksum E7"),
        (EIGHT_BITS + BYTE_2_ALL_ONES, 13.0, "PID E9, 60 00 FF 00, checksum B5"),
    ],
)
def test_the_check_frames(toml, volts, wire):
    loaded = vehicle(OVERLAY, toml)
    core = loaded.new_core()
    (example,) = loaded.output.examples(core, core.nearest_code(volts), {})
    assert example.wire.endswith(wire)
    assert example.decoded["Setpoint"] == f"{volts:g} V"


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('lin.ports.alternator.port = "/dev/ttyS1"', "Each bus needs its own"),
        ('lin_request.bus = "generator"', "lin.ports has no such name"),
        ('lin_request.setpoint = "Status.Duty"', "the regulator sends Status"),
        ('lin_request.setpoint = "Control.RampTime"', 'needs a physical_value in "V"'),
        ("lin_request.signals.FieldLimit = 9", "takes 0 to 7.75 A"),
        ("generator.min_request_v = 10.6", "only for 10.70 to 16.00 V"),  # code 0 is special
        ('inputs.battery_temperature = { lin = "Status.Hot", bus = "alternator" }', "own port"),
    ],
)
def test_a_wrong_setting_is_explained(write, toml, message):
    assert message in refusal(write(f"extends = {list(OVERLAY)}\n{toml}"))


def test_a_12_v_output_is_refused_on_a_24_v_vehicle(write):
    for overlay in ("lin-alternator", "gm-pwm-pin"):
        assert "can ask only for" in refusal(write(f'extends = ["bus-24v", "{overlay}"]'))


def sent_ids(plan):
    return {slot.frame_id for slots in plan.tables.values() for slot in slots if slot.data}


def test_listening_sends_no_data_but_a_sensors_mode():
    for toml in ("", "can.listen_only = true"):
        ports = vehicle(OVERLAY, toml).lin
        regulator, sensor = ports["alternator"].listening_plan, ports["lin"].listening_plan
        assert (sent_ids(regulator), regulator.sends_sleep) == (set(), False)
        assert 0x11 in {slot.frame_id for slot in regulator.tables[SensorMode.ENGINE_ON]}
        assert (sent_ids(sensor), sensor.sends_sleep) == ({0x10}, True)
    assert ports["alternator"].plan == regulator


@pytest.mark.parametrize("listen_only", ["true", "false"])
def test_an_ldfs_initial_setpoint_is_never_sent(write, listen_only):
    loaded = load_vehicle(write(f"{ON_THE_SENSORS_PORT}can.listen_only = {listen_only}"))
    assert (sent_ids(loaded.lin["lin"].plan), loaded.lin["lin"].plan.sends_sleep) == (set(), False)


def test_listening_sends_no_command_that_the_ldf_gives_no_unit(write):
    text = (DBC_DIR / "lin-alternator.ldf").read_text().replace("    Volts: Setpoint;\n", "")
    write(
        text.replace(
            "Status delay", "FreeFormat {0, 1, 2, 3, 4, 5, 6, 7} delay 20 ms; Status delay"
        ),
        "own.ldf",
    )
    loaded = load_vehicle(write(ON_THE_SENSORS_PORT.replace("lin-alternator.ldf", "own.ldf")))
    assert sent_ids(loaded.lin["lin"].listening_plan) == set()


@pytest.mark.parametrize("kind", ["hot", "mechanical", "electrical"])
def test_a_flag_is_a_fault_only_while_the_engine_runs(kind):
    bench, flag = Bench(OVERLAY), {f"generator_{kind}_flag": 1}
    assert (
        bench.hold(15, 0.1, voltage_v=12.6, power_mode=6, engine_rpm=0, **flag)["faults"].count(
            f"generator_{kind}"
        )
        == 0
    )
    assert f"generator_{kind}" in bench.hold(11, 0.1, voltage_v=14, **RUNNING, **flag)["faults"]
    assert f"generator_{kind}" in bench.hold(20, 0.1, voltage_v=14, **RUNNING)["faults"]
    cleared = bench.hold(11, 0.1, voltage_v=14, **RUNNING, **dict.fromkeys(flag, 0))
    assert f"generator_{kind}" not in cleared["faults"]
