from collections.abc import Mapping
from enum import IntEnum
from typing import Any

MAX_TABLE_POINTS: int
MAX_AXIS_POINTS: int
MAX_GRID_POINTS: int
LOAD_STEPS: int

# Looked up by the names declared in emsd.schema and emsd.config.settings.
class Input(IntEnum):
    BATTERY_VOLTAGE = ...

class Mode(IntEnum):
    MONITOR = ...
    AUTO_STOP = ...
    FUEL_ECONOMY = ...
    EFFICIENT_CHARGE = ...
    RECUPERATION = ...

class Reason(IntEnum):
    ALLOWED = ...

class Stage(IntEnum):
    BULK = ...

class Region(IntEnum):
    DISCHARGE = ...

class Limit(IntEnum):
    BY_VOLTAGE = ...

class Strategy(IntEnum):
    SMART = ...

class Tuning(IntEnum):
    IMC = ...

class CapacityLaw(IntEnum):
    MODIFIED = ...

class Method(IntEnum):
    KALMAN = ...

class Refusal(IntEnum):
    NONE = ...

class Fault(IntEnum):
    CAN_DOWN = ...
    LIN_DOWN = ...
    CAN_ERRORS = ...
    LIN_ERRORS = ...
    TICK_OVERRUN = ...
    STORAGE_FAILED = ...
    CONFIG_REJECTED = ...

class Pace(IntEnum):
    BROADCAST = ...
    POLLED = ...
    LOGGED = ...
    LOGGED_STATE = ...

class SensorMode(IntEnum):
    STANDBY = ...
    ENGINE_OFF = ...
    ENGINE_ON = ...

def imc_gains(lag_s: float, dead_time_s: float, response_s: float) -> dict[str, float]: ...
def paper_charge_ohm(soc: float, temp_c: float) -> float: ...
def paper_discharge_ohm(soc: float, temp_c: float) -> float: ...
def capacity_share(law: int, rate: float, temp_c: float, temp_exponent: float) -> float: ...
def model_voltages(
    battery_params: Mapping[str, Any],
    soc: float,
    time_s: Any,
    current_a: Any,
    temp_c: Any,
    measured_v: Any,
    model_v: Any,
) -> None:
    """Fill `model_v`. All are arrays of doubles; the measured voltage only drives the gassing."""

class Core:
    """All times are seconds on one clock of the caller's choice. NaN is unknown."""

    def __init__(self, params: Mapping[str, Any]) -> None: ...
    def configure(self, params: Mapping[str, Any]) -> None:
        """Carry on with other settings for the same battery and generator."""

    def open_the_loop(self) -> None:
        """The inputs are a recording's, so it is no fault that they ignore the requests."""

    def stored(self) -> dict[str, Any]:
        """What should outlive the process."""

    def restore(self, stored: Mapping[str, Any], time_s: float, estimates: bool) -> None:
        """Before the first step. `stored` must have been validated."""

    def pass_outage(self, outage_s: float) -> None:
        """The gateway has been off or suspended. NaN if no trusted clock says for how long."""

    def add_source(self, source: Mapping[str, float]) -> int:
        """Declare where an input's samples come from. Returns the slot to post them to."""

    def post(
        self, slot: int, raw: float, time_s: float, flagged: bool = False, sender: int = 0
    ) -> None:
        """Hand over a raw sample for the next step. `flagged` is the sender's invalid flag."""

    def set_condition(self, fault: int, present: bool) -> None:
        """Report a fault condition that only the caller can see, such as a closed port."""

    def step(self, time_s: float) -> None:
        """Advance to `time_s`, over the measured time since the last step."""

    def finish(self) -> None:
        """No more samples will come: conclude a crank that is still being captured."""

    def last_crank(self) -> dict[str, float]: ...
    def power_mode_changed(self, time_s: float) -> bool:
        """Whether the samples posted since the last step call for one now."""

    def outputs(self) -> dict[str, float]: ...
    def track_extremes(self) -> None:
        """Take the last step's outputs into `extremes`."""

    def forget_extremes(self) -> None: ...
    def extremes(self) -> tuple[dict[str, float], dict[str, float]]: ...
    def rejected(self) -> list[int]:
        """How many samples of each input were invalid."""

    @property
    def sensor_mode(self) -> int: ...
    @property
    def period_s(self) -> float: ...
    @property
    def vehicle_awake(self) -> bool:
        """The vehicle itself says that it is in use, so its bus is awake anyway."""

    @property
    def requesting(self) -> bool: ...
    @property
    def pwm_raw(self) -> int: ...
    @property
    def request_v(self) -> float: ...
    @property
    def voltage_v(self) -> float: ...
    @property
    def target_v(self) -> float: ...
    @property
    def crank_count(self) -> int: ...
    @property
    def faults(self) -> int:
        """One bit for each active `Fault`."""

    @property
    def mode(self) -> int: ...
    @property
    def mode_reason(self) -> int: ...
    @property
    def load_requests(self) -> tuple[float, float, float]:
        """The fields idle_boost, load_shed and engine_needed."""

    @property
    def may_power_down(self) -> bool: ...
