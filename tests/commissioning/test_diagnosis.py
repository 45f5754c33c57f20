"""The doctor's reasoning, on made-up traffic and a made-up clock."""

import struct
from collections import Counter

import can
import pytest

from emsd.cli.doctor import DEFAULT_DURATION_S
from emsd.common.buses._lin import Outcome
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.doctor import Diagnosis, diagnose, doctor_text
from tests.rigs.harness import vehicle

EEC1, CCVS, VEP1, AS, BODY = 0x0CF00400, 0x18FEF100, 0x18FEF700, 0x18FED500, 0x18FF5121
NOTHING = b"\xff" * 8
STEP_S = 0.02


def data(start, layout, *values):
    frame = bytearray(NOTHING)
    struct.pack_into(layout, frame, start, *values)
    return bytes(frame)


def electrical(volts, amperes=0):
    return data(0, "<B3sH", amperes + 125, NOTHING, round(volts / 0.05))


def traffic(volts=28, amperes=0, rpm=650, power_mode=7):
    """For each identifier, its period in steps and its data."""
    return {
        EEC1: (1, data(3, "<H", rpm * 8)),
        CCVS: (5, data(1, "<H", 0)),
        VEP1: (50, electrical(volts, amperes)),
        AS: (50, data(2, "B", 0xFD)),
        BODY: (5, data(0, "BB", power_mode, 0xF0)),
    }


IDLING = traffic()[EEC1][1]


def without(frame_id):
    return {key: value for key, value in traffic().items() if key != frame_id}


def examined(frames, profile="bus-24v-no-sensor", toml="", each_step=None, steps=200, **options):
    capture = BusCapture(vehicle(profile, f"can.listen_only = true\n{toml}"))
    for step in range(steps):
        for frame_id, (period, payload) in frames.items():
            if step % period == 0:
                capture.receive_can(
                    can.Message(arbitration_id=frame_id, data=payload), step * STEP_S
                )
        if each_step:
            each_step(capture, step)
        capture.step(step * STEP_S)
    inputs, checks = diagnose(capture, {}, **options)
    assert max(map(len, doctor_text(Diagnosis(True, 4, inputs, checks)).splitlines())) < 80
    return {one.input: one for one in inputs} | {one.subject: one for one in checks}


def causes(found):
    return {name: one.cause for name, one in found.items() if one.cause}


def test_a_healthy_vehicle_gives_rates_values_and_senders():
    found = examined(traffic())
    assert causes(found) == {}
    speed, mode = found["engine_speed"], found["power_mode"]
    assert (speed.rate_hz, speed.value, speed.source_address, speed.plausible) == (50, 650, 0, True)
    assert (mode.rate_hz, mode.value, mode.source_address) == (10, 7, 0x21)


@pytest.mark.parametrize(
    ("frames", "name", "cause", "message"),
    [
        ({}, "engine_speed", "bus_silent", "ignition"),
        (without(CCVS), "vehicle_speed", "not_sent", "false"),
        (without(BODY) | {BODY + 1: (5, NOTHING)}, "power_mode", "other_source_address", "0x22"),
        (traffic() | {VEP1: (50, NOTHING)}, "supply_voltage", "not_available", "not available"),
        (traffic() | {AS: (50, b"\xfe" * 8)}, "generator_charging", "not_available", "error"),
        (traffic(volts=280), "supply_voltage", "out_of_range", "makes 280 V"),
        (traffic(volts=14), "supply_voltage", "wrong_system_voltage", "a 12 V vehicle"),
        (traffic(volts=14), "supply_voltage", "wrong_system_voltage", "may have collapsed"),
        (traffic(volts=5), "supply_voltage", "implausible", "scale"),
        (traffic() | {EEC1: (1, b"\0\0")}, "engine_speed", "signal_absent", "too short"),
        (traffic() | {EEC1: (50, IDLING)}, "engine_speed", "too_slow", "timeout_s = 3 "),
        (traffic() | {EEC1: (999, IDLING)}, "engine_speed", "too_slow", "once"),
        (traffic() | {VEP1 + 3: traffic()[VEP1]}, "supply_voltage", "several_senders", "0x03"),
        ({BODY: traffic(power_mode=4)[BODY]}, "engine_speed", "ignition_off", "Switch it on"),
        (traffic(power_mode=4), "power_mode", "never_running", "values"),
        (traffic() | {0x18FEEE27: (50, NOTHING)}, "address", "address_in_use", "0x18FEEE27"),
        (traffic() | {0x18FF5027: (1, NOTHING)}, "address", "address_in_use", "another emsd"),
    ],
)  # fmt: skip
def test_each_gap_has_its_cause(frames, name, cause, message):
    found = examined(frames)[name]
    assert found.cause == cause
    assert message in found.message


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("values = { 0 = 0 }", "unlisted_value"),
        ('counter = "Wipers"', "counter_stuck"),
        ('invalid_flag = "PowerMode"', "flagged_invalid"),
    ],
)
def test_an_entry_that_rejects_every_sample_is_named(entry, cause):
    toml = f'inputs.power_mode = {{ can = "BodyStatus.PowerMode", {entry} }}'
    assert causes(examined(traffic(), toml=toml)) == {"power_mode": cause}


def test_an_exact_identifier_that_differs_only_in_its_sender():
    toml = 'inputs.engine_speed = { can = "EEC1.EngineSpeed", j1939 = false }'
    assert causes(examined(traffic(), toml=toml)) == {"engine_speed": "other_identifier"}


def test_a_sender_with_no_value_does_not_hide_one_with_a_value():
    found = examined({VEP1 + 3: (10, NOTHING)} | traffic())
    assert causes(found) == {}
    assert (found["supply_voltage"].source_address, found["supply_voltage"].rate_hz) == (0, 1)


def test_a_running_daemons_own_frames_are_no_clash():
    assert causes(examined(traffic() | {0x18FF5027: (1, NOTHING)}, daemon_sends_on=["can"])) == {}


def test_a_brief_listen_is_only_a_warning_for_a_slow_input():
    assert examined(without(VEP1), steps=40)["supply_voltage"].status == "warning"


def test_a_pause_is_a_warning():
    def engine(capture, step):
        if not 50 < step < 100:
            capture.receive_can(can.Message(arbitration_id=EEC1, data=IDLING), step * STEP_S)

    found = examined(without(EEC1), each_step=engine)["engine_speed"]
    assert (found.status, found.cause) == ("warning", "dropouts")
    assert "1.0 s" in found.message


@pytest.mark.parametrize(("frames", "cause"), [({}, "wrong_bitrate"), (traffic(), "error_frames")])
def test_error_frames(frames, cause):
    def error(capture, step):
        capture.traffic["can"].error_frames += 1

    found = examined(frames, each_step=error)["can"]
    assert (found.status, found.cause) == ("problem", cause)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (traffic(14.2, 20), {}),
        (traffic(14.2, -20), {"battery_current": "current_reversed"}),
        (traffic(12.4, -10, rpm=0, power_mode=6), {}),
        (traffic(10.2, -120, rpm=200, power_mode=9), {}),
        (traffic(10.2, 120, rpm=200, power_mode=9), {"battery_current": "current_reversed"}),
        (traffic(13.8, 10, rpm=0, power_mode=6), {}),  # on a charger
        (traffic(12.4, -20), {}),  # more load than the generator gives
        (traffic(25, -20), {"supply_voltage": "wrong_system_voltage"}),
    ],
)
def test_the_currents_sign_on_a_12_v_profile(frames, expected):
    assert causes(examined(frames, "monitor", steps=round(DEFAULT_DURATION_S / STEP_S))) == expected


def test_a_charge_with_the_engine_off_is_a_reversed_current_once_the_voltage_falls():
    def examined_at(volts_per_step):
        def electrical_frame(capture, step):
            payload = electrical(12.6 + volts_per_step * step, 10)
            capture.receive_can(can.Message(arbitration_id=VEP1, data=payload), step * STEP_S)

        frames = traffic(rpm=0, power_mode=6)
        del frames[VEP1]
        return examined(frames, "monitor", each_step=electrical_frame, steps=3000)

    assert causes(examined_at(-0.0002)) == {"battery_current": "current_reversed"}
    assert "start the engine" in examined_at(0)["current_sign"].message


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [
        (Outcome.NO_ECHO, "lin_no_echo"),
        (Outcome.NO_RESPONSE, "lin_no_response"),
        (Outcome.INCOMPLETE, "lin_incomplete"),
        (Outcome.CORRUPT, "lin_checksum"),
    ],
)
def test_lin_failures_explain_the_sensors_inputs(outcome, cause):
    def slots(capture, _):
        capture.lin_outcomes["lin"] += Counter({outcome: 4})

    found = causes(examined(traffic(), "bus-24v", each_step=slots))
    names = ("lin", "battery_voltage", "battery_current", "battery_temperature")
    assert found == dict.fromkeys(names, cause)


def test_a_slow_adapter_an_open_probe_and_a_sensor_that_reads_low():
    def sensor(capture, step):
        voltage, current = round(26 / 0.005) + step % 2, round((20 + 1000) / 0.05)
        coarse = (voltage | step % 8 << 13 | current << 16).to_bytes(4, "little")
        capture.receive_lin(0x20, coarse, step * STEP_S)
        capture.receive_lin(0x11, bytes([60 - 35, 0xFF]), step * STEP_S)
        capture.lin_outcomes["lin"][Outcome.GOOD] += 2

    assert causes(examined(traffic(), "bus-24v", each_step=sensor, steps=300)) == {
        "lin": "lin_slow",
        "battery_temperature": "implausible",
        "battery_voltage": "voltages_disagree",
        "supply_voltage": "voltages_disagree",
    }
