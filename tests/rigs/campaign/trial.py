"""One seed's vehicle, run with emsd from a fresh install and with no control."""

from dataclasses import dataclass, field
from math import inf, nan
from random import Random

from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import to_record
from emsd.tools.replay.trace import WriteRow
from emsd.tools.simulator._plant import CRANK, RUNNING
from emsd.tools.simulator.closed_loop import connect, restarted
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.rig import Rig
from emsd.tools.simulator.scenarios import Scenario
from tests.rigs.campaign.duties import Duty, random_duty
from tests.rigs.campaign.failures import everyday_events, random_failure
from tests.rigs.campaign.vehicles import RandomVehicle, random_vehicle, weighted
from tests.rigs.harness import TICK_S

# How the gateway spends the time with the key out.
GATEWAY_WEIGHTS = {"on": 6, "off, with a clock": 2, "off, with no clock": 2}
HOT_C = 55


@dataclass(frozen=True)
class Trial:
    seed: int
    vehicle: RandomVehicle
    duty: Duty
    gateway: str
    failure: InjectedFault | None
    scenario: Scenario


@dataclass
class Outcome:
    failed_start_s: float = inf  # the run ends there
    hottest_c: float = nan
    hot_s: float = inf  # when the stop began in which, or after which, it first passed HOT_C
    lowest_soc_pct: float = nan
    current_at_break_a: float = nan
    generator_turned_at_break: bool = False
    unintended_discharge_s: float = 0
    unintended_discharge_end_s: float = nan
    raised_s: dict[str, list[float]] = field(default_factory=dict)
    unfounded_s: dict[str, float] = field(default_factory=dict)  # the plant was not in that state


def random_trial(seed: int, days: int) -> Trial:
    random = Random(seed)
    vehicle = random_vehicle(random)
    gateway = weighted(random, GATEWAY_WEIGHTS)
    duty = random_duty(Random(random.random()), vehicle.chassis.cells, days)
    failure = random_failure(random, vehicle, duty)
    scenario = Scenario(
        f"seed {seed}",
        duty.trips[0].before,
        vehicle.soc_pct,
        vehicle.soh_pct,
        temp_c=duty.mean_temp_c,
        injected_faults=(*everyday_events(random, duty), *filter(None, [failure])),
        chassis=vehicle.chassis,
    )
    return Trial(seed, vehicle, duty, gateway, failure, scenario)


class UncontrolledRun:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._rig = Rig(trial.vehicle.configured.settings, trial.scenario)
        self._outcome = Outcome()

    def run(self) -> Outcome:
        outcome, plant, observer = self._outcome, self._rig.plant, self._rig.observer
        for trip in self._trial.duty.trips:
            from_s = plant.time_s
            self._park(trip.before)
            started = all(map(self._starts_in, trip.phases))
            if observer.hottest_c > HOT_C:
                outcome.hot_s = min(outcome.hot_s, from_s)
            if not started:
                outcome.failed_start_s = plant.time_s
                break
        outcome.hottest_c, outcome.lowest_soc_pct = observer.hottest_c, observer.lowest_soc_pct
        outcome.current_at_break_a = observer.current_at_break_a
        outcome.generator_turned_at_break = observer.generator_turned_at_break
        outcome.unintended_discharge_s = observer.longest_unintended_discharge_s
        outcome.unintended_discharge_end_s = observer.longest_unintended_discharge_end_s
        return outcome

    def _starts_in(self, phase: Phase) -> bool:
        """False if a key start fails, or the engine stalls on the way."""
        self._rig.enter(phase)
        self._run_phase(phase)
        return not (self._rig.stalled() or (self._rig.plant.cranking and phase.power_mode == CRANK))

    def _park(self, phases: tuple[Phase, ...]) -> None:
        for phase in phases:
            self._rig.enter(phase)
            self._rig.run_uncontrolled(30)

    def _run_phase(self, phase: Phase) -> None:
        # With another step, a quickly pulsing load would not be the same load in both runs.
        self._rig.run_uncontrolled(phase.step_s or TICK_S)


class ControlledRun(UncontrolledRun):
    def __init__(self, trial: Trial, write_row: WriteRow | None = None) -> None:
        super().__init__(trial)
        self._write_row = write_row
        self._active: list[str] = []
        self._core = trial.vehicle.configured.new_core()
        self._loop = connect(trial.vehicle.configured, self._rig, self._core, self._note_faults)

    def _park(self, phases: tuple[Phase, ...]) -> None:
        if self._trial.gateway == "on":
            for phase in phases:
                self._starts_in(phase)
            return
        plant, configured = self._rig.plant, self._trial.vehicle.configured
        from_s = plant.time_s
        super()._park(phases)
        outage_s = plant.time_s - from_s if self._trial.gateway == "off, with a clock" else nan
        self._core = restarted(configured, self._core, outage_s)
        self._loop = connect(configured, self._rig, self._core, self._note_faults)

    def _run_phase(self, phase: Phase) -> None:
        self._loop.run_phase(
            self._core.step, phase.step_s, report=self._write_row and self._report,
            report_period_s=1 if phase.power_mode >= RUNNING else 10,
        )  # fmt: skip

    def _report(self) -> None:
        assert self._write_row
        self._write_row({**to_record(self._core.outputs()), **self._rig.truth()})

    def _note_faults(self) -> None:
        before, self._active = self._active, active_faults(self._core.faults)
        time_s = self._rig.plant.time_s
        for fault in set(self._active) - set(before):
            self._outcome.raised_s.setdefault(fault, []).append(time_s)
            if not self._is_true(fault):
                self._outcome.unfounded_s.setdefault(fault, time_s)

    def _is_true(self, fault: str) -> bool:
        """A sound vehicle can be hot, flat or overloaded. The margins allow for its sensors."""
        plant, cells = self._rig.plant, self._rig.chassis.cells
        match fault:
            case "start_at_risk":
                lowest_v = min(plant.trial_crank_min_v(), self._rig.observer.crank_min_v)
                return plant.usable_pct < 50 or lowest_v < 1.35 * cells
            case "start_at_risk_soon":  # half an hour of an auto-stop's load would bring that
                chassis = self._rig.chassis
                capacity_ah = chassis.capacity_ah * self._trial.vehicle.soh_pct / 100
                used_pct = 50 * chassis.powertrain.stopped_load_a / capacity_ah
                return self._is_true("start_at_risk") or (
                    chassis.powertrain.stop_start and plant.usable_pct - used_pct < 50
                )
            case "under_voltage":
                return plant.voltage_v < 1.93 * cells
            case "over_voltage":
                return self._rig.faults.is_active("ecu-override") or plant.source_a > 0
            case "over_temperature":
                return plant.temp_c > 51
            case "generator_overloaded":
                return plant.time_s - self._rig.observer.overloaded_time_s < 30
        return False
