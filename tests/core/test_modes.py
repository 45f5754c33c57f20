"""Priorities, the way back to plain charging, and stop/start. Liberatti 2013, section 2.2."""

from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emsd._core import Mode
from emsd.common.schema.states import MODE_TRAITS, MODES, WORDS
from tests.core.car import Car, RegionsCar
from tests.rigs.harness import RUNNING, Bench
from tests.rigs.plants import CRUISING, OVERRUN

CAR_STEP_V = 4.5 / 80 * 5 / 3


def test_the_priorities():
    car = Car(60, "modes.wipers = true\ncharging.warm_up_s = 4")
    assert car.why(3, **OVERRUN | {"headlamps": 1, "wipers": 1}) == ("warm_up", "cold_engine")
    assert car.why(2) == ("headlamps", "headlamps_on")
    assert car.why(6, headlamps=0) == ("wipers", "wipers_on")
    assert car.why(6, wipers=0) == ("recuperation", "overrun")
    assert car.why(1, **CRUISING) == ("startup", "after_crank")
    assert car.why(17) == ("efficient_charge", "engine_efficient")


def test_the_wipers_change_nothing_by_default():
    assert Car().drive(5, wipers=1)["mode"] == "fuel_economy"


@pytest.mark.parametrize(("soc_pct", "mode"), [(70, "startup"), (80, "fuel_economy")])
def test_start_up_is_skipped_at_a_high_soc(soc_pct, mode):
    assert Car(soc_pct).drive(5)["mode"] == mode


def test_a_daemon_that_starts_beside_a_running_engine_has_no_crank_to_make_up():
    bench = Bench(toml="charging.warm_up_s = 20")
    bench.step()
    assert bench.hold(0.1, voltage_v=28, **RUNNING)["mode"] == "normal"


def test_warm_up_unloads_the_generator_and_the_ramp_brings_it_back():
    bench = Bench(toml="charging.warm_up_s = 10\ncharging.ramp_s = 20")
    assert bench.hold(2, power_mode=6, engine_rpm=0, voltage_v=25)["request_v"] == 25.4
    idle = {"voltage_v": 25, "generator_charging": 0, "temp_c": 10, **RUNNING}
    assert bench.hold(9.9, **idle)["request_v"] == 25.4
    charging = idle | {"generator_charging": 1}
    assert bench.hold(10.1, **charging)["target_v"] == approx((25.2 + 28.33) / 2, abs=0.01)
    assert bench.hold(10.1, **charging)["target_v"] == 28.33


@pytest.mark.parametrize(
    ("column", "name"),
    [
        ("current_a", "battery_current"),
        ("speed_kmh", "vehicle_speed"),
        ("pedal_pct", "accelerator_pedal"),
        ("fuel_l_per_h", "fuel_rate"),
        ("torque_pct", "engine_torque"),
        ("brake", "brake_switch"),
        ("clutch", "clutch_switch"),
        ("headlamps", "headlamp_switch"),
        ("temp_c", "battery_temperature"),
    ],
)
def test_a_lost_input_is_named_and_brings_plain_charging(column, name):
    car = Car(90)
    car.drive(5)
    value = car.inputs[column]
    record = car.drive(11, **{column: None})
    assert (record["mode"], record["mode_reason"]) == ("normal", "input_missing")
    assert (record["missing_input"], record["target_v"]) == (name, 14.3)
    assert car.drive(4, **{column: value})["mode"] == "fuel_economy"


def test_a_switch_that_the_vehicle_does_not_have_is_not_missed():
    assert Car().drive(5, clutch=None, brake=None)["mode"] == "fuel_economy"


def test_an_untrusted_soc_gets_plain_charging_and_recuperation():
    bench = Bench("car-12v")
    record = bench.hold(5, **CRUISING | {"voltage_v": 12.5, "current_a": 0})
    assert record["soc_sigma_pct"] > 6
    assert (record["mode"], record["mode_reason"]) == ("normal", "soc_untrusted")
    assert record["target_v"] == 14.3
    assert bench.hold(2, voltage_v=12.5, current_a=0, **OVERRUN)["mode"] == "recuperation"


@pytest.mark.parametrize(("temp_c", "reason"), [(-1, "too_cold"), (51, "too_hot")])
def test_a_cold_or_hot_battery_gets_no_recuperation_whatever_its_soc(temp_c, reason):
    inputs = OVERRUN | {"voltage_v": 12.5, "current_a": 0, "temp_c": temp_c}
    record = Bench("car-12v").hold(5, **inputs)
    assert (record["mode"], record["mode_reason"]) == ("normal", reason)


@pytest.mark.parametrize(
    ("soc_pct", "temp_c", "reason"),
    [(80, -1, "too_cold"), (80, 51, "too_hot"), (45, 25, "low_soc")],
)
def test_a_battery_that_needs_care_gets_plain_charging(soc_pct, temp_c, reason):
    assert Car(soc_pct, temp_c=temp_c).why(35) == ("normal", reason)


def test_the_temperature_limit_has_hysteresis():
    car = Car(80, "modes.startup_s = 0\nestimator.trusted_sigma_pct = 10", temp_c=-1)
    car.drive(5)
    assert car.why(10, temp_c=1) == ("normal", "too_cold")
    assert car.drive(10, temp_c=3)["mode"] == "fuel_economy"


@pytest.mark.parametrize(
    ("strain", "reason"),
    [({"current_a": -60}, "high_load"), ({"voltage_v": 11.6, "current_a": -40}, "low_voltage")],
)
def test_a_strained_battery_is_charged_for_two_minutes(strain, reason):
    car = Car(90)
    car.drive(5)
    assert car.why(3, **strain) == ("normal", reason)
    assert car.why(110, voltage_v=14.3, current_a=2) == ("normal", reason)
    assert car.drive(15)["mode"] == "fuel_economy"


@pytest.mark.parametrize("stopped_power_mode", [6, 7])
def test_an_automatic_stop_is_no_new_trip(stopped_power_mode):
    car = RegionsCar(73, "charging.warm_up_s = 2")
    car.drive(40, speed_kmh=0, engine_rpm=810)
    stopped = car.drive(20, engine_rpm=0, power_mode=stopped_power_mode, generator_charging=0)
    assert (stopped["mode"], stopped["engine_needed"]) == ("auto_stop", 0)
    assert stopped["request_v"] < 13
    car.drive(1, engine_rpm=200, power_mode=9)
    car.drive(1, engine_rpm=810, power_mode=7)
    assert car.modes == ["fuel_economy"]


def test_an_unloaded_generator_that_says_so_is_not_taken_for_a_failed_one():
    car = Car(90)
    car.drive(5)
    car.drive(30, generator_charging=0)
    assert car.modes == ["fuel_economy"]


def test_a_stalled_bus_waits_with_the_default_request():
    bench = Bench()
    bench.hold(2, voltage_v=28, **RUNNING)
    record = bench.hold(1, voltage_v=25, power_mode=7, engine_rpm=0)
    assert (record["mode"], record["mode_reason"]) == ("waiting", "engine_not_running")


def either(*values):
    return st.sampled_from([*values, *values, *values, nan, inf, None])


CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "power_mode": either(7, 7, 7, 7, 9, 6, 0),
        "engine_rpm": either(0, 810, 1600, 1600, 3000),
        "speed_kmh": either(0, 30, 59, 60),
        "voltage_v": either(9, 11.9, 12.5, 14.6, 17, 28),
        "current_a": either(-900, -20, 0, 30, 300),
        "temp_c": either(-30, 25, 25, 70),
        "pedal_pct": either(0, 0, 20, 100),
        "fuel_l_per_h": either(0, 0, 1, 5),
        "torque_pct": either(0, 25, 100),
        "brake": either(0, 1),
        "clutch": either(0, 1),
        "headlamps": either(0, 0, 0, 1),
        "generator_charging": either(0, 1, 1),
    },
)


@pytest.mark.parametrize("soc_pct", [58, 78])
@given(
    st.lists(CHANGES, min_size=2, max_size=4),
    st.lists(st.sampled_from([0, 0.005, 0.005, 0.05, 0.3, 2]), min_size=1, max_size=5),
    st.sampled_from(["smith", "imc", "bus-paper"]),
)
def test_no_inputs_break_the_limits_or_make_a_mode_chatter(soc_pct, flapping, steps_s, tuning):
    car = Car(soc_pct, f'modes.startup_s = 0\nregulator.tuning = "{tuning}"')
    last = car.drive(4)
    left_s = {}
    for step in range(300):
        inputs = car.inputs | flapping[step % len(flapping)]
        dt_s = steps_s[step % len(steps_s)]
        car.advance(dt_s, **{name: v for name, v in inputs.items() if v is not None})
        record = car.decision()
        if record["request_v"] is not None:
            assert 11.75 <= record["request_v"] <= 15.5
            assert record["target_v"] <= 15.32
            moved_v = abs(record["request_v"] - (last["request_v"] or 13.8125))
            assert moved_v <= 15 * dt_s + 1.2 * CAR_STEP_V
        if record["mode"] != last["mode"]:
            left_s[last["mode"]] = car.time_s
            if MODE_TRAITS[record["mode"]].caution < MODE_TRAITS[last["mode"]].caution:
                assert car.time_s - left_s.get(record["mode"], -inf) >= 1 - 1e-6
        last = record


def test_the_published_codes_of_the_modes_never_change():
    published = [
        "monitor", "off", "waiting", "auto_stop", "fallback", "fixed", "warm_up", "headlamps",
        "wipers", "startup", "normal", "fuel_economy", "efficient_charge", "recuperation",
    ]  # fmt: skip
    assert [WORDS["mode"][code] for code in range(len(published))] == published
    assert {mode.value: mode.name.lower() for mode in Mode} == WORDS["mode"]
    assert dict(enumerate(MODES)) == WORDS["mode"], "each code is used once, and none is skipped"
