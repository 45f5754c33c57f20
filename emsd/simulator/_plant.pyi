def oil_viscosity_pa_s(temp_c: float) -> float: ...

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
        rated_a: float,
        default_v: float,
        cable_ohm: float,
        starter_model: int,
        voltage_scale: float,
        current_scale: float,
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
