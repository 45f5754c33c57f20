import can
import pytest
from pytest import approx

from emsd.common.buses.can_inputs import CanReceiver
from emsd.common.buses.readers import can_filters
from emsd.common.vehicle import load_vehicle
from emsd.daemon.can_driver import bus_arguments
from tests.rigs.harness import vehicle
from tests.support import outputs

DBC = """VERSION ""
NS_ :
BS_:
BU_: A
BO_ 291 Sensor: 8 A
 SG_ Millivolts : 7|16@0+ (1,0) [6000|18000] "mV" A
 SG_ Discharge : 23|16@0- (0.1,0) [0|0] "Amps" A
 SG_ Heat : 32|8@1+ (1,0) [0|250] "°F" A
 SG_ Speed : 40|8@1+ (1,0) [0|255] "MPH" A
 SG_ Bad : 48|1@1+ (1,0) [0|1] "" A
 SG_ Key : 49|3@1+ (1,0) [0|7] "" A
 SG_ Count : 56|4@1+ (1,0) [0|15] "" A
BO_ 292 Muxed: 3 A
 SG_ Page M : 0|8@1+ (1,0) [0|255] "" A
 SG_ Rpm m1 : 8|16@1+ (1,0) [0|9000] "1/min" A
 SG_ Other m2 : 8|16@1+ (1,0) [0|0] "" A
BO_ 2565800190 Addressed: 8 A
 SG_ Volts : 0|16@1+ (0.05,0) [0|0] "V" A
"""
CONFIG = """extends = "monitor"
[can]
dbc = ["my.dbc"]
[inputs]
battery_voltage = { can = "Sensor.Millivolts", invalid_flag = "Bad" }
battery_current = { can = "Sensor.Discharge", invert = true, counter = "Count" }
battery_temperature = { can = "Sensor.Heat", timeout_s = 2 }
vehicle_speed = { can = "Sensor.Speed", scale = 2, offset = 1 }
power_mode = { can = "Sensor.Key", values = { 0 = 0, 2 = 6, 3 = 9 } }
engine_speed = { can = "Muxed.Rpm" }
supply_voltage = { can = "Addressed.Volts" }
"""


def frame(text, **flags):
    frame_id, data = text.split("#")
    return can.Message(
        arbitration_id=int(frame_id, 16),
        is_extended_id=len(frame_id) == 8,
        data=bytes.fromhex(data),
        **flags,
    )


class Listener:
    def __init__(self, loaded):
        self._core = loaded.new_core()
        self._receiver = CanReceiver(loaded.can.inputs, self._core)

    def receive(self, *texts, time_s=0, **flags):
        for text in texts:
            self._receiver.receive(frame(text, **flags), time_s)
        return outputs(self._core, time_s)


@pytest.fixture
def j1939():
    return Listener(vehicle("monitor"))


@pytest.fixture(params=["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def custom(write, request):
    write(DBC.replace("\n", "\r\n").encode(request.param), "my.dbc")
    return Listener(load_vehicle(write(CONFIG)))


@pytest.mark.parametrize("frame_id", ["0CF00400", "0CF00417", "18F00400"])
def test_j1939_matches_by_pgn_whatever_the_priority_and_sender(j1939, frame_id):
    assert j1939.receive(f"{frame_id}#F07D859B0FFFFF85")["engine_rpm"] == 499.375


@pytest.mark.parametrize("frame_id", ["0DF00400", "0CF00500", "400"])
def test_another_page_pgn_or_format_does_not_match(j1939, frame_id):
    assert j1939.receive(f"{frame_id}#F07D859B0FFFFF85")["engine_rpm"] is None


@pytest.mark.parametrize("raw", ["FFFF", "00FE"])
def test_not_available_and_error_are_unknown(j1939, raw):
    j1939.receive("0CF00400#F07D859B0FFFFF85")
    assert j1939.receive(f"0CF00400#F07D85{raw}FFFF85")["engine_rpm"] is None


def test_the_sender_with_a_valid_value_keeps_the_input_until_it_falls_silent(j1939):
    nothing, fifty, sixty = "18FEF100#FFFFFF", "18FEF10B#FF0032", "18FEF117#FF003C"
    assert j1939.receive(nothing, fifty, nothing, sixty)["speed_kmh"] == 50
    assert j1939.receive(sixty, nothing, time_s=1.1)["speed_kmh"] == 60


def test_a_source_address_excludes_other_senders(j1939):
    assert j1939.receive("18FF5122#07")["power_mode"] is None
    assert j1939.receive("18FF5121#07")["power_mode"] == 7


@pytest.mark.parametrize("flag", ["is_error_frame", "is_remote_frame"])
def test_error_and_remote_frames_carry_no_data(j1939, flag):
    assert j1939.receive("0CF00400#F07D859B0FFFFF85", **{flag: True})["engine_rpm"] is None


def test_a_signal_cut_off_by_a_short_frame_is_no_sample(j1939):
    assert j1939.receive("0CF00400#F07D859B")["engine_rpm"] is None


def test_units_sign_byte_order_and_states(custom):
    record = custom.receive("123#3138FF9C4D0A0400")
    assert record["voltage_v"] == 12.6
    assert record["current_a"] == 10
    assert record["temp_c"] == 25
    assert record["speed_kmh"] == approx(2 * 16.09344 + 1, abs=0.001)
    assert record["power_mode"] == 6


def test_the_senders_invalid_flag(custom):
    assert custom.receive("123#3138FF9C4D0A0500")["voltage_v"] is None


@pytest.mark.parametrize(
    ("raw", "volts"), [(18000, 18), (18001, None), (6001, 6.001), (6000, None)]
)
def test_the_declared_range_with_its_floor_a_placeholder(custom, raw, volts):
    assert custom.receive(f"123#{raw:04X}FF9C4D0A0400")["voltage_v"] == volts


def test_each_input_has_its_timeout_and_a_stuck_counter_does_not_renew_it(custom):
    custom.receive("123#3138FF9C4D0A0400")
    record = custom.receive("123#3138FF9C4D0A0400", time_s=1)
    assert (record["voltage_v"], record["current_a"]) == (12.6, None)
    assert custom.receive(time_s=2.9)["temp_c"] == 25
    assert custom.receive(time_s=3.1)["temp_c"] is None


def test_a_multiplexed_signal_comes_only_from_its_page(custom):
    assert custom.receive("124#01E803", "124#02FFFF", "124#09FFFF")["engine_rpm"] == 1000


def test_the_destination_is_no_part_of_an_addressed_pgn(custom):
    assert custom.receive("18EF2700#FA00")["voltage_v"] == 12.5


def test_socketcan_gets_filters_that_pass_the_inputs_and_nothing_else():
    loaded = vehicle("bus-24v")
    filters = bus_arguments(
        loaded.settings.can, can_filters(item.reader for item in loaded.can.inputs), False
    )["can_filters"]
    wanted = ["0CF00400", "18F00417", "18FEF10B", "18FEF700", "18FED500", "18FF5121"]
    unwanted = ["0CF00300", "18FF5122", "18FF5027", "400"]
    # The virtual bus applies SocketCAN's rule, id & mask, in Python.
    with (
        can.Bus("filters", "virtual", can_filters=filters, ignore_config=True) as filtered,
        can.Bus("filters", "virtual", ignore_config=True) as sender,
    ):
        for frame_id in unwanted + wanted:
            sender.send(frame(f"{frame_id}#00"))
        passed = [f"{filtered.recv(10).arbitration_id:08X}" for _ in wanted]
    assert passed == wanted
