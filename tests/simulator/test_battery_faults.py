"""Batteries that fail or are not what the config says, and other sources. All in closed loop."""

from dataclasses import replace

import pytest
from pytest import approx

from emsd.tools.simulator._plant import ACCESSORY, IGNITION_ON, KEY_OUT
from emsd.tools.simulator.phases import HOUR_S, Phase, parked
from tests.simulator.field import Run, both_voltages, economy

pytestmark = pytest.mark.slow

FILLED_S = 15 * HOUR_S
START_ALARMS = {"start_at_risk", "start_at_risk_soon", "under_voltage"}
LIGHT = {"running_load_a": 25}
MIDPOINT = 'inputs.midpoint_voltage = { can = "VEP1.BatteryPotential" }'


def own_curve(profile):
    blocks = 1 if profile == "car-12v" else 2
    return f"battery.ocv_table = [[0, {11.73 * blocks}], [100, {12.75 * blocks}]]\n"


def drawing(until_soc_pct):
    return Phase("", 40 * HOUR_S, ACCESSORY, 20, until_soc_pct=until_soc_pct, row_s=60)


@both_voltages
@pytest.mark.parametrize("fault", ["terminal-open", "terminal-loose"])
def test_a_bad_terminal_is_reported_within_30_s_and_never_treated_as_full(profile, fault):
    run = Run(profile, (fault, 120), soc_pct=55, battery={"acceptance_factor": 2})
    run.start().run(1800, step_s=0.05, row_s=1)
    assert 120 < run.first_s("battery_disconnected") < 150
    assert run.faults_seen == {"battery_disconnected"}
    volts = run.column("true_voltage_v", 170)
    assert min(volts) > 2.3 * run.cells
    assert max(volts) - min(volts) < 0.04 * run.cells
    assert set(run.column("engine_needed", 150)) == {1}
    assert (run.last["since_full_s"], run.last["faults"]) == (None, ["battery_disconnected"])


@both_voltages
@pytest.mark.parametrize("fault", ["terminal-open", "terminal-loose"])
def test_a_terminal_that_fails_in_fuel_economy_brings_a_charging_voltage(profile, fault):
    run = Run(profile, (fault, FILLED_S + 60), toml=economy(profile), powertrain=LIGHT)
    run.fill().start().cruise(400)
    assert run.first_s("battery_disconnected") < FILLED_S + 90
    assert min(run.column("true_voltage_v", FILLED_S + 100)) > 2.25 * run.cells
    assert (run.last["engine_needed"], run.last["faults"]) == (1, ["battery_disconnected"])


@both_voltages
def test_a_terminal_that_is_tightened_again_clears(profile):
    run = Run(profile, ("terminal-loose", 60, 200), soc_pct=55, battery={"acceptance_factor": 2})
    assert run.start().run(400).faults_seen == {"battery_disconnected"}
    assert run.last["faults"] == []


@pytest.mark.parametrize(
    ("profile", "gateway"), [("car-12v", "on"), ("car-12v", "off"), ("bus-24v", "on")]
)
def test_a_cell_that_shorts_overnight_is_reported_and_not_boosted(profile, gateway):
    run = Run(profile, ("cell-shorted", FILLED_S + HOUR_S)).fill()
    run.park(6 * HOUR_S) if gateway == "on" else run.switch_off(parked(6 * HOUR_S))
    start_s = run.start().run(2 * HOUR_S, step_s=0.1, row_s=10).since(21 * HOUR_S)[0]["time_s"]
    assert run.first_s("battery_failed") < start_s + 30
    volts = run.column("true_voltage_v", start_s + 60)
    assert 1.98 * run.cells < min(volts) < max(volts) < 2.2 * run.cells
    assert run.observer.hottest_c < 35
    run.switch_off(parked(10 * HOUR_S)).start().run(60)
    assert "battery_failed" in run.last["faults"]
    assert run.last["true_voltage_v"] < 2.2 * run.cells


@pytest.mark.parametrize("gateway", ["on", "off"])
def test_a_cell_that_shorts_on_a_short_trip_is_not_boosted_on_the_next(gateway):
    """When the engine stops, the voltage falls as it would behind a loose terminal."""
    run = Run("car-12v", ("cell-shorted", FILLED_S + 300)).fill()
    run.start().run(1200, step_s=0.1, row_s=10).through(Phase("", 30, IGNITION_ON, 2, row_s=1))
    run.park(12 * HOUR_S) if gateway == "on" else run.switch_off(parked(12 * HOUR_S))
    run.start().run(120, step_s=0.1)
    assert "battery_failed" in run.last["faults"]
    assert run.last["true_voltage_v"] < 2.2 * run.cells


@both_voltages
@pytest.mark.parametrize("gateway", ["on", "off"])
def test_a_failed_start_on_an_empty_battery_does_not_condemn_it(profile, gateway):
    run = Run(profile).fill()
    for _ in range(4):
        run.start().run(900, step_s=0.2, row_s=60).park(2 * HOUR_S)
    lamps = Phase("", 16 * HOUR_S, KEY_OUT, 18, row_s=60)
    run.through(lamps) if gateway == "on" else run.switch_off(lamps)
    for _ in range(3):
        run.start().park(600)
        assert not run.loop.summary()["cranks"][-1]["success"]
        assert run.last["battery_verdict"] == "charge"
        run.park(4 * HOUR_S)


def test_eleven_cells_are_distinguished_from_a_flat_twelve_when_a_charge_does_not_raise_them():
    run = Run("bus-24v", ("cell-shorted", FILLED_S + HOUR_S)).fill()
    for _ in range(3):
        run.switch_off(parked(20 * HOUR_S)).start().run(1800, step_s=0.1, row_s=10)
    assert "battery_failed" in run.last["faults"]
    assert run.observer.hottest_c < 35


@both_voltages
@pytest.mark.parametrize("gateway", ["on", "off"])
@pytest.mark.parametrize("soc_pct", [1, 12])
def test_a_battery_that_was_merely_drained_is_charged(profile, gateway, soc_pct):
    run = Run(profile, ("jump-leads", 60 * HOUR_S, 60 * HOUR_S + 300)).fill()
    night = (drawing(soc_pct), replace(parked(60 * HOUR_S), latest_end_s=60 * HOUR_S))
    run.through(*night) if gateway == "on" else run.switch_off(*night)
    run.park(120).start().run(HOUR_S, step_s=0.1, row_s=10)
    assert run.faults_seen <= START_ALARMS
    assert run.plant.soc_pct > soc_pct + 15


@both_voltages
def test_a_cell_that_shorts_on_a_drive_does_not_overcharge_the_battery(profile):
    run = Run(profile, ("cell-shorted", 600), temp_c=32, soc_pct=95, battery={"recombination": 1})
    run.start().run(8 * HOUR_S, step_s=0.2, row_s=30).park(3 * HOUR_S)
    assert "battery_failed" in run.last["faults"]
    assert run.observer.hottest_c < 55


@both_voltages
def test_a_runaway_on_a_drive_is_stopped(profile):
    run = Run(profile, ("thermal-runaway", 0), temp_c=33, soc_pct=98)
    run.start().run(8 * HOUR_S, step_s=0.2, row_s=30)
    assert run.last["faults"] == ["battery_failed"]
    assert run.observer.hottest_c < 55
    assert run.plant.soc_pct > 95


@both_voltages
def test_a_runaway_on_a_charger_is_reported_and_its_alarms_outlast_the_probes_range(profile):
    run = Run(profile, ("thermal-runaway", 0), ("charger", 0), temp_c=25, soc_pct=98)
    run.park(8 * HOUR_S)
    assert next(r for r in run.rows if "battery_failed" in r["faults"])["true_temp_c"] < 55
    assert run.last["temp_c"] is None
    assert {"battery_failed", "over_temperature"} <= {*run.last["faults"]}


@both_voltages
def test_a_cold_battery_that_warms_in_the_engine_bay_raises_no_fault(profile):
    battery = {"engine_bay_rise_k": 60, "thermal_lag_s": HOUR_S}
    run = Run(profile, temp_c=-15, soc_pct=50, battery=battery).start()
    assert run.run(5 * HOUR_S, step_s=0.25, row_s=30).faults_seen <= START_ALARMS
    assert run.plant.temp_c > 42


@both_voltages
def test_a_sulphated_battery_on_short_trips_is_never_discharged(profile):
    def fortnight(control):
        run = Run(
            profile, ("sulphated", 0), toml=economy(profile) + own_curve(profile), soc_pct=97,
            soh_pct=80, temp_c=5, control=control, powertrain=LIGHT,
        )  # fmt: skip
        for _ in range(28):
            run.park(12 * HOUR_S).start().cruise(540)
        return run

    run, uncontrolled = fortnight(True), fortnight(False)
    assert run.observer.intended_discharge_ah == 0
    assert all(crank["success"] for crank in run.loop.summary()["cranks"])
    assert run.plant.soc_pct > uncontrolled.plant.soc_pct - 1


@both_voltages
@pytest.mark.parametrize("soc_pct", [50, 97])
def test_a_lifepo4_drop_in_is_reported_and_neither_drained_nor_boosted(profile, soc_pct):
    run = Run(
        profile, ("lifepo4", 0), toml=economy(profile), soc_pct=soc_pct, temp_c=3, powertrain=LIGHT
    )
    for _ in range(3):
        run.park(60).start().cruise(2 * HOUR_S)
    assert run.last["faults"] == ["battery_mismatch"]
    assert run.observer.intended_discharge_ah == 0
    assert max(run.column("true_voltage_v", 120)) < 2.42 * run.cells
    assert run.last["soc_sigma_pct"] >= 20
    assert "battery_mismatch" in run.switch_off(parked(HOUR_S)).start().run(5).last["faults"]


@pytest.mark.parametrize(("weak_s", "faults"), [(0, ["battery_imbalance"]), (1e9, [])])
def test_a_weak_half_of_a_pair_shows_at_the_midpoint(weak_s, faults):
    run = Run(
        "bus-24v", ("block-weak", weak_s), toml=MIDPOINT, soc_pct=95,
        battery={"block_mismatch": 0.02},
    )  # fmt: skip
    assert run.start().run(3 * HOUR_S, step_s=0.25, row_s=30).faults_seen == {*faults}
    assert run.park(3 * HOUR_S).last["faults"] == faults


@both_voltages
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("sees_key_on", [True, False])
def test_a_battery_that_was_drained_during_an_outage_is_charged(profile, timed, sees_key_on):
    run = Run(profile, toml=economy(profile) + own_curve(profile), powertrain=LIGHT).fill()
    run.through(drawing(86)).park(HOUR_S)
    start_s = run.switch_off(drawing(27), parked(HOUR_S), timed=timed).plant.time_s
    if sees_key_on:
        run.start()
    run.cruise(1200)
    assert set(run.column("mode", start_s + 10)) <= {"normal", "startup", "recuperation"}
    assert run.plant.soc_pct > 33
    if sees_key_on or not timed:
        error_pct = abs(run.last["soc_pct"] - run.plant.soc_pct)
        assert run.last["soc_sigma_pct"] > min(error_pct / 2, 15)


@both_voltages
@pytest.mark.parametrize("timed", [True, False])
def test_fuel_economy_goes_on_after_an_outage_once_the_voltage_agrees(profile, timed):
    run = Run(profile, toml=economy(profile), powertrain=LIGHT).fill()
    run.switch_off(parked(8 * HOUR_S), timed=timed).start().cruise(60)
    assert run.last["mode_reason"] == "spare_charge"


@both_voltages
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("ambient_c", [-24, -31])
def test_a_frost_that_came_while_the_gateway_was_off_is_accepted(profile, timed, ambient_c):
    run = Run(profile, temp_c=19, soc_pct=95).start().run(60)
    run.switch_off(parked(20 * HOUR_S, ambient_c), timed=timed).start().run(30)
    assert run.last["temp_c"] == ambient_c + 3
    assert run.faults_seen <= START_ALARMS


@both_voltages
@pytest.mark.parametrize("source", ["charger", "solar", "jump-leads"])
@pytest.mark.parametrize("running", [False, True])
def test_a_source_on_the_posts_is_no_reversed_sensor(profile, source, running):
    on_s = 30 * HOUR_S
    run = Run(profile, (f"{source}-on-posts", on_s, on_s + HOUR_S), toml=own_curve(profile)).fill()
    run.through(drawing(93 if running else 60), replace(parked(on_s), latest_end_s=on_s - 60))
    if running:
        run.start().run(HOUR_S, load_a=15, step_s=0.1, row_s=10)
    else:
        run.through(Phase("", HOUR_S, ACCESSORY, 10, row_s=10), Phase("", 30, IGNITION_ON, 20))
        assert run.last["soc_pct"] is None or run.last["soc_sigma_pct"] > 6
    run.park(36 * HOUR_S).start().run(300, step_s=0.1)
    assert not run.faults_seen & {"current_reversed", "battery_failed", "battery_mismatch"}
    assert run.last["faults"] == []
    assert run.last["soc_sigma_pct"] < 6
    assert run.last["soc_pct"] == approx(run.plant.soc_pct, abs=6)


@both_voltages
def test_a_perfectly_steady_load_leaves_soc_trusted(profile):
    run = Run(profile, toml=economy(profile), powertrain=LIGHT, battery={"layer_f_per_ah": 3})
    run.fill().start().cruise(1200)
    assert "spare_charge" in run.column("mode_reason", FILLED_S)
    assert max(run.column("soc_sigma_pct", FILLED_S)) < 6


@both_voltages
@pytest.mark.parametrize("start_s", [0, 60])
def test_a_large_current_offset_is_reported_and_the_battery_charged(profile, start_s):
    run = Run(profile, ("current-offset", start_s, 300)).start().run(290)
    assert run.last["faults"] == ["current_implausible"]
    assert min(run.column("true_voltage_v", start_s + 60)) > 2.3 * run.cells
    assert run.run(60).last["faults"] == []
