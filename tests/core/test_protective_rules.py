"""Rules that protect the battery or the next start. `make mutants` checks that these hold them.

Expected values: arithmetic on the documented defaults. Voltages are given per 12 V.
"""

from math import inf, nan

import pytest
from pytest import approx

from emsd.common.config.core_params import core_table
from tests.rigs.harness import Bench, vehicle
from tests.rigs.plants import CRUISING, OVERRUN

HOUR_S = 3600
PLAIN = "economy.enabled = false\nrecuperation.enabled = false\n"
DEFAULT_REQUEST_V = 13.8125
PWM_STEP_V = 4.5 / 48
FLOAT_DROP_V = 6 * 0.11
LOWEST_FLOAT_V = 6 * 2.18
RECUPERATION_BOOST_V = 6 * 0.05


def curve_v(temp_c):
    return 14.3 - 0.03 * (temp_c - 25)


class Vehicle(Bench):
    """car-12v with 6 or 12 cells, after a rest that gives it a trusted SOC."""

    def __init__(self, cells, soc_pct, toml="", temp_c=25):
        self.scale = scale = cells / 6
        self.toml = f"""{toml}
            battery.cells = {cells}
            battery.ocv_table = [[0, {11.8 * scale}], [100, {12.8 * scale}]]
            generator.pwm_points = [[10, {11 * scale}], [90, {15.5 * scale}]]
            generator.min_request_v = {11.75 * scale}
            generator.max_request_v = {15.5 * scale}
            generator.default_request_v = {DEFAULT_REQUEST_V * scale}
            charging.boost_v = {0.24 * scale}
        """
        super().__init__("car-12v", self.toml)
        self.temp_c, self.ocv_v = temp_c, 11.8 + soc_pct / 100
        self.run(2 * HOUR_S, {"power_mode": 0}, dt_s=60)

    def run(self, duration_s, driving=CRUISING, dt_s=0.1, volts=None, **changes):
        """Unless `volts` is given, the battery stays at its OCV."""
        battery = {"voltage_v": (volts or self.ocv_v) * self.scale, "current_a": 0}
        samples = driving | battery | {"temp_c": self.temp_c} | changes
        known = {column: value for column, value in samples.items() if value is not None}
        return self.hold(duration_s, dt_s, **known)

    def charge(self, duration_s, current_a, driving=CRUISING, **changes):
        """The battery takes `current_a` at whatever target is set."""
        for _ in range(round(duration_s / 2)):
            volts = self.target_v
            record = self.run(2, driving, 0.4, volts, current_a=current_a, **changes)
        return record

    def change_temperature(self, temp_c):
        """In steps too small to look like a broken probe."""
        while self.temp_c != temp_c:
            self.temp_c = min(max(temp_c, self.temp_c - 5), self.temp_c + 5)
            self.charge(2, 1)

    def change_params(self, **sections):
        """As a reload does, but past the config's checks."""
        params = vehicle("car-12v", self.toml).core_params()
        for section, values in sections.items():
            params[section] |= values
        self.core.configure(params)

    @property
    def target_v(self):
        return self.core.target_v / self.scale

    @property
    def request_v(self):
        return self.core.request_v / self.scale


@pytest.fixture(params=[6, 12], ids=["12 V", "24 V"])
def cells(request):
    return request.param


def floating(cells):
    car = Vehicle(cells, 97, "economy.enabled = false")
    assert car.charge(600, 1)["charge_stage"] == "float"
    return car


def recuperation_target_v(car):
    car.charge(20, 1)
    assert car.charge(4, 1, OVERRUN)["mode"] == "recuperation"
    return car.target_v


def headlamps_target_v(car):
    assert car.charge(20, 1, headlamps=1)["mode"] == "headlamps"
    return car.target_v


@pytest.mark.parametrize(("temp_c", "share"), [(25, 1), (35, 1), (42.5, 0.5), (49, 1 / 15)])
def test_the_recuperation_boost_fades_with_heat(cells, temp_c, share):
    car = Vehicle(cells, 88, "economy.enabled = false")
    car.change_temperature(temp_c)
    assert recuperation_target_v(car) == approx(curve_v(temp_c) + share * RECUPERATION_BOOST_V)


def test_a_full_battery_gets_no_recuperation_boost(cells):
    assert recuperation_target_v(floating(cells)) == approx(curve_v(25) - FLOAT_DROP_V)


def test_a_hot_battery_gets_no_recuperation_boost(cells):
    # With the default limit of 55 °C, economy.max_temp_c has ended recuperation before.
    car = Vehicle(cells, 88, "economy.enabled = false\ncharging.hot_c = 40")
    car.change_temperature(41)
    assert recuperation_target_v(car) == approx(curve_v(41) - FLOAT_DROP_V)


def test_recuperation_keeps_to_charging_max_v(cells):
    car = Vehicle(cells, 88, f"economy.enabled = false\ncharging.max_v = {14.4 * cells / 6}")
    assert recuperation_target_v(car) == approx(14.4)


def test_recuperation_in_the_cold_keeps_to_the_top_of_the_curve(cells):
    car = Vehicle(cells, 88, "economy.enabled = false\neconomy.min_temp_c = -20")
    car.change_temperature(-5)
    assert recuperation_target_v(car) == approx(curve_v(-9))


def test_the_headlamps_do_not_raise_a_hot_batterys_voltage(cells):
    assert headlamps_target_v(Vehicle(cells, 88, PLAIN, temp_c=56)) == approx(LOWEST_FLOAT_V)


def test_the_headlamps_raise_a_warm_battery_only_to_the_curve(cells):
    car = floating(cells)
    car.change_temperature(45)
    assert headlamps_target_v(car) == approx(curve_v(45))


def test_the_headlamps_keep_to_charging_max_v(cells):
    car = floating(cells)
    car.change_params(charging={"max_v": 13.85 * car.scale})
    assert headlamps_target_v(car) == approx(13.85)


def test_a_battery_is_hot_from_55_degrees_until_it_is_under_52(cells):
    car = Vehicle(cells, 88, PLAIN, temp_c=54)
    for temp_c, hot in [(54.9, False), (55, True), (52.1, True), (51.9, False), (54.9, False)]:
        car.charge(20, 5, temp_c=temp_c)
        assert car.target_v == approx(LOWEST_FLOAT_V if hot else curve_v(temp_c)), temp_c


def test_the_boost_at_a_low_soc_needs_a_known_temperature(cells):
    car = Vehicle(cells, 60, PLAIN)
    car.charge(20, 20)
    assert car.target_v == approx(curve_v(25) + 0.24)
    car.charge(30, 20, temp_c=None)
    assert car.target_v == approx(curve_v(25))


def test_a_refresh_ends_though_the_battery_never_fills(cells):
    toml = "charging.refresh_period_s = 7000\ncharging.longest_absorption_s = 600\n"
    car = Vehicle(cells, 60, f"{PLAIN}{toml}charging.refresh_s = 60")
    assert car.charge(640, 10)["charge_stage"] == "refresh"
    assert car.charge(40, 10)["charge_stage"] == "bulk"


def test_float_ends_when_the_voltage_sags_for_30_s(cells):
    car = floating(cells)
    assert car.run(28, volts=12.4, current_a=None)["charge_stage"] == "float"
    assert car.run(4, volts=12.4, current_a=None)["charge_stage"] == "bulk"


def test_float_ends_when_the_battery_takes_a_large_current_for_5_min(cells):
    car = floating(cells)
    assert car.charge(290, 8)["charge_stage"] == "float"
    assert car.charge(20, 8)["charge_stage"] == "bulk"


@pytest.mark.parametrize("strategy", ["least-cost", "smart"])
def test_efficient_charge_keeps_to_the_current_limit(cells, strategy):
    toml = f'charging.max_current_a = 15\nmodes.strategy = "{strategy}"'
    record = Vehicle(cells, 58, toml).run(40, torque_pct=60)
    assert (record["mode"], record["target_a"]) == ("efficient_charge", 15)


@pytest.mark.parametrize(("soc_pct", "needed"), [(48, 1), (52, 0)])
def test_the_engine_is_needed_under_50_per_cent(cells, soc_pct, needed):
    record = Vehicle(cells, soc_pct, PLAIN).run(5)
    # Nothing else asks for it.
    assert (record["faults"], record["idle_boost"], record["load_shed"]) == ([], 0, 0)
    assert record["engine_needed"] == needed


def test_after_a_low_soc_only_plain_charging_is_allowed_until_55_per_cent(cells):
    car = Vehicle(cells, 48)
    socs_pct = []
    while (record := car.charge(4, 40))["mode_reason"] in ("after_crank", "low_soc"):
        socs_pct.append(record["soc_pct"])
        assert socs_pct[-1] < 56
    assert socs_pct[-1] == approx(55, abs=0.2)


def test_fuel_economy_gives_way_to_load_management(cells):
    car = Vehicle(cells, 78)
    # With the headlamps on, 20 A is a loss, though it is under economy.max_load_a.
    assert car.run(130, current_a=-20, headlamps=1)["idle_boost"] == 1
    assert car.run(10)["mode_reason"] == "high_load"


def test_the_gateway_may_power_down_once_a_start_is_at_risk(cells):
    toml = f"parking.min_v = {1.7 * cells}"  # so that the voltage is not the cause
    healthy, flat = (Vehicle(cells, soc_pct, toml).record() for soc_pct in (80, 5))
    assert (healthy["faults"], healthy["may_power_down"]) == ([], 0)
    assert ("start_at_risk" in flat["faults"], flat["may_power_down"]) == (True, 1)


def test_an_implausible_voltage_gives_way_to_the_ecus_after_half_a_second(cells):
    car = Vehicle(cells, 88, PLAIN)
    ecu = {"supply_voltage_v": 14.2 * car.scale, "current_a": 5, "dt_s": 0.01}
    assert car.run(2, volts=14.25, **ecu)["mode"] == "normal"
    assert car.run(0.45, volts=7, **ecu)["mode"] == "fallback"
    record = car.run(0.1, volts=7, **ecu)
    assert (record["voltage_v"], record["current_a"]) == (approx(14.2 * car.scale + 0.05), None)


def open_loop(cells, target_v, toml=""):
    """The regulator passes the target on to the limiter as it is."""
    fixed = f'regulator.tuning = "open-loop"\ngenerator.target_v = {target_v * cells / 6}\n'
    return Vehicle(cells, 88, fixed + toml)


@pytest.mark.parametrize("wanted_v", [nan, inf, -inf])
def test_the_limiter_replaces_what_is_not_finite_by_the_default_request(cells, wanted_v):
    car = open_loop(cells, 14.75, PLAIN)
    car.run(2, volts=14.5)
    assert car.request_v == approx(14.75)
    # A fixed target of NaN means "not set", so the charge curve has to be NaN as well.
    car.change_params(
        generator={"target_v": wanted_v, "charge_curve": core_table([[0, nan], [60, nan]])},
        charging={"max_v": nan},
    )
    car.run(2, volts=14.5)
    assert car.request_v == approx(DEFAULT_REQUEST_V)


def test_the_first_request_leaves_the_default_at_the_slew_rate(cells):
    car = open_loop(cells, 15.2, f"generator.slew_v_per_s = {cells / 6}")
    for elapsed_s in (0.1, 0.2, 0.3, 0.4, 0.5):
        car.run(0.1, volts=14.5)
        assert car.request_v == approx(DEFAULT_REQUEST_V + elapsed_s, abs=PWM_STEP_V / 2)


@pytest.mark.parametrize(("beyond_v", "limit_v"), [(17, 15.5), (10, 11.75)])
def test_the_request_leaves_a_limit_as_soon_as_less_is_wanted(cells, beyond_v, limit_v):
    car = open_loop(cells, 14, f"generator.slew_v_per_s = {cells / 6}")
    car.change_params(generator={"target_v": beyond_v * car.scale})
    car.run(5, volts=14.5, current_a=10)
    assert car.request_v == approx(limit_v)
    car.change_params()
    car.run(0.5, volts=14.5, current_a=10)
    assert abs(car.request_v - limit_v) == approx(0.5, abs=PWM_STEP_V / 2)


def test_a_current_limit_leaves_the_battery_at_a_full_ones_ocv(cells):
    car = Vehicle(cells, 78, f"{PLAIN}\ncharging.max_current_a = 5")
    assert car.charge(600, 14)["faults"] == []
    assert car.target_v == approx(6 * 2.13, abs=0.01)
