from array import array
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from typing import Any

# The power modes that have a meaning of their own.
KEY_OUT: int
KEY_RECENTLY_OUT: int
ACCESSORY: int
IGNITION_ON: int
RUNNING: int
CRANK: int

MAX_AUTO_STOP_S: int
KNEE_SOC: float  # the width of the curve's bend near empty
OWN_CURVE_V_PER_CELL: float  # with a smaller battery.ocv_error_v, partial cycles show the capacity

# Looked up by the names declared in emsd.common.schema and emsd.common.config.settings.
class Input(IntEnum):
    BATTERY_VOLTAGE = ...

class Mode(IntEnum):
    WAITING = ...
    AUTO_STOP = ...
    FUEL_ECONOMY = ...
    EFFICIENT_CHARGE = ...
    RECUPERATION = ...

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
    RECORDER_FAILED = ...

class Pace(IntEnum):
    BROADCAST = ...
    POLLED = ...
    LOGGED = ...
    LOGGED_STATE = ...
    STEPPED = ...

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
    model_soc: Any,
) -> None:
    """Fill the last two. All are arrays of doubles; the measured voltage drives the gassing."""

class RecordBuffer:
    """Everything that a core receives, and what each step decided."""

    @property
    def half_full(self) -> bool: ...
    @property
    def overflowed(self) -> bool: ...
    @property
    def faults_raised(self) -> int: ...
    def take(self) -> bytes:
        """The records since the last call. Clears the properties too."""

class Checkpoint:
    """A copy of a core's state, cheap enough to make on a tick."""

    def stored(self) -> dict[str, Any]: ...
    def working(self) -> dict[str, Any]: ...

class Core:
    """All times are seconds on one clock of the caller's choice. NaN is unknown."""

    record_buffer: RecordBuffer | None

    def __init__(self, params: Mapping[str, Any]) -> None: ...
    def configure(self, params: Mapping[str, Any]) -> None:
        """Carry on with other settings for the same battery and generator."""

    def open_the_loop(self) -> None:
        """The inputs are a recording's, so it is no fault that they ignore the requests."""

    def stored(self) -> dict[str, Any]:
        """What should outlive the process."""

    def restore(self, stored: Mapping[str, Any], estimates: bool) -> None:
        """Before the first step. `stored` must have been validated."""

    def checkpoint(self) -> Checkpoint: ...
    def resume(self, working: Mapping[str, Any]) -> None:
        """Carry on from a checkpoint of this same code, with the same sources and settings."""

    def pass_outage(self, outage_s: float) -> None:
        """The gateway has been off or suspended. NaN if no trusted clock says for how long."""

    def add_source(self, source: Mapping[str, float]) -> int:
        """Declare where an input's samples come from. Returns the slot to post them to."""

    def added_sources(self) -> list[dict[str, Any]]: ...
    def post(
        self, slot: int, raw: float, time_s: float, flagged: bool = False, sender: int = 0
    ) -> None:
        """Hand over a raw sample for the next step. `flagged` is the sender's invalid flag."""

    def set_condition(self, fault: int, present: bool) -> None:
        """Report a fault condition that only the caller can see, such as a closed port."""

    def debounce_s(self, fault: int, present: bool) -> float:
        """How long the condition must be present, or absent, before the fault follows it."""

    def step(self, time_s: float) -> None:
        """Advance to `time_s`, over the measured time since the last step."""

    def finish(self) -> None:
        """No more samples will come: conclude a crank that is still being captured."""

    def last_crank(self) -> dict[str, float]: ...
    def power_mode_changed(self, time_s: float) -> bool:
        """Whether the samples posted since the last step call for one now."""

    def outputs(self) -> dict[str, float]: ...
    def input_value(self, input: Input) -> float:
        """The newest sample, in the input's unit. NaN if it was invalid."""

    def rejected(self) -> list[int]:
        """How many samples of each input were invalid."""

    @property
    def time_s(self) -> float: ...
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
    def testing(self) -> bool:
        """The regulator is set to its binary test."""

    @property
    def pwm_raw(self) -> int: ...
    @property
    def request_v(self) -> float: ...
    @property
    def voltage_v(self) -> float: ...
    @property
    def voltage_time_s(self) -> float:
        """When voltage_v was sampled."""

    @property
    def voltage_is_fresh(self) -> bool: ...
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

class Watch:
    """Steps a core offline, and keeps what the run came to."""

    core: Core
    offset_s: float
    """Added to the core's times, wherever they are reported."""
    choice_s: dict[tuple[int, int], float]
    """The time in each mode and reason."""
    cranks: list[dict[str, float]]
    faults_seen: int

    def __init__(self, core: Core) -> None: ...
    def follow(self, core: Core) -> None:
        """Go on with another core. The time until its first step is in no mode."""

    def step(self, time_s: float) -> None: ...
    def finish(self) -> None: ...
    def outputs(self) -> dict[str, float]: ...
    def extremes(self) -> tuple[dict[str, float], dict[str, float]]: ...
    def rejected(self) -> list[int]: ...

class RowPlayer:
    """Posts each row's samples to `slots`, steps, and calls `on_row`.

    A current after a gap of over `long_row_s` goes to `on_long_row(time_s, gap_s, current_a)`.
    """

    def __init__(
        self,
        watch: Watch,
        slots: list[int],
        long_row_s: float,
        on_long_row: Callable[[float, float, float], None],
        on_row: Callable[[], None] | None,
    ) -> None: ...
    def play(self, rows: array[float], shift_s: float) -> None:
        """The rows lie end to end: a time, then a value for each slot. NaN is no sample."""

class FramePlayer:
    """Steps at each frame that `receive` takes, and each 0.1 s, when it also calls `on_row`.

    A step back or a gap beyond the longest is the logger's clock being set, and is skipped.
    """

    frames: int
    """This and the rest are of the last log."""
    rows: int
    clock_steps: int
    out_of_order: int
    channels: set[object]
    """The first few that inputs came from."""

    def __init__(
        self,
        watch: Watch,
        receive: Callable[[Any, float], bool],
        on_row: Callable[[], None] | None,
        longest_step_back_s: float,
        longest_gap_s: float,
    ) -> None: ...
    def play(self, frames: Iterable[Any], channel: str | None) -> None: ...

class RecordPlayer:
    """Calls `on_row` after the first step at or past each multiple of `row_period_s`."""

    steps: int
    differing_steps: int
    """Those whose request, mode or faults are not the recorded ones."""
    rows: int

    def __init__(
        self, watch: Watch, row_period_s: float, on_row: Callable[[], None] | None
    ) -> None: ...
    def play(self, records: bytes, modes: list[int]) -> None:
        """`modes` has today's number for each recorded one. Raises ValueError or IndexError."""
