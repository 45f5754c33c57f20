from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emsd.common import shipped
from emsd.common.buses._lin import Outcome, interpret, protected_id
from emsd.common.buses.binding import SignalError
from emsd.common.buses.ldf import load_ldf
from emsd.common.buses.lin_inputs import LinReceiver
from emsd.common.buses.lin_plan import Slot
from emsd.common.buses.lin_schedule import table_slots
from emsd.common.vehicle import load_vehicle
from tests.rigs.harness import vehicle
from tests.support import outputs, read_csv

HELLA = ("car-12v", "hella-ibs")
HELLA_LDF = shipped.DBC_DIR / "hella-ibs-200x.ldf"
SENSOR_2 = """[lin]
schedule = "All2"
rest_schedule = "All2"
[inputs]
battery_voltage = { lin = "Measurement2.Voltage2" }
battery_current = { lin = "Measurement2.Current2" }
battery_temperature = { lin = "Measurement2.Temperature2" }
sensor_soc = { lin = "Health2.Soc2" }
sensor_soh = { lin = "Health2.Soh2" }
"""


def decoded(loaded, *frames):
    core = loaded.new_core()
    receiver = LinReceiver(loaded.lin["lin"].inputs, core)
    for frame_id, data in frames:
        receiver.receive(frame_id, bytes.fromhex(data), 0)
    record = outputs(core, 0)
    return record["voltage_v"], record["current_a"], record["temp_c"]


def answer(frame_id, length, enhanced):
    return Slot(frame_id, length, enhanced, None, 0.01)


def test_parity_for_every_id():
    for frame_id in range(64):
        bit = [frame_id >> n & 1 for n in range(6)]
        p0, p1 = bit[0] ^ bit[1] ^ bit[2] ^ bit[4], 1 ^ bit[1] ^ bit[3] ^ bit[4] ^ bit[5]
        assert protected_id(frame_id) == frame_id | p0 << 6 | p1 << 7
    assert (protected_id(0x3C), protected_id(0x3D)) == (0x3C, 0x7D)


@pytest.mark.parametrize(
    ("slot", "received", "outcome"),
    [
        # The specification's worked example: 4A 55 93 E5 sums to 0x19, inverted 0xE6.
        (answer(0x20, 4, False), "00 55 20 4A5593E5 E6", Outcome.GOOD),
        (answer(0x20, 4, False), "55 20 4A5593E5 E6", Outcome.GOOD),
        (answer(0x20, 4, True), "00 55 20 4A5593E5 C6", Outcome.GOOD),
        (answer(0x20, 4, True), "00 55 20 4A5593E5 E6", Outcome.CORRUPT),
        (answer(0x20, 4, False), "00 55 20 4A5593E4 E6", Outcome.CORRUPT),
        (answer(0x3D, 4, True), "00 55 7D 4A5593E5 E6", Outcome.GOOD),
        (answer(0x20, 4, False), "00 55 20 4A5593E5", Outcome.INCOMPLETE),
        (answer(0x20, 4, False), "00 55 20", Outcome.NO_RESPONSE),
        (answer(0x20, 4, False), "00 55 A0 4A5593E5 E6", Outcome.NO_ECHO),
        (answer(0x20, 4, False), "", Outcome.NO_ECHO),
        (Slot(0x20, 1, False, b"\x01", 0.01), "00 55 20 01 FE", Outcome.GOOD),
        (Slot(0x20, 1, False, b"\x01", 0.01), "00 55 20 00 FF", Outcome.CORRUPT),
    ],
)
def test_how_a_slot_ends(slot, received, outcome):
    assert interpret(slot, bytes.fromhex(received))[0] == outcome


@given(st.binary(max_size=20))
def test_data_is_accepted_only_with_its_checksum(noise):
    outcome, data = interpret(answer(0x20, 2, False), b"\x55\x20" + noise)
    total = sum(noise[:2])
    right = len(noise) >= 3 and noise[2] == 255 - (total - 255 if total > 255 else total)
    assert (outcome == Outcome.GOOD, data) == (right, noise[:2] if right else b"")


def test_the_captured_hella_frames_pass_parity_and_checksum(data):
    captured = read_csv(data / "lin" / "hella_ibs200x_frames.csv")
    slots = {slot.frame_id: slot for slot in table_slots(load_ldf(HELLA_LDF), "All2", {})}
    slots |= {0x3C: answer(0x3C, 8, True), 0x3D: answer(0x3D, 8, True)}
    assert len(captured) == 11
    for row in captured:
        slot = slots[int(row["frame_id"], 16)]
        assert protected_id(slot.frame_id) == int(row["pid"], 16)
        assert len(row["data"]) == 2 * slot.length
        if row["checksum"]:
            received = bytes.fromhex("0055" + row["pid"] + row["data"] + row["checksum"])
            assert interpret(slot, received) == (Outcome.GOOD, bytes.fromhex(row["data"]))


def test_the_captured_hella_frames_decode_to_their_meanings(data):
    captured = read_csv(data / "lin" / "hella_ibs200x_frames.csv")
    last = {int(row["frame_id"], 16): row["data"] for row in captured}
    assert decoded(vehicle(HELLA, SENSOR_2), (0x28, last[0x28])) == (12.020, 0.043, 26.0)
    ldf = load_ldf(HELLA_LDF)
    assert ldf.get_frame(0x2B).decode(bytes.fromhex(last[0x2B])) == {"Soc2": 22.5, "Soh2": 100}
    assert list(ldf.get_frame(0x2C).decode(bytes.fromhex(last[0x2C])).values()) == [80, 18, 80, 0]


def test_the_hellas_24_bit_current_is_little_endian():
    assert decoded(vehicle(HELLA), (0x22, "90AB1E B036 82 00")) == (14.0, 10.0, 25.0)


def test_a_hella_frame_of_all_ones_is_unknown():
    assert decoded(vehicle(HELLA), (0x22, "FF" * 7)) == (None, None, None)


def test_a_byte_array_can_be_big_endian_and_signed():
    entry = '{ lin = "Measurement1.Current1", byte_order = "big", signed = true, offset = 2000 }'
    loaded = vehicle(HELLA, f"[inputs]\nbattery_current = {entry}")
    assert decoded(loaded, (0x22, "FFD8F0 B036 82 00"))[1] == -10


def test_the_reference_sensors_fine_range_wins_unless_it_is_exceeded():
    loaded = vehicle("bus-24v")
    coarse = (0x20, "8813 384A")  # 25 V, -50 A
    assert decoded(loaded, coarse, (0x21, "8913 1C75"), (0x11, "55FF")) == (25.005, -0.02, 25)
    assert decoded(loaded, coarse, (0x21, "8913 FFFF")) == (25.005, -50, None)


def test_the_reference_sensors_tables():
    tables = vehicle("bus-24v").lin["lin"].plan.tables
    assert {slot.duration_s for slot in tables[3]} == {0.005}
    assert sum(slot.frame_id == 0x20 for slot in tables[3]) == 98
    for mode, slots in tables.items():
        assert (slots[0].frame_id, slots[0].data) == (0x10, bytes([0xFC | mode, 0xFF]))
        assert not any(slot.enhanced for slot in slots)


def test_the_hellas_table_is_100_hz_with_no_mode_command():
    assert Counter(vehicle(HELLA).lin["lin"].plan.tables[3]) == {
        Slot(0x22, 7, True, None, 0.01): 99,
        Slot(0x25, 6, True, None, 0.01): 1,
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_an_ldf_in_any_usual_encoding(write, encoding):
    text = HELLA_LDF.read_text().replace("degC", "°C").replace("\n", "\r\n")
    write(text.encode(encoding), "my.ldf")
    loaded = load_vehicle(write('extends = ["car-12v", "hella-ibs"]\n[lin]\nldf = "my.ldf"'))
    assert decoded(loaded, (0x22, "90AB1E B036 82 00")) == (14.0, 10.0, 25.0)


def test_free_format_and_diagnostic_slots(write):
    extra = (
        "Measure1 { FreeFormat {1, 3, 0xB5, 0x3A, 0x1E, 255, 255, 255} delay 10 ms; "
        "SlaveResp delay 10 ms;"
    )
    ldf = write(HELLA_LDF.read_text().replace("Measure1 {", extra), "my.ldf")
    free_format, idle, *_ = table_slots(load_ldf(Path(ldf)), "Measure1", {})
    assert free_format == Slot(0x3C, 8, False, bytes.fromhex("0103B53A1EFFFFFF"), 0.01)
    assert idle.frame_id < 0


def test_the_specifications_example_tables(data):
    lin13 = table_slots(load_ldf(data / "lin/ldf/lin13.ldf"), "VL1_ST1", {"IgnitionKeyPos": 5})
    assert [(slot.frame_id, slot.length) for slot in lin13] == [(32, 3), (33, 4), (50, 8), (34, 4)]
    assert lin13[0].data == bytes([0b11101000, 0x00, 0b11111000])
    with pytest.raises(SignalError, match=r"slot 4 .* event-triggered"):
        table_slots(load_ldf(data / "lin/ldf/lin21.ldf"), "Normal_Schedule", {})
