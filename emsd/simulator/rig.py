"""A plant sized for a config, and put through a scenario's phases."""

from dataclasses import asdict, replace

from emsd.config.settings import Settings
from emsd.simulator._plant import Drive, Plant
from emsd.simulator.chassis import BUS, chassis_for
from emsd.simulator.mishaps import DRAIN_A, Sensor
from emsd.simulator.scenarios import CRANK, KEY_OUT, RUNNING, Phase, Scenario

# Kjelldal's bus, which other vehicles are scaled from.
BUS_CABLE_OHM = 0.5 / 140
BUS_ECU_DROP_V = 0.1

# What the vehicle does for each step that load management requests. Assumed.
IDLE_BOOST_RPM = 100
SHED_SHARE = 0.15

# J1939's VEP1 and AS; CCVS, LFE and the body controller's frame; EEC2; EEC1.
SUPPLY_RESOLUTION_V = 0.05
SLOW_PERIOD_S = 1.0
BODY_PERIOD_S = 0.1
PEDAL_PERIOD_S = 0.05
ENGINE_PERIOD_S = 0.02

EARLY_S = 1e-6  # times are sums of steps, and land a rounding error short of their marks


class Rig:
    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        battery = settings.battery
        self.chassis = chassis_for(battery.cells, battery.capacity_ah)
        self._current_scale = battery.capacity_ah / BUS.capacity_ah
        self._voltage_scale = battery.cells / BUS.cells
        self.plant = Plant(
            cells=battery.cells,
            capacity_ah=battery.capacity_ah,
            soh_pct=scenario.soh_pct,
            soc_pct=scenario.soc_pct,
            temp_c=scenario.temp_c,
            machine=asdict(self.chassis.machine),
            cable_ohm=BUS_CABLE_OHM * self._voltage_scale / self._current_scale,
            starter_model=scenario.starter_model,
            voltage_scale=self._voltage_scale,
            current_scale=self._current_scale,
            time_s=-scenario.prelude_s,
        )
        self.sensor = Sensor(self.plant, scenario.mishaps)
        self.has = self.sensor.has
        self._draining = False
        self.drive: Drive | None = None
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
        self.phase_end_s = min(plant.time_s + phase.duration_s, phase.latest_end_s)
        self.entry_soc_pct = plant.soc_pct
        self.drive = None
        if phase.cycle and phase.power_mode == RUNNING:
            trace = (phase.cycle.times_s, phase.cycle.speeds_kmh, phase.cycle.grades_pct)
            self.drive = Drive(plant, self.chassis.powertrain.for_plant(), *trace)
        self._set_engine_and_loads(0, 0)
        plant.set_starter(phase.power_mode == CRANK)
        if phase.ambient_c is not None:
            plant.set_ambient(phase.ambient_c)

    def obey(self, idle_boost: float, load_shed: float, engine_needed: float) -> None:
        """Act on load management's requests. NaN is no request."""
        idle_boost, load_shed = max(0, idle_boost), max(0, load_shed)
        if self.drive:
            self.drive.idle_rpm = self.chassis.powertrain.idle_rpm + IDLE_BOOST_RPM * idle_boost
            self.drive.load_share = 1 - SHED_SHARE * load_shed
            self.drive.may_stop = engine_needed != 1
        elif self.phase.obeys:
            self._set_engine_and_loads(idle_boost, load_shed)

    def request(self, request_v: float) -> None:
        if not self.has("generator-deaf"):
            self.plant.request(request_v)

    def step(self, dt_s: float, recuperating: bool = False) -> None:
        if self.has("drain") != self._draining:
            self._draining = not self._draining
            self.plant.load_a += DRAIN_A if self._draining else -DRAIN_A
        if self.drive:
            self.drive.step(dt_s, recuperating)
        else:
            self.plant.step(dt_s)

    @property
    def power_mode(self) -> int:
        return CRANK if self.drive and self.plant.cranking else self.phase.power_mode

    @property
    def speed_kmh(self) -> float:
        return self.drive.speed_kmh if self.drive else self.phase.speed_kmh

    def phase_is_over(self) -> bool:
        plant, phase = self.plant, self.phase
        return (
            plant.time_s >= self.phase_end_s - EARLY_S
            or (phase.power_mode == CRANK and not plant.cranking)
            or self.soc_reached()
        )

    def soc_reached(self) -> bool:
        wanted_pct = self.phase.until_soc_pct
        if wanted_pct is None:
            return False
        return (self.plant.soc_pct - wanted_pct) * (1 if self.phase.engine_rpm else -1) >= 0

    def _set_engine_and_loads(self, idle_boost: float, load_shed: float) -> None:
        phase, plant = self.phase, self.plant
        plant.load_a = phase.load_a * self._current_scale * (1 - SHED_SHARE * load_shed)
        plant.load_a += DRAIN_A * self._draining
        idle_rpm = self.chassis.powertrain.idle_rpm
        plant.engine_rpm = phase.engine_rpm and max(
            phase.engine_rpm * idle_rpm / BUS.powertrain.idle_rpm,
            idle_rpm + IDLE_BOOST_RPM * idle_boost,
        )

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
            "true_generator_a": round(plant.generator_a, 3),
        }


TRUTH_COLUMNS = (
    "true_voltage_v",
    "true_current_a",
    "true_soc_pct",
    "true_load_a",
    "true_generator_a",
)
