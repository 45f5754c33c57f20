"""Request frames of other makers. The layouts and the captured frames are from public sources."""

from functools import reduce
from operator import xor

import cantools
import pytest

from emsd.common.outputs.can_encoder import RequestEncoder
from emsd.common.vehicle import load_vehicle
from tests.outputs.support import HEAD, crc8, guide_example, refusal
from tests.rigs.harness import DATA, RUNNING, vehicle
from tests.rigs.sender import Sender
from tests.support import emsd

VOLTS = ' SG_ Set : 0|16@1+ (0.05,0) [0|0] "V" A\n'
SIX_BITS = ' SG_ Set : 0|6@1+ (0.1,10.6) [0|0] "V" A\n'
FORD_DBC = DATA / "dbc/ford_cgea1_2_ptcan_2011.dbc"


@pytest.fixture
def config(write):
    def with_request(signals, toml="", profile="bus-24v", frame_id=512, length=8):
        write(f"{HEAD}BO_ {frame_id} Gen: {length} A\n{signals}", "ecu.dbc")
        return write(
            f'extends = "{profile}"\ncan.dbc = "ecu.dbc"\ncan.status.enabled = false\n'
            + "".join(
                f"can.request.{key} = {value}\n"
                for key, value in (
                    ("message", '"Gen"'),
                    ("pwm", '"Set"'),
                    ("counter", "false"),
                    ("crc", "false"),
                )
                if f"can.request.{key} " not in toml
            )
            + toml
        )

    return with_request


def data_for(path, volts, count=1, **fields):
    """The bytes of the `count`-th request, in each of its frames."""
    loaded = load_vehicle(path)
    core, encoder = loaded.new_core(), RequestEncoder(loaded.output.layout)
    for _ in range(count):
        frames = encoder.running(core, core.nearest_code(volts), core.outputs() | fields)
    return [bytes(frame.data) for frame in frames]


def stop_data(path):
    loaded = load_vehicle(path)
    core = loaded.new_core()
    return [
        bytes(f.data) for f in RequestEncoder(loaded.output.layout).stopping(core, core.outputs())
    ]


def test_the_reference_crcs_have_their_published_check_values():
    assert (crc8(b"123456789", 0x1D), crc8(b"123456789", 0x2F)) == (0x4B, 0xDF)


def test_the_default_frame_for_every_code():
    encoder = RequestEncoder(vehicle("bus-24v").output.layout)
    for raw in range(64):
        (frame,) = encoder.running(None, raw, {})
        head = bytes([0xC0 | raw, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xF0 | raw % 16])
        assert (frame.arbitration_id, frame.is_extended_id) == (0x18FF5027, True)
        assert frame.data == head + bytes([crc8(head, 0x1D)])


@pytest.mark.parametrize(
    ("signal", "toml", "raw"),
    [
        ('(0.05,0) [0|3212.75] "V"', "", 567),
        ('(50,0) [0|0] "mV"', "", 567),
        ('(-0.05,40) [0|0] "Volts"', "", 233),
        ('(0.05,0) [0|0] ""', 'can.request.unit = "V"', 567),
        ('(0.05,0) [0|0] ""', "generator.pwm_points = [[10, 10], [40, 40]]", 567),
        ('(0.05,0) [0|0] "V"', "generator.pwm_points = [[10, 10], [40, 40]]", 567),
        # 28.35 V is 55.38 % on the bus's line from [10, 25.4] to [90, 30.6].
        ('(0.1,0) [0|100] "%"', "", 554),
        ('(0.1,0) [0|100] ""', "", 554),
        ('(-0.1,100) [0|100] "%"', "", 446),
        ('(0.1,0) [0|100] "%"', "generator.pwm_points = [[10, 30.6], [90, 25.4]]", 446),
    ],
)
def test_the_setpoint_is_in_the_dbcs_unit_rising_or_falling(config, signal, toml, raw):
    (data,) = data_for(config(f" SG_ Set : 0|16@1+ {signal} A\n", toml), 28.35)
    assert data[:2] == raw.to_bytes(2, "little")


@pytest.mark.parametrize(("unit", "found"), [("", "no unit"), ("A", 'the unit "A"')])
def test_an_unknown_unit_is_an_error(config, unit, found):
    assert f"Set has {found}" in refusal(config(VOLTS.replace('"V"', f'"{unit}"')))


def test_a_voltage_cannot_be_called_a_duty(config):
    assert "the DBC says that Set is a voltage" in refusal(config(VOLTS, 'can.request.unit = "%"'))


def test_limits_beyond_the_signal_are_refused(config):
    assert "only for 10.60 to 16.80 V" in refusal(config(SIX_BITS))
    declared = SIX_BITS.replace("[0|0]", "[10.6|15]")
    assert "only for 10.60 to 15.00 V" in refusal(config(declared, profile="car-12v"))


OTHERS = (
    VOLTS + ' SG_ Critical : 16|1@1+ (1,0) [0|0] "" A\n SG_ Heat : 24|16@1- (0.1,0) [0|0] "K" A\n'
    ' SG_ Amps : 40|16@1- (0.1,0) [0|0] "A" A\nVAL_ 512 Amps 32767 "SNA" ;\n'
)
FILLED = {"Critical": "0", "Heat": '{ field = "temp_c", value = 293.1 }', "Amps": '"current_a"'}


def others(**changes):
    return "".join(f"can.request.signals.{k} = {v}\n" for k, v in (FILLED | changes).items())


def test_each_signal_that_needs_a_value_is_named(config):
    assert "carry: Critical, Heat, Amps." in refusal(config(OTHERS))


def test_a_field_is_converted_and_an_unknown_one_has_its_stand_in(config):
    path = config(OTHERS, others() + "can.request.fill = 0")
    assert data_for(path, 28, temp_c=26.85, current_a=-12.5) == [
        bytes.fromhex("3002 00 B80B 83FF 00")
    ]
    assert data_for(path, 28) == [bytes.fromhex("3002 00 730B FF7F 00")]


def test_a_field_beyond_its_signal_saturates_and_may_be_inverted(config):
    path = config(OTHERS, others(Amps='{ field = "current_a", invert = true }'))
    assert data_for(path, 28, current_a=-5000)[0][5:7] == bytes.fromhex("FE7F")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Critical": '"not available"'}, 'not known to have a code for "not available"'),
        ({"Critical": "2"}, "Critical takes 0 to 1."),
        ({"Critical": "{ raw = 2 }"}, "raw codes from 0 to 1"),
        ({"Critical": "[1]"}, "must be a number, a field's name"),
        ({"Critical": "true"}, "must be a number, a field's name"),
        ({"Critical": "{}"}, "give it a value"),
        ({"Critical": "{ valeu = 1 }"}, "Did you mean value?"),
        ({"Heat": '"temp_c"'}, "while temp_c is unknown"),
        ({"Heat": '"temp"'}, "Did you mean temp_c?"),
        ({"Heat": '{ field = "voltage_v", value = 0 }'}, 'does not convert to the unit "K"'),
        ({"Critical": "0.3"}, "would be sent as 0"),
        ({"Amps": '{ field = "target_a", value = "silence" }'}, "can be unknown for days"),
        ({"Set": "28"}, "it is the setpoint"),
        ({"Heet": "1"}, "Did you mean Heat?"),
    ],
)
def test_a_wrong_signal_value_is_explained(config, changes, message):
    assert message in refusal(config(OTHERS, others(**changes)))


def test_all_ones_is_the_default_only_in_j1939_and_not_for_one_bit(config):
    extended, j1939 = 0x8C1E1A27, "can.request.j1939 = true\n"
    ramp, flag = ' SG_ Ramp : 16|8@1+ (1,0) [0|0] "" A\n', ' SG_ On : 24|1@1+ (1,0) [0|0] "" A\n'
    assert "carry: Ramp." in refusal(config(VOLTS + ramp, frame_id=extended))
    assert data_for(config(VOLTS + ramp, j1939, frame_id=extended), 28)[0][2] == 0xFF
    assert "carry: On." in refusal(config(VOLTS + ramp + flag, j1939, frame_id=extended))


def test_a_second_voltage_cannot_leave_the_limits(config):
    signals = VOLTS + ' SG_ Top : 16|8@1+ (1,0) [0|0] "V" A\n'
    assert "over generator.max_request_v" in refusal(
        config(signals, "can.request.signals.Top = 31")
    )
    in_mv = 'can.request.signals.Top = { field = "request_v", unit = "mV" }'
    assert "no value of Top lies within" in refusal(config(signals, in_mv))
    assert data_for(config(signals, 'can.request.signals.Top = "request_v"'), 30.5)[0][2] == 30


def test_a_multiplexed_frame_and_a_float(config):
    signals = (
        ' SG_ Page M : 0|8@1+ (1,0) [0|0] "" A\n SG_ Set m2 : 8|32@1- (1,0) [0|0] "V" A\n'
        ' SG_ Other m3 : 8|8@1+ (1,0) [0|0] "" A\nSIG_VALTYPE_ 512 Set : 1;\n'
    )
    assert "Page needs a constant" in refusal(config(signals))
    assert "Set is not sent with this Page" in refusal(
        config(signals, "can.request.signals.Page = 3")
    )
    # 28.5 is 0x41E40000 in IEEE 754.
    assert (
        data_for(config(signals, "can.request.signals.Page = 2"), 28.5)[0][:5].hex() == "020000e441"
    )


@pytest.mark.parametrize(
    ("signal", "toml", "last"),
    [
        (SIX_BITS, "", []),
        (SIX_BITS, 'can.request.stop = "default"', [32]),
        (SIX_BITS, "can.request.stop = 14", [34]),
        (SIX_BITS + 'VAL_ 512 Set 63 "Not available" ;\n', "", [63]),
        (' SG_ Set : 0|6@1+ (2,0) [0|100] "%" A\n', "", [63]),
        (' SG_ Set : 0|6@1+ (2,0) [0|100] "%" A\n', 'can.request.stop = "silence"', []),
        (' SG_ Set : 0|6@1+ (1.5873,0) [0|100] "%" A\n', "", []),  # all ones is full duty
        (' SG_ Set : 0|6@1+ (2,0) [0|126] "%" A\n', "", []),  # and here it is in the range
        (
            ' SG_ Set : 0|6@1+ (2,0) [0|100] "%" A\n',
            "generator.pwm_points = [[1, 1], [99, 99]]",
            [],
        ),
    ],
)
def test_what_stopping_sends(config, signal, toml, last):
    assert [data[0] & 0x3F for data in stop_data(config(signal, toml, "car-12v"))] == last


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        ('"all-ones"', "would ask for 16.9 V"),
        ("16", "outside the request"),
        ("15.5", "at most 14.11 V"),
    ],
)
def test_stopping_never_asks_for_a_high_voltage(config, stop, message):
    assert message in refusal(config(SIX_BITS, f"can.request.stop = {stop}", "car-12v"))


PROTECTED = (
    ' SG_ Check : 0|8@1+ (1,0) [0|0] "" A\n SG_ Count : 8|4@1+ (1,0) [0|0] "" A\n'
    ' SG_ Set : 16|16@1+ (0.05,0) [0|0] "V" A\n'
)
ROLES = 'can.request.crc = "Check"\ncan.request.counter = "Count"\n'


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ("", lambda rest: crc8(rest, 0x1D)),
        ('checksum = "xor"', lambda rest: reduce(xor, rest)),
        ('checksum = "SUM"', lambda rest: sum(rest) & 0xFF),
        # Toyota's: the id's bytes and the length count too.
        ('checksum = "sum"\nchecksum_prefix = [2, 0, 4]', lambda rest: sum(rest) + 6 & 0xFF),
        # Volkswagen's: a byte that the counter chooses comes last.
        (
            f'checksum = "CRC-8/AUTOSAR"\nchecksum_suffix = {list(range(100, 116))}',
            lambda rest: crc8(rest + bytes([102]), 0x2F),
        ),
    ],
)
def test_checksums_by_name(config, toml, expected):
    keys = "".join(f"can.request.{line}\n" for line in toml.splitlines())
    (data,) = data_for(config(PROTECTED, ROLES + keys, length=4), 28, count=3)
    assert data[1:] == bytes([0xF2, 0x30, 0x02])
    assert data[0] == expected(data[1:])


def test_a_counter_may_end_before_all_ones(config):
    path = config(PROTECTED, ROLES + "can.request.counter_max = 14")
    assert [data_for(path, 28, count)[0][1] & 15 for count in (15, 16)] == [14, 0]
    assert "Did you mean" in refusal(config(PROTECTED, ROLES + 'can.request.checksum = "CRC8"'))


def test_altc_has_its_id_and_its_scales(write):
    head = 'extends = ["bus-24v", "j1939-alternator"]\n'
    assert data_for(write(head), 28.35) == [(28350).to_bytes(2, "little") + b"\xff" * 6]
    signals = "{ FieldCurrentLimit = 5, TorqueRampTime = 3, TorqueRampMaxSpeed = 3200 }"
    path = write(f"{head}[can.request]\ndestination_address = 0x80\nsignals = {signals}")
    assert data_for(path, 28.35)[0][2:5] == bytes([20, 30, 100])
    assert load_vehicle(path).output.layout.frames[0].frame_id == 0x0C1E8027


def test_the_manuals_0x351_example_makes_captured_frames(write):
    """The captures are of a 48 V battery, so its limits are given as raw codes."""
    example = guide_example("ChargeLimits")
    limits, values = data_for(write(example), 28.8, voltage_v=52.28, current_a=0.4, temp_c=22.0)
    assert limits[:2] == (288).to_bytes(2, "little")
    assert values == bytes.fromhex("6C 14 04 00 DC 00")
    assert data_for(write(example), 28.8) == []  # with no voltage, the regulator is on its own

    captured = (
        "[can.request.more_frames]\nBatteryState = { StateOfCharge = 60, StateOfHealth = 100 }\n"
        "ChargeLimits = { ChargeVoltage = { raw = 552 }, ChargeCurrent = 50, "
        "DischargeCurrent = 80, DischargeVoltage = { raw = 480 } }"
    )
    path = write(f'extends = "bus-24v"\ncan.dbc = "battery-limits.dbc"\n{captured}')
    assert [data.hex(" ") for data in data_for(path, 28)[1:]] == [
        "3c 00 64 00",
        "28 02 f4 01 20 03 e0 01",
    ]


def test_requests_that_pause_for_a_missing_measurement_are_a_fault(write, caplog):
    sender = Sender(write(guide_example("ChargeLimits")), "can.status.enabled = false")
    assert sender.run(800, voltage_v=28, **RUNNING) == []
    assert "output_failed" in sender.bench.record()["faults"]
    assert caplog.messages == ["no request is sent while current_a is unknown"]
    assert sender.run(400, voltage_v=28, current_a=5, **RUNNING)
    assert "output_failed" not in sender.bench.record()["faults"]


@pytest.mark.parametrize(
    ("toml", "warning"),
    [
        ('extends = "car-12v"\npwm_pin.channel = 1', "[pwm_pin] has no effect"),
        ('extends = ["car-12v", "j1939-alternator", "gm-pwm-pin"]', "pwm_pin is the output"),
        ('extends = "car-12v"\ncan.request.period_s = 1\nregulator.tuning = "binary-test"', "Skip"),
    ],
)
def test_settings_that_cannot_work_are_pointed_out(write, toml, warning):
    assert any(warning in str(problem) for problem in load_vehicle(write(toml)).warnings)


def test_an_rv_c_status_frame_is_as_captured(write):
    write(
        f'{HEAD}BO_ 2583690624 Status1: 8 A\n SG_ Instance : 0|8@1+ (1,0) [0|0] "" A\n'
        ' SG_ Rank : 8|8@1+ (1,0) [0|0] "" A\n SG_ Volts : 16|16@1+ (0.05,0) [0|0] "V" A\n'
        ' SG_ Amps : 32|32@1+ (0.001,-2000000) [0|0] "A" A\n',
        "rvc.dbc",
    )
    signals = (
        'Instance = 1, Rank = 20, Volts = { field = "voltage_v", raw = 0xFFFF }, Amps = { raw = 0 }'
    )
    frame = f"can.request.more_frames.Status1 = {{ {signals} }}"
    path = write(f'extends = "car-12v"\ncan.dbc = "rvc.dbc"\n{frame}')
    assert data_for(path, 14, voltage_v=14.4)[1].hex() == "0114200100000000"


def test_a_regulator_with_its_own_loop_is_sent_the_target(config):
    for remote_sense, is_target in (("true", True), ("false", False)):
        sender = Sender(config(VOLTS), f"generator.remote_sense = {remote_sense}")
        frame = sender.run(600, voltage_v=27.9, temp_c=20, **RUNNING)[-1]
        sent_v = int.from_bytes(frame.data[:2], "little") * 0.05
        assert (abs(sent_v - sender.bench.core.target_v) <= 0.025) == is_target


@pytest.mark.parametrize(
    ("profile", "rival_id", "conflicts"),
    [
        ("bus-24v", 0x18FF5027, True),
        ("bus-24v", 0x0CFF5027, True),  # another priority
        ("bus-24v", 0x18FF5028, False),  # another maker's proprietary frame
        (("bus-24v", "j1939-alternator"), 0x0C1E1A00, True),  # the engine commands it too
        (("bus-24v", "j1939-alternator"), 0x0C1EFF00, True),  # and every alternator
        (("bus-24v", "j1939-alternator"), 0x0C1E1B00, False),  # it commands a second alternator
    ],
)
def test_another_sender_ends_the_requests_with_no_last_frame(profile, rival_id, conflicts):
    sender = Sender(profile, "can.status.enabled = false")
    assert sender.run(40, voltage_v=28, **RUNNING)
    sender.hear(rival_id, True)
    assert (sender.run(400, voltage_v=28, **RUNNING) == []) == conflicts
    record = sender.bench.record()
    assert ("request_conflict" in record["faults"]) == conflicts
    assert (record["mode_reason"] == "other_sender") == conflicts


@pytest.mark.skipif(not FORD_DBC.exists(), reason="needs opendbc's Ford DBC")
@pytest.mark.parametrize("stop", ["", 'stop = "default"'])
def test_a_fords_frame_holds_only_intended_values(write, stop):
    example = guide_example("Battery_Mgmt_2").replace('"ford.dbc"', f'"{FORD_DBC}"')
    sender = Sender(write(example.replace("[can.request]", f"[can.request]\n{stop}")))
    message = cantools.database.load_file(FORD_DBC, strict=False).get_message_by_frame_id(0x42C)
    running = sender.run(2000, voltage_v=13.2, current_a=5, temp_c=21, **RUNNING)
    stopping = sender.stop()
    assert len(stopping) == bool(stop)
    for frame in running + stopping:
        signals = message.decode(frame.data)
        assert 11.75 <= signals.pop("ChargeVoltageReq") <= 15.5 + 1e-9
        intended = {"ChargeVoltageReqMax": 15.5, "FrontBatteryTemp": 21, "MaxLashStep": 0.3}
        intended["VoltageRampRateUpMax"] = 2
        assert signals == pytest.approx(dict.fromkeys(signals, 0) | intended)
    assert len(running) == 100


def test_check_shows_the_bytes_also_before_emsd_may_send(config):
    path = config(VOLTS, "can.listen_only = true", length=2)
    text = emsd("check", "-c", path, "--show").stdout
    assert "lowest request, 25.400 V:\n    Gen 0x200: FC 01\n      Set = 25.4 V" in text
    assert "stopping: nothing is sent" in text
    shown = emsd("check", "-c", path, "--show", "--json").json["requests"]
    assert [[sent["decoded"]["Set"] for sent in one["sent"]] for one in shown] == [
        ["25.4 V"], ["28.35 V"], ["30.5 V"], []
    ]  # fmt: skip
    unfinished = config(OTHERS, "can.listen_only = true")
    assert "carry: Critical, Heat, Amps." in emsd("check", "-c", unfinished, "--show").stdout
