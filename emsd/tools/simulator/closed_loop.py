"""The core against the plant, faster than real time and with no bus between them."""

from collections import Counter
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

from emsd._core import Core, Pace, SensorMode
from emsd.common.buses.binding import core_source
from emsd.common.schema.fields import FIELDS, Record, rounded, to_record
from emsd.common.schema.inputs import INPUTS
from emsd.common.vehicle import Vehicle
from emsd.controller import Strategy, checked_target_v
from emsd.tools.replay.trace import ROW_PERIOD_S, OfflineRun, WriteRow
from emsd.tools.simulator._plant import (
    BODY_PERIOD_S,
    CRANK,
    HISTOGRAM_BIN_V,
    Loop,
    PhaseErrors,
    Sampler,
)
from emsd.tools.simulator.drive_summary import life_years, summarise_drive, wear_g_per_ah
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.rig import TRUTH_COLUMNS, Rig
from emsd.tools.simulator.scenarios import Scenario

COLUMNS = (*FIELDS, *TRUTH_COLUMNS)
LONG_PHASE_ROW_PERIOD_S = 10.0
LONG_PHASE_S = 1000.0
STRATEGY_PERIOD_S = 0.1


def _sensor_period_s(vehicle: Vehicle) -> float:
    mapping = vehicle.settings.mapped_inputs.get("battery_voltage")
    lin = vehicle.lin.get(mapping.bus_name if mapping and mapping.lin else "lin")
    table = lin.plan.tables[SensorMode.ENGINE_ON] if lin else []
    return min((slot.duration_s for slot in table), default=BODY_PERIOD_S)


def connect(
    vehicle: Vehicle, rig: Rig, core: Core, on_fault_change: Callable[[], None] | None = None
) -> Loop:
    """The core gets the rig's samples of each input that the config maps."""
    slots = {
        name: core.add_source(
            core_source(INPUTS[name], Pace.POLLED if mapping.lin else Pace.BROADCAST)
        )
        for name, mapping in vehicle.settings.mapped_inputs.items()
    }
    sampler = Sampler(rig, core, slots, _sensor_period_s(vehicle))
    request = vehicle.output or vehicle.settings.can.request
    return Loop(sampler, request.period_s, on_fault_change)


def restarted(vehicle: Vehicle, core: Core, outage_s: float) -> Core:
    """A new core with only what the old one stores. NaN is an outage of unknown length."""
    new_core = vehicle.new_core()
    new_core.restore(core.stored(), True)
    new_core.pass_outage(outage_s)
    return new_core


def _worst_settling_s(phases: Sequence[PhaseErrors]) -> float | None:
    """From when the error stays within a step. None if that is not in each phase's first half."""
    if any(phase.unsettled_steps > phase.steps / 2 for phase in phases):
        return None
    return round(max(phase.unsettled_steps * phase.period_s for phase in phases), 3)


def _score(phases: Sequence[PhaseErrors]) -> dict[str, Any]:
    """How well the voltage was held at its target."""
    if not phases:
        return {}
    histogram = sum((Counter(phase.histogram) for phase in phases), Counter[int]())
    measured_steps, steps = histogram.total(), sum(phase.steps for phase in phases)
    measured_sum_v = sum(phase.measured_sum_v for phase in phases)
    return {
        "mean_error_v": rounded(measured_sum_v / measured_steps, 3) if measured_steps else None,
        "true_mean_error_v": rounded(sum(phase.true_sum_v for phase in phases) / steps, 3),
        "worst_settling_s": _worst_settling_s(phases),
        "error_histogram_pct": {
            f"{index * HISTOGRAM_BIN_V:+.1f}": round(100 * count / measured_steps, 3)
            for index, count in sorted(histogram.items())
        },
    }


class ClosedLoop:
    def __init__(
        self,
        vehicle: Vehicle,
        scenario: Scenario,
        write_row: WriteRow | None = None,
        *,
        raw_rows: bool = False,
        strategy: Strategy | None = None,
    ) -> None:
        """Raw rows are far cheaper: the core's numbers as they are, with NaN for unknown."""
        self.rig = Rig(vehicle.settings, scenario)
        self.core = vehicle.new_core()
        self._vehicle = vehicle
        self.errors: list[PhaseErrors] = []
        self._true_cranks: list[Record] = []
        self._results: dict[str, Any] = {}
        self._loop = connect(vehicle, self.rig, self.core)
        for phase in scenario.prelude:
            self.rig.enter(phase)
            self._loop.run_phase(self.core.step, phase.step_s)
        self._offline_run = OfflineRun(self.core)
        self._wear_before = self.rig.wear.used
        self._write_row, self._raw_rows = write_row, raw_rows
        self._strategy, self._strategy_due_s = strategy, -inf

    def run(self, phases: tuple[Phase, ...]) -> "ClosedLoop":
        for phase in phases:
            self._run_phase(phase)
        return self

    def restart(self, outage_s: float) -> None:
        self.core = restarted(self._vehicle, self.core, outage_s)
        self._loop = connect(self._vehicle, self.rig, self.core)
        self._offline_run.follow(self.core)

    def summary(self) -> dict[str, Any]:
        summary = self._offline_run.summary()
        for crank, truth in zip(summary["cranks"], self._true_cranks, strict=False):
            crank |= truth
        return summary

    def scores(self) -> dict[str, Any]:
        used, before = self.rig.wear.used, self._wear_before
        wear_ppm = {cause: round(1e6 * (used[cause] - before[cause]), 3) for cause in used}
        return _score(self.errors) | {"battery_wear_ppm": wear_ppm} | self._results

    def _run_phase(self, phase: Phase) -> None:
        rig, plant = self.rig, self.rig.plant
        if phase.power_mode == CRANK:
            self._record_true_crank()
        rig.enter(phase)
        phase = rig.phase
        start_s, wear, parked_wear = plant.time_s, rig.wear.used, rig.wear.parked_per_s(plant)
        usual_row_s = LONG_PHASE_ROW_PERIOD_S if phase.duration_s > LONG_PHASE_S else ROW_PERIOD_S
        errors = self._loop.run_phase(
            self._step_with_strategy if self._strategy else self._offline_run.step,
            phase.step_s,
            scored=phase.scored,
            report=self._report if self._write_row else None,
            report_period_s=phase.row_s or usual_row_s,
        )
        if errors.steps:
            self.errors.append(errors)
        if phase.scored and phase.until_soc_pct:
            self._results["recharge_s"] = (
                round(plant.time_s - start_s) if rig.soc_reached() else None
            )
        if rig.drive:
            change_pct = plant.soc_pct - rig.entry_soc_pct
            trip_wear = sum(rig.wear.used.values()) - sum(wear.values())
            totals = rig.drive.totals
            totals["battery_life_years"] = life_years(
                trip_wear, plant.time_s - start_s, parked_wear
            )
            totals["priced_wear_g"] = totals["battery_out_ah"] * wear_g_per_ah(
                self._vehicle.settings
            )
            self._results |= summarise_drive(totals, change_pct, rig.chassis)

    def _step_with_strategy(self, time_s: float) -> None:
        assert self._strategy
        self._offline_run.step(time_s)
        if time_s >= self._strategy_due_s:
            self._strategy_due_s = time_s + STRATEGY_PERIOD_S
            self.core.propose(checked_target_v(self._strategy(to_record(self.core.outputs()))))

    def _record_true_crank(self) -> None:
        plant = self.rig.plant
        self._true_cranks.append(
            {
                "temp_c": self.rig.sensor.temp_c(),
                "predicted_min_v": rounded(self.core.outputs()["next_crank_min_v"], 3),
                "true_min_v": round(plant.trial_crank_min_v(), 3),
                "true_resistance_mohm": round(1000 * plant.resistance_ohm, 3),
            }
        )

    def _report(self) -> None:
        assert self._write_row
        outputs = self.core.outputs()
        self._write_row({**(outputs if self._raw_rows else to_record(outputs)), **self.rig.truth()})
