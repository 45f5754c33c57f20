"""When the gateway may power down. Expected values: arithmetic on the defaults for 80 Ah."""

from emsd._core import Pace
from tests.rigs.harness import Bench

PARKED = {"power_mode": 0, "voltage_v": 12.5, "current_a": -0.02}


def test_the_budget_is_five_per_cent_of_the_batterys_energy():
    bench = Bench("car-12v", pace=Pace.LOGGED)
    # 48 Wh, at 12.5 V and 0.16 A.
    assert bench.hold(23.8 * 3600, 60, **PARKED | {"current_a": -0.16})["may_power_down"] == 0
    assert bench.hold(0.4 * 3600, 60, **PARKED | {"current_a": -0.16})["may_power_down"] == 1


def test_a_gateway_that_the_sensor_does_not_see_counts_with_its_own_power():
    bench = Bench("car-12v", "parking.gateway_w = 4")
    assert bench.hold(11.9 * 3600, 60, **PARKED)["may_power_down"] == 0
    assert bench.hold(0.2 * 3600, 60, **PARKED)["may_power_down"] == 1


def test_a_low_voltage_is_enough_but_not_at_once():
    bench = Bench("car-12v")
    assert bench.hold(110, 1, **PARKED | {"voltage_v": 12.1})["may_power_down"] == 0
    assert bench.hold(15, 1, **PARKED | {"voltage_v": 12.1})["may_power_down"] == 1
    assert bench.hold(600, 1, **PARKED)["may_power_down"] == 1


def test_the_key_or_a_charger_takes_it_back():
    for waking in ({"power_mode": 4}, {"voltage_v": 13.6, "current_a": 3}):
        bench = Bench("car-12v")
        bench.hold(200, 1, **PARKED | {"voltage_v": 12.1})
        record = bench.step(1, **PARKED | waking)
        assert (record["may_power_down"], record["parked_wh"]) == (0, 0)


def test_a_bus_that_falls_silent_on_the_road_is_not_parked():
    bench = Bench("bus-24v", "parking.budget_wh = 0.01")
    bench.hold(5, 0.05, power_mode=7, engine_rpm=900, voltage_v=28.3, current_a=10)
    assert bench.hold(600, 0.4, voltage_v=24, current_a=-30)["may_power_down"] == 0


def test_an_engine_ecu_that_only_reports_0_rpm_is_not_kept_awake():
    bench = Bench()
    assert bench.hold(59, 0.25, engine_rpm=0, voltage_v=25)["pwm_raw"] == 33
    assert bench.hold(3, 0.25, engine_rpm=0, voltage_v=25)["pwm_raw"] == 63
    assert (bench.core.vehicle_awake, bench.core.sensor_mode) == (False, 3)
    assert bench.step(engine_rpm=150, voltage_v=20)["pwm_raw"] == 33


def test_the_budget_outlives_a_restart():
    before, after = Bench("car-12v"), Bench("car-12v")
    before.hold(49 * 3600, 600, **PARKED)
    after.core.restore(before.core.stored(), True)
    assert after.hold(130, 1, **PARKED)["may_power_down"] == 1
