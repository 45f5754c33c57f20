"""What the simulated vehicle is put through."""

from dataclasses import dataclass

KEY_OUT, KEY_RECENTLY_OUT, ACCESSORY, POST_IGNITION, IGNITION_ON, RUNNING, CRANK = (
    0,
    1,
    4,
    5,
    6,
    7,
    9,
)

# Loads are those of a 225 Ah bus, and scale with the battery.
BASE_LOAD_A = 10  # as in Kjelldal 2011, figure 1
AIR_CONDITIONER_A = 70  # the bus has two
IDLE_RPM = 650
DRIVING_RPM = 1300


@dataclass(frozen=True)
class Phase:
    caption: str
    duration_s: float
    power_mode: int
    load_a: float
    engine_rpm: float = 0
    speed_kmh: float = 0
    scored: bool = False  # counts towards the voltage error


@dataclass(frozen=True)
class Scenario:
    description: str
    phases: tuple[Phase, ...]
    soc_pct: float = 97
    temp_c: float = 17  # the sensor reads 3 K high, so the bus's target is the paper's 28.33 V
    repeats_last: int = 0  # run live, this many phases at the end repeat for ever
    compare_tunings: bool = False


def _running(caption: str, duration_s: float, conditioners: int, driving: bool = False) -> Phase:
    load_a = BASE_LOAD_A + conditioners * AIR_CONDITIONER_A
    engine_rpm, speed_kmh = (DRIVING_RPM, 40) if driving else (IDLE_RPM, 0)
    return Phase(caption, duration_s, RUNNING, load_a, engine_rpm, speed_kmh, scored=True)


def _idle(duration_s: float) -> Phase:
    return Phase("engine running", duration_s, RUNNING, BASE_LOAD_A, IDLE_RPM)


_CRANK = (Phase("cranking", 0.1, CRANK, 900, 60), Phase("cranking", 0.5, CRANK, 400, 180))
_START = (Phase("ignition on", 0.5, IGNITION_ON, BASE_LOAD_A), *_CRANK)
_FULL = _running("driving, both air conditioners", 240, 2, driving=True)
_HALF = _running("driving, one air conditioner", 60, 1, driving=True)

SCENARIOS = {
    "start": Scenario(
        "A start, then the air conditioning on and off. The demo runs this.",
        (
            *_START,
            _idle(2.2),
            _running("air conditioning on", 10, 2),
            _running("air conditioning off", 6, 0),
        ),
        soc_pct=85,
        repeats_last=2,
    ),
    "load-step": Scenario(
        "140 A of air conditioning on for a minute and off again: a 0.5 V cable drop.",
        (
            *_START,
            _idle(60),
            _running("air conditioning on", 60, 2),
            _running("air conditioning off", 60, 0),
        ),
        repeats_last=2,
        compare_tunings=True,
    ),
    "hot-climate": Scenario(
        "Kjelldal's test drive: four times 4 min at 140 A and 1 min at 70 A.",
        (
            *_START,
            _idle(60),
            *(_FULL, _HALF) * 2,
            _running("standing, both air conditioners", 240, 2),
            _running("standing, one air conditioner", 60, 1),
            _FULL,
            _HALF,
        ),
        compare_tunings=True,
    ),
    "sensor-modes": Scenario(
        "Jonsson and Sundström's key sequence, with an hour's drive and a night's rest.",
        (
            Phase("key out", 60, KEY_OUT, 0.02),
            Phase("accessory", 60, ACCESSORY, 5),
            Phase("ignition on", 60, IGNITION_ON, BASE_LOAD_A),
            *_CRANK,
            _running("driving", 3600, 0, driving=True),
            Phase("engine off", 5, POST_IGNITION, 5),
            Phase("accessory", 60, ACCESSORY, 5),
            Phase("key recently out", 60, KEY_RECENTLY_OUT, 0.02),
            Phase("key out", 10 * 3600, KEY_OUT, 0.02),
        ),
        soc_pct=80,
    ),
}
