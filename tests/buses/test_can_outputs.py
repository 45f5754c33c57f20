import random
from math import nan

import pytest
from cantools.database.can import Message, Signal

from emsd.common.buses.can_outputs import RequestEncoder, status_frames
from emsd.common.outputs.interface import Connections
from emsd.common.vehicle import load_vehicle
from emsd.daemon.transmitter import Transmitter
from emsd.tools.simulator.ecus import crc8_j1850
from tests.rigs.harness import RUNNING, TICK_S, Bench, vehicle

REQUEST_ID = 0x18FF5027


def test_the_simulators_crc_has_the_published_check_value():
    assert crc8_j1850(b"123456789") == 0x4B


def test_the_request_frame_for_every_code():
    encoder = RequestEncoder(vehicle("bus-24v").can.request)
    for raw in range(64):
        frame = encoder.next_frame(raw)
        head = bytes([0xC0 | raw, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xF0 | raw % 16])
        assert (frame.arbitration_id, frame.is_extended_id) == (REQUEST_ID, True)
        assert frame.data == head + bytes([crc8_j1850(head)])


def test_another_ecus_frame_is_a_matter_of_configuration(write):
    write(
        'VERSION ""\nNS_ :\nBS_:\nBU_: A\nBO_ 512 Gen: 3 A\n'
        ' SG_ Check : 0|8@1+ (1,0) [0|255] "" A\n SG_ Duty : 8|8@1+ (0.5,0) [0|100] "%" A\n',
        "ecu.dbc",
    )
    loaded = load_vehicle(
        write(
            'extends = "bus-24v"\n[can]\ndbc = "ecu.dbc"\n'
            '[can.request]\nmessage = "Gen"\npwm = "Duty"\ncounter = false\ncrc = "Check"'
        )
    )
    assert loaded.pwm.volts(110) == pytest.approx(28.325)
    assert loaded.pwm.no_request_raw == 255
    frame = RequestEncoder(loaded.can.request).next_frame(110)
    assert (frame.arbitration_id, frame.is_extended_id) == (0x200, False)
    assert frame.data == bytes([crc8_j1850(b"\x6e\xff"), 0x6E, 0xFF])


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
    (frame,) = status_frames({message: {"faults": signal}}, {"faults": float(1 << 33 | 1 << 6)})
    assert frame.data == b"\x40\x00\x00\x00"


class Sender:
    def __init__(self, toml=""):
        loaded = vehicle("bus-24v", toml)
        self._bench = Bench(toml=toml)
        self._sent = []
        self._transmitter = Transmitter(loaded, Connections({"can": self._sent.append}, None))

    def run(self, ticks, **samples):
        """Each tick is up to 2 ms late."""
        self._sent.clear()
        lateness = random.Random(1)
        for _ in range(ticks):
            self._bench.advance(TICK_S, **samples)
            self._transmitter.tick(self._bench.core, self._bench.time_s + lateness.random() * 0.002)
        return list(self._sent)

    def stall(self, duration_s):
        self._bench.time_s += duration_s


def requests(frames):
    return [frame for frame in frames if frame.arbitration_id == REQUEST_ID]


@pytest.mark.parametrize(("period_s", "count"), [(0.005, 2000), (0.01, 1000), (0.1, 100)])
def test_ten_seconds_of_ticks_send_requests_at_the_configured_rate(period_s, count):
    frames = Sender(f"[can.request]\nperiod_s = {period_s}").run(2000, voltage_v=28, **RUNNING)
    assert len(requests(frames)) == count
    assert len(frames) - count == 50


def test_a_stall_is_not_followed_by_a_burst():
    sender = Sender()
    sender.run(100, voltage_v=28, **RUNNING)
    sender.stall(0.3)
    assert len(requests(sender.run(20, voltage_v=28, **RUNNING))) == 10


def test_ignition_off_sends_no_request_once_and_the_key_out_silences_all():
    sender = Sender()
    sender.run(100, voltage_v=28, **RUNNING)
    assert [frame.data[0] & 0x3F for frame in requests(sender.run(400, power_mode=4))] == [63]
    assert len(sender.run(1100, power_mode=0)) == 5 * 5  # five frames a second, for the run-on
    assert sender.run(10000, power_mode=0) == []
