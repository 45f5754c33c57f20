"""How SOC comes to be trusted, and what may correct the capacity, on the chemistry's own curve."""

import pytest
from pytest import approx

from emsd._core import Pace
from tests.core.battery import HOUR_S
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING

pytestmark = pytest.mark.parametrize("cells", [6, 12])


class Unknown:
    """An 80 Ah AGM battery with no ocv_table. Voltages are given per 12 V."""

    def __init__(self, cells, profile="monitor", toml=""):
        self.scale = cells / 6
        config = f'{toml}\n[battery]\ncells = {cells}\nchemistry = "agm"'
        self.bench = Bench(profile, config, Pace.LOGGED)

    def hold(self, duration_s, volts, current_a, dt_s=5, **samples):
        samples |= {"voltage_v": volts * self.scale, "current_a": current_a}
        return self.bench.hold(duration_s, dt_s, **samples)

    def discharge(self, current_a, amp_hours, volts_at):
        for minute in range(1, round(60 * amp_hours / current_a) + 1):
            record = self.hold(60, volts_at(current_a * minute / 60), -current_a, 60)
        return record


def four_short_tails(cells, pause_s, volts, current_a):
    """The record at the end of the last. Each is followed by this discharge."""
    battery = Unknown(cells)
    battery.hold(60, 12.9, 0)
    for _ in range(4):
        record = battery.hold(120, 14.4, 0.8)
        battery.hold(pause_s, volts, current_a)
    return record


def test_the_tail_adds_up_over_engine_stops(cells):
    assert four_short_tails(cells, 30, 12.8, -8)["since_full_s"] == 0


def test_a_discharge_in_between_undoes_that(cells):
    assert four_short_tails(cells, 1200, 12.7, -16)["since_full_s"] is None


@pytest.mark.parametrize(
    ("currents_a", "trusted"),
    [((16, 12, 8, 6, 4), True), ((40, 30, 22, 16, 12), False), ((4.4, 4.3, 4.2, 4.1, 4), False)],
    ids=["nearly full", "still filling", "sulphated"],
)
def test_a_current_that_has_fallen_far_shows_a_nearly_full_battery(cells, currents_a, trusted):
    battery = Unknown(cells)
    battery.hold(60, 12.6, 0)
    for current_a in currents_a:
        record = battery.hold(600, 14.4, current_a)
    assert (record["soc_sigma_pct"] < 5, record["since_full_s"]) == (trusted, None)
    assert record["soc_sigma_pct"] > 3  # more of the same is no more evidence


def test_a_small_constant_current_confirms_a_battery_that_rests_as_a_full_one(cells):
    battery = Unknown(cells)
    battery.hold(60, 12.85, 0)
    assert battery.hold(600, 14.4, 3)["soc_sigma_pct"] < 5


def test_that_fall_is_remembered_over_a_restart(cells):
    before, after = Unknown(cells), Unknown(cells)
    before.hold(60, 12.6, 0)
    before.hold(600, 14.4, 14)
    after.bench.core.restore(before.bench.core.stored(), True)
    assert after.hold(600, 14.4, 4)["soc_sigma_pct"] < 5


def test_a_double_layer_that_empties_is_neither_a_tail_nor_a_low_acceptance(cells):
    """A battery that lacks a fifth takes 16 A at 14.4 V. Its 150 F follow a falling voltage."""
    battery = Unknown(cells, toml="estimator.trusted_sigma_pct = 25")
    battery.hold(60, 12.6, 0)
    for _ in range(20):
        for volts in (13.5, 13.8, 14.1, 14.4):
            battery.hold(1, volts, 45 + 10 * (volts - 12.8), 1)
        battery.hold(6, 14.4, 16, 1)
        for volts in (14.1, 13.8, 13.5, 13.2):
            record = battery.hold(1, volts, -45 + 10 * (volts - 12.8), 1)
            assert record["battery_verdict"] != "replace_soon"
        battery.hold(30, 12.6, -8, 1)
    assert (record["since_full_s"], record["soc_sigma_pct"] > 10) == (None, True)


@pytest.mark.parametrize("v_per_ah", [0.011, 0.026])
def test_shallow_cycles_correct_the_curve_and_not_the_capacity(cells, v_per_ah):
    battery = Unknown(cells)
    for _ in range(10):
        battery.hold(HOUR_S, 14.4, 16, 60)
        assert battery.hold(HOUR_S, 14.4, 1, 60)["faults"] == []
        battery.hold(8 * HOUR_S, 13, 0, 600)
        record = battery.discharge(4, 16, lambda drawn_ah: 12.9 - v_per_ah * drawn_ah)
    assert (record["soh_pct"], record["faults"]) == (None, [])
    assert record["soc_pct"] == approx(80, abs=2 * record["soc_sigma_pct"])
    assert record["soc_pct"] == approx(80, abs=8)
    record = battery.discharge(4, 24, lambda ah: 12.9 - v_per_ah * (16 + ah))
    assert record["soh_pct"] is None
    assert record["soc_sigma_pct"] > 10
    assert record["soc_pct"] == approx(50, abs=2 * record["soc_sigma_pct"])


def test_a_very_steep_curve_may_be_a_very_small_battery(cells):
    """24 Ah from a battery that has half of its 80, and the chemistry's own curve."""
    battery = Unknown(cells)
    battery.hold(HOUR_S, 14.4, 0.4, 60)
    record = battery.discharge(2, 24, lambda drawn_ah: 12.9 - 1.5 * drawn_ah / 40)
    assert record["soc_pct"] == approx(40, abs=2 * record["soc_sigma_pct"])


def test_a_long_stay_at_the_cut_off_is_one_observation(cells):
    """60 Ah at 20 A, and 16 Ah more at ever smaller currents: 95 % of the nameplate."""
    battery = Unknown(cells)
    battery.hold(HOUR_S, 14.4, 0.4, 60)
    battery.discharge(20, 60, lambda drawn_ah: 12.5 - drawn_ah / 60 - (drawn_ah / 60) ** 12)
    for current_a, amp_hours in ((12, 6), (8, 5), (4, 5)):
        record = battery.discharge(current_a, amp_hours, lambda drawn_ah: 10.75 - drawn_ah / 20)
    assert record["soc_pct"] == approx(0, abs=2)
    assert record["soh_pct"] == approx(95, abs=min(2 * record["soh_sigma_pct"], 8))


def test_a_capacity_that_no_battery_has_is_not_published(cells):
    battery = Unknown(cells)
    battery.hold(HOUR_S, 14.4, 0.4, 60)
    record = battery.discharge(4, 200, lambda ah: 12.8 - 1.3 * ah / 200 - (ah / 200) ** 20)
    assert (record["soc_pct"] or 0, record["soh_pct"]) == (approx(0, abs=3), None)


def test_a_battery_that_rests_as_measured_empty_ones_do_is_near_empty(cells):
    assert Unknown(cells).hold(4 * HOUR_S, 11.55, 0, 600)["soc_pct"] < 8


def stop_start_car(cells, toml=""):
    profile = "car-12v" if cells == 6 else "bus-24v"
    car = Unknown(cells, profile, f"modes.stop_start = true\n{toml}")
    assert car.hold(60, 12.6, 0, power_mode=0)["engine_needed"] == 0
    return car


def test_stop_start_is_asked_to_wait_until_soc_is_trusted(cells):
    car = stop_start_car(cells)
    assert car.hold(60, 14.3, 30, 0.2, **CRUISING)["engine_needed"] == 1
    assert car.hold(60, 12.7, 0, power_mode=0, engine_rpm=0)["engine_needed"] == 0
    for current_a in (25, 20, 15, 11, 8, 6, 4, 3, 2):
        record = car.hold(120, 14.3, current_a, 0.2, **CRUISING)
    assert (record["soc_sigma_pct"] < 5, record["engine_needed"]) == (True, 0)


def test_that_has_a_budget_which_a_refresh_renews(cells):
    car = stop_start_car(cells, "loads.full_charge_s = 600\ncharging.refresh_period_s = 3600")
    needed = [car.hold(400, 14.3, 30, 0.4, **CRUISING)["engine_needed"] for _ in range(12)]
    assert needed == [1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0]
