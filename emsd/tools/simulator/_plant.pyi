from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Final

from emsd._core import Core
from emsd.tools.simulator.injected_faults import InjectedFault

KEY_OUT: int
KEY_RECENTLY_OUT: int
ACCESSORY: int
POST_IGNITION: int
IGNITION_ON: int
RUNNING: int
CRANK: int
MAX_CRANK_S: int

SLOW_PERIOD_S: float
BODY_PERIOD_S: float
PEDAL_PERIOD_S: float
ENGINE_PERIOD_S: float

MAX_GEARS: int
HISTOGRAM_BIN_V: float
RAISED_V_PER_CELL: float
DIESEL_G_PER_L: float
DIESEL_J_PER_G: float

def oil_viscosity_pa_s(temp_c: float) -> float: ...
def generator_efficiency_pct(
    machine: Mapping[str, float], engine_rpm: float, current_a: float, temp_c: float
) -> float: ...
def fuel_g_per_electric_kwh(
    powertrain: Mapping[str, Any],
    machine: Mapping[str, float],
    engine_rpm: float,
    torque_pct: float,
    current_a: float,
) -> float: ...

class Plant:
    ambient_c: float
    load_a: float
    engine_rpm: float

    def __init__(
        self,
        *,
        cells: int,
        capacity_ah: float,
        soh_pct: float,
        soc_pct: float,
        temp_c: float,
        battery: Mapping[str, float],
        machine: Mapping[str, float],
        loads: Mapping[str, float],
        source: Mapping[str, float],
        cable_ohm: float,
        starter_model: int,
        voltage_scale: float,
        current_scale: float,
        time_s: float,
    ) -> None: ...
    def request(self, request_v: float) -> None:
        """A request reaches the engine ECU. NaN is "no request"."""

    def ocv_v_at(self, soc_pct: float) -> float:
        """At 25 °C, as a data sheet would give it."""

    def trial_crank_min_v(self, soaked_c: float = ...) -> float:
        """The minimum of a crank on a copy of the plant: now, or cooled to `soaked_c`."""

    def step(self, dt_s: float) -> None: ...
    def generator_turns(self) -> bool: ...
    def reports_charging(self) -> bool: ...
    temp_c: Final[float]
    drawn_a: Final[float]
    source_a: Final[float]
    time_s: Final[float]
    voltage_v: Final[float]
    current_a: Final[float]
    soc_pct: Final[float]
    usable_pct: Final[float]
    """The charge left, over what the present current and temperature allow."""

    resistance_ohm: Final[float]
    cranking: Final[bool]
    generator_a: Final[float]

class Drive:
    """A driver who takes the plant along a speed trace, with the engine running at first."""

    def __init__(
        self,
        plant: Plant,
        powertrain: Mapping[str, Any],
        times_s: Sequence[float],
        speeds_kmh: Sequence[float],
        grades_pct: Sequence[float],
    ) -> None: ...
    totals: Final[dict[str, float]]
    pedal_pct: Final[float]
    torque_pct: Final[float]
    fuel_l_per_h: Final[float]
    brake: Final[bool]
    clutch: Final[bool]

class FaultSchedule:
    def is_active(self, name: str) -> bool: ...

class Observer:
    """The plant's true history, independent of the controller's estimates."""

    hottest_c: float
    current_at_break_a: float
    """The battery's, when a terminal failed."""
    generator_turned_at_break: bool
    crank_min_v: float
    """Of the last crank."""
    lowest_soc_pct: float
    longest_unintended_discharge_s: float
    longest_unintended_discharge_end_s: float
    intended_discharge_ah: float
    overloaded_time_s: float
    """When the battery last fed the loads beside a generator at its limit."""

class Sensor:
    def voltage_v(self, fine: bool) -> float:
        """The reading, in the fine (ignition off) or the coarse range."""

    def current_a(self, fine: bool) -> float: ...
    def temp_c(self) -> float: ...
    def supply_v(self) -> float: ...
    def ambient_c(self) -> float: ...
    def oil_c(self) -> float: ...

class SteppedRig:
    """The plant within one phase."""

    def __init__(
        self,
        plant: Plant,
        sensor: Mapping[str, float],
        injected_faults: Iterable[InjectedFault],
        idle_rpm: float,
    ) -> None: ...
    def begin(self, conditions: Mapping[str, float], drive: Drive | None) -> None: ...
    def apply_load_requests(
        self, idle_boost: float, load_shed: float, engine_needed: float
    ) -> None:
        """Act on load management's requests. NaN is no request."""

    def step(self, dt_s: float, recuperating: bool = False) -> None: ...
    def power_mode(self) -> int: ...
    def speed_kmh(self) -> float: ...
    def run_uncontrolled(self, step_s: float) -> None:
        """Step to the end of the phase, with no controller."""

    def phase_is_over(self) -> bool: ...
    def stalled(self) -> bool:
        """The restart after an auto-stop has failed."""

    def soc_reached(self) -> bool: ...
    plant: Final[Plant]
    sensor: Final[Sensor]
    faults: Final[FaultSchedule]
    observer: Final[Observer]
    drive: Final[Drive | None]

class Feed:
    """Posts the rig's samples to the core. `slots` has the source of each input that is mapped."""

    def __init__(
        self, rig: SteppedRig, core: Core, slots: dict[str, int], sensor_period_s: float
    ) -> None: ...

class PhaseErrors:
    """Voltage less target, measured and true, over the scored steps of a phase."""

    steps: Final[int]
    unsettled_steps: Final[int]
    """Up to the last whose measured error was unknown, or more than a PWM step."""

    period_s: Final[float]
    true_sum_v: Final[float]
    measured_sum_v: Final[float]
    histogram: Final[dict[int, int]]
    """The steps that had a measured error, by its nearest multiple of HISTOGRAM_BIN_V."""

class Loop:
    def __init__(
        self, feed: Feed, request_period_s: float, on_fault_change: Callable[[], None] | None = None
    ) -> None: ...
    def run_phase(
        self,
        step_core: Callable[[float], object],
        step_s: float,
        *,
        scored: bool = False,
        report: Callable[[], None] | None = None,
        report_period_s: float = 0,
    ) -> PhaseErrors:
        """Step to the end of the rig's phase, at the core's period or `step_s` if that is longer.

        If `scored`, each step of plain charging is. In stand-by, every step is reported.
        """
