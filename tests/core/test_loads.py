"""Expected values: GM's thresholds for an 80 Ah battery, and arithmetic."""

from tests.core.car import Car, RegionsCar
from tests.rigs.harness import RUNNING, Bench

PLAIN = "economy.enabled = false\nrecuperation.enabled = false\n"


def levels(bench, duration_s, **inputs):
    record = bench.hold(duration_s, 0.25, **{"temp_c": 25, **RUNNING} | inputs)
    return record["idle_boost"], record["load_shed"]


def test_the_steps_follow_the_net_loss_and_are_released_at_half():
    car = Car(90, PLAIN)
    losing = {"voltage_v": 12.3, "current_a": -36}  # 0.01 Ah a second
    assert levels(car, 59, **losing) == (0, 0)
    assert levels(car, 2, **losing) == (1, 0)
    assert levels(car, 338, **losing) == (3, 0)
    assert levels(car, 2, **losing) == (3, 1)
    gaining = {"voltage_v": 13.5, "current_a": 36}
    assert levels(car, 199, **gaining) == (3, 1)
    assert levels(car, 4, **gaining) == (3, 0)
    assert levels(car, 200, **gaining) == (0, 0)


def test_a_low_voltage_raises_both_one_step_at_a_time_and_holds_them():
    car = Car(90, PLAIN)
    levels(car, 20, voltage_v=14, current_a=5)
    assert levels(car, 1, voltage_v=10.8, current_a=0) == (0, 0)
    assert levels(car, 2, voltage_v=10.8, current_a=0) == (1, 1)
    assert levels(car, 10, voltage_v=10.8, current_a=0) == (2, 2)
    assert levels(car, 60, voltage_v=11.8, current_a=0) == (2, 2)
    assert levels(car, 60, voltage_v=12.2, current_a=0) == (0, 0)


def test_fuel_economys_own_discharge_is_no_loss():
    record = RegionsCar(90).drive(170, current_a=-20, voltage_v=12.4)
    assert (record["mode_reason"], record["idle_boost"]) == ("spare_charge", 0)


def test_with_no_current_sensor_the_voltage_tells():
    bench = Bench("bus-24v-no-sensor")
    assert levels(bench, 25, supply_voltage_v=24.5) == (0, 0)
    assert levels(bench, 30, supply_voltage_v=24.5) == (3, 0)
    assert levels(bench, 30, supply_voltage_v=24.5) == (3, 1)
    assert levels(bench, 300, supply_voltage_v=25.5) == (3, 1)
    assert levels(bench, 120, supply_voltage_v=28) == (0, 0)


def test_with_the_engine_off_loads_are_shed_before_a_start_is_at_risk():
    car = Car(45, PLAIN)
    first_seen_s = {}
    for second in range(10800):
        voltage_v = 12.25 - 0.1 - 8 * second / 3600 / 80
        record = car.step(1, power_mode=4, voltage_v=voltage_v, current_a=-8, temp_c=25)
        for seen in (record["load_shed"], *record["faults"]):
            first_seen_s.setdefault(seen, second)
        assert record["load_shed"] == max(key for key in first_seen_s if isinstance(key, int))
        assert record["idle_boost"] == 0
    at_risk_s = first_seen_s["start_at_risk"]
    assert first_seen_s[1] < at_risk_s - 1500
    assert first_seen_s[1] < first_seen_s[2] < first_seen_s[3] < at_risk_s - 200
    assert record["engine_needed"] == 1
    assert levels(car, 35, voltage_v=14, current_a=30) == (0, 0)


def test_switched_off_it_requests_nothing():
    bench = Bench(toml="loads.enabled = false")
    assert levels(bench, 60, voltage_v=21, current_a=-200) == (None, None)
