"""The core against the plant, faster than real time and with no wires between them."""

from array import array
from dataclasses import replace
from math import inf
from typing import Any

from emsd._core import Core, Pace, SensorMode
from emsd.analysis.summary import summarise
from emsd.analysis.trace import WriteRow
from emsd.buses.binding import core_source
from emsd.schema.fields import FIELDS, to_record
from emsd.schema.inputs import INPUTS
from emsd.simulator.rig import BODY_PERIOD_S, SLOW_PERIOD_S, TRUTH_COLUMNS, Rig
from emsd.simulator.scenarios import IGNITION_ON, Phase, Scenario
from emsd.simulator.score import PhaseErrors, score
from emsd.vehicle import Vehicle

COLUMNS = (*FIELDS, *TRUTH_COLUMNS)
TUNINGS = ("open-loop", "bus-paper", "imc")
ROW_PERIOD_S = 0.1
LONGEST_PLANT_STEP_S = 1.0
EARLY_S = 1e-6  # times are sums of steps, and land a rounding error short of their marks


def simulate(vehicle: Vehicle, scenario: Scenario, write_row: WriteRow | None) -> dict[str, Any]:
    run = _Run(vehicle, scenario, write_row)
    result = {"simulated": True, **run.summary(), **run.rig.truth(), **score(run.errors)}
    if scenario.compare_tunings and vehicle.pwm:
        result["tunings"] = {
            tuning: score(_Run(_tuned(vehicle, tuning), scenario, None).errors)
            if tuning != vehicle.settings.regulator.tuning
            else score(run.errors)
            for tuning in TUNINGS
        }
    return result


def _tuned(vehicle: Vehicle, tuning: str) -> Vehicle:
    regulator = vehicle.settings.regulator.model_copy(update={"tuning": tuning})
    return replace(vehicle, settings=vehicle.settings.model_copy(update={"regulator": regulator}))


def _sensor_period_s(vehicle: Vehicle) -> float:
    if vehicle.lin:
        return min(slot.duration_s for slot in vehicle.lin.plan.tables[SensorMode.ENGINE_ON])
    return BODY_PERIOD_S


class _Run:
    def __init__(self, vehicle: Vehicle, scenario: Scenario, write_row: WriteRow | None) -> None:
        self.rig = Rig(vehicle.settings, scenario)
        self.errors: list[PhaseErrors] = []
        self._core: Core = vehicle.new_core()
        self._write_row = write_row
        self._slots = {
            name: self._core.add_source(
                core_source(INPUTS[name], Pace.POLLED if mapping.lin else Pace.BROADCAST)
            )
            for name, mapping in vehicle.settings.mapped_inputs.items()
        }
        self._sensor_period_s = _sensor_period_s(vehicle)
        self._request_period_s = vehicle.settings.can.request.period_s
        self._sensor_s = self._request_s = self._body_s = self._slow_s = self._row_s = -inf
        self._faults_seen = 0
        end_s = 0.0
        for phase in scenario.phases:
            end_s += phase.duration_s
            self._run_phase(phase, end_s)

    def summary(self) -> dict[str, Any]:
        return summarise(self._core, self._faults_seen)

    def _run_phase(self, phase: Phase, end_s: float) -> None:
        core, plant = self._core, self.rig.plant
        self.rig.enter(phase)
        self._body_s = -inf  # the daemon steps as soon as it hears of a new power mode
        errors = PhaseErrors(array("d"), array("d"), period_s=0.0)
        while plant.time_s < end_s - EARLY_S:
            self._step(plant.time_s)
            if phase.scored:
                errors.measured_v.append(core.voltage_v - core.target_v)
                errors.true_v.append(plant.voltage_v - core.target_v)
            left_s = min(core.period_s, end_s - plant.time_s)
            while left_s > LONGEST_PLANT_STEP_S:
                plant.step(LONGEST_PLANT_STEP_S)
                left_s -= LONGEST_PLANT_STEP_S
            plant.step(left_s)
        if phase.scored:
            self.errors.append(replace(errors, period_s=core.period_s))

    def _step(self, time_s: float) -> None:
        core, plant, due_s = self._core, self.rig.plant, time_s + EARLY_S
        if due_s >= self._sensor_s:
            self._sensor_s = time_s + self._sensor_period_s
            fine = core.sensor_mode != SensorMode.ENGINE_ON and abs(plant.current_a) < 29
            self._post("battery_voltage", plant.sensed_v(fine), time_s)
            self._post("battery_current", plant.sensed_a(fine), time_s)
        if due_s >= self._body_s:
            self._body_s = time_s + BODY_PERIOD_S
            self._post("power_mode", self.rig.phase.power_mode, time_s)
            if self.rig.phase.power_mode >= IGNITION_ON:
                self._post("engine_speed", self.rig.phase.engine_rpm, time_s)
                self._post("vehicle_speed", self.rig.phase.speed_kmh, time_s)
        if due_s >= self._slow_s:
            self._slow_s = time_s + SLOW_PERIOD_S
            self._post("battery_temperature", plant.sensed_c(), time_s)
            if self.rig.phase.power_mode >= IGNITION_ON:
                self._post("supply_voltage", self.rig.supply_v(), time_s)
                self._post("generator_charging", plant.generator_turning, time_s)

        core.step(time_s)
        core.track_extremes()
        self._faults_seen |= core.faults
        if due_s >= self._request_s:
            self._request_s = time_s + self._request_period_s
            plant.request(core.request_v)
        if self._write_row and due_s >= self._row_s:
            self._row_s = time_s + ROW_PERIOD_S
            self._write_row({**to_record(core.outputs()), **self.rig.truth()})

    def _post(self, name: str, value: float, time_s: float) -> None:
        if name in self._slots:
            self._core.post(self._slots[name], value, time_s)
