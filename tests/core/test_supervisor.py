"""The supervisor's five rules, and the weaknesses that bar fuel economy.

Expected values: arithmetic on the documented defaults. Voltages are given per 12 V.
"""

from itertools import groupby
from math import nan, pi, sin

import pytest
from pytest import approx

from tests.core.failing import (
    IDLING,
    IGNITION_ON,
    KEY_OUT,
    FailingCar,
    disconnected,
    imbalanced,
    lithium,
    running_away,
    shorted,
)
from tests.core.test_protective_rules import (
    DEFAULT_REQUEST_V,
    FLOAT_DROP_V,
    HOUR_S,
    LOWEST_FLOAT_V,
    PLAIN,
    PWM_STEP_V,
    curve_v,
)
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING, OVERRUN

pytestmark = pytest.mark.parametrize("cells", [6, 12], ids=["12 V", "24 V"])

ECONOMY = 'modes.startup_s = 0\nmodes.strategy = "smart"\n'  # it discharges most readily
WARM_UP = f"{PLAIN}charging.warm_up_s = 60\n"
FULL_OCV_V = 6 * 2.13


def why(record):
    return record["mode"], record["mode_reason"]


def fixed(cells, target_v=14.3):
    return f"generator.target_v = {target_v * cells / 6}\n"


def hot(cells, toml=PLAIN):
    return FailingCar(cells, toml=toml, temp_c=58)


# 1. A battery that is under its target is not left with a request under that target.


def test_after_an_override_the_request_is_soon_back_at_the_target(cells):
    car = FailingCar(cells, toml=fixed(cells))
    car.run(20, volts=15.4, current_a=30)
    assert car.request_v < 13
    car.run(4, volts=12.5, current_a=-20)
    for _ in range(60):
        car.run(1, volts=12.5, current_a=-20)
        assert car.request_v > 14.29


def test_a_generator_that_gives_too_much_may_be_asked_for_less_than_the_target(cells):
    car = FailingCar(cells, toml=fixed(cells))
    assert car.follow(40, drop_v=-0.5)[-1] == approx(13.8, abs=0.15)


# 2. Deliberate discharge needs present evidence that it is safe.


def test_with_no_objection_spare_charge_is_used(cells):
    record = FailingCar(cells, 85, ECONOMY).run(10, keep_charging=0)
    assert why(record) == ("fuel_economy", "spare_charge")


@pytest.mark.parametrize("failed", [disconnected, shorted, running_away, lithium, imbalanced])
@pytest.mark.parametrize("driving", [CRUISING, OVERRUN], ids=["cruising", "overrun"])
def test_a_battery_with_a_fault_gets_only_plain_charging(cells, failed, driving):
    assert why(failed(cells, ECONOMY).run(5, driving)) == ("normal", "battery_fault")


def test_a_battery_with_a_fault_gets_no_boost(cells):
    assert imbalanced(cells).target_v == approx(curve_v(25))


def test_a_start_at_risk_bars_discharge(cells):
    car = FailingCar(cells, 58, f"{ECONOMY}start.reserve_pct = 70")
    assert "start_at_risk" in car.faults
    assert why(car.run(10)) == ("normal", "weak_start")


@pytest.mark.parametrize("signal", [1, None], ids=["set", "missing"])
def test_keep_charging_bars_discharge_until_it_is_0(cells, signal):
    car = FailingCar(cells, 85, ECONOMY)
    car.run(10, keep_charging=0)
    assert why(car.run(10, keep_charging=signal)) == ("normal", "keep_charging_set")
    assert car.target_v > 14.2
    assert car.run(10, keep_charging=0)["mode"] == "fuel_economy"


def test_after_a_long_outage_discharge_waits_until_the_voltage_confirms_the_soc(cells):
    car = FailingCar(cells, 85, ECONOMY)
    car.restart(HOUR_S)
    assert why(car.run(10, volts=14.3, current_a=10)) == ("normal", "soc_unconfirmed")
    car.park(600)
    assert car.run(10)["mode"] == "fuel_economy"


def test_after_an_outage_of_unknown_length_the_battery_is_charged(cells):
    car = FailingCar(cells, 85, ECONOMY)
    car.restart(nan)
    assert car.run(30, volts=14.3, current_a=10)["mode"] == "normal"


def test_a_short_outage_is_no_objection(cells):
    car = FailingCar(cells, 85, ECONOMY)
    car.restart(5)
    assert car.run(10, volts=14.3, current_a=10)["mode"] == "fuel_economy"


@pytest.mark.parametrize(
    ("keep_charging", "waiting_v", "mode"),
    [(0, 11.75, "warm_up"), (1, DEFAULT_REQUEST_V, "normal")],
)
def test_an_objection_cancels_the_warm_up(cells, keep_charging, waiting_v, mode):
    car = FailingCar(cells, toml=WARM_UP)
    car.run(2, IGNITION_ON, keep_charging=keep_charging)
    assert car.request_v == approx(waiting_v)
    assert car.run(5, keep_charging=keep_charging)["mode"] == mode


@pytest.mark.parametrize(("keep_charging", "target_v"), [(0, 12.2), (1, FULL_OCV_V)])
def test_an_objection_lifts_a_fixed_target_that_would_discharge(cells, keep_charging, target_v):
    car = FailingCar(cells, toml=fixed(cells, 12.2))
    car.run(5, keep_charging=keep_charging)
    assert car.target_v == approx(target_v, abs=0.15)


def test_an_objection_bars_the_float_voltage(cells):
    car = FailingCar(cells, 97)
    assert car.charge(600, 1, keep_charging=0)["charge_stage"] == "float"
    assert car.target_v == approx(curve_v(25) - FLOAT_DROP_V)
    car.charge(30, 1, keep_charging=1)
    assert car.target_v == approx(curve_v(25))


def test_a_battery_that_might_not_start_a_colder_engine_may_only_recuperate(cells):
    expected_v = FailingCar(cells, 85).record()["next_crank_min_v"]
    car = FailingCar(cells, 85, f"{ECONOMY}start.min_v = {0.97 * expected_v}")
    assert (why(car.run(20)), car.faults) == (("normal", "weak_start"), [])
    assert car.run(4, OVERRUN)["mode"] == "recuperation"


def test_such_a_battery_gets_no_float(cells):
    expected_v = FailingCar(cells, 97).record()["next_crank_min_v"]
    car = FailingCar(cells, 97, f"{PLAIN}start.min_v = {0.95 * expected_v}")
    assert (car.charge(600, 1)["charge_stage"], car.faults) == ("float", [])
    assert car.target_v == approx(curve_v(25))


@pytest.mark.parametrize(("current_a", "reason"), [(1.7, "low_acceptance"), (15, "spare_charge")])
def test_a_battery_that_recharges_slowly_is_not_discharged(cells, current_a, reason):
    car = FailingCar(cells, 81, ECONOMY)
    car.run(200, volts=14.6, current_a=current_a, headlamps=1)
    assert car.run(10, volts=14.6, current_a=current_a)["mode_reason"] == reason


@pytest.mark.parametrize(("drain_a", "reason"), [(0.05, "spare_charge"), (0.9, "weak_start")])
def test_a_parked_drain_bars_fuel_economy(cells, drain_a, reason):
    car = FailingCar(cells, 90, ECONOMY)
    car.park(3 * HOUR_S, current_a=-drain_a)
    assert car.run(20)["mode_reason"] == reason


def test_the_first_discharge_waits_for_the_analysis_of_the_crank(cells):
    car = FailingCar(cells, 85, ECONOMY)
    car.crank(10.8)
    assert why(car.run(0.5)) == ("normal", "after_crank")
    assert car.run(10)["mode"] == "fuel_economy"


def test_a_long_discharge_pauses_until_the_generator_has_carried_the_loads(cells):
    car = FailingCar(cells, 95, ECONOMY)
    assert car.run(60, volts=12.6, current_a=-10)["mode_reason"] == "spare_charge"
    assert car.run(300, volts=12.6, current_a=-10)["mode_reason"] == "holding_soc"
    assert car.run(100)["mode_reason"] == "spare_charge"


def float_with_own_voltage(cells):
    """At 45 °C the float is 13.08 V. Under 13.3 V, this battery feeds all the loads."""
    car = FailingCar(cells, 97)
    car.charge(600, 1)
    car.change_temperature(45)
    car.charge(30, 1)
    assert car.target_v == approx(LOWEST_FLOAT_V, abs=0.01)
    currents_a = []
    for _ in range(300):
        volts = max(car.request_v, 13.3)
        currents_a.append(0.5 if volts > 13.3 else -30)
        car.run(0.1, volts=volts, current_a=currents_a[-1])
    return car, currents_a


def test_a_discharge_that_is_not_meant_raises_the_request_until_it_ends(cells):
    _, currents_a = float_with_own_voltage(cells)
    assert currents_a[0] < 0
    assert max(len(list(run)) for a, run in groupby(currents_a) if a < 0) * 0.1 < 6
    assert sum(current_a < 0 for current_a in currents_a) < len(currents_a) / 2


def test_that_rise_ends_at_the_default_request_and_is_taken_back(cells):
    car, _ = float_with_own_voltage(cells)
    car.run(15, volts=13.37, current_a=-5)
    assert car.request_v == approx(DEFAULT_REQUEST_V, abs=0.01)
    assert car.follow(200, current_a=0.5)[-1] == approx(LOWEST_FLOAT_V, abs=0.1)


def test_a_current_that_solar_panels_send_past_the_sensor_is_no_such_discharge(cells):
    car, _ = float_with_own_voltage(cells)
    car.follow(60, current_a=0.5)
    car.run(12, volts=13.5, current_a=-5)
    assert car.request_v < LOWEST_FLOAT_V + PWM_STEP_V


def test_a_discharge_that_follows_such_a_current_raises_the_request_as_soon(cells):
    car, _ = float_with_own_voltage(cells)
    car.follow(60, current_a=0.5)
    assert car.run(20, volts=13.5, current_a=-5)["soc_sigma_pct"] > 15
    car.run(6, volts=13.2, current_a=-30)
    assert car.request_v > 13.5


def test_with_such_panels_a_generator_that_gives_too_much_is_still_corrected(cells):
    car = FailingCar(cells, toml=fixed(cells, 13.4))
    car.crank(10)
    assert car.follow(90, drop_v=-0.3, current_a=-12)[-1] == approx(13.1, abs=0.15)


def limited_target_v(car, lost_s):
    """The generator fails for `lost_s`. Then the battery takes twice its limit of 30 A."""
    car.run(10, volts=13.2, current_a=20)
    car.run(lost_s, volts=12.2, current_a=-60)
    car.run(5, volts=13.2, current_a=60)
    return car.target_v


def test_what_a_slipping_belt_lost_is_put_back_as_a_plain_alternator_would(cells):
    toml = f"{PLAIN}charging.max_current_a = 30"
    assert limited_target_v(FailingCar(cells, toml=toml), 0.5) < 13.2
    assert limited_target_v(hot(cells, toml), 30) == approx(LOWEST_FLOAT_V)
    assert limited_target_v(running_away(cells, toml), 30) < 13
    car = FailingCar(cells, toml=toml)
    assert limited_target_v(car, 30) == approx(DEFAULT_REQUEST_V)
    car.run(35, volts=13.2, current_a=60)
    assert car.target_v < 13.2


@pytest.mark.parametrize(("stopped_s", "refills"), [(20, False), (120, True)])
def test_so_is_what_long_engine_stops_took(cells, stopped_s, refills):
    """40 A for 120 s is 1.7 % of the capacity."""
    car = FailingCar(cells, toml=f"{PLAIN}charging.max_current_a = 30\nmodes.stop_start = true")
    car.run(10, volts=13.2, current_a=20)
    car.run(stopped_s, IDLING | {"engine_rpm": 0}, volts=12.3, current_a=-40)
    car.run(8, volts=13.2, current_a=60)
    assert (car.target_v > 13.8) == refills


def test_a_full_battery_has_no_charge_left_to_put_back(cells):
    """Its sensor showed a loss of 5 % that it never had."""
    car = FailingCar(cells, 99, f"{PLAIN}charging.max_current_a = 30")
    car.run(240, volts=12.2, current_a=-60)
    assert car.charge(1800, 0.5)["since_full_s"] == 0
    assert limited_target_v(car, 0.1) < 13.2


@pytest.mark.parametrize(("cell_v", "stage"), [(2.12, "float"), (2.03, "absorption")])
def test_with_no_sensor_a_charged_battery_is_not_held_at_the_curve_all_day(cells, cell_v, stage):
    """Two trips of 4 hours, less one, are over the 6 hours of absorption."""
    bench = Bench("bus-24v-no-sensor" if cells == 12 else "car-12v", PLAIN)
    for _ in range(2):
        bench.hold(600, 10, **KEY_OUT)
        bench.hold(5, 0.1, voltage_v=cells * cell_v, **IGNITION_ON)
        record = bench.hold(4 * HOUR_S, 0.4, voltage_v=cells * 2.4, **CRUISING)
    assert record["charge_stage"] == stage


def test_the_default_for_a_battery_that_may_have_a_shorted_cell_keeps_to_max_v(cells):
    toml = f"{PLAIN}charging.max_v = {2.25 * cells}"
    bench = Bench("bus-24v-no-sensor" if cells == 12 else "car-12v", toml)
    bench.hold(5, 0.1, voltage_v=cells * 1.93, **IGNITION_ON)
    record = bench.hold(60, 0.1, voltage_v=cells * 2.2, **CRUISING)
    assert record["target_v"] == approx(2.25 * cells)


@pytest.mark.parametrize(("cell_v", "plain"), [(1.93, True), (2.08, False)])
def test_with_no_sensor_a_battery_that_may_have_a_shorted_cell_gets_the_default(
    cells, cell_v, plain
):
    bench = Bench("bus-24v-no-sensor" if cells == 12 else "car-12v", PLAIN)
    default_v = bench.hold(5, 0.1, voltage_v=cells * cell_v, **IGNITION_ON)["request_v"]
    for _ in range(600):  # the cable loses 60 mV per cell
        record = bench.step(0.1, voltage_v=bench.core.request_v - 0.06 * cells, **CRUISING)
    assert (record["request_v"] == default_v) == plain
    assert record["request_v"] >= default_v
    assert "generator_not_following" not in record["faults"]


def test_a_current_limit_does_not_follow_the_voltage_down_when_the_generator_falls_short(cells):
    car = FailingCar(cells, toml=f"{PLAIN}charging.max_current_a = 30")
    car.run(10, volts=13.9, current_a=31)
    limited_v = car.target_v
    car.run(5, volts=12.5, current_a=-10)
    assert 13.5 < limited_v <= car.target_v


def test_that_rise_does_not_pass_the_limit_for_heat(cells):
    car = hot(cells)
    car.charge(30, 1)
    car.run(30, volts=LOWEST_FLOAT_V, current_a=-5)
    assert car.request_v < LOWEST_FLOAT_V + PWM_STEP_V


# 3. The limits for heat and for a failed battery hold in every mode.

# Eleven cells would bear more than the float voltage, and five less than the electrics need.
LIMITS_V = [
    (hot, {6: LOWEST_FLOAT_V, 12: LOWEST_FLOAT_V}),
    (shorted, {6: 12.0, 12: LOWEST_FLOAT_V}),
    (running_away, {6: 6 * 2.21, 12: 6 * 2.21}),
    (lithium, {6: DEFAULT_REQUEST_V, 12: DEFAULT_REQUEST_V}),
]


@pytest.mark.parametrize(("failed", "limits_v"), LIMITS_V)
def test_a_limit_holds_while_waiting_for_the_engine(cells, failed, limits_v):
    car = failed(cells, f"{PLAIN}modes.stop_start = false")
    assert car.run(5, IGNITION_ON)["mode"] == "waiting"
    assert limits_v[cells] - 2 * PWM_STEP_V < car.request_v < limits_v[cells] + 0.01


@pytest.mark.parametrize(("failed", "limits_v"), LIMITS_V)
def test_a_limit_holds_in_fallback(cells, failed, limits_v):
    car = failed(cells)
    assert car.run(5, voltage_v=None)["mode"] == "fallback"
    assert limits_v[cells] - 2 * PWM_STEP_V < car.request_v < limits_v[cells] + 0.01


def test_in_fallback_a_limit_gives_way_only_while_the_battery_discharges(cells):
    car = hot(cells)
    car.run(5, voltage_v=None, current_a=-5)
    assert LOWEST_FLOAT_V + 0.2 < car.request_v < DEFAULT_REQUEST_V + 0.01
    car.run(90, voltage_v=None, current_a=3)
    assert car.request_v < LOWEST_FLOAT_V + 0.01


def test_fallback_asks_for_no_float(cells):
    car = FailingCar(cells, 99)
    assert car.charge(2 * HOUR_S, 0.4)["charge_stage"] == "float"
    car.run(5, voltage_v=None, current_a=0.4)
    assert car.request_v == approx(DEFAULT_REQUEST_V, abs=0.01)


@pytest.mark.parametrize(("failed", "limits_v"), LIMITS_V)
def test_a_limit_holds_over_a_fixed_target(cells, failed, limits_v):
    car = failed(cells, fixed(cells, 14.6))
    assert car.run(60, volts=limits_v[cells], current_a=0.5)["mode"] == "fixed"
    assert car.target_v == approx(limits_v[cells], abs=0.05)


def test_a_limit_is_for_the_battery_so_the_cables_drop_is_still_corrected(cells):
    assert hot(cells).follow(60, drop_v=0.4, current_a=2)[-1] > LOWEST_FLOAT_V + 0.25


def test_a_battery_that_stays_over_its_limit_loses_that_correction(cells):
    car = hot(cells, f"{PLAIN}regulator.max_drop_v = {1.25 * cells / 6}")
    assert car.follow(90, drop_v=0.9, current_a=2)[-1] > LOWEST_FLOAT_V + 0.7
    car.run(5, volts=LOWEST_FLOAT_V + 0.12, current_a=2)
    assert car.request_v < LOWEST_FLOAT_V + 0.01


def test_the_charge_stages_take_a_hot_batterys_limit_for_its_target(cells):
    record = FailingCar(cells, 92, temp_c=56).run(120, volts=LOWEST_FLOAT_V, current_a=5)
    assert record["charge_stage"] == "absorption"


def test_a_battery_in_runaway_is_held_to_a_small_current(cells):
    car = running_away(cells)
    assert car.charge(120, 10)["target_a"] == approx(0.02 * 80, abs=1)
    assert car.target_v < FULL_OCV_V - 0.2


def test_a_rest_voltage_too_high_for_lead_acid_bars_the_cold_boost(cells):
    car = FailingCar(cells, 150, temp_c=0)
    assert car.run(10)["faults"] == []
    assert car.target_v == approx(curve_v(25))


# 4. A loop that oscillates is slowed, then opened.

SLOW_ECU = {"delay_s": 2.5, "gain": 1.5}
WILD_ECU = {"delay_s": 1, "gain": 20}  # next to all or nothing


def swing_v(requests_v):
    """Over the last minute."""
    return max(requests_v[-600:]) - min(requests_v[-600:])


def test_a_sound_loop_is_left_alone(cells):
    car = FailingCar(cells, toml=fixed(cells))
    assert swing_v(car.follow(300, drop_v=0.4)) < 0.15
    assert car.faults == []


def test_a_target_that_moves_to_and_fro_is_no_oscillation(cells):
    car = FailingCar(cells, toml=fixed(cells))
    for step in range(1500):
        target_v = 14.3 + 0.085 * sin(2 * pi * step / 90)
        car.change_params(generator={"target_v": target_v * car.scale})
        car.run(0.1, volts=14.3 + 0.085 * sin(2 * pi * (step - 8) / 90), current_a=10)
    assert car.faults == []


def test_a_loop_that_oscillates_is_slowed_and_still_corrects_the_drop(cells):
    car = FailingCar(cells, toml=fixed(cells))
    requests_v = car.follow(400, drop_v=0.6, **SLOW_ECU)
    assert car.faults == ["regulation_unstable"]
    assert requests_v[-600:] == approx([14.3 + 0.6 / 1.5] * 600, abs=0.15)


def test_a_swing_that_one_hold_does_not_prove_is_named_after_more(cells):
    car = FailingCar(cells, toml=fixed(cells))
    requests_v = car.follow(400, drop_v=0.5, delay_s=1.2)
    assert car.faults == ["regulation_unstable"]
    assert requests_v[-600:] == approx([14.3 + 0.5] * 600, abs=0.15)


def test_a_large_smooth_swing_far_over_the_target_is_named_though_no_hold_ends_it(cells):
    car = FailingCar(cells, toml=fixed(cells))
    for step in range(450):
        swing = sin(2 * pi * step / 90)
        car.run(0.1, volts=14.1 + 0.9 * swing, current_a=10 + 40 * swing)
    assert "regulation_unstable" in car.faults


@pytest.mark.parametrize("period_s", [4, 5, 7])
def test_an_override_under_a_pulsing_load_is_no_oscillation(cells, period_s):
    """Each pulse takes the voltage down, and the generator's ramp brings it back."""
    car = FailingCar(cells, toml=fixed(cells))
    for step in range(900):
        top_v = 15 if 600 < step < 850 else 14.3
        dip_v = 1.8 * max(sin(2 * pi * step / 10 / period_s), 0)
        car.run(0.1, volts=top_v - dip_v, current_a=10)
    assert "regulation_unstable" not in car.faults


@pytest.mark.parametrize(("rise_per_s", "faults"), [(1, ["regulation_unstable"]), (1.015, [])])
def test_a_hold_proves_nothing_if_the_engine_has_sped_up(cells, rise_per_s, faults):
    """That can end an overload, and the swing with it."""
    car = FailingCar(cells, toml=fixed(cells))
    car.follow(70, drop_v=0.2, delay_s=2, engine_rpm=lambda time_s: 900 * rise_per_s**time_s)
    assert car.faults == faults


def test_a_hold_ends_at_once_if_the_voltage_goes_far_over_the_target(cells):
    car = FailingCar(cells, toml=fixed(cells))
    requests_v = []
    for step in range(1200):
        car.run(0.1, volts=14.3 + 0.25 * sin(2 * pi * step / 90), current_a=10)
        requests_v.append(car.request_v)
        if step > 100 and len(set(requests_v[-60:])) == 1:
            break
    else:
        pytest.fail("The request was never held.")
    car.run(1.5, volts=15.1, current_a=10)
    assert car.faults == []
    assert car.request_v < requests_v[-1] - 0.3


def test_a_loop_that_still_oscillates_is_opened_and_tried_again_later(cells):
    car = FailingCar(cells, toml=fixed(cells))
    requests_v = car.follow(900, drop_v=0.4, current_a=2, **WILD_ECU)
    assert "regulation_unstable" in car.faults
    assert requests_v[-600:] == approx([14.3] * 600, abs=PWM_STEP_V)
    assert car.follow(120, drop_v=0.4, current_a=2)[-1] == approx(14.3, abs=PWM_STEP_V)

    car.run(14 * HOUR_S, dt_s=2, volts=14.3, current_a=2)
    assert car.follow(120, drop_v=0.4, current_a=2)[-1] == approx(14.7, abs=0.15)
    assert car.faults == ["regulation_unstable"]
    assert car.run(14 * HOUR_S, dt_s=2, volts=14.3, current_a=2)["faults"] == []


def test_an_opened_loop_does_not_control_the_current_either(cells):
    car = FailingCar(cells, toml=fixed(cells) + "\ncharging.max_current_a = 20")
    car.follow(900, drop_v=0.4, current_a=2, **WILD_ECU)
    car.change_params(generator={"target_v": nan})
    car.follow(30, drop_v=0.4, current_a=2)
    target_v = car.target_v
    assert min(car.follow(60, drop_v=0.4, current_a=30)) == approx(target_v, abs=PWM_STEP_V)


def test_a_slowed_loop_bars_fuel_economy(cells):
    car = FailingCar(cells, 85, ECONOMY)
    car.follow(400, drop_v=0.6, headlamps=1, **SLOW_ECU)
    assert why(car.charge(10, 10)) == ("normal", "slow_generator")


# 5. An alarm does not clear because its input was lost.

CHARGING = {"volts": 14.3, "current_a": 10}
NO_SENSOR = {"voltage_v": None, "current_a": None, "temp_c": None}


@pytest.mark.parametrize(
    ("fault", "cause", "lost"),
    [
        ("over_voltage", {"volts": 15.6}, NO_SENSOR),
        ("under_voltage", {"volts": 11, "current_a": -60}, NO_SENSOR),
        ("no_charge", {"generator_charging": 0}, {"generator_charging": None}),
        ("no_charge", {"generator_charging": 0}, {"driving": {}}),
        ("generator_not_following", {"volts": 12.4, "current_a": -20}, NO_SENSOR),
        ("generator_not_following", {"volts": 12.4, "current_a": -20}, {"driving": {}}),
        ("generator_overloaded", {"driving": IDLING, "volts": 12.4, "current_a": -20}, NO_SENSOR),
        (
            "generator_overloaded",
            {"driving": IDLING, "volts": 12.4, "current_a": -20},
            {"driving": {}},
        ),
    ],
)
def test_an_alarm_is_held_without_its_input_and_clears_with_it(cells, fault, cause, lost):
    car = FailingCar(cells, 88)
    assert fault in car.run(90, **CHARGING | cause)["faults"]
    assert fault in car.run(90, **CHARGING | cause | lost)["faults"]
    car.follow(120, generator_charging=1)
    assert fault not in car.faults


def test_over_temperature_is_held_without_the_probe(cells):
    car = hot(cells)
    assert "over_temperature" in car.charge(120, 1, temp_c=None)["faults"]
    assert car.target_v == approx(LOWEST_FLOAT_V)


@pytest.mark.parametrize("fault", ["start_at_risk_soon", "start_at_risk"])
def test_a_warning_about_the_next_start_is_held_without_the_sensor(cells, fault):
    car = FailingCar(cells, 20)
    assert fault in car.run(60, IGNITION_ON, volts=11.8, current_a=-10)["faults"]
    assert fault in car.run(120, IGNITION_ON, **NO_SENSOR)["faults"]
    car.core.pass_outage(nan)
    assert fault in car.run(120, KEY_OUT, **NO_SENSOR)["faults"]


@pytest.mark.parametrize(
    ("failed", "fault"),
    [
        (disconnected, "battery_disconnected"),
        (shorted, "battery_failed"),
        (running_away, "battery_failed"),
        (lithium, "battery_mismatch"),
        (imbalanced, "battery_imbalance"),
    ],
)
def test_a_diagnosis_is_held_without_the_sensor(cells, failed, fault):
    assert fault in failed(cells).run(300, dt_s=0.4, **NO_SENSOR)["faults"]


# A discharge that nobody means


def test_a_small_discharge_while_holding_soon_lifts_the_request_over_an_ecus_clamp(cells):
    car = FailingCar(cells, 95, ECONOMY)
    for _ in range(400):
        if car.run(1, volts=12.6, current_a=-10)["mode_reason"] == "holding_soc":
            break
    assert car.run(7, volts=12.6, current_a=-1.5)["mode_reason"] == "holding_soc"
    assert car.request_v > 12.6 + 0.2


def test_a_current_offset_that_begins_in_float_is_named_within_seconds(cells):
    car = FailingCar(cells, 97, f"{PLAIN}charging.max_current_a = 40")
    car.charge(600, 1)
    car.change_temperature(45)
    car.charge(30, 1)
    car.charge(2, -5)  # so the charge at a higher voltage is forgotten
    car.charge(30, 1)
    assert car.target_v == approx(LOWEST_FLOAT_V, abs=0.01)
    for _ in range(300):
        car.run(0.1, volts=car.target_v, current_a=88)
    assert "current_implausible" in car.faults


def test_a_current_offset_from_the_first_step_is_named_since_the_battery_never_fills(cells):
    car = FailingCar(cells, toml=f"{PLAIN}charging.max_current_a = 40")
    # At 1.1 C, 15 % of the capacity takes 490 s.
    assert car.run(400, dt_s=0.4, volts=12.8, current_a=88)["faults"] == []
    assert "current_implausible" in car.run(200, dt_s=0.4, volts=12.8, current_a=88)["faults"]
