"""What raises each diagnosis of the generator, what must not, and what clears it.

The target is 14.3 V. Voltages are given per 12 V.
"""

from math import pi, sin

import pytest
from pytest import approx

from tests.core.failing import IDLING, FailingCar
from tests.core.test_protective_rules import HOUR_S, PLAIN
from tests.rigs.plants import CRUISING

pytestmark = pytest.mark.parametrize("cells", [6, 12], ids=["12 V", "24 V"])

NOT_FOLLOWING = "generator_not_following"
DISCHARGING = {"volts": 12.4, "current_a": -20}


@pytest.fixture
def car(cells):
    return FailingCar(cells, 88, f"generator.target_v = {14.3 * cells / 6}")


@pytest.mark.parametrize(
    ("driving", "fault"), [(IDLING, "generator_overloaded"), (CRUISING, NOT_FOLLOWING)]
)
def test_a_discharge_is_an_overload_at_idle_and_a_failure_at_speed(car, driving, fault):
    assert car.run(90, driving, **DISCHARGING)["faults"] == [fault]
    car.follow(90)
    assert car.faults == []


def test_with_no_current_the_voltage_shows_an_overload(car):
    assert "generator_overloaded" in car.run(60, IDLING, volts=12.2, current_a=None)["faults"]


def test_a_deliberate_discharge_is_no_overload(cells):
    record = FailingCar(cells, 95, toml="").run(90, IDLING, **DISCHARGING)
    assert (record["mode_reason"], record["faults"]) == ("spare_charge", [])


def test_a_generator_that_takes_up_each_load_on_a_ramp_is_sound(car):
    for _ in range(10):
        car.follow(15)
        assert car.run(6, **DISCHARGING)["faults"] == []


def test_a_battery_that_takes_all_there_is_is_no_fault(car):
    for step in range(30):
        assert car.run(5, volts=13 + 0.02 * step, current_a=60)["faults"] == []


def test_a_low_voltage_that_stays_while_the_current_falls_is_the_generators(car):
    for step in range(30):
        car.run(5, volts=13.3, current_a=50 - step)
    assert car.faults == [NOT_FOLLOWING]


def test_so_is_one_that_a_swinging_load_moves_by_the_cables_drop(car):
    for step in range(3000):
        load = sin(2 * pi * step / 60)
        car.run(0.1, volts=13.2 - 0.12 * load, current_a=35 - 6 * load - step / 200)
    assert car.faults == [NOT_FOLLOWING]


def test_a_low_voltage_that_ignores_the_engines_speed_is_the_generators(car):
    car.run(10, IDLING, volts=13.3, current_a=40)
    assert car.run(90, volts=13.3, current_a=40)["faults"] == [NOT_FOLLOWING]


@pytest.mark.parametrize(("driving", "faults"), [(CRUISING, [NOT_FOLLOWING]), (IDLING, [])])
def test_a_generator_that_stays_just_under_the_target_is_named_after_minutes(
    cells, driving, faults
):
    car = FailingCar(cells, 88, f"generator.target_v = {14 * cells / 6}")
    assert car.run(240, driving, volts=13.9, current_a=2)["faults"] == []
    assert car.run(120, driving, volts=13.9, current_a=2)["faults"] == faults


@pytest.mark.parametrize(("max_drop_v", "named"), [(0.4, True), (1.25, False)])
def test_under_quick_pulses_only_a_gap_that_no_cable_explains_shows_a_deaf_generator(
    cells, max_drop_v, named
):
    scale = cells / 6
    toml = f"generator.target_v = {14.3 * scale}\nregulator.max_drop_v = {max_drop_v * scale}"
    car = FailingCar(cells, 88, toml)
    for _ in range(200):
        car.run(5, volts=13.85, current_a=3)
        car.run(2, volts=12.5, current_a=-10)
    assert (NOT_FOLLOWING in car.faults) == named


def trip_over_target(car):
    """Returns the faults at its end."""
    faults = car.run(600, dt_s=0.4, volts=14.7, current_a=5)["faults"]
    car.park(600)
    return faults


def test_a_voltage_over_the_target_is_the_generators_on_the_second_trip(car):
    assert [trip_over_target(car) for _ in range(2)] == [[], [NOT_FOLLOWING]]


def test_the_count_of_such_trips_survives_a_restart(car):
    trip_over_target(car)
    car.restart(HOUR_S)
    assert trip_over_target(car) == [NOT_FOLLOWING]


def test_a_generator_that_comes_down_to_a_low_target_ends_that_count(car):
    trip_over_target(car)
    car.change_params(generator={"target_v": 12.8 * car.scale})
    car.follow(30, current_a=5)
    car.change_params()
    assert trip_over_target(car) == []


def test_solar_panels_explain_a_voltage_over_the_target_also_after_a_restart(car):
    car.park(600, volts=13, current_a=3)
    car.park(600)
    car.restart(HOUR_S)
    assert [trip_over_target(car) for _ in range(2)] == [[], []]


def ripple(car, duration_s, height_v, dt_s=0.02, mean_v=lambda time_s: 14.3, current_a=10):
    """A sine wave far faster than the samples."""
    for step in range(round(duration_s / dt_s)):
        volts = mean_v(step * dt_s) + height_v / 2 * sin(2.2 * step)
        car.advance(dt_s, voltage_v=volts * car.scale, current_a=current_a, **CRUISING)
    return car.record()


def test_a_large_ripple_is_measured_and_named_until_it_goes(car):
    record = ripple(car, 60, 1.5)
    assert record["faults"] == ["generator_ripple"]
    assert record["ripple_v"] == approx(1.5 * car.scale, rel=0.3)
    assert ripple(car, 120, 0.1)["faults"] == []


def test_a_ripple_that_the_samples_show_at_5_hz_is_named_too(car):
    def mean_v(time_s):
        return 14.3 + 0.7 * sin(2 * pi * 5.1 * time_s)

    assert "generator_ripple" in ripple(car, 60, 0, 0.01, mean_v)["faults"]


def test_a_small_ripple_is_no_fault(car):
    assert ripple(car, 60, 0.2)["faults"] == []


@pytest.mark.parametrize("period_s", [0.75, 1.3, 6])
@pytest.mark.parametrize(("height_v", "named"), [(1.4, True), (0.15, False)])
def test_a_pulsing_load_neither_hides_ripple_nor_passes_for_it(car, period_s, height_v, named):
    def mean_v(time_s):
        return 11.5 if time_s % period_s < 0.35 * period_s else 14.4

    assert ("generator_ripple" in ripple(car, 90, height_v, 0.1, mean_v)["faults"]) == named


def test_ripple_is_named_on_an_overloaded_generator_and_held_while_it_may_be_idle(car):
    for height_v in (1.3, 0.02):
        record = ripple(car, 90, height_v, mean_v=lambda time_s: 12.5, current_a=-20)
        assert "generator_ripple" in record["faults"]


def test_slow_samples_do_not_measure_ripple(car):
    record = ripple(car, 60, 1.5, dt_s=0.4)
    assert ("generator_ripple" in record["faults"], record["ripple_v"]) == (False, None)


def test_the_ripple_alarm_is_held_without_the_voltage(car):
    ripple(car, 60, 1.5)
    assert "generator_ripple" in car.run(120, voltage_v=None)["faults"]


def test_a_pulsing_load_is_neither_ripple_nor_oscillation_and_winds_nothing_up(car):
    for _ in range(30):
        for drop_v in (0.1, 0.7):
            for _ in range(30):
                volts = car.request_v - drop_v if car.core.requesting else 14.3
                car.advance(0.1, voltage_v=volts * car.scale, current_a=10, **CRUISING)
    assert car.faults == []
    assert car.request_v - 0.1 < 14.3 + 0.3


@pytest.mark.parametrize("period_s", [6, 12])
def test_a_load_that_swings_smoothly_is_no_oscillation(car, period_s):
    for step in range(6000):
        drop_v = 0.3 + 0.2 * sin(2 * pi * step / 10 / period_s)
        volts = car.request_v - drop_v if car.core.requesting else 14.3
        car.advance(0.1, voltage_v=volts * car.scale, current_a=10, **CRUISING)
    assert car.faults == []


def test_a_current_limit_that_is_no_longer_met_hides_no_deaf_generator(cells):
    car = FailingCar(cells, 20, f"{PLAIN}charging.max_current_a = 40")
    car.run(30, volts=12.95, current_a=44)
    for step in range(200):
        car.run(1, volts=12.95, current_a=40 - step / 20)
    assert "generator_not_following" in car.faults


def test_a_load_that_comes_and_goes_does_not_pass_for_a_deaf_generators_answer(car):
    highest_v = 0
    for _ in range(60):
        for volts in (13.9, 14.1):
            car.run(2, volts=volts, current_a=5)
            highest_v = max(highest_v, car.request_v)
    assert highest_v < 14.3 + 0.9  # the request's own limit is 15.5 V
