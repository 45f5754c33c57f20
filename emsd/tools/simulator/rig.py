"""A plant sized for a config, which runs a scenario's phases."""

from dataclasses import asdict, replace
from math import nan

from emsd.common.config.settings import Settings
from emsd.tools.simulator._plant import CRANK, KEY_OUT, RUNNING, Drive, Plant, SteppedRig
from emsd.tools.simulator.chassis import BUS, chassis_for
from emsd.tools.simulator.phases import Phase
from emsd.tools.simulator.scenarios import Scenario

TIMEOUT_PERIODS = 3
# Each column's attribute of the plant, and its decimals.
TRUTH_COLUMNS = {
    "true_voltage_v": ("voltage_v", 4),
    "true_current_a": ("current_a", 3),
    "true_soc_pct": ("soc_pct", 3),
    "true_load_a": ("drawn_a", 3),
    "true_generator_a": ("generator_a", 3),
    "true_temp_c": ("temp_c", 2),
}


class Rig(SteppedRig):
    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        battery = settings.battery
        self.chassis = chassis = scenario.chassis or chassis_for(battery.cells, battery.capacity_ah)
        self._current_scale = chassis.capacity_ah / BUS.capacity_ah
        machine = replace(
            chassis.machine,
            remote_sense=settings.generator.remote_sense,
            timeout_s=max(
                chassis.machine.timeout_s, TIMEOUT_PERIODS * settings.can.request.period_s
            ),
        )
        plant = Plant(
            cells=chassis.cells,
            capacity_ah=chassis.capacity_ah,
            soh_pct=scenario.soh_pct,
            soc_pct=scenario.soc_pct,
            temp_c=scenario.temp_c,
            battery=asdict(chassis.battery),
            machine=asdict(machine),
            loads=asdict(chassis.loads),
            source=asdict(chassis.source),
            cable_ohm=chassis.cable_ohm,
            starter_model=scenario.starter_model,
            voltage_scale=chassis.cells / BUS.cells,
            current_scale=self._current_scale,
            time_s=-scenario.prelude_s,
        )
        super().__init__(
            plant, asdict(chassis.sensor), scenario.injected_faults, chassis.powertrain.idle_rpm
        )
        self._start_failed = False
        self.phase = (*scenario.prelude, *scenario.phases)[0]
        self.enter(self.phase)

    def enter(self, phase: Phase) -> None:
        plant = self.plant
        if self.phase.power_mode == CRANK:
            self._start_failed = plant.cranking
        if phase.power_mode == RUNNING and self._start_failed:
            phase = replace(
                phase, power_mode=KEY_OUT, load_a=0, engine_rpm=0, speed_kmh=0, scored=False
            )
        self.phase = phase
        self.entry_soc_pct = plant.soc_pct
        train, drive = self.chassis.powertrain, None
        if phase.cycle and phase.power_mode == RUNNING:
            trace = (phase.cycle.times_s, phase.cycle.speeds_kmh, phase.cycle.grades_pct)
            drive = Drive(plant, train.for_plant(), *trace)
        conditions = {
            "end_s": min(plant.time_s + phase.duration_s, phase.latest_end_s),
            "until_soc_pct": nan if phase.until_soc_pct is None else phase.until_soc_pct,
            "power_mode": phase.power_mode,
            "load_a": phase.load_a * self._current_scale,
            "engine_rpm": phase.engine_rpm * train.idle_rpm / BUS.powertrain.idle_rpm,
            "speed_kmh": phase.speed_kmh,
            "headlamps": phase.headlamps,
            "follows_load_requests": phase.follows_load_requests,
        }
        self.begin(conditions, drive)
        if phase.ambient_c is not None:
            plant.ambient_c = phase.ambient_c

    def truth(self) -> dict[str, float]:
        return {
            column: round(getattr(self.plant, name), decimals)
            for column, (name, decimals) in TRUTH_COLUMNS.items()
        }
