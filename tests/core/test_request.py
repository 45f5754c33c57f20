"""The target, the modes and the limiter. Expected values: Kjelldal 2011; Jonsson and Sundström."""

from math import inf, isnan, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.support import PWM_STEP_V


def open_loop(target_v):
    return Bench(toml=f'[generator]\ntarget_v = {target_v}\n[regulator]\ntuning = "open-loop"')


@pytest.mark.parametrize(
    ("volts", "pwm_pct"), [(25.40, 10), (28.325, 55), (28.65, 60), (28.76, 61.7), (30.49, 88.3)]
)
def test_the_pwm_code(volts, pwm_pct):
    record = open_loop(volts).hold(2, voltage_v=28, **RUNNING)
    assert record["pwm_raw"] * 5 / 3 == approx(pwm_pct, abs=0.05)
    assert record["request_v"] == approx(volts, abs=0.005)


def test_the_pwm_line():
    pwm = vehicle("bus-24v").pwm
    assert pwm.step_v == approx(0.108, abs=0.0005)
    assert pwm.volts(54) == approx(30.60)
    assert isnan(pwm.volts(63))


def test_rounding_never_crosses_a_limit():
    bench = Bench(
        toml="[generator]\ntarget_v = 28.33\nmin_request_v = 25.43\nmax_request_v = 28.85\n"
        '[regulator]\ntuning = "bus-paper"'
    )
    assert bench.hold(30, voltage_v=28, **RUNNING)["request_v"] == approx(28.758, abs=0.001)
    assert bench.hold(30, voltage_v=30, **RUNNING)["request_v"] == approx(25.508, abs=0.001)


@pytest.mark.parametrize(
    "samples",
    [
        {"power_mode": 6, "engine_rpm": 0},
        {"power_mode": 9, "engine_rpm": 180},
        {"power_mode": 7, "engine_rpm": 0},
        {**RUNNING, "generator_charging": 0},
    ],
)
def test_55_per_cent_while_the_generator_is_not_charging(samples):
    bench = Bench()
    assert bench.hold(2.6, voltage_v=27.5, **RUNNING)["pwm_raw"] > 36
    record = bench.hold(1, voltage_v=25, **samples)
    assert (record["mode"], record["pwm_raw"], record["request_v"]) == ("waiting", 33, 28.325)


def test_with_no_voltage_the_request_falls_back_to_the_default():
    bench = Bench()
    bench.hold(5, voltage_v=27.5, **RUNNING)
    record = bench.hold(1.5, **RUNNING)
    assert (record["mode"], record["pwm_raw"]) == ("fallback", 33)


def test_the_fallback_is_no_higher_than_a_hot_batterys_target():
    assert Bench().hold(2, temp_c=48, **RUNNING)["request_v"] == approx(26.65, abs=PWM_STEP_V / 2)


def test_a_24_v_profile_on_a_12_v_vehicle_is_named_and_not_regulated():
    record = Bench().hold(6, voltage_v=14.2, **RUNNING)
    assert record["faults"] == ["voltage_implausible"]
    assert (record["mode"], record["pwm_raw"]) == ("fallback", 33)


def test_nothing_is_requested_with_the_ignition_off_or_the_bus_silent():
    bench = Bench()
    assert bench.step(power_mode=4, voltage_v=25)["pwm_raw"] == 63
    bench.hold(1, voltage_v=28, current_a=30, **RUNNING)
    assert bench.hold(1.1, voltage_v=28, current_a=30)["pwm_raw"] == 63


def test_listening_only_requests_nothing():
    record = Bench(toml="[can]\nlisten_only = true").hold(1, voltage_v=27, **RUNNING)
    assert (record["mode"], record["pwm_raw"], record["request_v"]) == ("monitor", 63, None)


@pytest.mark.parametrize(
    ("temp_c", "target_v"), [(-40, 29.3), (0, 28.33), (10, 28.33), (20, 28.33), (30, 27.73)]
)
def test_the_buss_target(temp_c, target_v):
    assert Bench().step(temp_c=temp_c)["target_v"] == target_v


@pytest.mark.parametrize("chemistry", ["flooded", "efb", "agm", "gel"])
@pytest.mark.parametrize("cells", [6, 12])
def test_the_charge_voltage_falls_by_30_mv_per_kelvin_and_12_v(chemistry, cells):
    def per_12_v(temp_c):
        bench = Bench("monitor", f'[battery]\nchemistry = "{chemistry}"\ncells = {cells}')
        return bench.step(temp_c=temp_c)["target_v"] * 6 / cells

    assert 14.2 <= round(per_12_v(25), 3) <= 14.4
    assert per_12_v(45) - per_12_v(25) == approx(-0.6)
    assert per_12_v(0) - per_12_v(25) == approx(0.75)
    assert per_12_v(-40) == per_12_v(-9)


@pytest.mark.parametrize(("last_temp_c", "target_v"), [(45, 13.7), (-5, 14.3)])
def test_losing_the_temperature_never_raises_the_target(last_temp_c, target_v):
    bench = Bench("car-12v")
    bench.step(temp_c=last_temp_c)
    assert bench.step(60)["target_v"] == target_v


def readings(low, high):
    return st.floats(low, high) | st.sampled_from([nan, inf, -inf, 0.0, 1e300])


SAMPLES = st.fixed_dictionaries(
    {"power_mode": st.sampled_from([7, 7, 7, 7, 9, 6, 0, nan])},
    optional={
        "voltage_v": readings(15, 37),
        "supply_voltage_v": readings(15, 37),
        "current_a": readings(-900, 300),
        "temp_c": readings(-60, 110),
        "engine_rpm": readings(300, 3000),
    },
)


@pytest.mark.parametrize("tuning", ["imc", "bus-paper", "open-loop"])
@given(st.lists(st.tuples(st.sampled_from([0, 0.005, 0.3, 2, 1e5]), SAMPLES), max_size=60))
def test_no_inputs_take_the_request_past_its_limits_or_its_slew_rate(tuning, steps):
    bench = Bench(toml=f'[regulator]\ntuning = "{tuning}"')
    last_v = None
    for dt_s, samples in steps:
        record = bench.step(dt_s, **samples)
        request_v = record["request_v"]
        assert record["pwm_raw"] == 63 if request_v is None else 6 <= record["pwm_raw"] <= 53
        if request_v and last_v:
            assert abs(request_v - last_v) <= 5 * dt_s + 1.2 * PWM_STEP_V
        assert record["soc_pct"] is None or 0 <= record["soc_pct"] <= 100
        last_v = request_v


@pytest.mark.parametrize("by_v", [0.02, 0.06, 0.5])
@pytest.mark.parametrize(("limit", "sign"), [("max_request_v", -1), ("min_request_v", 1)])
def test_a_limit_that_a_reload_tightens_holds_at_once(limit, sign, by_v):
    target_v = 28.33 - sign * 0.65
    toml = f'regulator.tuning = "open-loop"\ngenerator.target_v = {target_v}\n'
    bench = Bench(toml=toml)
    limit_v = bench.hold(3, voltage_v=28, **RUNNING)["request_v"] + sign * by_v
    params = vehicle("bus-24v", toml).core_params()
    params["generator"][limit] = limit_v
    bench.core.configure(params)
    for _ in range(400):
        beyond_v = sign * (bench.step(voltage_v=28, **RUNNING)["request_v"] - limit_v)
        assert 0 <= beyond_v < PWM_STEP_V
