class Plant:
    cable_ohm: float
    load_a: float
    engine_rpm: float

    def __init__(
        self,
        *,
        cells: int,
        capacity_ah: float,
        soc_pct: float,
        temp_c: float,
        rated_a: float,
        default_v: float,
        cable_ohm: float,
    ) -> None: ...
    def request(self, request_v: float) -> None:
        """A request reaches the engine ECU. NaN is "no request"."""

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
    def generator_a(self) -> float: ...
    @property
    def generator_turning(self) -> bool: ...
