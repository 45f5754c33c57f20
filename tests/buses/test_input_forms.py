"""Inputs as vehicles send them. The NMEA 2000 frames are captures from the canboat project."""

from pathlib import Path

import pytest

from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.vehicle import load_vehicle
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.doctor import diagnose
from emsd.tools.replay.input_quality import SignalLog, alternation
from emsd.tools.simulator.played_inputs import PlayedEcus
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.buses.test_can_inputs import Listener, frame
from tests.outputs.support import HEAD, refusal
from tests.support import emsd, outputs

DBC = f"""{HEAD}BO_ 2582779134 Battery: 8 A
 SG_ Instance : 0|8@1+ (1,0) [0|0] "" A
 SG_ Volts : 8|16@1- (0.01,0) [0|0] "V" A
 SG_ Amps : 24|16@1- (0.1,0) [0|0] "A" A
 SG_ Kelvin : 40|16@1+ (0.01,0) [0|0] "K" A
BO_ 256 Engine: 8 A
 SG_ Rpm : 0|16@1+ (1,0) [0|255] "rpm" A
 SG_ Fuel : 16|10@1+ (25,0) [0|0] "Micro_Liter" A
 SG_ Key : 32|2@1+ (1,0) [0|0] "" A
BO_ 257 Shunt: 4 A
 SG_ Amps : 0|16@1+ (0.001,-16) [-16|16] "A" A
 SG_ Range : 16|2@1+ (1,0) [0|0] "" A
BO_ 258 Bare: 3 A
 SG_ Volts : 8|16@1+ (0.01,0) [0|0] "V" A
"""
LDF = """LIN_description_file; LIN_protocol_version = "1.3"; LIN_language_version = "1.3";
LIN_speed = 19.2 kbps; Nodes { Master: emsd, 5 ms, 0.1 ms; Slaves: S; }
Signals { Amps: 15, 0, S, emsd; Range: 1, 0, S, emsd; }
Frames { Data: 0x22, S, 2 { Amps, 0; Range, 15; } }
Schedule_tables { Run { Data delay 10 ms; } }
Signal_encoding_types { E { physical_value, 0, 32767, 0.001, -16, "A"; } }
Signal_representation { E: Amps; }
"""
CAPTURED = ("19F21420#00610A7900C0755C", "19F21420#0317051100FFFF5B", "19F21420#020000000012745E")
INSTANCES = 'battery_voltage = { can = "Battery.Volts", timeout_s = 5%s }\n'
RANGES = 'range_flag = "Range", range_scales = [1, 10]'
FUEL = 'fuel_rate = { can = "Engine.Fuel", rate_window_s = 0.2 }\n'


@pytest.fixture
def config(write):
    write(DBC, "van.dbc")
    head = 'extends = "monitor"\nbattery.cells = 12\ncan.dbc = "van.dbc"\n'
    return lambda inputs, toml="": write(f"{head}{toml}\n[inputs]\n{inputs}")


@pytest.fixture
def findings(write):
    """What replay and the doctor say about an input, for frames that come ten times a second."""

    def of(path, name, texts):
        log = write("".join(f"({n / 10}) can0 {text}\n" for n, text in enumerate(texts)), "a.log")
        capture = BusCapture(load_vehicle(path))
        for number, text in enumerate(texts):
            capture.receive_can(frame(text), number / 10)
            capture.step(number / 10)
        (report,) = (one for one in diagnose(capture, {})[0] if one.input == name)
        return emsd("replay", log, "-c", path, "--json").json["warnings"], report

    return of


def little(raw, length=2):
    return raw.to_bytes(length, "little").hex()


@pytest.mark.parametrize(("instance", "expected"), [(0, (26.57, 12.1)), (3, (13.03, 1.7))])
def test_an_instance_is_selected(config, instance, expected):
    select = f", select = {{ Instance = {instance} }}"
    path = config(INSTANCES % select + f'battery_current = {{ can = "Battery.Amps"{select} }}')
    if instance == 3:  # a 12 V battery
        Path(path).write_text(Path(path).read_text().replace("cells = 12", "cells = 6"))
    record = Listener(load_vehicle(path)).receive(*CAPTURED)
    assert (record["voltage_v"], record["current_a"]) == expected


def test_replay_and_the_doctor_name_the_instance_that_is_mixed_in(config, findings):
    warnings, report = findings(config(INSTANCES % ""), "battery_voltage", CAPTURED[:2] * 20)
    assert "Instance is 0 or 3" in warnings[0]
    assert "select = { Instance = 0 }" in warnings[0]
    assert (report.cause, report.message in warnings[0]) == ("several_sources", True)
    selected = config(INSTANCES % ", select = { Instance = 0 }")
    warnings, report = findings(selected, "battery_voltage", CAPTURED[:2] * 20)
    assert (warnings, report.cause) == ([], None)
    absent = config(INSTANCES % ", select = { Instance = 1 }")
    warnings, report = findings(absent, "battery_voltage", CAPTURED * 20)
    assert "never with the values in its entry's select" in warnings[0]
    assert report.cause == "not_selected"


def test_a_byte_that_the_dbc_leaves_out_may_be_the_instance_but_a_counter_is_not(config, findings):
    path = config('battery_voltage = { can = "Bare.Volts" }')
    mixed = [f"102#0{n % 2}{little(2500 + 100 * (n % 2) + n // 8)}" for n in range(40)]
    assert "byte 0 is 0 or 1" in findings(path, "battery_voltage", mixed)[0][0]
    counted = [f"102#0{n % 4}{little(2500 + 7 * n % 23)}" for n in range(40)]
    assert findings(path, "battery_voltage", counted)[0] == []


def test_two_mapped_signals_that_disagree_are_named(config, findings):
    path = config('battery_voltage = { can = ["Bare.Volts", "Battery.Volts"] }')
    warnings, _ = findings(path, "battery_voltage", [CAPTURED[0], f"102#00{little(2500)}"] * 20)
    assert "between Bare.Volts and Battery.Volts" in warnings[0]
    assert findings(path, "battery_voltage", [CAPTURED[0], f"102#00{little(2656)}"] * 20)[0] == []


def test_max_widens_a_placeholder_range_and_without_it_the_loss_is_explained(config, findings):
    texts = [f"100#{little(rpm, 8)}" for rpm in [0] * 10 + [800] * 30]
    warnings, report = findings(
        config('engine_speed = { can = "Engine.Rpm" }'), "engine_speed", texts
    )
    assert "30 of 40 samples were dropped. Raw 800 makes 800 rpm" in warnings[0]
    assert "widen the range with min and max" in warnings[0]
    assert report.status == "problem"
    assert "widen the range" in report.message
    widened = config('engine_speed = { can = "Engine.Rpm", max = 8000 }')
    warnings, report = findings(widened, "engine_speed", texts)
    assert (warnings, report.value) == ([], 800)


@pytest.mark.parametrize(("code", "current_a"), [(0, -12.5), (1, -125), (2, None)])
def test_a_range_flag_multiplies_the_value(config, code, current_a):
    path = config(f'battery_current = {{ can = "Shunt.Amps", {RANGES} }}')
    record = Listener(load_vehicle(path)).receive(f"101#{little(3500)}0{code}00")
    assert record["current_a"] == current_a


@pytest.mark.parametrize(
    ("name", "entry", "texts", "message"),
    [
        (
            "engine_speed", '"Engine.Rpm", max = 8000, counter = "Key"',
            [f"100#{little(800, 8)}"] * 40, "39 of 40 samples were dropped. Its counter stands",
        ),
        (
            "fuel_rate", '"Engine.Fuel", rate_window_s = 0.02, timeout_s = 0.05',
            [f"100#0000{little(n, 6)}" for n in range(40)], "Give it a longer timeout_s",
        ),
        (
            "fuel_rate", '"Engine.Fuel", rate_window_s = 0.2, rollover = 20',
            [f"100#0000{little(n, 6)}" for n in range(40)], "reaches the entry's rollover",
        ),
        (
            "battery_current", f'"Shunt.Amps", {RANGES}',
            [f"101#{little(3500)}0200"] * 40, "Range has a value with no factor",
        ),
    ],
)  # fmt: skip
def test_replay_says_why_samples_are_lost(config, findings, name, entry, texts, message):
    warnings, _ = findings(config(f"{name} = {{ can = {entry} }}"), name, texts)
    assert message in warnings[0]


@pytest.mark.parametrize(("code", "warned"), [("00FE", True), ("FFFF", False), ("00FF", False)])
def test_j1939s_error_is_a_lost_sample_and_not_available_is_not(write, findings, code, warned):
    texts = ["0CF00400#FFFFFF0019FFFFFF"] * 4 + [f"0CF00400#FFFFFF{code}FFFFFF"] * 36
    warnings, _ = findings(write('extends = "monitor"'), "engine_speed", texts)
    assert any("36 of 40 samples were dropped" in text for text in warnings) == warned


def test_an_instance_on_lin_is_named(config, write):
    write(LDF, "shunt.ldf")
    lin = 'lin = { port = "/dev/ttyS1", ldf = "shunt.ldf", schedule = "Run" }'
    loaded = load_vehicle(config('battery_current = { lin = "Data.Amps" }', lin))
    (item,) = loaded.lin["lin"].inputs
    receiver = LinReceiver([item], loaded.new_core())
    log = SignalLog(item, receiver.readers[0])
    for n in range(40):
        receiver.receive(0x22, (20000 if n % 2 else 9000 | 1 << 15).to_bytes(2, "little"), n / 10)
    assert "Range is 0 or 1" in alternation([log])


def test_a_can_bus_that_nothing_uses_is_reported(config):
    loaded = load_vehicle(config("", 'can.buses.body.channel = "can1"'))
    assert any("nothing uses this bus" in str(warning) for warning in loaded.warnings)


def test_a_range_flag_on_lin(config, write):
    write(LDF, "shunt.ldf")
    lin = 'lin = { port = "/dev/ttyS1", ldf = "shunt.ldf", schedule = "Run" }'
    loaded = load_vehicle(config(f'battery_current = {{ lin = "Data.Amps", {RANGES} }}', lin))
    core = loaded.new_core()
    receiver = LinReceiver(loaded.lin["lin"].inputs, core)
    for time_s, (raw, current_a) in enumerate([(20000, 4), (20000 | 1 << 15, 40)]):
        receiver.receive(0x22, raw.to_bytes(2, "little"), time_s)
        assert outputs(core, time_s)["current_a"] == current_a


def test_a_rolling_count_gives_its_rate_over_a_rollover_and_none_over_a_gap(config):
    listener = Listener(load_vehicle(config(FUEL)))

    def rate_at(time_s, count):
        return listener.receive(f"100#0000{little(count % 1024, 6)}", time_s=time_s)["fuel_l_per_h"]

    # Three counts of 25 µl in each 20 ms are 13.5 L/h.
    rates = [rate_at(n / 50, 1000 + 3 * n) for n in range(50)]
    assert set(rates[:10]) == {None}
    assert set(rates[11:]) == {13.5}
    assert rate_at(5, 7) is None
    assert [rate_at(5 + n / 50, 7) for n in range(1, 13)][-1] == 0


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"Shunt.Amps", range_flag = "Range"', "go together"),
        ('"Shunt.Amps", range_flag = "Rnge", range_scales = [1, 10]', "Did you mean Range?"),
        ('"Shunt.Amps", select = { Instance = 0 }', "Shunt has no signal Instance"),
        ('"Shunt.Amps", rate_window_s = 0.2', 'a rate in "A/s" does not convert to A'),
        ('"Shunt.Amps", rate_window_s = 2', "must be under the input's timeout_s"),
        ('"Shunt.Amps", rollover = 1000', "only with rate_window_s"),
        (f'"Shunt.Amps", rate_window_s = 0.2, {RANGES}', "cannot be combined with range_flag"),
    ],
)
def test_a_wrong_entry_is_explained(config, entry, message):
    assert message in refusal(config(f"battery_current = {{ can = {entry} }}"))


def test_the_simulator_plays_each_form(config):
    current = f'battery_current = {{ can = "Shunt.Amps", {RANGES} }}\n'
    loaded = load_vehicle(config(INSTANCES % ", select = { Instance = 3 }" + current + FUEL))
    scenario = SCENARIOS["load-step"]
    rig, listener = Rig(loaded.settings, scenario), Listener(loaded)
    rig.enter(scenario.phases[-2])
    ecus = PlayedEcus(loaded.can.inputs, rig)
    for _ in range(400):
        rig.step(0.005)
        texts = [
            f"{f.frame_id:0{8 if f.extended else 3}X}#{f.data.hex()}" for f in ecus.broadcast()
        ]
        record = listener.receive(*texts, time_s=rig.plant.time_s)
    assert record["voltage_v"] == pytest.approx(rig.plant.voltage_v, abs=0.2)
    assert record["current_a"] == pytest.approx(rig.plant.current_a, abs=1)
    assert record["fuel_l_per_h"] == pytest.approx(2.5, abs=0.5)


TWO_BUSES = 'battery_voltage = { can = "Bare.Volts", bus = "body" }\nsupply_voltage = false'


@pytest.mark.parametrize(
    ("names", "options", "voltage_v", "warned"),
    [
        (("can0", "can1"), (), 25, False),  # as the config has them
        (("left", "right"), ("--channel", "left", "--channel", "body=right"), 25, False),
        (("left", "right"), ("--channel", "body=left"), 30, False),
        (("left", "right"), (), 30, True),
    ],
)
def test_replay_maps_a_logs_channels_to_the_buses(config, write, names, options, voltage_v, warned):
    path = config(TWO_BUSES, 'can.buses.body.channel = "can1"')
    log = write(
        f"(0.00) {names[1]} 102#00{little(2500)}\n(0.01) {names[0]} 102#00{little(3000)}\n", "a.log"
    )
    summary = emsd("replay", log, "-c", path, "--json", *options).json
    assert summary["voltage_v"] == voltage_v
    assert any("--channel can=left" in text for text in summary["warnings"]) == warned
    assert "no CAN bus cab" in emsd("replay", log, "-c", path, "--channel", "cab=1").stderr
    absent = emsd("replay", log, "-c", path, "--channel", "body=7").stderr
    assert f"no channel 7. For --channel, its channels are {', '.join(sorted(names))}." in absent
