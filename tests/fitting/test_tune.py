import tomllib
from math import pi

import can
import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from emsd.common.outputs.can_encoder import RequestEncoder
from emsd.tools.tuning.identify import Arx, FirstOrder
from emsd.tools.tuning.margins import Loop, imc_pid
from tests.rigs import plants
from tests.rigs.harness import RUNNING, TICK_S, Bench, vehicle
from tests.support import PWM_STEP_V, emsd

BUS = FirstOrder(gain=1, lag_s=0.22, dead_time_s=0.15)
LOW_RAW, HIGH_RAW = 29, 33


def binary_codes(duration_s=60, tick_s=1.0):
    levels = np.random.default_rng(3).integers(0, 2, round(duration_s / tick_s))
    return np.repeat(np.where(levels, HIGH_RAW, LOW_RAW), round(tick_s / TICK_S))


def volts(codes):
    return 24.75 + PWM_STEP_V * codes


def answer(plant, request_v):
    """The battery's voltage at each tick, 0.3 V under the first request to begin with."""
    moved_v = [plant(value) for value in request_v - request_v[0]]
    return request_v[0] - 0.3 + np.array([0, *moved_v[:-1]])


def sensed(voltage_v, noise_v=0.01, resolution_v=0.005):
    drift_v = 0.1 * (1 - np.exp(-TICK_S * np.arange(voltage_v.size) / 60))
    noisy_v = voltage_v + drift_v + np.random.default_rng(1).normal(0, noise_v, voltage_v.size)
    return np.round(noisy_v / resolution_v) * resolution_v


def csv_text(every=4, **columns):
    columns = {"time_s": TICK_S * np.arange(len(next(iter(columns.values()))))} | columns
    rows = zip(*(values[::every] for values in columns.values()), strict=True)
    cells = ([c if isinstance(c, str) else f"{c:.4f}".replace("nan", "") for c in r] for r in rows)
    return "\n".join([",".join(columns), *map(",".join, cells)]) + "\n"


REQUEST_V = volts(binary_codes())
VOLTAGE_V = answer(plants.FirstOrder(), REQUEST_V)
TIME_S = TICK_S * np.arange(REQUEST_V.size)


@pytest.fixture
def tune(write, tmp_path):
    def run(*options, every=4, **columns):
        log = write(csv_text(every, **columns), "test.csv")
        return emsd("tune", log, "--json", "--out", tmp_path / "tuned.toml", *options)

    return run


def assert_is_the_bus(result, within_s=0.02):
    found = result["first_order"]
    assert found["gain"] == approx(1, abs=0.04)
    assert (found["lag_s"], found["dead_time_s"]) == approx((0.22, 0.15), abs=within_s)


@pytest.mark.parametrize(("every", "resolution_v"), [(1, 0.005), (1, 0.05), (20, 0.05)])
def test_the_bus_papers_plant_is_found_through_noise_and_drift(tune, every, resolution_v):
    voltage_v = sensed(VOLTAGE_V, resolution_v=resolution_v)
    result = tune(every=every, request_v=REQUEST_V, voltage_v=voltage_v).json
    assert_is_the_bus(result)
    assert result["spacing_s"] == approx(every * TICK_S)
    assert (result["pid"]["ti_s"], result["pid"]["td_s"]) == approx((0.295, 0.0559), rel=0.08)
    assert result["scores"]["arx"]["held_out"]["fit_pct"] > 85


def test_the_overlay_loads_and_holds_what_was_printed(write, tmp_path):
    voltage_v = sensed(answer(plants.FirstOrder(gain=1.5, lag_s=0.6), REQUEST_V))
    log = write(csv_text(request_v=REQUEST_V, supply_voltage_v=voltage_v), "test.csv")
    result = emsd("tune", log, "--out", tmp_path / "tuned.toml")
    written = tomllib.loads((tmp_path / "tuned.toml").read_text())["regulator"]
    expected = {"gain": 1.5, "lag_s": 0.6, "dead_time_s": 0.15, "response_s": 0.5}
    assert written == approx(expected | {"tuning": "imc"}, abs=0.02)
    assert ["gain", f"{written['gain']:g}"] in [s.split()[:2] for s in result.stdout.splitlines()]
    assert "phase margin" in result.stdout
    assert emsd("check", "-c", write('extends = ["bus-24v", "tuned.toml"]')).status == 0


@pytest.mark.parametrize(
    ("model", "gain", "rise_s"), [(plants.M1, 0.735, 0.79), (plants.M2, 1.114, 1.39)]
)
def test_the_bus_papers_arx_plants_get_safe_margins(tune, model, gain, rise_s):
    request_v = volts(binary_codes(120, tick_s=2))
    voltage_v = sensed(answer(plants.Arx(model), request_v))
    result = tune(request_v=request_v, voltage_v=voltage_v).json
    tuned, arx = FirstOrder(**result["first_order"]), Arx(**result["arx"])
    assert (tuned.gain, tuned.lag_s + tuned.dead_time_s) == approx((gain, rise_s), rel=0.05)
    assert arx.step_response(np.array([rise_s, 20])) == approx([0.632 * gain, gain], rel=0.03)
    true = Arx(0.01, (1, *model[1]), (model[0],), delay_samples=18)
    margins = Loop(tuned, true, TICK_S).margins(result["regulator"]["response_s"])
    assert margins.gain_margin > 3
    assert margins.phase_margin_deg > 55


def test_the_car_papers_plant_is_found_and_slowed_for_its_dead_time(tune):
    # 0.007994 z^-5 / (z - 0.7339) at 0.1 s: a lag of -0.1 / ln 0.7339 behind 0.5 s.
    request_v = volts(binary_codes()) / 2
    moved_v = lfilter([0] * 6 + [1 - 0.7339], [1, -0.7339], request_v[::20] - request_v[0])
    voltage_v = sensed(np.repeat(14 + moved_v, 20), noise_v=0.005)
    result = tune(every=20, request_v=request_v, voltage_v=voltage_v).json
    assert result["first_order"] == approx(
        {"gain": 1, "lag_s": 0.323, "dead_time_s": 0.5}, rel=0.04
    )
    assert result["regulator"]["response_s"] > 0.5
    for margins in result["margins"].values():
        assert margins["gain_margin"] >= 3
        assert margins["phase_margin_deg"] >= 55


def test_one_step_is_enough_with_a_warning(tune):
    request_v = volts(np.where(TIME_S[:3000] < 5, LOW_RAW, HIGH_RAW))
    result = tune(request_v=request_v, voltage_v=sensed(answer(plants.FirstOrder(), request_v)))
    assert_is_the_bus(result.json)
    assert "one step" in result.stderr


def test_a_generator_at_its_limit_does_not_get_a_regulator_too_fast_for_it(tune):
    result = tune(request_v=REQUEST_V, voltage_v=sensed(19.5 + 0.3 * VOLTAGE_V))
    assert "at its limit" in result.stderr
    loop = Loop(FirstOrder(**result.json["first_order"]), BUS, TICK_S)
    assert loop.margins(result.json["regulator"]["response_s"]).gain_margin > 2.9


def test_a_request_that_creeps_is_taken_for_feedback(tune):
    codes = np.repeat(29 + np.abs(np.arange(60) % 12 - 6), round(1 / TICK_S))
    voltage_v = sensed(answer(plants.FirstOrder(), volts(codes)))
    assert "Feedback biases" in tune(request_v=volts(codes), voltage_v=voltage_v).stderr


def test_load_steps_and_a_spike_are_set_aside(tune):
    load_v = -0.5 * ((TIME_S > 21.4) & (TIME_S < 52.7)) + 4 * (np.abs(TIME_S - 33) < 0.05)
    result = tune(request_v=REQUEST_V, voltage_v=sensed(VOLTAGE_V + load_v)).json
    assert_is_the_bus(result)
    assert result["load_steps_s"] == approx([21.4, 52.7], abs=0.1)


@pytest.mark.parametrize(
    ("name", "idle", "running"),
    [("engine_rpm", 0, 700), ("mode", "waiting", "fixed"), ("pwm_raw", 63, binary_codes())],
)
def test_the_time_before_the_generator_responds_is_left_out(tune, name, idle, running):
    columns = {"pwm_raw": binary_codes(), name: np.where(TIME_S < 20, idle, running)}
    voltage_v = sensed(np.where(TIME_S < 20, 24.6, VOLTAGE_V))
    result = tune("-c", "bus-24v", voltage_v=voltage_v, **columns).json
    assert_is_the_bus(result)
    assert result["start_s"] == approx(20)
    assert not result["load_steps_s"]


def test_empty_cells_and_uneven_spacing(tune):
    changed = np.diff(REQUEST_V, prepend=0) != 0
    sampled = np.random.default_rng(2).random(TIME_S.size) < 0.05
    request_v, voltage_v = np.where([changed, sampled], [REQUEST_V, sensed(VOLTAGE_V)], np.nan)
    result = tune(every=1, request_v=request_v, voltage_v=voltage_v).json
    assert_is_the_bus(result)
    assert not result["warnings"]


def test_a_logger_that_repeats_a_slow_sensor_adds_no_dead_time(tune):
    result = tune(request_v=REQUEST_V, voltage_v=np.repeat(sensed(VOLTAGE_V)[::28], 28)[:12000])
    assert_is_the_bus(result.json)
    assert result.json["spacing_s"] == approx(0.14)


def test_a_can_log_with_a_slow_ecu_that_is_not_in_step_with_the_test(tmp_path):
    codes = binary_codes(120)
    voltage_v = sensed(answer(plants.FirstOrder(), volts(codes)), resolution_v=0.05)
    encoder, log = RequestEncoder(vehicle("bus-24v").output.layout), tmp_path / "test.log"
    with can.CanutilsLogWriter(log) as writer:
        for tick in range(0, codes.size, 4):
            frames = list(encoder.running(None, int(codes[tick]), {}))
            if tick % 188 == 0:
                data = (
                    b"\xff" * 4 + round(voltage_v[tick] / 0.05).to_bytes(2, "little") + b"\xff" * 2
                )
                frames.append(can.Message(arbitration_id=0x18FEF700, data=data))
            if tick % 100 == 0:  # another ECU, which has no voltage to report
                frames.append(can.Message(arbitration_id=0x18FEF721, data=b"\xff" * 8))
            for frame in frames:
                frame.timestamp = 1.7e9 + tick * TICK_S
                writer.on_message_received(frame)
    result = emsd("tune", log, "-c", "bus-24v", "--json").json
    assert_is_the_bus(result, within_s=0.04)
    assert result["spacing_s"] == approx(0.94)
    assert "with -c" in emsd("tune", log).stderr
    assert "only listens" in emsd("tune", log, "-c", "monitor").stderr


def closed_loop():
    """An integrator that chases a wandering load."""
    plant, rng = plants.FirstOrder(), np.random.default_rng(4)
    request_v, voltage_v = [0.0], []
    for load_v in lfilter([0.02], [1, -0.995], rng.normal(size=TIME_S.size)):
        voltage_v.append(plant(request_v[-1]) + load_v)
        request_v.append(request_v[-1] - 1.5 * TICK_S * voltage_v[-1])
    return {"request_v": 28.3 + np.array(request_v[1:]), "voltage_v": 28 + np.array(voltage_v)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"request_v": np.full(TIME_S.size, 28.3)}, "never steps"),
        ({"voltage_v": sensed(np.full(TIME_S.size, 27.0))}, "does not clearly follow"),
        ({"voltage_v": np.full(TIME_S.size, 27.0)}, "does not clearly follow"),
        ({"voltage_v": sensed(56 - VOLTAGE_V)}, "does not clearly follow"),
        ({"voltage_v": sensed(25.2 + VOLTAGE_V / 10, 0.002)}, "must be from 0.2 to 5"),
        ({"voltage_v": np.roll(sensed(VOLTAGE_V), -100)}, "before the request"),
        ({"voltage_v": sensed(np.where(TIME_S < 45, VOLTAGE_V, 27.8))}, "held-out samples"),
        ({"voltage_v": 1000 * VOLTAGE_V}, "another unit"),
        ({"request_v": REQUEST_V / 2}, "this vehicle's"),
        ({"request_v": np.full(TIME_S.size, np.nan)}, "no request_v or pwm_raw"),
        ({"engine_rpm": np.zeros(TIME_S.size)}, "engine running"),
        ({"every": 200}, "too slow"),
        ({"every": 100}, "too slow"),
        (
            {"voltage_v": np.roll(np.repeat(VOLTAGE_V[60::200], 200), 60).round(1)},
            "every 1 s is too slow",
        ),
        (closed_loop(), "regulator at work"),
    ],
)
def test_a_log_that_cannot_identify_the_plant_gives_no_overlay(tune, tmp_path, changes, message):
    result = tune(**{"request_v": REQUEST_V, "voltage_v": sensed(VOLTAGE_V)} | changes)
    assert result.status == 1
    assert message in result.stderr
    assert not (tmp_path / "tuned.toml").exists()


def test_the_log_is_not_overwritten(write):
    log = write("time_s,request_v,voltage_v\n", "test.csv")
    assert emsd("tune", log, "--out", log).status == 2


def test_margins_of_a_loop_worked_by_hand():
    # Sampled every 2 s the plant is 1 / z and the filters vanish: L = (K + I z / (z - 1)) / z,
    # with K = 0.1 / 2.55 and I = 2 / 2.55. At z = -1 that is -(K + I / 2).
    tuned = FirstOrder(gain=2, lag_s=0.1, dead_time_s=0)
    assert imc_pid(tuned, 0.5, 2).k == approx(0.1 / 2.55 / 2)
    margins = Loop(tuned, tuned, 2).margins(0.5)
    assert margins.gain_margin == approx(2.55 / 1.1, rel=1e-3)
    assert margins.peak_sensitivity == approx(2.55 / 1.45, rel=1e-3)


def test_a_slow_loop_is_an_integrator_behind_a_delay():
    # L = exp(-s D) / (s (Tc + L)), D being the filter and half of the dead time and the spacing.
    margins = Loop(BUS, BUS, TICK_S).margins(20)
    crossover = 1 / (20 + 0.055 + 0.15)
    spare_rad = pi / 2 - crossover * (0.05 + 0.075)
    assert margins.phase_margin_deg == approx(np.degrees(spare_rad), abs=0.05)
    assert margins.delay_margin_s == approx(spare_rad / crossover, rel=0.005)


@pytest.mark.parametrize("spacing_s", [TICK_S, 0.1])
def test_the_compiled_regulator_begins_to_swing_at_the_gain_margin(spacing_s):
    gain_margin = Loop(BUS, BUS, spacing_s).margins(0.5).gain_margin
    # Codes of 0.1 V would hide the boundary behind their own cycle.
    fine = "pwm_points = [[10, 28.1], [90, 28.58]]\nmin_request_v = 28.1\nmax_request_v = 28.58"

    def swing_v(share):
        bench = Bench(toml=f"[generator]\ntarget_v = 28.33\n{fine}\n[regulator]\nstart_delay_s = 0")
        plant, moved_v, requests_v = plants.FirstOrder(gain=share * gain_margin), 0.0, []
        for tick in range(round(20 / TICK_S)):
            sampled = tick % round(spacing_s / TICK_S) == 0
            bench.advance(**({"voltage_v": 28.13 + moved_v} if sampled else {}), **RUNNING)
            requests_v.append(bench.core.request_v)
            moved_v = plant(requests_v[-1] - 28.33)
        # The largest in any 2 s after the first, since the supervisor soon ends a swing.
        return np.ptp(np.reshape(requests_v, (10, -1))[1:], axis=1).max()

    assert swing_v(0.9) < 0.1
    assert swing_v(1.1) > 0.2
