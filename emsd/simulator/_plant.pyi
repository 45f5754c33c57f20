from collections.abc import Mapping, Sequence
from typing import Any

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
    cable_ohm: float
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
        machine: Mapping[str, float],
        cable_ohm: float,
        starter_model: int,
        voltage_scale: float,
        current_scale: float,
        time_s: float,
    ) -> None: ...
    def request(self, request_v: float) -> None:
        """A request reaches the engine ECU. NaN is "no request"."""

    def set_starter(self, on: bool) -> None:
        """The starter lets go by itself once the engine runs."""

    def set_ambient(self, ambient_c: float) -> None: ...
    def rested_v_at(self, soc_pct: float) -> float:
        """At 25 °C, as a data sheet would give it."""

    def trial_crank_min_v(self) -> float:
        """The minimum of a crank begun now, on a copy of the plant."""

    def step(self, dt_s: float) -> None: ...
    def sensed_v(self, fine: bool) -> float:
        """The battery sensor's reading, in its fine (ignition off) or coarse range."""

    def sensed_a(self, fine: bool) -> float: ...
    def sensed_c(self) -> float: ...
    @property
    def time_s(self) -> float: ...
    @property
    def voltage_v(self) -> float: ...
    @property
    def current_a(self) -> float: ...
    @property
    def soc_pct(self) -> float: ...
    @property
    def usable_pct(self) -> float:
        """The charge left, over what the present current and temperature allow."""

    @property
    def resistance_ohm(self) -> float: ...
    @property
    def cranking(self) -> bool: ...
    @property
    def generator_turning(self) -> bool: ...
    @property
    def generator_a(self) -> float: ...

class Drive:
    """A driver who takes the plant along a speed trace, with the engine running at first."""

    idle_rpm: float
    load_share: float
    may_stop: bool

    def __init__(
        self,
        plant: Plant,
        powertrain: Mapping[str, Any],
        times_s: Sequence[float],
        speeds_kmh: Sequence[float],
        grades_pct: Sequence[float],
    ) -> None: ...
    def step(self, dt_s: float, recuperating: bool) -> None:
        """Steps the plant too."""

    @property
    def ledger(self) -> dict[str, float]: ...
    @property
    def speed_kmh(self) -> float: ...
    @property
    def pedal_pct(self) -> float: ...
    @property
    def torque_pct(self) -> float: ...
    @property
    def fuel_l_per_h(self) -> float: ...
    @property
    def brake(self) -> bool: ...
    @property
    def clutch(self) -> bool: ...
    @property
    def gear(self) -> int: ...
