from math import nan

import pytest
from cantools.database.can import Message, Signal

from emsd.common.buses.can_outputs import sent_message, status_signal
from emsd.common.buses.sent_frames import StatusFrame, status_frames
from tests.rigs.harness import RUNNING, vehicle
from tests.rigs.sender import Sender

REQUEST_ID = 0x18FF5027


def test_the_status_frames():
    fields = {
        "soc_pct": 81.5,
        "soh_pct": nan,
        "charge_balance_ah": -1.5,
        "charge_in_ah": 1.0,
        "charge_out_ah": 2.5,
        "accessory_in_ah": 0.0,
        "accessory_out_ah": 5e6,
        "idle_boost": 2,
        "load_shed": 1,
        "engine_needed": 1,
        "faults": float(1 << 25 | 1),
    }
    frames = status_frames(vehicle("bus-24v").can.status, fields)

    def little(raw, length):
        return raw.to_bytes(length, "little")

    assert {frame.arbitration_id: frame.data for frame in frames} == {
        0x18FF5227: little(8150, 2) + b"\xff\xff" + little(1_999_998_500, 4),
        0x18FF5327: little(1000, 4) + little(2500, 4),
        0x18FF5427: little(0, 4) + little(0xFE000000, 4),
        0x18FF5527: b"\x12\xfd" + b"\xff" * 6,
        0x18FF5627: b"\x01\x00\x00\x02\x00\x00\xff\xff",
    }


def test_a_32_bit_fault_signal_keeps_showing_the_faults_that_it_has_room_for():
    signal = Signal("Faults", 0, 32)
    message = Message(0x123, "Status", 4, [signal])
    signals = {"faults": status_signal("faults", message, signal)}
    layout = [StatusFrame(sent_message(message), 0x123, False, signals)]
    (frame,) = status_frames(layout, {"faults": float(1 << 33 | 1 << 6)})
    assert frame.data == b"\x40\x00\x00\x00"


def requests(frames):
    return [frame for frame in frames if frame.arbitration_id == REQUEST_ID]


@pytest.mark.parametrize(("period_s", "count"), [(0.005, 2000), (0.01, 1000), (0.1, 100), (5, 2)])
def test_ten_seconds_of_ticks_send_requests_at_the_configured_rate(period_s, count):
    frames = Sender("bus-24v", f"[can.request]\nperiod_s = {period_s}").run(
        2000, voltage_v=28, **RUNNING
    )
    assert len(requests(frames)) == count
    assert len(frames) - count == 50


def test_a_stall_is_not_followed_by_a_burst():
    sender = Sender("bus-24v")
    sender.run(100, voltage_v=28, **RUNNING)
    sender.stall(0.3)
    assert len(requests(sender.run(20, voltage_v=28, **RUNNING))) == 10


def test_ignition_off_sends_no_request_once_and_the_key_out_silences_all():
    sender = Sender("bus-24v")
    sender.run(100, voltage_v=28, **RUNNING)
    assert [frame.data[0] & 0x3F for frame in requests(sender.run(400, power_mode=4))] == [63]
    assert len(sender.run(1100, power_mode=0)) == 5 * 5  # five frames a second, for the run-on
    assert sender.run(10000, power_mode=0) == []


def test_a_status_signal_is_converted_to_its_own_unit(write):
    dbc = write(
        'VERSION ""\nNS_ :\nBS_:\nBU_: A\nBO_ 512 Heat: 3 A\n'
        ' SG_ Kelvin : 0|16@1+ (0.01,0) [0|0] "K" A\n SG_ Alarm : 16|1@1+ (1,0) [0|0] "" A\n',
        "heat.dbc",
    )
    loaded = vehicle("bus-24v", f'can.dbc = "{dbc}"\ncan.status.signals.temp_c = "Heat.Kelvin"')
    frame = status_frames(loaded.can.status, loaded.new_core().outputs() | {"temp_c": 28.29})[-1]
    assert frame.data[:2] == bytes([0xC0, 0x75])  # 301.44 K, as a real battery monitor sent it
    assert "Alarm in Heat will be all ones" in str(loaded.warnings[0])
