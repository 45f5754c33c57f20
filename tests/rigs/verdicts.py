"""Battery state on the campaign's vehicles: trust in SOC, the verdict and the start limit.

The plants' curves are up to 0.3 V and 40 % in slope from the chemistry's default. No failure is
injected.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count, islice
from math import inf, nan
from random import Random
from typing import Any

from emsd.common.config.chemistry import CHEMISTRIES
from emsd.common.schema.fields import to_record
from emsd.tools.simulator._plant import ACCESSORY, IGNITION_ON
from emsd.tools.simulator.chassis import ExternalSource, LoadModel
from emsd.tools.simulator.phases import BASE_LOAD_A, HOUR_S, Phase, parked
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.runs import changed
from tests.rigs.campaign.duties import Duty, random_duty
from tests.rigs.campaign.trial import ControlledRun, Trial, random_trial

WORN_SOH_PCT, SOUND_SOH_PCT = (50, 60), (90, 110)
VERDICT_DAYS, TRUST_DAYS = 10, 14
CURVE_V_PER_CELL, CURVE_SLOPE_SHARE = 0.05, 0.4
# EN 50342: 10 s at -18 °C, down to 1.25 V per cell. Labels are not exact.
RATING_C, RATING_S, RATING_V_PER_CELL, RATING_SCATTER = -18, 10, 1.25, 0.1
REPLACE, KEEP = ("replace_soon", "replace"), ("good", "charge")


@dataclass(frozen=True)
class Outcome:
    fields: dict[str, Any]  # at the last ignition-on
    true_soc_pct: float
    true_limit_c: float
    trusted_s: float
    within_2_sigma_share: float  # at the starts with a trusted SOC


def _threshold(passes: Callable[[float], bool], failing: float, passing: float) -> float:
    for _ in range(12):
        middle = (failing + passing) / 2
        failing, passing = (failing, middle) if passes(middle) else (middle, passing)
    return passing


def _rating_a(trial: Trial) -> float:
    """The standard's test, on this battery when it was new."""
    chassis = replace(trial.vehicle.chassis, loads=LoadModel(), source=ExternalSource())
    new = replace(
        trial.scenario, soc_pct=100, soh_pct=100, temp_c=RATING_C, chassis=chassis,
        injected_faults=(),
    )  # fmt: skip

    def holds(current_a: float) -> bool:
        rig = Rig(trial.vehicle.configured.settings, new)
        rig.enter(Phase("", RATING_S, ACCESSORY, 0, ambient_c=RATING_C))
        rig.plant.load_a = current_a
        rig.run_uncontrolled(0.1)
        return rig.plant.voltage_v > RATING_V_PER_CELL * chassis.cells

    return _threshold(holds, 5000, 0)


def varied_trial(seed: int, days: int, soh_pcts: tuple[float, float], rated: bool) -> Trial:
    trial, random = random_trial(seed, days), Random(f"battery {seed}")
    vehicle = trial.vehicle
    rested_v = CHEMISTRIES[vehicle.configured.settings.battery.chemistry].ocv_v_per_cell
    span_v = (rested_v(1) - rested_v(0)) * (1 + CURVE_SLOPE_SHARE * random.uniform(-1, 1))
    battery = replace(
        vehicle.chassis.battery,
        full_v_per_cell=rested_v(1) + CURVE_V_PER_CELL * random.uniform(-1, 1),
        ocv_v_per_k=span_v / 298.15,
    )
    chassis, soh_pct = replace(vehicle.chassis, battery=battery), random.uniform(*soh_pcts)
    trial = replace(
        trial,
        failure=None,
        vehicle=replace(vehicle, chassis=chassis, soh_pct=soh_pct),
        scenario=replace(trial.scenario, chassis=chassis, soh_pct=soh_pct, injected_faults=()),
    )
    if not rated:
        return trial
    rating_a = _rating_a(trial) * (1 + RATING_SCATTER * random.uniform(-1, 1))
    configured = changed(vehicle.configured, {"battery.cold_cranking_a": rating_a})
    return replace(trial, vehicle=replace(trial.vehicle, configured=configured))


class Run(ControlledRun):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self._trusted_s = inf
        self._within_2_sigma: list[bool] = []

    def _run_phase(self, phase: Phase) -> None:
        super()._run_phase(phase)
        fields, plant = self._core.outputs(), self._rig.plant
        trusted_pct = self._trial.vehicle.configured.settings.estimator.trusted_sigma_pct
        if phase.power_mode in (IGNITION_ON, ACCESSORY) and fields["soc_sigma_pct"] <= trusted_pct:
            self._trusted_s = min(self._trusted_s, plant.time_s)
            error_pct = abs(fields["soc_pct"] - plant.soc_pct)
            self._within_2_sigma.append(error_pct <= 2 * fields["soc_sigma_pct"])

    def outcome(self) -> Outcome:
        """After the last trip, or the failed start, and six hours' rest."""
        self.run()
        self._park((parked(6 * HOUR_S),))
        self._starts_in(Phase("", 3, IGNITION_ON, BASE_LOAD_A))
        plant, within = self._rig.plant, self._within_2_sigma
        min_v = 1.2 * self._rig.chassis.cells
        return Outcome(
            to_record(self._core.outputs()),
            plant.soc_pct,
            _threshold(lambda temp_c: plant.trial_crank_min_v(temp_c) >= min_v, -50, 50),
            self._trusted_s,
            sum(within) / len(within) if within else nan,
        )


def verdict_outcome(seed: int, soh_pcts: tuple[float, float], rated: bool) -> Outcome:
    return Run(varied_trial(seed, VERDICT_DAYS, soh_pcts, rated)).outcome()


def town_duty(seed: int) -> Duty:
    """With numbers of its own: the seed's first one has already chosen the profile."""
    return random_duty(Random(f"town {seed}"), 6, TRUST_DAYS, "town")


def town_outcome(seed: int) -> Outcome:
    trial = varied_trial(seed, TRUST_DAYS, SOUND_SOH_PCT, rated=False)
    duty = town_duty(seed)
    scenario = replace(trial.scenario, phases=duty.trips[0].before, temp_c=duty.mean_temp_c)
    return Run(replace(trial, duty=duty, scenario=scenario)).outcome()


def seeds(first: int, how_many: int, wanted: Callable[[Trial], bool]) -> list[int]:
    return list(islice((s for s in count(first) if wanted(random_trial(s, 1))), how_many))


def has_sensor(trial: Trial) -> bool:
    return trial.vehicle.has_input("battery_current")


def has_stop_start(trial: Trial) -> bool:
    return trial.vehicle.chassis.powertrain.stop_start
