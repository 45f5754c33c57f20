"""A random vehicle for each seed. The config gets only what its owner would know."""

from dataclasses import dataclass, replace
from math import exp, inf, log
from random import Random
from typing import Any

from emsd.common.vehicle import Vehicle
from emsd.tools.simulator.chassis import (
    BatteryModel,
    Chassis,
    ExternalSource,
    LoadModel,
    Machine,
    SensorModel,
    chassis_for,
)
from emsd.tools.simulator.runs import changed
from tests.rigs.harness import vehicle

PROFILE_WEIGHTS = {"car-12v": 55, "bus-24v": 37, "bus-24v-no-sensor": 8}
CHEMISTRY_WEIGHTS = {"flooded": 4, "efb": 2, "agm": 4, "gel": 1}
MIDPOINT = 'inputs.midpoint_voltage = { can = "VEP1.ChargingSystemPotential" }\n'
NO_GENERATOR_STATUS = "inputs.generator_charging = false\n"


@dataclass(frozen=True)
class RandomVehicle:
    profile: str
    configured: Vehicle
    chassis: Chassis
    soc_pct: float
    soh_pct: float

    def has_input(self, name: str) -> bool:
        return name in self.configured.settings.mapped_inputs


def weighted(random: Random, weights: dict[str, int]) -> str:
    return random.choices(list(weights), list(weights.values()))[0]


def _log_uniform(random: Random, low: float, high: float) -> float:
    return exp(random.uniform(log(low), log(high)))


def _battery(random: Random, chemistry: str, cells: int) -> BatteryModel:
    sealed = chemistry in ("agm", "gel")
    return BatteryModel(
        full_v_per_cell=random.uniform(2.105, 2.14) + 0.02 * sealed,
        ocv_v_per_k=random.uniform(0.00048, 0.00082),
        resistance_factor=random.uniform(0.7, 1.4),
        resistance_at_empty=random.uniform(0.2, 1.5),
        activation_k=random.uniform(800, 1700),
        branch_lag_s=_log_uniform(random, 8, 120),
        acceptance_factor=_log_uniform(random, 0.5, 4),
        acceptance_after_use=random.uniform(0, 1),
        layer_f_per_ah=_log_uniform(random, 0.02, 3),
        surface_v_per_cell=random.uniform(0.01, 0.045),
        gassing_factor=_log_uniform(random, 0.3, 3),
        recombination=random.uniform(0.9, 1) if sealed else random.uniform(0, 0.3),
        thermal_lag_s=3600 * random.uniform(1.5, 4),
        engine_bay_rise_k=random.uniform(0, 22 if cells == 6 else 10),
        self_discharge_per_day=random.uniform(0.0003, 0.003),
        block_mismatch=random.uniform(0, 0.04) * (cells == 12),
    )


def _machine(random: Random, usual: Machine, cells: int) -> Machine:
    clamped = random.random() < 0.4
    return replace(
        usual,
        rated_a=usual.rated_a * random.uniform(0.8, 1.25),
        default_v=usual.default_v + cells * random.uniform(-0.02, 0.04 if cells == 6 else 0.02),
        dead_time_s=random.uniform(0.4 * usual.dead_time_s, usual.dead_time_s + 0.25),
        lag_s=usual.lag_s * _log_uniform(random, 0.4, 2.5),
        ramp_s=random.uniform(2, 10) if random.random() < 0.5 else random.uniform(0.15, 0.5),
        lowest_v=cells * random.uniform(1.95, 2.12) * clamped,
        highest_v=cells * random.uniform(2.46, 2.6) if clamped else inf,
        line_gain=random.uniform(0.85, 1.15),
        line_offset_v=cells * random.uniform(-0.03, 0.03),
        ripple_share=random.uniform(0.002, 0.015),
    )


def _loads(random: Random, rated_a: float) -> LoadModel:
    resistive_share = random.random()
    return LoadModel(
        resistive_share=resistive_share,
        constant_power_share=random.uniform(0, 1 - resistive_share),
        pulse_a=min(random.uniform(8, 45), 0.3 * rated_a) * (random.random() < 0.35),
        pulse_period_s=_log_uniform(random, 0.7, 40),
        pulse_share=random.uniform(0.15, 0.6),
    )


def _sensor(random: Random, cells: int) -> SensorModel:
    return SensorModel(
        current_gain=random.uniform(0.995, 1.005),
        current_offset_a=random.uniform(-0.1, 0.1),
        voltage_gain=random.uniform(0.998, 1.002),
        voltage_offset_v=random.uniform(-0.03, 0.03),
        temp_offset_k=random.uniform(-3, 3),
        noise_a=random.uniform(0, 0.15),
        noise_v=random.uniform(0, 0.015),
        ecu_drop_v=cells * random.uniform(0.004, 0.014),
        seed=random.getrandbits(32),
    )


def _solar(random: Random, cells: int, capacity_ah: float) -> ExternalSource:
    if random.random() > 0.1:
        return ExternalSource()
    return ExternalSource(
        limit_a=capacity_ah * random.uniform(0.03, 0.3),
        voltage_v=cells * random.uniform(2.28, 2.4),
        on_posts=random.random() < 0.5,
        follows_daylight=True,
    )


def random_vehicle(random: Random) -> RandomVehicle:
    profile = weighted(random, PROFILE_WEIGHTS)
    cells = 6 if profile == "car-12v" else 12
    capacity_ah = random.randint(55, 105) if cells == 6 else random.randint(140, 240)
    chemistry = weighted(random, CHEMISTRY_WEIGHTS)
    stop_start = cells == 6 and random.random() < 0.7
    toml = NO_GENERATOR_STATUS * (random.random() < 0.5)
    toml += MIDPOINT * (profile == "bus-24v" and random.random() < 0.5)

    usual = chassis_for(cells, capacity_ah)
    machine = _machine(random, usual.machine, cells)
    load_a = machine.rated_a * random.uniform(0.1, 0.5 if cells == 6 else 0.7)
    chassis = replace(
        usual,
        machine=machine,
        powertrain=replace(
            usual.powertrain,
            stop_start=stop_start,
            running_load_a=load_a,
            stopped_load_a=load_a * random.uniform(0.4, 0.7),
        ),
        cable_ohm=usual.cable_ohm * random.uniform(0.3, 1.4),
        battery=_battery(random, chemistry, cells),
        loads=_loads(random, machine.rated_a),
        source=_solar(random, cells, capacity_ah),
        sensor=_sensor(random, cells),
    )
    settings: dict[str, Any] = {
        "battery.capacity_ah": capacity_ah,
        "battery.chemistry": chemistry,
        "modes.stop_start": stop_start,
    }
    configured = changed(vehicle(profile, toml), settings)
    return RandomVehicle(
        profile, configured, chassis, random.uniform(55, 100), random.uniform(50, 110)
    )
