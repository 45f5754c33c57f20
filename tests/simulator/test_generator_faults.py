"""Generators and ECUs that differ from the config, or fail. All in closed loop."""

from statistics import fmean

import pytest
from pytest import approx

from emsd.tools.simulator._plant import RUNNING
from emsd.tools.simulator.phases import HOUR_S, IDLE_RPM, Phase
from tests.simulator.field import Run, both_voltages, economy

FILLED_S = 15 * HOUR_S


@both_voltages
@pytest.mark.parametrize("cause", ["ecu-override", "jump-leads"])
@pytest.mark.parametrize("duration_s", [4, 15, 25])
def test_charging_resumes_within_5_s_of_a_voltage_held_over_the_target(profile, cause, duration_s):
    end_s = 30 + duration_s
    run = Run(profile, (cause, 30, end_s), temp_c=40, soc_pct=90).start()
    run.run(120, load_a=120 if run.cells == 12 else 80)
    assert min(run.column("true_current_a", end_s + 5)) > 0
    assert run.last["voltage_v"] == approx(run.last["target_v"], abs=0.02 * run.cells)
    assert run.faults_seen <= {"over_voltage"}


@both_voltages
@pytest.mark.parametrize("dead_time_s", [2, 3])
@pytest.mark.parametrize("load_a", [30, 100])
def test_a_slow_ecu_is_steady_within_a_minute_and_reported(profile, dead_time_s, load_a):
    run = Run(profile, machine={"dead_time_s": dead_time_s}).start().run(240, load_a)
    volts = run.column("true_voltage_v", 65)
    assert max(volts) - min(volts) < 0.04 * run.cells
    assert run.faults_seen - {"over_voltage"} == {"regulation_unstable"}
    assert "regulation_unstable" in run.last["faults"]


def test_a_slow_ecu_is_also_reported_and_steadied_under_a_current_limit():
    toml = "charging.max_current_a = 56"
    run = Run("bus-24v", toml=toml, soc_pct=40, machine={"dead_time_s": 2}).start().run(400)
    volts = run.column("true_voltage_v", 300)
    assert max(volts) - min(volts) < 0.04 * run.cells
    assert "regulation_unstable" in run.last["faults"]


@both_voltages
@pytest.mark.parametrize("ramp_s", [3, 10])
@pytest.mark.parametrize("period_s", [1.5, 4, 12])
@pytest.mark.parametrize("soc_pct", [60, 92])
def test_a_pulsing_load_on_a_ramp_raises_the_voltage_little(profile, ramp_s, period_s, soc_pct):
    def overshoot_v(control):
        pulses = {"pulse_a": 45, "pulse_period_s": period_s}
        run = Run(
            profile, soc_pct=soc_pct, control=control, machine={"ramp_s": ramp_s}, loads=pulses
        )
        rows = run.start().run(120).since(20)
        assert run.faults_seen == set()
        # The peak of each load dump is over within 0.2 s, and no control can prevent it.
        over_v = [row["voltage_v"] - row["target_v"] for row in rows]
        return max(0, *(min(over_v[at : at + 3]) for at in range(len(over_v) - 2))) / run.cells

    assert overshoot_v(True) - overshoot_v(False) <= 0.025


@both_voltages
@pytest.mark.parametrize("acceptance", [1, 6])
def test_an_ecu_that_leaves_a_flat_battery_2_v_short_is_reported(profile, acceptance):
    battery = {"acceptance_factor": acceptance}
    run = Run(profile, ("ecu-stuck-low", 0), soc_pct=35, battery=battery).start().run(300)
    assert run.first_s("generator_not_following") < 180
    assert "generator_not_following" in run.last["faults"]


@both_voltages
def test_a_flat_battery_that_takes_all_the_generator_has_is_no_fault(profile):
    run = Run(profile, soc_pct=35, battery={"acceptance_factor": 6}).start()
    run.run(600, load_a=240 if run.cells == 12 else 100)
    assert run.last["voltage_v"] < run.last["target_v"] - 0.1 * run.cells
    assert run.faults_seen <= {"start_at_risk", "start_at_risk_soon"}


@both_voltages
def test_frost_at_the_requests_upper_limit_is_no_fault(profile):
    toml = "generator.max_request_v = 29.4" if profile == "bus-24v" else ""
    run = Run(profile, toml=toml, temp_c=-20, soc_pct=95).start().run(300, load_a=90)
    assert run.last["voltage_v"] < run.last["target_v"] - 0.01 * run.cells
    assert run.faults_seen == set()


@both_voltages
def test_an_overload_at_idle_is_reported_as_an_overload(profile):
    run = Run(profile).start()
    run.run(120, load_a=270 if run.cells == 12 else 100, idle=True)
    assert run.faults_seen == {"generator_overloaded"}
    assert run.run(60, idle=True).last["faults"] == []


@pytest.mark.parametrize(("profile", "load_a"), [("car-12v", 20), ("bus-24v", 60)])
def test_solar_that_carries_the_loads_is_no_fault(profile, load_a):
    run = Run(
        profile, ("solar", FILLED_S), toml=economy(profile), powertrain={"running_load_a": load_a}
    )
    run.fill().start().cruise(900)
    assert min(run.column("true_current_a", FILLED_S + 60)) > -1
    assert run.faults_seen == set()


@both_voltages
@pytest.mark.parametrize("fault", ["belt-broken", "belt-slipping"])
def test_a_belt_that_fails_in_fuel_economy_is_noticed_within_5_min(profile, fault):
    toml = economy(profile) + "inputs.generator_charging = false"
    run = Run(profile, (fault, FILLED_S + 60), toml=toml, powertrain={"running_load_a": 25})
    run.fill().start().cruise(600)
    assert run.since(FILLED_S + 50)[0]["mode_reason"] == "spare_charge"
    assert run.first_s("generator_not_following") < FILLED_S + 60 + 300
    assert run.faults_seen == {"generator_not_following"}


@both_voltages
def test_an_open_diodes_ripple_is_published_and_warned_of(profile):
    healthy = {"machine": {"ripple_share": 0.01}, "sensor": {"noise_v": 0.01, "noise_a": 0.1}}
    run = Run(profile, ("diode-open", 100), **healthy).start().run(200, 50, step_s=0.005)
    voltage_v = fmean(run.column("true_voltage_v", 170))
    assert run.since(90)[0]["ripple_v"] < 0.015 * voltage_v
    assert run.last["ripple_v"] == approx(0.1 * voltage_v, rel=0.25)
    assert 100 < run.first_s("generator_ripple") < 160
    assert run.faults_seen == {"generator_ripple"}
    assert voltage_v == approx(run.last["target_v"], abs=0.02 * run.cells)


@both_voltages
@pytest.mark.parametrize("fault", ["belt-broken", "sensor-silent", "can-silent"])
@pytest.mark.parametrize("toml", ["", "generator.target_v = {}"], ids=["normal", "fixed"])
def test_the_heat_limit_holds_in_every_mode(profile, fault, toml):
    cells = 6 if profile == "car-12v" else 12
    toml = toml.format(2.35 * cells) + "\ninputs.supply_voltage = false"
    run = Run(profile, (fault, 30), toml=toml, temp_c=55, soc_pct=95).start().run(60, load_a=0)
    requests_v = [volts for volts in run.column("request_v", 20) if volts]
    assert max(requests_v) <= 2.18 * cells + 0.11


@both_voltages
@pytest.mark.parametrize("timed", [True, False])
def test_load_shedding_carries_on_over_a_restart(profile, timed):
    run = Run(profile, soc_pct=95).start()
    overload = Phase("", 1500, RUNNING, 330, IDLE_RPM, step_s=0.25, row_s=1)
    assert run.through(overload).last["load_shed"] == 3
    restart_s = run.switch_off(Phase("", 3, RUNNING, 330, IDLE_RPM), timed=timed).plant.time_s
    assert set(run.through(overload).column("load_shed", restart_s)) == {3}


@both_voltages
@pytest.mark.parametrize("offset_v_per_cell", [-0.08, 0.1])
def test_a_wrong_pwm_line_is_corrected(profile, offset_v_per_cell):
    cells = 6 if profile == "car-12v" else 12
    run = Run(profile, machine={"line_offset_v": offset_v_per_cell * cells}, soc_pct=90)
    rows = run.start().run(60, load_a=60).run(60).since(20)
    errors_v = [abs(row["voltage_v"] - row["target_v"]) for row in rows]
    assert sum(error_v > 0.015 * cells for error_v in errors_v) < 30
    assert run.faults_seen == set()


@pytest.mark.parametrize("deaf", [True, False])
def test_in_frost_a_generator_that_cannot_be_raised_over_its_default_is_reported(deaf):
    run = Run("bus-24v", *[("generator-deaf", 0)] * deaf, temp_c=-12, soc_pct=97)
    run.start().run(900, step_s=0.1, row_s=10)
    assert ("generator_not_following" in run.faults_seen) == deaf
