"""A plant sized for a config, and put through a scenario's phases."""

from dataclasses import replace

from emsd.config.settings import Settings
from emsd.simulator._plant import Plant
from emsd.simulator.scenarios import CRANK, KEY_OUT, RUNNING, Phase, Scenario

# Kjelldal's bus, which other vehicles are scaled from. The generator's rating is an assumption.
BUS_CELLS = 12
BUS_CAPACITY_AH = 225
BUS_GENERATOR_A = 300
BUS_DEFAULT_V = 28.325
BUS_CABLE_OHM = 0.5 / 140
BUS_ECU_DROP_V = 0.1

# J1939's VEP1 and AS, the body controller's frame, and EEC1.
SUPPLY_RESOLUTION_V = 0.05
SLOW_PERIOD_S = 1.0
BODY_PERIOD_S = 0.1
ENGINE_PERIOD_S = 0.02

EARLY_S = 1e-6  # times are sums of steps, and land a rounding error short of their marks


class Rig:
    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        battery = settings.battery
        self._current_scale = battery.capacity_ah / BUS_CAPACITY_AH
        self._voltage_scale = battery.cells / BUS_CELLS
        self.plant = Plant(
            cells=battery.cells,
            capacity_ah=battery.capacity_ah,
            soh_pct=scenario.soh_pct,
            soc_pct=scenario.soc_pct,
            temp_c=scenario.temp_c,
            rated_a=BUS_GENERATOR_A * self._current_scale,
            default_v=BUS_DEFAULT_V * self._voltage_scale,
            cable_ohm=BUS_CABLE_OHM * self._voltage_scale / self._current_scale,
            starter_model=scenario.starter_model,
            voltage_scale=self._voltage_scale,
            current_scale=self._current_scale,
        )
        self._start_failed = False
        self.phase = scenario.phases[0]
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
        self.phase_end_s = plant.time_s + phase.duration_s
        plant.load_a = phase.load_a * self._current_scale
        plant.engine_rpm = phase.engine_rpm
        plant.set_starter(phase.power_mode == CRANK)
        if phase.ambient_c is not None:
            plant.set_ambient(phase.ambient_c)

    def phase_is_over(self) -> bool:
        started = self.phase.power_mode == CRANK and not self.plant.cranking
        return started or self.plant.time_s >= self.phase_end_s - EARLY_S

    def supply_v(self) -> float:
        """What an ECU reports of its own supply."""
        at_ecu_v = self.plant.voltage_v - BUS_ECU_DROP_V * self._voltage_scale
        return round(at_ecu_v / SUPPLY_RESOLUTION_V) * SUPPLY_RESOLUTION_V

    def truth(self) -> dict[str, float]:
        plant = self.plant
        return {
            "true_voltage_v": round(plant.voltage_v, 4),
            "true_current_a": round(plant.current_a, 3),
            "true_soc_pct": round(plant.soc_pct, 3),
            "true_load_a": round(plant.load_a, 3),
        }


TRUTH_COLUMNS = ("true_voltage_v", "true_current_a", "true_soc_pct", "true_load_a")
