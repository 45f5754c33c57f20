"""The two simulated vehicles. Every figure without a source is an assumption."""

from dataclasses import asdict, dataclass, replace
from math import inf
from typing import Any

from emsd.tools.simulator._plant import MAX_GEARS

BUS_CABLE_OHM = 0.5 / 140  # Kjelldal's bus, which other vehicles are scaled from


@dataclass(frozen=True)
class Machine:
    """The generator. Speeds are the engine's."""

    rated_a: float
    default_v: float
    dead_time_s: float
    lag_s: float
    cut_in_rpm: float
    current_rise_rpm: float
    rated_rpm: float
    ramp_s: float = 0.25  # from no current to the rated one. Load response makes it seconds.
    lowest_v: float = 0  # the ECU's clamps
    highest_v: float = inf
    line_gain: float = 1  # the real line from PWM to voltage, against the config's
    line_offset_v: float = 0
    ripple_share: float = 0  # of the voltage, from peak to peak
    timeout_s: float = 0.5  # with no request for this long, it returns to its default
    remote_sense: bool = False  # it holds the request at the battery, and not at its own terminal


@dataclass(frozen=True)
class BatteryModel:
    """What differs from one battery to the next. Factors are over ext/plant/block.pxi's figures."""

    lithium: bool = False
    full_v_per_cell: float = 2.125
    # The cranking study's Ke would span only 0.7 V from full to empty. This gives 1 V.
    ocv_v_per_k: float = 0.00057
    resistance_factor: float = 1
    resistance_at_empty: float = 0.3  # more than when full, growing with the depth squared
    activation_k: float = 1250  # of Arrhenius' law: 1.4 % per kelvin at 25 °C
    branch_lag_s: float = 40
    acceptance_factor: float = 0.85
    acceptance_after_use: float = 0.4  # more, after a discharge of 3 %
    layer_f_per_ah: float = 0.04  # so the voltage falls within a second when charging stops
    surface_v_per_cell: float = 0.03
    gassing_factor: float = 1
    recombination: float = 0.3  # the share of the gas that turns into heat; all of it in an AGM
    thermal_lag_s: float = 3 * 3600
    engine_bay_rise_k: float = 0
    self_discharge_per_day: float = 0
    block_mismatch: float = 0  # how much smaller one half of a 24 V pair is


@dataclass(frozen=True)
class LoadModel:
    """What is neither resistive nor constant-power draws a constant current."""

    resistive_share: float = 0
    constant_power_share: float = 0
    pulse_a: float = 0  # on top, while the engine runs
    pulse_period_s: float = 1
    pulse_share: float = 0.5


@dataclass(frozen=True)
class ExternalSource:
    limit_a: float = 0
    voltage_v: float = 0
    on_posts: bool = False  # its current passes the sensor by
    follows_daylight: bool = False


@dataclass(frozen=True)
class SensorModel:
    """By default, every error of Jonsson and Sundström 2006 at its limit and of the same sign."""

    current_gain: float = 1.005
    current_offset_a: float = 0.1
    voltage_gain: float = 1.002
    voltage_offset_v: float = 0.03
    temp_offset_k: float = 3
    noise_a: float = 0  # rms
    noise_v: float = 0
    ecu_drop_v: float = 0.1  # the ECU's supply under the battery, as on Kjelldal's bus
    seed: int = 0


@dataclass(frozen=True)
class Powertrain:
    mass_kg: float
    drag_m2: float
    rolling: float
    full_torque_nm: float
    idle_rpm: float
    rated_rpm: float
    upshift_rpm: float
    downshift_rpm: float
    fuel_cut_rpm: float
    kmh_per_1000_rpm: tuple[float, ...]
    manual: bool
    stop_start: bool
    running_load_a: float
    stopped_load_a: float

    def for_plant(self) -> dict[str, Any]:
        gears = len(self.kmh_per_1000_rpm)
        padded = [*self.kmh_per_1000_rpm, *[0] * (MAX_GEARS - gears)]
        return asdict(self) | {"gears": gears, "kmh_per_1000_rpm": padded}


@dataclass(frozen=True)
class Chassis:
    cells: int
    capacity_ah: float
    machine: Machine
    powertrain: Powertrain
    default_cycle: str
    cable_ohm: float = BUS_CABLE_OHM
    battery: BatteryModel = BatteryModel()
    loads: LoadModel = LoadModel()
    source: ExternalSource = ExternalSource()
    sensor: SensorModel = SensorModel()


# Kjelldal 2011: the generator's dead time, lag and default, and the air conditioning.
BUS = Chassis(
    cells=12,
    capacity_ah=225,
    machine=Machine(
        rated_a=300, default_v=28.325, dead_time_s=0.15, lag_s=0.22,
        cut_in_rpm=350, current_rise_rpm=220, rated_rpm=2000,
    ),
    powertrain=Powertrain(
        mass_kg=15000, drag_m2=5, rolling=0.008, full_torque_nm=1400,
        idle_rpm=650, rated_rpm=2000, upshift_rpm=1400, downshift_rpm=850, fuel_cut_rpm=800,
        kmh_per_1000_rpm=(9, 15, 22, 31, 43), manual=False, stop_start=False,
        running_load_a=150, stopped_load_a=150,
    ),
    default_cycle="city-bus",
)  # fmt: skip

# Liberatti 2013: the generator's rating, dead time and lag, the idle speed and the loads.
CAR = Chassis(
    cells=6,
    capacity_ah=80,
    machine=Machine(
        rated_a=140, default_v=13.8125, dead_time_s=0.5, lag_s=0.323,
        cut_in_rpm=430, current_rise_rpm=450, rated_rpm=4000,
    ),
    powertrain=Powertrain(
        mass_kg=1500, drag_m2=0.7, rolling=0.009, full_torque_nm=320,
        idle_rpm=810, rated_rpm=4000, upshift_rpm=1900, downshift_rpm=1150, fuel_cut_rpm=1050,
        kmh_per_1000_rpm=(8.5, 16, 26, 36, 46, 55), manual=True, stop_start=True,
        running_load_a=20, stopped_load_a=10,
    ),
    default_cycle="mixed-car",
)  # fmt: skip


def chassis_for(cells: int, capacity_ah: float) -> Chassis:
    """The nearer of the two, with its electrics scaled to the battery."""
    like = CAR if cells <= CAR.cells else BUS
    current_scale = capacity_ah / like.capacity_ah
    return replace(
        like,
        cells=cells,
        capacity_ah=capacity_ah,
        cable_ohm=BUS_CABLE_OHM * cells / BUS.cells * BUS.capacity_ah / capacity_ah,
        sensor=SensorModel(ecu_drop_v=BUS.sensor.ecu_drop_v * cells / BUS.cells),
        machine=replace(
            like.machine,
            rated_a=like.machine.rated_a * current_scale,
            default_v=like.machine.default_v * cells / like.cells,
        ),
        powertrain=replace(
            like.powertrain,
            running_load_a=like.powertrain.running_load_a * current_scale,
            stopped_load_a=like.powertrain.stopped_load_a * current_scale,
        ),
    )
