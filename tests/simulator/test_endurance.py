"""Failures and long times, in closed loop with the simulated vehicle."""

from dataclasses import replace
from math import isfinite, pi, sin

import pytest

from emsd.common.storage.clock import stamp_now
from emsd.common.storage.format import decode, encode
from emsd.tools.simulator._plant import ACCESSORY
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.phases import HOUR_S, Phase, parked, trip
from emsd.tools.simulator.scenarios import SCENARIOS
from tests.rigs.harness import vehicle
from tests.support import emsd

pytestmark = pytest.mark.slow

SENSOR_FAULTS = {
    "sensor-silent": "battery_sensor_lost",
    "sensor-frozen": "voltage_frozen",
    "voltage-low": "voltages_disagree",
    "voltage-high": "voltages_disagree",
    "current-reversed": "current_reversed",
    "probe-open": "temperature_implausible",
    "can-silent": "engine_data_lost",
}


@pytest.mark.parametrize("profile", ["bus-24v", "car-12v"])
@pytest.mark.parametrize("injected", SENSOR_FAULTS)
def test_no_sensor_fault_leaves_the_battery_over_its_target_for_2_s(profile, injected):
    ignition, crank, idle, loaded, relieved = SCENARIOS["start"].phases
    idle, last = replace(idle, duration_s=99, latest_end_s=8), replace(loaded, duration_s=14)
    phases = (ignition, crank, idle, loaded, relieved, last)
    # Before the load comes, while the request rises, under the load, and as it goes.
    for start_s in (6.3, 8.2, 13.6, 17.9):
        scenario = replace(
            SCENARIOS["start"], injected_faults=(InjectedFault(injected, start_s, 99),)
        )
        rows = []
        loop = ClosedLoop(vehicle(profile), scenario, rows.append, raw_rows=True).run(phases)
        limit_v = rows[50]["target_v"] + 0.025 * loop.rig.chassis.cells
        over = [row["true_voltage_v"] > limit_v for row in rows if row["time_s"] > start_s]
        assert 0.1 * max(map(len, "".join(" x"[row] for row in over).split() or [""])) <= 2
        assert SENSOR_FAULTS[injected] in loop.summary()["faults_seen"]


def test_a_failure_that_is_misspelt_or_badly_timed_is_wrong_usage():
    assert "Did you mean probe-open?" in emsd("sim", "start", "--inject", "probe_open").stderr
    assert emsd("sim", "start", "--inject", "drain@5-2").status == 2


def test_a_year_ends_with_finite_bounded_estimates_that_can_be_stored():
    scenario = replace(SCENARIOS["seasons"], soh_pct=85)
    loop = ClosedLoop(vehicle("bus-24v"), scenario)
    errors_pct, stages, warned_min_v = [], set(), []
    for day in range(365):
        ignition, crank, _, driving = trip(3 * HOUR_S if day % 7 == 0 else 1500)
        ambient_c = 12 - 25 * sin(2 * pi * day / 365)
        loop.run((parked(20 * HOUR_S, ambient_c), Phase("accessory", 600, ACCESSORY, 20)))
        if loop.core.faults:
            warned_min_v.append(loop.rig.plant.trial_crank_min_v())
        loop.run(
            (
                replace(ignition, duration_s=0.5),
                crank,
                replace(driving, step_s=0.45, scored=False),
                parked(4 * HOUR_S - 600 - driving.duration_s),
            )
        )
        outputs = loop.core.outputs()
        errors_pct.append(outputs["soc_pct"] - loop.rig.plant.soc_pct)
        stages.add(outputs["charge_stage"])
        decode(encode(stamp_now(False), {}, {}, loop.core.stored()))
    summary = loop.summary()
    assert all(map(isfinite, errors_pct))
    assert max(map(abs, errors_pct[7:])) < 5.5
    assert summary["soh_pct"] is None  # shallow cycles on an unknown curve do not show it
    assert summary["crank_count"] == 365
    # In the deepest frost, a crank really does dip to 1.2 V per cell.
    assert set(summary["faults_seen"]) <= {"start_at_risk_soon", "start_at_risk"}
    assert max(warned_min_v, default=0) < 14.6
    assert summary["max"]["target_v"] <= 29.3
    assert len(stages) >= 3


def test_72_hours_parked_request_nothing_and_end_with_permission_to_power_down():
    rows = []
    loop = ClosedLoop(vehicle("car-12v"), SCENARIOS["seasons"], rows.append).run(trip(600))
    rows.clear()
    loop.run((parked(72 * HOUR_S),))
    assert {row["pwm_raw"] for row in rows} == {63}
    assert not loop.core.vehicle_awake
    # 48 Wh at the gateway's 1 W.
    since_s = next(row["time_s"] for row in rows if row["may_power_down"]) - rows[0]["time_s"]
    assert since_s == pytest.approx(48 * HOUR_S, abs=4096)
