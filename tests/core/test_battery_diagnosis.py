"""What raises each diagnosis of the battery, what must not, and what clears it.

The battery has 80 Ah and an OCV of 11.8 to 12.8 V. Voltages are given per 12 V.
"""

from math import exp, nan, sin

import pytest
from pytest import approx

from tests.core.failing import (
    CRANKING,
    IDLING,
    IGNITION_ON,
    KEY_OUT,
    FailingCar,
    disconnected,
    heat,
    imbalanced,
    lithium,
    running_away,
    shorted,
)
from tests.core.test_protective_rules import HOUR_S, LOWEST_FLOAT_V, PLAIN
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING

pytestmark = pytest.mark.parametrize("cells", [6, 12], ids=["12 V", "24 V"])

DIAGNOSES = [
    (disconnected, "battery_disconnected"),
    (shorted, "battery_failed"),
    (running_away, "battery_failed"),
    (lithium, "battery_mismatch"),
    (imbalanced, "battery_imbalance"),
]


@pytest.mark.parametrize(("failed", "fault"), DIAGNOSES)
def test_a_failure_is_named_and_no_other(cells, failed, fault):
    assert [name for name in failed(cells).faults if name.startswith("battery_")] == [fault]


@pytest.mark.parametrize(("failed", "fault"), DIAGNOSES)
def test_a_diagnosis_survives_a_restart(cells, failed, fault):
    car = failed(cells)
    car.restart(nan)
    assert fault in car.run(30, IGNITION_ON)["faults"]


@pytest.mark.parametrize("failed", [disconnected, running_away])
def test_the_engine_must_not_stop_on_a_disconnected_or_failed_battery(cells, failed):
    record = failed(cells, f"{PLAIN}loads.full_charge_s = 0").record()
    assert record["soc_pct"] > 70  # so nothing else asks for it
    assert (record["idle_boost"], record["load_shed"], record["engine_needed"]) == (0, 0, 1)


# A terminal that is off or loose


def test_a_charge_current_that_falls_to_a_third_at_the_same_voltage_is_a_loose_terminal(cells):
    car = FailingCar(cells)
    car.run(20, volts=14.3, current_a=30)
    assert car.run(40, volts=14.3, current_a=10)["faults"] == ["battery_disconnected"]


def test_a_current_that_falls_with_the_voltage_is_no_loose_terminal(cells):
    car = FailingCar(cells)
    car.run(20, volts=14.3, current_a=30)
    assert "battery_disconnected" not in car.run(40, volts=13.2, current_a=10)["faults"]


def test_a_current_that_tapers_is_no_loose_terminal(cells):
    car = FailingCar(cells)
    for step in range(60):
        assert car.charge(4, 40 * 0.95**step)["faults"] == []


def test_a_discharge_that_stops_while_the_voltage_falls_is_a_disconnection(cells):
    car = FailingCar(cells, 85, toml="")
    car.run(20, volts=12.5, current_a=-15)
    assert "battery_disconnected" in car.run(40, volts=12, current_a=0)["faults"]


def test_a_load_that_is_switched_off_is_no_disconnection(cells):
    car = FailingCar(cells, 85, toml="")
    car.run(20, volts=12.5, current_a=-15)
    assert car.run(40, volts=12.65, current_a=0)["faults"] == []


@pytest.mark.parametrize(("soc_pct", "faults"), [(60, ["battery_disconnected"]), (98, [])])
def test_only_a_full_battery_takes_nothing_at_a_charging_voltage(cells, soc_pct, faults):
    assert FailingCar(cells, soc_pct).charge(40, 0)["faults"] == faults


@pytest.mark.parametrize(("current_a", "lost"), [(-1, True), (-300, False)])
def test_a_voltage_that_collapses_with_no_load_on_the_battery_is_a_disconnection(
    cells, current_a, lost
):
    car = FailingCar(cells, 55)  # too low for the sign that needs a charged battery
    car.run(3, volts=14.3, current_a=20)
    faults = car.run(30, volts=9.3, current_a=current_a)["faults"]
    assert ("battery_disconnected" in faults) == lost


@pytest.mark.parametrize(("current_a", "lost"), [(-1, True), (-30, False)])
def test_a_charged_battery_that_gives_little_at_a_low_voltage_has_a_loose_terminal(
    cells, current_a, lost
):
    car = FailingCar(cells, 85)
    car.run(3, volts=14.3, current_a=20)
    faults = car.run(30, volts=12, current_a=current_a)["faults"]
    assert ("battery_disconnected" in faults) == lost


@pytest.mark.parametrize(("volts", "lost"), [(8, True), (12.1, False)])
def test_a_loose_terminal_shows_when_the_engine_stops(cells, volts, lost):
    car = FailingCar(cells, 85)
    car.run(20, volts=14.3, current_a=2)
    faults = car.run(25, IGNITION_ON, volts=volts, current_a=-15 / car.scale)["faults"]
    assert ("battery_disconnected" in faults) == lost


def test_a_charge_current_that_stops_under_a_pulsing_load_is_a_disconnection(cells):
    car = FailingCar(cells, 97)
    for current_a in (6, 6, 6, 0, 0, 0, 0, 0, 0, 0):
        car.run(2, volts=14.3, current_a=current_a)
        car.run(2, volts=14, current_a=current_a * 0.6)
    assert car.faults == ["battery_disconnected"]


@pytest.mark.parametrize(("current_a", "lost"), [(-12, True), (-200, False)])
def test_a_terminal_that_comes_loose_late_in_an_auto_stop_is_named(cells, current_a, lost):
    car = FailingCar(cells, 60, f"{PLAIN}modes.stop_start = true")
    stopped = IDLING | {"engine_rpm": 0}
    car.run(20, volts=14.3, current_a=10)
    assert car.run(90, stopped, volts=12.2, current_a=-20)["mode"] == "auto_stop"
    faults = car.run(20, stopped, volts=8.5, current_a=current_a)["faults"]
    assert ("battery_disconnected" in faults) == lost


@pytest.mark.parametrize(
    ("soc_pct", "drop_v", "lost"), [(90, 1.2, True), (90, 0.3, False), (20, 1.2, False)]
)
def test_a_light_load_that_pulls_a_charged_battery_down_shows_a_loose_terminal(
    cells, soc_pct, drop_v, lost
):
    """4 A through 0.3 ohm. A flat battery can fall as far by itself."""
    car = FailingCar(cells, soc_pct)
    car.run(0.1, IGNITION_ON)
    faults = car.run(20, IGNITION_ON, volts=car.ocv_v - drop_v, current_a=-4)["faults"]
    assert ("battery_disconnected" in faults) == lost


@pytest.mark.parametrize("delay_s", [0, 0.7, 1.4])
@pytest.mark.parametrize(("top_a", "faults"), [(4, ["battery_disconnected"]), (28, [])])
def test_a_loose_terminal_is_named_under_a_pulsing_load_on_a_ramp(cells, delay_s, top_a, faults):
    """The dips draw 5 A through 0.3 ohm, from a battery that was just on charge."""
    car = FailingCar(cells, 60)
    car.run(5 + delay_s, volts=14.4, current_a=28)
    for _ in range(8):
        car.run(1.3, volts=14.4, current_a=32)
        car.run(0.8, volts=14.1, current_a=12)
    for _ in range(14):
        car.run(1.3, volts=14.4, current_a=top_a)
        car.run(0.8, volts=12.1, current_a=-5)
    assert car.faults == faults


@pytest.mark.parametrize("ramp_s", [2.2, 3, 3.8, 4.6])
def test_the_inrush_of_a_full_battery_after_a_start_is_no_loose_terminal(cells, ramp_s):
    car = FailingCar(cells, 99)
    car.crank(10)
    for step in range(round(ramp_s * 10)):
        share = step / 10 / ramp_s
        car.run(0.1, volts=12.6 + 1.7 * share, current_a=30 * share)
    for step in range(300):
        car.run(0.1, volts=14.3, current_a=2 + 28 * exp(-step / 5))
    assert car.faults == []


def test_a_voltage_that_is_still_low_from_a_crank_is_no_loose_terminal(cells):
    car = FailingCar(cells, 75)
    car.run(20, volts=14.3, current_a=10)
    car.run(2, CRANKING, volts=9.5, current_a=-200)
    faults = car.run(25, IGNITION_ON, volts=11.1, current_a=-5)["faults"]
    assert "battery_disconnected" not in faults


@pytest.mark.parametrize(("volts", "current_a", "lost"), [(12.05, -0.1, False), (11.4, -3, True)])
def test_after_parking_only_a_large_drop_is_a_loose_terminal(cells, volts, current_a, lost):
    """3 A lose 1.2 V in 0.4 ohm. A worn battery rests at 12.05 V by itself."""
    car = FailingCar(cells)
    car.run(20, volts=14.3, current_a=20)
    faults = car.run(40, KEY_OUT, volts=volts, current_a=current_a)["faults"]
    assert ("battery_disconnected" in faults) == lost


def test_a_terminal_that_opens_just_after_a_restart_is_named_with_an_uncertain_soc(cells):
    bench = Bench("bus-24v" if cells == 12 else "car-12v", f"{PLAIN}modes.stop_start = true")
    bench.hold(5, 0.1, voltage_v=2.05 * cells, current_a=-3, **IGNITION_ON)
    bench.hold(90, 0.1, voltage_v=2.38 * cells, current_a=15, **CRUISING)
    bench.hold(20, 0.1, voltage_v=2.03 * cells, current_a=-20, **IDLING | {"engine_rpm": 0})
    bench.hold(0.8, 0.02, voltage_v=1.7 * cells, current_a=-300, **CRANKING)
    bench.hold(3, 0.1, voltage_v=2.38 * cells, current_a=15, **CRUISING)
    record = bench.hold(40, 0.1, voltage_v=2.38 * cells, current_a=0, **CRUISING)
    assert record["soc_sigma_pct"] > 10
    assert "battery_disconnected" in record["faults"]


def float_with_ripple(car, duration_s, ripple_v, ripple_a, current_pace=2.2, mean_a=0.1):
    for step in range(round(duration_s * 10)):
        volts = (13.6 + ripple_v * sin(2.2 * step)) * car.scale
        current_a = mean_a + ripple_a * sin(current_pace * step)
        car.advance(0.1, voltage_v=volts, current_a=current_a, **CRUISING)
    return [fault for fault in car.faults if fault.startswith("battery_")]


def test_a_full_battery_that_stops_taking_the_ripple_is_disconnected_until_it_takes_it(cells):
    car = FailingCar(cells, 99)
    assert float_with_ripple(car, 60, 0.06, 2) == []
    assert float_with_ripple(car, 30, 0.06, 0) == ["battery_disconnected"]
    assert float_with_ripple(car, 30, 0.06, 2) == []


def test_a_current_that_creeps_up_behind_a_loose_terminal_does_not_clear_the_fault(cells):
    car = FailingCar(cells)
    car.run(20, volts=14.45, current_a=43)
    for step in range(300):
        rising = 60 <= step < 80  # for one period, as the request takes a step
        car.run(0.1, volts=14.4 + 0.004 * rising * (step - 60), current_a=1 + min(step / 15, 6))
    assert car.faults == ["battery_disconnected"]


def test_a_current_that_tapers_once_the_voltage_stops_rising_is_no_loose_terminal(cells):
    car = FailingCar(cells, 95)
    car.run(20, volts=14.1, current_a=12)
    for volts, current_a in ((14.3, 12), (14.4, 11.5), (14.5, 11), (14.51, 6)):
        car.run(2, volts=volts, current_a=current_a)
    assert car.run(40, volts=14.51, current_a=4.6)["faults"] == []


def test_solar_panels_on_the_posts_do_not_hide_that(cells):
    car = FailingCar(cells, 99)
    car.crank(10)
    assert float_with_ripple(car, 60, 0.06, 2, mean_a=-12) == []
    assert float_with_ripple(car, 30, 0.06, 0, mean_a=-12) == ["battery_disconnected"]


def test_a_current_that_such_panels_take_over_still_follows_the_ripple(cells):
    car = FailingCar(cells, 80)
    float_with_ripple(car, 30, 0.06, 2, mean_a=10)
    assert float_with_ripple(car, 30, 0.06, 2, mean_a=3) == []


@pytest.mark.parametrize(("before_s", "after_v"), [(60, 0), (8, 0.06)], ids=["both", "brief"])
def test_a_ripple_that_ends_in_both_signals_or_was_brief_is_no_disconnection(
    cells, before_s, after_v
):
    car = FailingCar(cells, 99)
    float_with_ripple(car, before_s, 0.06, 2)
    assert float_with_ripple(car, 60, after_v, 0) == []


@pytest.mark.parametrize(("ripple_a", "faults"), [(0.2, []), (0, ["battery_disconnected"])])
def test_a_battery_that_takes_the_ripple_is_connected_whatever_its_soc(cells, ripple_a, faults):
    assert float_with_ripple(FailingCar(cells, 60), 40, 0.06, ripple_a) == faults


def test_deep_dips_that_draw_no_current_are_a_disconnection_even_when_full(cells):
    assert float_with_ripple(FailingCar(cells, 99), 30, 1, 0) == ["battery_disconnected"]


def test_noise_on_the_voltage_that_the_current_never_followed_is_no_disconnection(cells):
    car = FailingCar(cells, 99)
    float_with_ripple(car, 60, 0.06, 2, current_pace=0.9)
    assert float_with_ripple(car, 60, 0.06, 0) == []


def test_a_current_that_creeps_back_through_a_loose_terminal_does_not_clear_it(cells):
    car = FailingCar(cells)
    car.run(20, volts=14.3, current_a=8)
    for step in range(40):
        car.run(2, volts=14.3, current_a=3 + step / 10)
    assert car.run(60, volts=14.3, current_a=7)["faults"] == ["battery_disconnected"]
    assert car.run(30, volts=14.3, current_a=12)["faults"] == []


@pytest.mark.parametrize(("volts", "alarm"), [(12.7, False), (11.9, True)])
def test_a_very_uncertain_soc_raises_no_alarm_against_the_voltage(cells, volts, alarm):
    car = FailingCar(cells, 25)
    # The battery may have been charged while its current was unknown.
    car.run(1.6 * HOUR_S, dt_s=0.4, volts=14.3, current_a=None)
    record = car.run(10, IGNITION_ON, volts=volts, current_a=-3)
    assert record["soc_pct"] < 30
    assert ("start_at_risk" in record["faults"]) == alarm


def test_a_disconnected_battery_is_not_taken_for_full(cells):
    record = disconnected(cells).run(900, dt_s=0.4, volts=14.3, current_a=0)
    assert (record["charge_stage"], record["soc_pct"]) == ("bulk", approx(78, abs=3))


def test_a_small_current_does_not_fill_a_battery_with_a_loose_terminal(cells):
    car = FailingCar(cells, 93)
    car.run(20, volts=14.3, current_a=20)
    record = car.run(900, dt_s=0.4, volts=14.3, current_a=1)
    assert record["faults"] == ["battery_disconnected"]
    assert record["soc_pct"] < 96


def test_a_disconnection_clears_when_the_current_is_back(cells):
    assert disconnected(cells).run(30, volts=14.3, current_a=20)["faults"] == []


@pytest.mark.parametrize(("breaks", "faults"), [(2, []), (4, ["battery_disconnected"])])
def test_a_terminal_that_opens_again_and_again_is_named_until_it_holds(cells, breaks, faults):
    car = FailingCar(cells)
    for _ in range(breaks):
        car.run(20, volts=14.3, current_a=20)
        car.run(10, volts=14.3, current_a=0)
    assert car.run(30, volts=14.3, current_a=20)["faults"] == faults
    assert car.run(90, volts=14.3, current_a=20)["faults"] == []


def test_a_disconnection_clears_when_the_battery_feeds_a_load(cells):
    assert disconnected(cells).run(30, IGNITION_ON, volts=12.4, current_a=-10)["faults"] == []


# A shorted cell


def test_a_fall_that_a_discharge_explains_is_no_shorted_cell(cells):
    car = FailingCar(cells, 40)
    car.run(HOUR_S, KEY_OUT, 0.5, volts=11.2, current_a=-40)
    assert "battery_failed" not in car.park(600, volts=10.4)["faults"]


def test_a_brief_dip_is_no_shorted_cell(cells):
    car = FailingCar(cells)
    car.park(15, volts=car.ocv_v - 2.1 / car.scale)
    assert "battery_failed" not in car.park(300)["faults"]


def test_a_battery_found_low_after_an_outage_has_a_shorted_cell_only_if_it_cranks_well(cells):
    car = FailingCar(cells)
    car.restart(nan)
    car.ocv_v -= 2.1 / car.scale
    assert "battery_failed" not in car.park(HOUR_S)["faults"]
    car.crank(0.8 * car.ocv_v)
    assert "battery_failed" in car.run(5, volts=12.5, current_a=10)["faults"]


def test_a_shorted_cell_clears_at_the_first_start_with_a_sound_battery(cells):
    car = shorted(cells)
    car.ocv_v = 12.7
    assert "battery_failed" in car.park(HOUR_S)["faults"]
    car.crank(10.5)
    assert "battery_failed" not in car.charge(10, 10)["faults"]


def test_a_voltage_that_solar_panels_have_left_does_not_clear_a_shorted_cell(cells):
    car = shorted(cells)
    car.park(HOUR_S, volts=13.4, current_a=3)
    car.ocv_v = 12.7
    car.crank(10.5)
    assert "battery_failed" in car.charge(10, 10)["faults"]


def test_a_shorted_cell_that_was_cleared_wrongly_is_found_again(cells):
    car = shorted(cells)
    car.park(24 * HOUR_S)
    shorted_v, car.ocv_v = car.ocv_v, 12.7
    car.crank(10.5)
    assert "battery_failed" not in car.charge(10, 10)["faults"]
    car.ocv_v = shorted_v
    assert "battery_failed" in car.park(600)["faults"]


# Thermal runaway


def test_a_battery_that_takes_less_as_it_warms_is_sound(cells):
    car = FailingCar(cells, 60, temp_c=36)
    heat(car, 30, 8)
    assert car.faults == []


@pytest.mark.parametrize(("soc_pct", "faults"), [(99, ["battery_failed"]), (60, [])])
def test_a_warming_battery_that_takes_more_than_it_has_room_for_has_failed(cells, soc_pct, faults):
    """Net, it takes 11 % of its capacity. The pauses hide any rise in its current."""
    car = FailingCar(cells, soc_pct, temp_c=38)
    for temp_c in range(38, 48):
        car.temp_c = temp_c
        car.run(240, dt_s=0.4, volts=13.7, current_a=15)
        car.run(130, IGNITION_ON, dt_s=0.4, current_a=-3)
    assert car.faults == faults


def test_a_falling_current_is_sound_though_the_charge_curve_falls_faster(cells):
    car = FailingCar(cells, 50, temp_c=35)
    for minute in range(31):
        car.temp_c = 35 + minute / 2
        car.run(60, dt_s=0.4, volts=14 - 0.012 * minute, current_a=16 - 0.06 * minute)
    assert car.faults == []


def test_a_part_charged_battery_whose_current_falls_with_the_voltage_is_sound(cells):
    """Its current is that of 150 milliohm from 11.5 V."""
    car = FailingCar(cells, 55, temp_c=48)
    for minute in range(61):
        car.temp_c, volts = 48 + minute / 6, 13.6 if minute < 45 else LOWEST_FLOAT_V - 0.1
        car.run(60, dt_s=0.4, volts=volts, current_a=(volts - 11.5) / 0.15)
    assert "battery_failed" not in car.faults


@pytest.mark.parametrize(("volts", "failed"), [(14.4, False), (13.6, True)])
def test_a_full_battery_gasses_more_where_a_charger_holds_it_over_the_curve(cells, volts, failed):
    car = FailingCar(cells, 99, temp_c=38)
    for temp_c in range(38, 47):
        car.temp_c = temp_c
        car.run(HOUR_S / 2, KEY_OUT, 0.4, volts=volts, current_a=3.2)
    assert ("battery_failed" in car.faults) == failed


@pytest.mark.parametrize(("charging_s", "pulse_a"), [(20, -20), (10, -4)])
def test_charge_that_a_pulsing_load_takes_out_again_is_no_runaway(cells, charging_s, pulse_a):
    """Net, it takes 40 As in 30 s, however long the pulses are."""
    car = FailingCar(cells, 99, temp_c=38)
    for step in range(900):
        car.temp_c = 38 + step / 100
        car.run(charging_s, dt_s=0.4, volts=13.7, current_a=12)
        car.run(30 - charging_s, dt_s=0.4, volts=12.6, current_a=pulse_a)
    assert "battery_failed" not in car.faults


def test_pauses_do_not_hide_a_runaway_in_a_battery_that_is_too_hot(cells):
    """Net, it takes only 1.3 A, but in all 12 % of its capacity, though it is full."""
    car = FailingCar(cells, 99, temp_c=38)
    for step in range(900):
        car.temp_c = 38 + step / 45
        car.run(10, dt_s=0.4, volts=13.7, current_a=12)
        car.run(20, dt_s=0.4, volts=12.6, current_a=-4)
    assert "battery_failed" in car.faults


def test_a_runaway_is_found_at_a_hot_batterys_float_voltage_too(cells):
    car = FailingCar(cells, 60, temp_c=56)
    for minute in range(41):
        car.temp_c = 56 + minute / 5
        car.run(60, dt_s=0.4, volts=LOWEST_FLOAT_V, current_a=8 + minute / 5)
    assert "battery_failed" in car.faults


def test_a_cold_battery_may_take_more_as_it_warms(cells):
    car = FailingCar(cells, 60, temp_c=0)
    for minute in range(30):
        record = car.run(60, dt_s=0.4, volts=14.4, current_a=12 + minute, temp_c=minute / 2)
    assert record["faults"] == []


def test_a_runaway_outlasts_cooling_and_clears_once_the_battery_takes_next_to_nothing(cells):
    car = running_away(cells)
    car.temp_c = 25
    car.park(10 * HOUR_S)
    assert "battery_failed" in car.run(2 * HOUR_S, dt_s=2, volts=13.25, current_a=3)["faults"]
    car.park(60)
    assert (
        "battery_failed" not in car.run(2 * HOUR_S, dt_s=2, volts=13.25, current_a=0.32)["faults"]
    )


# A lithium battery


def test_a_high_rest_voltage_and_a_large_charge_current_show_a_lithium_battery_at_once(cells):
    car = lithium(cells, rest_s=60)
    assert car.faults == []
    assert "battery_mismatch" in car.run(60, volts=13.8, current_a=60)["faults"]


def test_surface_charge_that_fades_is_no_lithium_battery(cells):
    car = lithium(cells, rest_s=60)
    for hour in range(10):
        assert car.park(HOUR_S, volts=13.3 - 0.04 * hour)["faults"] == []


@pytest.mark.parametrize(("volts", "widened"), [(12.7, False), (13.1, True)])
def test_a_voltage_too_high_for_lead_acid_after_a_discharge_widens_the_sigma(cells, volts, widened):
    car = lithium(cells, rest_s=60)
    # 1.25 % of the capacity may be surface charge, and 4 % is not.
    assert car.run(900, IGNITION_ON, 0.4, volts, current_a=-4)["soc_sigma_pct"] < 6
    record = car.run(2000, IGNITION_ON, 0.4, volts, current_a=-4)
    assert (record["soc_sigma_pct"] > 6) == widened


def test_a_mismatch_clears_at_the_first_start_with_a_lead_acid_battery(cells):
    car = lithium(cells)
    car.ocv_v = 12.6
    assert "battery_mismatch" in car.park(HOUR_S)["faults"]
    car.crank(10.5)
    assert "battery_mismatch" not in car.charge(10, 10)["faults"]


# Two blocks in series


@pytest.mark.parametrize(
    ("lower_share", "faults"),
    [(0.44, ["battery_imbalance"]), (0.495, []), (0.56, ["battery_imbalance"])],
)
def test_either_half_may_be_the_weak_one(cells, lower_share, faults):
    assert imbalanced(cells, lower_share=lower_share).faults == faults


def test_sound_halves_may_differ_at_the_end_of_a_charge(cells):
    car = FailingCar(cells, 97)
    record = car.run(120, volts=14.3, current_a=2, midpoint_voltage_v=0.475 * 14.3 * car.scale)
    assert record["faults"] == []


def test_an_imbalance_clears_on_charge_but_not_at_rest(cells):
    car = imbalanced(cells)
    at_rest = car.park(600, midpoint_voltage_v=car.ocv_v * car.scale / 2)
    assert at_rest["faults"] == ["battery_imbalance"]
    on_charge = car.run(180, volts=14.3, current_a=20, midpoint_voltage_v=14.3 * car.scale / 2)
    assert on_charge["faults"] == []


# An SOC that is wrong


@pytest.mark.parametrize(("ocv_v", "mode"), [(12.7, "fuel_economy"), (11.9, "normal")])
def test_after_an_outage_the_first_voltage_confirms_or_contradicts_the_soc(cells, ocv_v, mode):
    car = FailingCar(cells, 90, toml="modes.startup_s = 0")
    car.restart(nan)
    car.run(0.5, IGNITION_ON, volts=ocv_v, current_a=-2)
    assert car.run(10, volts=14.3, current_a=20)["mode"] == mode


@pytest.mark.parametrize(("current_a", "lost"), [(40, True), (8, False)])
def test_a_current_too_large_for_the_soc_after_an_outage_bars_fuel_economy_for_a_day(
    cells, current_a, lost
):
    """With 10 % of room, a battery does not take half its capacity per hour for minutes."""
    car = FailingCar(cells, 90, "")
    car.restart(12 * HOUR_S)
    car.run(5, IGNITION_ON, current_a=-1)
    record = car.run(240, dt_s=0.4, volts=14.3, current_a=current_a, headlamps=1)
    assert (record["soc_sigma_pct"] > 10) == lost
    car.restart(60)
    car.charge(2 * HOUR_S, 0.8, headlamps=1)
    assert (car.charge(60, 0.8)["mode_reason"] == "soc_unconfirmed") == lost
    car.run(15 * HOUR_S, dt_s=0.4, volts=car.target_v, current_a=0.8)
    assert car.charge(60, 0.9)["mode_reason"] != "soc_unconfirmed"


def test_a_voltage_far_too_low_for_the_soc_ends_fuel_economy_with_a_full_charge(cells):
    car = FailingCar(cells, 95, toml=f"economy.min_v = {11.75 * cells / 6}")
    assert car.run(10, volts=12.6, current_a=-2)["mode"] == "fuel_economy"
    car.run(10, volts=12.3, current_a=-2)  # a fall in one step would be a loose terminal
    record = car.run(30, volts=11.8, current_a=-2)
    assert (record["mode"], record["charge_stage"]) == ("normal", "refresh")


def test_low_acceptance_is_forgotten_after_long_running_with_a_full_battery(cells):
    car = FailingCar(cells, 81, toml="")
    assert car.run(200, volts=14.6, current_a=1.7, headlamps=1)["mode"] == "headlamps"
    assert car.run(10, volts=14.6, current_a=1.7)["mode_reason"] == "low_acceptance"
    car.run(HOUR_S, dt_s=0.5, volts=13.7, current_a=12)
    car.park(60)
    assert car.run(30 * HOUR_S, dt_s=10, volts=13.7, current_a=0.5)["mode"] == "fuel_economy"


# A source that passes the sensor by


def test_a_charger_on_the_posts_is_no_fault_but_makes_the_soc_uncertain(cells):
    car = FailingCar(cells, 60)
    assert car.record()["soc_sigma_pct"] < 10
    record = car.park(HOUR_S, volts=14.2, current_a=0)
    assert record["faults"] == []
    assert record["soc_sigma_pct"] > 15
    assert record["soc_pct"] < 90


def test_solar_panels_on_the_posts_make_the_soc_uncertain_under_a_pulsing_load_too(cells):
    car = FailingCar(cells, 85)
    car.crank(10)
    for _ in range(40):
        car.run(6, volts=14.3, current_a=-8)
        record = car.run(4, volts=13.6, current_a=-12)
    assert record["soc_sigma_pct"] > 15


def test_what_such_panels_give_to_the_loads_is_not_counted_as_a_discharge(cells):
    car = FailingCar(cells, 85)
    car.crank(10)
    before_pct = car.run(60, volts=14.0, current_a=-20)["soc_pct"]
    record = car.run(HOUR_S, dt_s=1, volts=14.0, current_a=-20)
    assert record["soc_pct"] == approx(before_pct, abs=1)


@pytest.mark.parametrize(("solar_v", "faults"), [(14.2, []), (None, ["battery_disconnected"])])
def test_a_battery_that_such_panels_may_have_filled_may_take_no_current(cells, solar_v, faults):
    car = FailingCar(cells, 80)
    car.park(0.5 * HOUR_S, volts=solar_v)
    car.crank(10)
    car.run(3, volts=13.0, current_a=0)
    assert car.run(40, volts=14.3, current_a=0)["faults"] == faults


@pytest.mark.parametrize(("charger_v", "alarm"), [(14.2, False), (None, True)])
def test_after_such_a_charger_the_start_alarm_goes_by_the_voltage(cells, charger_v, alarm):
    car = FailingCar(cells, 12)
    car.park(0.5 * HOUR_S, volts=charger_v)
    record = car.run(120, IGNITION_ON, volts=12.65, current_a=-3)
    assert ("start_at_risk" in record["faults"]) == alarm


def test_jump_leads_on_the_posts_do_not_clear_that_alarm(cells):
    car = FailingCar(cells, 5)
    car.run(15, IGNITION_ON, current_a=-3)
    car.run(60, IGNITION_ON, volts=13.1, current_a=-3)
    assert "start_at_risk" in car.run(120, volts=13.6, current_a=30)["faults"]


def test_a_moment_of_discharge_at_a_charging_voltage_does_not_clear_that_alarm(cells):
    car = FailingCar(cells, 12)
    car.park(120, volts=13, current_a=5)
    car.run(30, IGNITION_ON, current_a=-3)
    car.run(0.5 * HOUR_S, dt_s=0.4, volts=14.3, current_a=5)
    car.run(2, volts=14.3, current_a=-1)
    assert "start_at_risk" in car.run(120, volts=14.3, current_a=5)["faults"]


# A current sensor that may be reversed


@pytest.mark.parametrize(("ripple_a", "faults"), [(2, []), (-2, ["current_reversed"])])
def test_after_one_crank_only_a_current_that_opposes_the_voltage_is_reversed(
    cells, ripple_a, faults
):
    """Solar panels on the posts also make the sensor show a discharge at a charging voltage."""
    car = FailingCar(cells)
    car.crank(10)
    for step in range(400):
        ripple = sin(2.2 * step)
        volts = (14.3 + 0.06 * ripple) * car.scale
        car.advance(0.1, voltage_v=volts, current_a=-12 + ripple_a * ripple, **CRUISING)
        if car.faults:
            break
    assert car.faults == faults


def test_a_crank_that_hardly_dips_shows_the_right_sign_too(cells):
    car = FailingCar(cells)
    car.crank(12)
    assert car.run(40, volts=14.3, current_a=-12)["faults"] == []


# A current sensor with an offset


def test_a_large_discharge_at_a_charging_voltage_is_an_offset_until_it_goes(cells):
    car = FailingCar(cells)
    car.run(120, volts=14.3, current_a=10)
    record = car.run(90, volts=14.3, current_a=-120)
    assert ("current_implausible" in record["faults"], record["current_a"]) == (True, None)
    assert car.run(30, volts=14.3, current_a=10)["faults"] == []


@pytest.mark.parametrize(("soc_pct", "offset"), [(10, False), (90, True)])
def test_a_current_before_the_start_is_no_offset_if_it_raised_the_voltage(cells, soc_pct, offset):
    """Jump leads, or a sensor that reads 60 A too much."""
    car = FailingCar(cells, soc_pct, f"{PLAIN}charging.max_current_a = 30")
    car.run(10, IGNITION_ON, current_a=-3)
    car.run(30, IGNITION_ON, volts=12.7, current_a=60)
    faults = car.run(60, volts=12.8, current_a=60)["faults"]
    assert ("current_implausible" in faults) == offset


def test_an_offset_shows_before_the_start_on_a_battery_with_surface_charge_too(cells):
    car = FailingCar(cells, 118, f"{PLAIN}charging.max_current_a = 30")
    car.run(10, IGNITION_ON, current_a=60)
    assert "current_implausible" in car.run(60, volts=12.8, current_a=60)["faults"]


def test_an_offset_stands_while_a_real_discharge_hides_it(cells):
    car = FailingCar(cells, toml=f"{PLAIN}charging.max_current_a = 40")
    car.charge(120, 150)
    assert "current_implausible" in car.run(60, IGNITION_ON, volts=12, current_a=60)["faults"]


def test_a_current_that_its_limit_cannot_bring_down_is_an_offset(cells):
    car = FailingCar(cells, toml=f"{PLAIN}charging.max_current_a = 40")
    assert "current_implausible" in car.charge(120, 150)["faults"]
    assert car.target_v > 14.2


# Before and at a start


@pytest.mark.parametrize(("power_mode", "cranks"), [(0, 0), (6, 1)], ids=["key out", "ignition on"])
def test_an_engine_found_running_straight_after_key_out_was_not_seen_to_crank(
    cells, power_mode, cranks
):
    car = FailingCar(cells)
    car.run(2, {"power_mode": power_mode, "engine_rpm": 0})
    assert car.run(5, volts=14.3, current_a=10)["crank_count"] == cranks


@pytest.mark.parametrize(
    ("driving", "disagree"), [(IGNITION_ON, False), (IDLING, True)], ids=["stopped", "running"]
)
def test_the_two_voltages_are_compared_only_while_the_engine_runs(cells, driving, disagree):
    car = FailingCar(cells)
    record = car.run(10, driving, current_a=-3, supply_voltage_v=11 * car.scale)
    assert ("voltages_disagree" in record["faults"]) == disagree


def test_one_odd_supply_voltage_before_a_stop_is_not_counted_after_it(cells):
    car = FailingCar(cells)
    car.run(5, volts=14.3, current_a=5, supply_voltage_v=14.3 * car.scale)
    for driving, duration_s in ((CRUISING, 2), (IGNITION_ON, 5), (CRUISING, 2)):
        record = car.run(duration_s, driving, current_a=-3, supply_voltage_v=11 * car.scale)
    assert "voltages_disagree" not in record["faults"]


@pytest.mark.parametrize(("driving", "lost"), [(CRANKING, False), (IGNITION_ON, True)])
def test_a_sensor_that_drops_out_in_a_crank_is_not_lost(cells, driving, lost):
    car = FailingCar(cells)
    car.run(5, IGNITION_ON, current_a=-3)
    faults = car.run(8, driving, voltage_v=None, current_a=None)["faults"]
    assert ("battery_sensor_lost" in faults, "voltage_lost" in faults) == (lost, lost)


def test_a_load_that_goes_off_just_after_the_engine_gives_no_start_warning(cells):
    car = FailingCar(cells, 50)
    car.run(20, volts=14.3, current_a=20)
    car.run(1, KEY_OUT, 0.4, volts=11.9, current_a=-38)
    for _ in range(30):
        assert car.run(2, KEY_OUT, 0.4, current_a=-0.1)["faults"] == []


@pytest.mark.parametrize(("cell_v", "at_risk"), [(1.9, True), (2.08, False)])
def test_a_flat_battery_puts_the_start_at_risk_though_its_soc_is_uncertain(cells, cell_v, at_risk):
    bench = Bench("bus-24v" if cells == 12 else "car-12v")
    record = bench.hold(30, 0.1, voltage_v=cell_v * cells, current_a=-3, **IGNITION_ON)
    assert ("start_at_risk" in record["faults"]) == at_risk
    assert record["soc_pct"] is None or record["soc_sigma_pct"] > 10


@pytest.mark.parametrize(("crank_cell_v", "at_risk"), [(0.95, True), (1.6, False)])
def test_a_crank_too_deep_for_a_full_battery_keeps_the_alarm_once_the_soc_is_unknown(
    cells, crank_cell_v, at_risk
):
    bench = Bench("bus-24v-no-sensor" if cells == 12 else "car-12v")
    bench.hold(5, 0.1, voltage_v=2.11 * cells, **IGNITION_ON)
    bench.hold(1, 0.02, voltage_v=crank_cell_v * cells, **CRANKING)
    record = bench.hold(3 * HOUR_S, 0.4, voltage_v=2.37 * cells, **CRUISING)
    assert record["soc_pct"] is None
    assert ("start_at_risk" in record["faults"]) == at_risk


def test_a_slow_input_that_catches_only_a_warm_crank_does_not_make_warmth_look_harmful(cells):
    bench = Bench("bus-24v-no-sensor" if cells == 12 else "car-12v")

    def start(crank_cell_v):
        bench.hold(900, 0.4, voltage_v=2.11 * cells, **KEY_OUT)
        bench.hold(5, 0.4, voltage_v=2.11 * cells, **IGNITION_ON)
        bench.hold(0.8, 0.4, voltage_v=crank_cell_v * cells, **CRANKING)
        return bench.hold(20, 0.4, voltage_v=2.36 * cells, **CRUISING)["next_crank_min_v"]

    start(1.6)
    bench.hold(HOUR_S, 0.4, voltage_v=2.36 * cells, **CRUISING)
    warm_v = start(1.5)
    bench.hold(20 * HOUR_S, 60, **KEY_OUT)
    assert start(1.6) < warm_v


def test_even_a_brief_collapse_of_the_voltage_is_a_disconnection(cells):
    car = FailingCar(cells, 60)
    car.run(20, volts=14.3, current_a=4)
    car.run(0.2, volts=9.5, current_a=-1)
    assert "battery_disconnected" in car.run(20, volts=14.3, current_a=4)["faults"]
