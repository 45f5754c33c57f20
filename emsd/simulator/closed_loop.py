"""The core against the plant, faster than real time and with no wires between them."""

from array import array
from math import inf
from typing import Any

from emsd._core import Mode, Pace, SensorMode
from emsd.analysis.summary import WatchedCore
from emsd.analysis.trace import WriteRow
from emsd.buses.binding import core_source
from emsd.schema.fields import FIELDS, Record, rounded, to_record
from emsd.schema.inputs import INPUTS
from emsd.simulator.rig import (
    BODY_PERIOD_S,
    EARLY_S,
    ENGINE_PERIOD_S,
    PEDAL_PERIOD_S,
    SLOW_PERIOD_S,
    TRUTH_COLUMNS,
    Rig,
)
from emsd.simulator.scenarios import CRANK, IGNITION_ON, Phase, Scenario
from emsd.simulator.score import PhaseErrors, score
from emsd.simulator.sheet import sheet
from emsd.vehicle import Vehicle

COLUMNS = (*FIELDS, *TRUTH_COLUMNS)
ROW_PERIOD_S = 0.1
LONG_PHASE_ROW_PERIOD_S = 10.0
LONG_PHASE_S = 1000.0
LONGEST_PLANT_STEP_S = 30.0  # in stand-by; the core itself steps each second otherwise


def _sensor_period_s(vehicle: Vehicle) -> float:
    if vehicle.lin:
        return min(slot.duration_s for slot in vehicle.lin.plan.tables[SensorMode.ENGINE_ON])
    return BODY_PERIOD_S


class ClosedLoop:
    def __init__(
        self, vehicle: Vehicle, scenario: Scenario, write_row: WriteRow | None = None
    ) -> None:
        self.rig = Rig(vehicle.settings, scenario)
        self.core = vehicle.new_core()
        self.errors: list[PhaseErrors] = []
        self._watched = WatchedCore(self.core)
        self._true_cranks: list[Record] = []
        self._results: dict[str, Any] = {}
        self._write_row: WriteRow | None = None
        self._slots = {
            name: self.core.add_source(
                core_source(INPUTS[name], Pace.POLLED if mapping.lin else Pace.BROADCAST)
            )
            for name, mapping in vehicle.settings.mapped_inputs.items()
        }
        self._sensor_period_s = _sensor_period_s(vehicle)
        self._request_period_s = vehicle.settings.can.request.period_s
        self._sensor_s = self._thermal_s = self._request_s = self._row_s = -inf
        self._engine_s = self._pedal_s = self._body_s = self._slow_s = -inf
        self.run(scenario.prelude)
        self._watched = WatchedCore(self.core)
        self.errors, self._true_cranks, self._write_row = [], [], write_row

    def run(self, phases: tuple[Phase, ...]) -> "ClosedLoop":
        for phase in phases:
            self._run_phase(phase)
        return self

    def summary(self) -> dict[str, Any]:
        summary = self._watched.summary()
        for crank, truth in zip(summary["cranks"], self._true_cranks, strict=False):
            crank |= truth
        return summary

    def scores(self) -> dict[str, Any]:
        return score(self.errors) | self._results

    def _run_phase(self, phase: Phase) -> None:
        core, rig, plant = self.core, self.rig, self.rig.plant
        if phase.power_mode == CRANK:
            self._note_crank()
        rig.enter(phase)
        phase = rig.phase
        self._body_s = self._row_s = -inf  # the daemon steps as soon as it hears of a new mode
        measured_v, true_v = array("d"), array("d")
        start_s = plant.time_s
        while not rig.phase_is_over():
            self._step(plant.time_s)
            mode = core.mode
            # From fuel economy on, the voltage is meant to differ from the target.
            if phase.scored and mode < Mode.FUEL_ECONOMY and plant.generator_turning:
                measured_v.append(core.voltage_v - core.target_v)
                true_v.append(plant.voltage_v - core.target_v)
            left_s = min(max(core.period_s, phase.step_s), rig.phase_end_s - plant.time_s)
            while left_s > LONGEST_PLANT_STEP_S:
                rig.step(LONGEST_PLANT_STEP_S)
                left_s -= LONGEST_PLANT_STEP_S
            rig.step(left_s, mode == Mode.RECUPERATION)
        if measured_v:
            self.errors.append(PhaseErrors(measured_v, true_v, max(core.period_s, phase.step_s)))
        if phase.scored and phase.until_soc_pct:
            self._results["recharge_s"] = (
                round(plant.time_s - start_s) if rig.soc_reached() else None
            )
        if rig.drive:
            chassis, change_pct = rig.chassis, plant.soc_pct - rig.entry_soc_pct
            self._results |= sheet(rig.drive.ledger, change_pct, chassis.cells, chassis.capacity_ah)

    def _note_crank(self) -> None:
        plant = self.rig.plant
        self._true_cranks.append(
            {
                "temp_c": plant.sensed_c(),
                "predicted_min_v": rounded(self.core.outputs()["next_crank_min_v"], 3),
                "true_min_v": round(plant.trial_crank_min_v(), 3),
                "true_resistance_mohm": round(1000 * plant.resistance_ohm, 3),
            }
        )

    def _step(self, time_s: float) -> None:
        core, due_s = self.core, time_s + EARLY_S
        self._sample(time_s, due_s)
        self._watched.step(time_s)
        if due_s >= self._request_s:
            self._request_s = time_s + self._request_period_s
            self.rig.request(core.request_v)
        if self._write_row and (due_s >= self._row_s or core.sensor_mode == SensorMode.STANDBY):
            phase = self.rig.phase
            usual_s = LONG_PHASE_ROW_PERIOD_S if phase.duration_s > LONG_PHASE_S else ROW_PERIOD_S
            self._row_s = time_s + (phase.row_s or usual_s)
            self._write_row({**to_record(core.outputs()), **self.rig.truth()})

    def _sample(self, time_s: float, due_s: float) -> None:
        rig, plant, drive = self.rig, self.rig.plant, self.rig.drive
        ignition_on = rig.phase.power_mode >= IGNITION_ON
        if due_s >= self._sensor_s and not rig.has("sensor-silent"):
            self._sensor_s = time_s + self._sensor_period_s
            fine = not ignition_on and abs(plant.current_a) < 29
            self._post("battery_voltage", rig.sensor.voltage_v(fine), time_s)
            self._post("battery_current", rig.sensor.current_a(fine), time_s)
            if due_s >= self._thermal_s:
                self._thermal_s = time_s + SLOW_PERIOD_S
                self._post("battery_temperature", rig.sensor.temp_c(), time_s)
        if rig.has("can-silent"):
            return
        if due_s >= self._engine_s and ignition_on:
            self._engine_s = time_s + ENGINE_PERIOD_S
            self._post("engine_speed", plant.engine_rpm, time_s)
            if drive:
                self._post("engine_torque", round(drive.torque_pct), time_s)
        if due_s >= self._pedal_s and drive:
            self._pedal_s = time_s + PEDAL_PERIOD_S
            self._post("accelerator_pedal", 0.4 * round(drive.pedal_pct / 0.4), time_s)
        if due_s >= self._body_s:
            self._body_s = time_s + BODY_PERIOD_S
            self._sample_body(ignition_on, time_s)
        if due_s >= self._slow_s:
            self._slow_s = time_s + SLOW_PERIOD_S
            if ignition_on:
                self._post("supply_voltage", rig.supply_v(), time_s)
                self._post("generator_charging", plant.generator_turning, time_s)
                rig.obey(*self.core.load_requests)

    def _sample_body(self, ignition_on: bool, time_s: float) -> None:
        rig, drive = self.rig, self.rig.drive
        self._post("power_mode", rig.power_mode, time_s)
        if ignition_on:
            self._post("vehicle_speed", rig.speed_kmh, time_s)
            self._post("headlamp_switch", 0, time_s)
            self._post("wiper_switch", 0, time_s)
        if drive:
            self._post("brake_switch", drive.brake, time_s)
            self._post("clutch_switch", drive.clutch, time_s)
            self._post("fuel_rate", 0.05 * round(drive.fuel_l_per_h / 0.05), time_s)

    def _post(self, name: str, value: float, time_s: float) -> None:
        if name in self._slots:
            self.core.post(self._slots[name], value, time_s)
