import pytest
from pytest import approx

from emsd._core import Pace
from tests.rigs.harness import Bench

# 10 mV for each point, so that expected values are plain arithmetic.
COUNTING = 'estimator.method = "counting"\n'
LINEAR = COUNTING + "[battery]\nocv_table = [[0, 11.8], [100, 12.8]]"
HOUR_S = 3600


def battery_at(soc_pct, pace=Pace.LOGGED):
    bench = Bench("car-12v", LINEAR, pace)
    ocv_v = 11.8 + soc_pct / 100
    assert bench.step(voltage_v=ocv_v, current_a=0, power_mode=0)["soc_pct"] == soc_pct
    return bench


def test_the_five_counters():
    bench = battery_at(50)
    bench.step(HOUR_S, current_a=-4, power_mode=4)
    bench.step(HOUR_S / 2, current_a=2, power_mode=4)
    bench.step(HOUR_S / 4, current_a=-8, power_mode=6)
    record = bench.step(HOUR_S, current_a=13, power_mode=7)
    assert record["charge_in_ah"] == 14
    assert record["charge_out_ah"] == 6
    assert record["charge_balance_ah"] == 8
    assert (record["accessory_in_ah"], record["accessory_out_ah"]) == (1, 4)
    assert record["soc_pct"] == 60


def test_live_samples_count_over_the_measured_time():
    bench = battery_at(50, Pace.BROADCAST)
    bench.step(current_a=-36)
    for dt_s in [0.004, 0.011, 0.005] * 500:
        record = bench.step(dt_s, current_a=-36)
    assert record["charge_out_ah"] == approx(0.1)


def test_the_load_at_wake_up_is_not_counted_for_the_hour_before_it():
    bench = battery_at(50, Pace.POLLED)
    bench.step(1, current_a=-0.02, power_mode=0)
    record = bench.step(HOUR_S, current_a=-20, power_mode=4)
    assert (record["charge_out_ah"], record["accessory_out_ah"]) == (0.02, 0)


def test_a_current_that_timed_out_is_not_counted():
    bench = battery_at(50, Pace.BROADCAST)
    bench.step(current_a=-360, power_mode=7)
    assert bench.step(30, power_mode=7)["charge_out_ah"] == 0.05  # for its 0.5 s timeout


def test_a_minute_in_use_with_no_current_makes_the_soc_unknown():
    bench = battery_at(50, Pace.BROADCAST)
    assert bench.hold(59, 1, power_mode=7)["soc_pct"] == 50
    assert bench.hold(2, 1, power_mode=7)["soc_pct"] is None


def test_a_full_battery_takes_no_more():
    bench = battery_at(100)
    assert bench.step(HOUR_S, current_a=10, power_mode=7)["soc_pct"] == 100
    assert bench.step(HOUR_S, current_a=-8, power_mode=4)["soc_pct"] == 90


def test_ocv_takes_over_after_eight_hours_of_standby():
    bench = battery_at(50)
    bench.step(1, current_a=0, power_mode=7)
    parked = {"current_a": 0, "voltage_v": 12.5, "power_mode": 0}
    bench.step(1, **parked)
    assert bench.step(8.5 * HOUR_S - 1, **parked)["soc_pct"] == 50  # stand-by began after 30 min
    assert bench.step(2, **parked)["soc_pct"] == 70
    assert bench.step(HOUR_S, **parked | {"voltage_v": 12.49})["soc_pct"] == 69


def test_a_load_starts_the_rest_again():
    bench = battery_at(50)
    parked = {"current_a": 0, "voltage_v": 12.5, "power_mode": 0}
    bench.step(7 * HOUR_S, **parked)
    bench.step(0.001, **parked | {"current_a": -1})
    assert bench.step(7 * HOUR_S, **parked)["soc_pct"] == 50


def test_ocv_is_corrected_for_temperature():
    record = Bench("car-12v", LINEAR).step(voltage_v=12.27, current_a=0, temp_c=0)
    assert record["soc_pct"] == 50  # 6 cells, 25 K, 0.2 mV: 30 mV


@pytest.mark.parametrize(
    "samples",
    [
        {"voltage_v": 14.2, "current_a": 20},
        {"voltage_v": 13.6, "current_a": 0.1},
        {"voltage_v": 10.5, "current_a": -300},
        {"voltage_v": 25.0, "current_a": 0},
        {"voltage_v": 12.5},
    ],
)
def test_no_soc_is_guessed_from_a_voltage_that_cannot_tell_it(samples):
    assert Bench("car-12v", COUNTING).step(**samples)["soc_pct"] is None


@pytest.mark.parametrize(("ocv_v", "soc_pct"), [(12.700, 100), (12.039, 50), (10.500, 0)])
@pytest.mark.parametrize("cells", [6, 12])
def test_the_curve_of_jones_et_al_can_be_chosen(ocv_v, soc_pct, cells):
    bench = Bench("monitor", COUNTING + f'[battery]\nocv_curve = "jones"\ncells = {cells}')
    record = bench.step(voltage_v=ocv_v * cells / 6, current_a=0)
    assert record["soc_pct"] == approx(soc_pct, abs=0.1)
