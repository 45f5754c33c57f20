from math import inf, nan

import pytest

from emsd import _core
from emsd._core import Pace
from emsd.common.buses.binding import core_source
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.inputs import INPUTS
from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.support import outputs


def test_the_compiled_core_has_today_s_declarations():
    assert [item.name.lower() for item in _core.Input] == list(INPUTS)
    assert [item.name.lower() for item in _core.Fault] == list(FAULTS)
    core = vehicle("monitor").new_core()
    assert core.outputs().keys() == FIELDS.keys()
    assert len(core.rejected()) == len(INPUTS)


def test_with_no_samples_everything_is_unknown_and_nothing_is_zero():
    record = Bench().step()
    for name in ("voltage_v", "current_a", "temp_c", "engine_rpm", "soc_pct", "charge_in_ah"):
        assert record[name] is None
    assert (record["mode"], record["pwm_raw"], record["request_v"]) == ("off", 63, None)


def test_a_sample_is_held_until_its_timeout():
    bench = Bench()
    bench.step(engine_rpm=800)
    assert bench.step(0.49)["engine_rpm"] == 800
    assert bench.step(0.02)["engine_rpm"] is None


@pytest.mark.parametrize("bad_v", [0, -12, 41, nan, inf])
def test_an_impossible_value_makes_the_input_unknown_at_once(bad_v):
    bench = Bench()
    bench.step(voltage_v=25)
    assert bench.step(voltage_v=bad_v)["voltage_v"] is None


@pytest.mark.parametrize(
    ("bits", "raw", "valid"),
    [
        (2, 1, True), (2, 2, False), (2, 3, False),
        (4, 13, True), (4, 14, False),
        (8, 0xFA, True), (8, 0xFB, False), (8, 0xFE, False), (8, 0xFF, False),
        (16, 0xFAFF, True), (16, 0xFB00, False), (16, 0xFE12, False), (16, 0xFFFF, False),
        (32, 0xFAFFFFFF, True), (32, 0xFB000000, False),
    ],
)  # fmt: skip
def test_j1939_reserves_the_top_of_each_range(bits, raw, valid):
    core = vehicle("monitor").new_core()
    source = core_source(INPUTS["engine_speed"], Pace.BROADCAST, j1939_bits=bits, scale=1e-9)
    core.post(core.add_source(source), raw, 0)
    assert (outputs(core, 0)["engine_rpm"] is not None) == valid


def test_the_supply_voltage_and_its_offset_stand_in_for_a_silent_sensor():
    bench = Bench()
    assert bench.step(voltage_v=28.3, supply_voltage_v=28.0)["voltage_v"] == 28.3
    assert bench.step(0.6, supply_voltage_v=28.0)["voltage_v"] == 28.1
    assert Bench("monitor").step(supply_voltage_v=12.4)["voltage_v"] == 12.4


def test_a_polled_sample_lasts_through_standby_but_not_into_the_drive():
    bench = Bench(pace=Pace.POLLED)
    assert bench.step(power_mode=0, current_a=-0.02, voltage_v=25)["sensor_mode"] == 1
    assert bench.step(4096, power_mode=0)["voltage_v"] == 25
    bench.step(1, power_mode=6)
    assert bench.step(power_mode=6)["voltage_v"] is None


def test_an_expired_sample_is_not_revived_by_a_slower_sensor_mode():
    bench = Bench(pace=Pace.POLLED)
    bench.hold(1, voltage_v=28, current_a=100, power_mode=7)
    before = bench.hold(0.6, power_mode=7)
    bench.step(power_mode=0)
    after = bench.step(1, power_mode=0)
    assert (after["voltage_v"], after["charge_in_ah"]) == (None, before["charge_in_ah"])


@pytest.mark.parametrize("undefined", [6.5, 8])
def test_an_undefined_power_mode_is_unknown(undefined):
    assert Bench().step(power_mode=undefined)["power_mode"] is None


def test_a_lost_sensor_is_a_fault_after_its_debounce_and_clears():
    bench = Bench()
    bench.hold(1, voltage_v=28, **RUNNING)
    assert bench.hold(2.4, supply_voltage_v=28, **RUNNING)["faults"] == []
    assert bench.hold(0.2, supply_voltage_v=28, **RUNNING)["faults"] == ["battery_sensor_lost"]
    assert bench.hold(7, **RUNNING)["faults"] == ["battery_sensor_lost", "voltage_lost"]
    assert bench.hold(1.1, voltage_v=28, **RUNNING)["faults"] == []
