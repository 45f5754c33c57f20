"""Each fault that the core finds: what raises it, what the control does, and what clears it."""

from math import nan

import pytest
from pytest import approx

from emsd._core import Fault, Pace
from emsd.common.schema.faults import FAULTS
from tests.core.car import Car
from tests.rigs.harness import RUNNING, Bench
from tests.rigs.plants import FirstOrder, Loop

CHARGING = {"voltage_v": 28.33, "current_a": 20, "temp_c": 15, **RUNNING}
PARKED = {"power_mode": 0, "voltage_v": 25.2, "temp_c": 15}


def charging(**changes):
    bench = Bench()
    assert bench.hold(5, 0.05, **CHARGING | changes)["faults"] == []
    return bench


def without(*names):
    return {name: value for name, value in CHARGING.items() if name not in names}


def test_no_fault_s_bit_has_moved():
    names = ("battery_sensor_lost", "voltage_frozen", "over_voltage", "recorder_failed")
    assert [Fault[name.upper()] for name in names] == [0, 7, 15, 26]


def test_a_sensor_that_repeats_itself_while_the_ecus_voltage_moves_is_left_out():
    bench = charging(supply_voltage_v=28.23)
    bench.noise = 0
    assert bench.hold(20, 0.05, supply_voltage_v=28.23, **CHARGING)["faults"] == []
    record = bench.hold(2.2, 0.05, supply_voltage_v=28.63, **CHARGING)
    assert (record["faults"], record["current_a"]) == (["voltage_frozen"], None)
    assert (record["voltage_v"], record["mode"]) == (28.73, "normal")
    bench.noise = 1e-9
    assert bench.hold(1.2, 0.05, supply_voltage_v=28.23, **CHARGING)["faults"] == []


def test_with_no_second_voltage_an_unanswered_request_shows_a_frozen_sensor():
    bench = charging()
    bench.noise = 0
    requests_v = [bench.step(**CHARGING | {"voltage_v": 27.8})["request_v"] for _ in range(2000)]
    assert sum(request_v > 28.33 + 0.11 for request_v in requests_v) * 0.005 < 1.5
    assert (bench.record()["mode"], requests_v[-1]) == ("fallback", 28.325)
    assert "voltage_frozen" in bench.record()["faults"]


def test_a_correction_that_a_steady_voltage_left_unanswered_is_tried_again_at_speed():
    bench = Bench("bus-24v-no-sensor")
    steady = {"supply_voltage_v": 27.9, "power_mode": 7}
    assert bench.hold(30, 0.5, engine_rpm=650, **steady)["request_v"] == 28.325
    requests_v = [bench.hold(1, 0.5, engine_rpm=1200, **steady)["request_v"] for _ in range(10)]
    assert max(requests_v) > 28.5


def test_a_frozen_ecu_voltage_does_not_wind_the_request_up():
    bench = Bench("bus-24v-no-sensor")
    requests_v = [
        bench.hold(1, 0.5, supply_voltage_v=27.9, **RUNNING)["request_v"] for _ in range(120)
    ]
    assert max(requests_v) < 28.33 + 0.5
    assert set(requests_v[15:]) == {28.325}
    assert bench.record()["faults"] == ["generator_not_following"]


@pytest.mark.parametrize("supply_v", [28.7, 27.2])
def test_voltages_that_disagree_bring_the_default_request(supply_v):
    bench = charging(supply_voltage_v=28.23)
    record = bench.hold(3, 0.05, supply_voltage_v=supply_v, **CHARGING)
    assert (record["faults"], record["mode"]) == (["voltages_disagree"], "fallback")
    assert bench.hold(9, 0.05, supply_voltage_v=28.23, **CHARGING)["mode"] == "fallback"
    record = bench.hold(3, 0.05, supply_voltage_v=28.23, **CHARGING)
    assert (record["faults"], record["mode"]) == ([], "normal")


def test_an_ecu_that_shows_an_overcharge_is_heeded_at_once():
    assert charging().step(supply_voltage_v=29, **CHARGING)["mode"] == "fallback"


def test_a_load_dump_that_both_voltages_see_is_no_fault():
    bench = charging(supply_voltage_v=28.23)
    bench.hold(0.15, **CHARGING | {"voltage_v": 32.3})
    bench.step(supply_voltage_v=32.2, **CHARGING)
    for _ in range(400):
        record = bench.step(**CHARGING)
        assert (record["faults"], record["mode"]) == ([], "normal")


def test_an_implausible_sensor_gives_way_to_the_ecus_voltage():
    record = charging().hold(6, 0.05, **CHARGING | {"voltage_v": 14, "supply_voltage_v": 28.2})
    assert (record["faults"], record["mode"]) == (["voltage_implausible"], "normal")
    assert record["voltage_v"] == 28.3


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        ("current_a", "current_lost"),
        ("temp_c", "temperature_lost"),
        ("engine_rpm", "engine_data_lost"),
    ],
)
def test_a_stale_input(column, fault):
    bench = charging()
    assert bench.hold(26, 0.05, **without(column))["faults"] == [fault]
    assert bench.hold(1.2, 0.05, **CHARGING)["faults"] == []


@pytest.mark.parametrize(
    ("duration_s", "evidence"),
    [
        (11, {"current_a": -20}),
        (0.3, {"power_mode": 9, "engine_rpm": 150, "voltage_v": 20, "current_a": 700}),
    ],
    ids=["on charge", "in a crank"],
)
def test_a_sensor_fitted_backwards(duration_s, evidence):
    bench = Bench()
    record = bench.hold(duration_s, 0.01, **CHARGING | evidence)
    assert (record["faults"], record["current_a"]) == (["current_reversed"], None)
    assert "fitted backwards" in FAULTS["current_reversed"].meaning
    record = bench.hold(60, 0.05, **CHARGING | {"current_a": -150})
    assert (record["target_v"], record["target_a"], record["idle_boost"]) == (28.33, None, 0)
    assert bench.hold(11, 0.05, **CHARGING)["faults"] == []


def test_a_sensor_fitted_backwards_shows_with_the_engine_off_too():
    bench = Bench(pace=Pace.LOGGED)
    for minute in range(10):
        record = bench.step(60, power_mode=4, voltage_v=25 - 0.04 * minute, current_a=20)
    assert record["faults"] == ["current_reversed"]


def test_surface_charge_that_feeds_a_load_is_no_reversed_sensor():
    bench = charging()
    for step in range(400):
        record = bench.step(0.05, **CHARGING | {"voltage_v": 28.8 - 0.003 * step, "current_a": -8})
    assert "current_reversed" not in record["faults"]


def test_a_current_that_does_not_feel_the_voltage_is_frozen():
    bench = charging()
    bench.noise = 0
    bench.step(**CHARGING)
    for step in range(120):
        record = bench.step(0.05, **CHARGING | {"voltage_v": 26.5 + 0.001 * step})
    assert (record["faults"], record["current_a"]) == (["current_frozen"], None)


def test_an_open_probe_never_raises_the_target():
    bench = charging(temp_c=25, voltage_v=28.03)
    open_probe = CHARGING | {"temp_c": -32.5, "voltage_v": 28.03}
    for duration_s, dt_s in ((0.05, 0.05), (3, 0.05), (5 * 3600, 0.4)):
        record = bench.hold(duration_s, dt_s, **open_probe)
        assert (record["target_v"], record["temp_c"]) == (approx(28.03), None)
    assert record["faults"] == ["temperature_implausible"]
    assert bench.hold(2, 0.05, **open_probe | {"temp_c": 31})["temp_c"] == 31


def test_a_probe_that_was_open_at_first_is_accepted_when_it_recovers():
    bench = Bench()
    bench.hold(5, 0.05, **CHARGING | {"temp_c": -32.5})
    assert bench.step(**CHARGING)["target_v"] == 28.33
    assert bench.hold(62, 0.05, **CHARGING)["temp_c"] == 15


def test_a_nights_frost_is_accepted():
    bench = Bench()
    for hour in range(10):
        assert bench.step(4096, current_a=0, **PARKED | {"temp_c": 30 - 6 * hour})["faults"] == []


def test_a_lasting_over_voltage_is_a_fault():
    bench = charging()
    assert bench.hold(1.8, 0.05, **CHARGING | {"voltage_v": 30})["faults"] == []
    record = bench.hold(3, 0.05, **CHARGING | {"voltage_v": 30})
    assert (record["faults"], record["request_v"]) == (["over_voltage"], 25.4)
    assert record["limited_by"] == "generator"


def test_a_lasting_under_voltage_is_a_fault_and_a_long_crank_is_not():
    cranking = {"power_mode": 9, "engine_rpm": 120, "voltage_v": 19, "current_a": -600, "temp_c": 5}
    assert Bench().hold(15, 0.05, **cranking)["faults"] == []
    flat = cranking | {"power_mode": 4, "engine_rpm": 0, "voltage_v": 22.5, "current_a": -10}
    assert "under_voltage" in Bench().hold(11, 0.05, **flat)["faults"]


def test_a_hot_battery_is_a_fault_and_gets_the_float_voltage():
    record = Bench().hold(20, 0.05, **CHARGING | {"temp_c": 58, "voltage_v": 26.16})
    assert (record["faults"], record["target_v"]) == (["over_temperature"], approx(12 * 2.18))


def test_a_generator_that_says_it_does_not_charge():
    record = Bench().hold(16, 0.05, **CHARGING | {"generator_charging": 0, "voltage_v": 25})
    assert record["faults"] == ["no_charge"]


@pytest.mark.parametrize("stuck_v", [-0.6, 0.6])
def test_a_generator_that_does_not_follow(stuck_v):
    loop = Loop(lambda _: stuck_v)
    loop.run(40, drop_v=0)
    assert loop.bench.record()["faults"] == ["generator_not_following"]


def test_one_that_follows_raises_nothing():
    loop = Loop(FirstOrder())
    loop.run(60, drop_v=1.5)
    assert loop.bench.record()["faults"] == []


def test_a_flat_battery_that_holds_the_generator_at_its_limit_is_no_fault():
    accepting = CHARGING | {"voltage_v": 26.5, "current_a": 100}
    assert Bench().hold(60, 0.05, **accepting)["faults"] == []


@pytest.mark.parametrize(("drain_a", "faults"), [(0.02, []), (2, ["parked_drain"])])
def test_a_parked_drain_of_2_a_raises_an_alarm(drain_a, faults):
    bench = Bench("car-12v")
    parked = PARKED | {"voltage_v": 12.6, "current_a": -drain_a}
    bench.hold(5, 0.05, **parked | RUNNING | {"voltage_v": 14.3, "current_a": 5})
    assert bench.hold(1800, 1, **parked)["faults"] == []  # a fan may run on
    assert bench.hold(310, 1, **parked)["faults"] == faults


def test_a_dead_current_channel_with_noise_does_not_let_fuel_economy_drain_the_battery():
    car = Car(90)
    for step in range(1000):
        voltage_v = 14.3 if step < 300 else 12.1
        record = car.step(
            0.02, **car.inputs | {"voltage_v": voltage_v, "current_a": 0.05 * (step % 3)}
        )
    # A terminal that has come off reads the same.
    assert record["faults"] == ["current_frozen", "battery_disconnected"]
    assert record["mode"] == "normal"
    assert record["soc_sigma_pct"] > 15


def test_a_full_battery_that_takes_next_to_nothing_is_no_frozen_sensor():
    bench = charging(current_a=0.5)
    for step in range(400):
        record = bench.step(
            0.05, **CHARGING | {"voltage_v": 26.9, "current_a": 0.2 + 0.05 * (step % 3)}
        )
    assert "current_frozen" not in record["faults"]


@pytest.mark.parametrize(("wrong_c", "duration_s"), [(70, 70), (85, 0.4)])
def test_a_wrong_warm_reading_does_not_lock_the_true_one_out(wrong_c, duration_s):
    bench = Bench()
    bench.hold(duration_s, 0.4, **CHARGING | {"temp_c": wrong_c})
    record = bench.hold(630, 0.4, **CHARGING)
    assert (record["temp_c"], record["target_v"]) == (15, 28.33)


def test_a_probe_that_opens_while_the_gateway_is_off_is_refused():
    bench = charging(temp_c=40, voltage_v=27.13)
    bench.core.pass_outage(nan)
    assert bench.hold(3, 0.05, **CHARGING | {"temp_c": -32.5})["target_v"] == approx(27.13)


def test_an_only_voltage_frozen_above_the_target_does_not_hold_the_request_down():
    record = Bench("bus-24v-no-sensor").hold(60, 0.5, supply_voltage_v=28.5, **RUNNING)
    assert (record["request_v"], record["faults"]) == (28.325, ["generator_not_following"])


def test_a_large_current_offset_leaves_the_battery_on_charge():
    assert (
        Bench().hold(60, 0.05, **CHARGING | {"current_a": 170, "voltage_v": 25})["target_v"] > 25.5
    )


def test_a_load_on_an_external_charger_is_no_reversed_sensor():
    bench = Bench("car-12v")
    bench.hold(60, 0.4, power_mode=0, voltage_v=12.65, current_a=10)
    for step in range(300):
        record = bench.step(0.4, power_mode=0, voltage_v=12.6 - 0.0002 * step, current_a=7)
    assert record["faults"] == []


def test_a_sensor_fitted_backwards_shows_at_a_warm_batterys_voltage():
    warm = CHARGING | {"temp_c": 35, "voltage_v": 27.43, "current_a": -47}
    assert Bench().hold(35, 0.05, **warm)["faults"] == ["current_reversed"]


@pytest.mark.parametrize(("voltage_v", "current_a"), [(6, -327), (22.38, 328)])
def test_a_placeholder_in_standby_reaches_nothing(voltage_v, current_a):
    bench = Bench("car-12v")
    parked = PARKED | {"voltage_v": 12.7, "current_a": -0.02}
    bench.hold(3 * 4096, 4096, **parked)
    bench.step(4096, **parked | {"voltage_v": voltage_v, "current_a": current_a})
    record = bench.hold(60, 0.4, **parked)
    assert (record["lowest_v"], record["highest_v"], record["charge_in_ah"]) == (12.7, 12.7, 0)
    assert (record["parked_drain_a"], record["faults"]) == (0.02, [])
