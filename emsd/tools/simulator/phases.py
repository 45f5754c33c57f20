"""The phases that scenarios are made of."""

from dataclasses import dataclass, replace
from math import inf

from emsd.tools.simulator._plant import CRANK, IGNITION_ON, KEY_OUT, MAX_CRANK_S, RUNNING
from emsd.tools.simulator.cycle import Cycle

# Loads are those of a 225 Ah bus, and scale with the battery.
BASE_LOAD_A = 10  # as in Kjelldal 2011, figure 1
AIR_CONDITIONER_A = 70  # the bus has two
IDLE_RPM = 650
DRIVING_RPM = 1300
HOUR_S = 3600


@dataclass(frozen=True)
class Phase:
    """A crank ends early, when the engine runs. If it does not, it stays off until the next."""

    caption: str
    duration_s: float
    power_mode: int
    load_a: float
    engine_rpm: float = 0
    speed_kmh: float = 0
    scored: bool = False  # counts towards the voltage error
    ambient_c: float | None = None  # from here on
    step_s: float = 0  # hours of steady driving need no 5 ms steps
    row_s: float | None = None  # between the rows of --out
    until_soc_pct: float | None = None  # ends early, charged or discharged to this
    latest_end_s: float = inf
    headlamps: bool = False
    follows_load_requests: bool = False  # load management's requests
    cycle: Cycle | None = None  # a driver takes over engine speed, road speed and load


def running(caption: str, duration_s: float, conditioners: int, driving: bool = False) -> Phase:
    load_a = BASE_LOAD_A + conditioners * AIR_CONDITIONER_A
    engine_rpm, speed_kmh = (DRIVING_RPM, 40) if driving else (IDLE_RPM, 0)
    return Phase(caption, duration_s, RUNNING, load_a, engine_rpm, speed_kmh, scored=True)


def idling(duration_s: float) -> Phase:
    return Phase("engine running", duration_s, RUNNING, BASE_LOAD_A, IDLE_RPM)


def starting(ignition_s: float = 0.5) -> tuple[Phase, ...]:
    return (
        Phase("ignition on", ignition_s, IGNITION_ON, BASE_LOAD_A),
        Phase("cranking", MAX_CRANK_S, CRANK, BASE_LOAD_A),
    )


def trip(duration_s: float, conditioners: int = 0) -> tuple[Phase, ...]:
    driving = running("driving", duration_s, conditioners, driving=True)
    return (*starting(3), idling(5), replace(driving, step_s=0.1))


def parked(duration_s: float, ambient_c: float | None = None) -> Phase:
    return Phase("key out", duration_s, KEY_OUT, 0.02, ambient_c=ambient_c)


def recharging(conditioners: int, until_soc_pct: float) -> Phase:
    driving = running("recharging", 8 * HOUR_S, conditioners, driving=True)
    return replace(driving, step_s=0.1, until_soc_pct=until_soc_pct)
