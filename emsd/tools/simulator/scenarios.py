"""The scenarios that can be simulated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf, pi, sin
from typing import Any

from emsd.tools.simulator._plant import ACCESSORY, KEY_OUT, KEY_RECENTLY_OUT, POST_IGNITION, RUNNING
from emsd.tools.simulator.chassis import Chassis
from emsd.tools.simulator.cycle import Cycle
from emsd.tools.simulator.injected_faults import InjectedFault
from emsd.tools.simulator.phases import (
    HOUR_S,
    IDLE_RPM,
    Phase,
    idling,
    parked,
    recharging,
    running,
    starting,
    trip,
)

DRIVE_SOC_PCT = 78

# The summary's key, and the settings of each run.
Comparison = tuple[str, Mapping[str, Mapping[str, Any]]]
TUNINGS: Comparison = (
    "tunings",
    {name: {"regulator.tuning": name} for name in ("open-loop", "bus-paper", "imc", "smith")},
)


@dataclass(frozen=True)
class Scenario:
    description: str
    phases: tuple[Phase, ...]
    soc_pct: float = 97
    soh_pct: float = 100
    starter_model: int = 2
    temp_c: float = 17  # the sensor reads 3 K high, so the bus's target is the paper's 28.33 V
    repeats_last: int = 0  # run live, this many phases at the end repeat for ever
    interactive: bool = False  # the user's commands take the place of the phases
    comparison: Comparison | None = None
    prelude: tuple[Phase, ...] = ()  # before time 0, and in no result
    prelude_s: float = 0
    changes: Mapping[str, Any] | None = None  # to the config
    injected_faults: tuple[InjectedFault, ...] = ()
    chassis: Chassis | None = None  # by default, one that is sized for the config's battery


def _cold_starts() -> Iterator[Phase]:
    for ambient_c in range(35, -26, -10):
        yield from (parked(24 * HOUR_S, ambient_c), *trip(1200))


def _seasons() -> Iterator[Phase]:
    """From mild to -20 °C, up to 45 °C and back. Every fifth day's drive is long enough to fill."""
    for day in range(30):
        ambient_c = 12.5 - 32.5 * sin(2 * pi * day / 28)
        drive_s = 6 * HOUR_S if day % 5 == 0 else 1200
        standing_s = (2, 0.25, 1)[day % 3] * HOUR_S
        yield from (parked(9 * HOUR_S, ambient_c), *trip(1200, 1))
        yield Phase("accessory", standing_s, ACCESSORY, 20)
        yield from (parked(4 * HOUR_S), *trip(drive_s))
        yield parked(11 * HOUR_S - 1200 - standing_s - drive_s)


def drive(scenario: Scenario, cycle: Cycle, soc_pct: float, live: bool = False) -> Scenario:
    """As before a WLTP test: a full charge, from which emsd learns its SOC; a discharge; a soak."""
    driving = Phase(
        "driving", cycle.times_s[-1], RUNNING, 0, IDLE_RPM, scored=True, row_s=0.1, cycle=cycle
    )
    if live:
        return replace(scenario, phases=(*starting(), driving), soc_pct=soc_pct, repeats_last=1)
    return replace(
        scenario,
        phases=(driving,),
        prelude=(
            *trip(4 * HOUR_S),
            parked(10 * HOUR_S),
            Phase("accessory", 20 * HOUR_S, ACCESSORY, 15, until_soc_pct=soc_pct),
            Phase("soak", inf, KEY_OUT, 0, latest_end_s=-5),
            *starting(2),
            replace(idling(inf), latest_end_s=0),
        ),
        prelude_s=48 * HOUR_S,
    )


_START = starting()
_FULL = running("driving, both air conditioners", 240, 2, driving=True)
_HALF = running("driving, one air conditioner", 60, 1, driving=True)

SCENARIOS = {
    "start": Scenario(
        "A start, then the air conditioning on and off. The demo runs this.",
        (
            *_START,
            idling(1.8),
            running("air conditioning on", 10, 2),
            running("air conditioning off", 6, 0),
        ),
        soc_pct=85,
        repeats_last=2,
    ),
    "load-step": Scenario(
        "140 A of air conditioning on for a minute and off again: a 0.5 V cable drop.",
        (
            *_START,
            idling(60),
            running("air conditioning on", 60, 2),
            running("air conditioning off", 60, 0),
        ),
        repeats_last=2,
        comparison=TUNINGS,
    ),
    "hot-climate": Scenario(
        "Kjelldal's test drive: four times 4 min at 140 A and 1 min at 70 A.",
        (
            *_START,
            idling(60),
            *(_FULL, _HALF) * 2,
            running("standing, both air conditioners", 240, 2),
            running("standing, one air conditioner", 60, 1),
            _FULL,
            _HALF,
        ),
        comparison=TUNINGS,
    ),
    "recharge": Scenario(
        "Kjelldal's recharge test: 14 Ah put back under 150 A of load.",
        (*_START, idling(5), recharging(2, until_soc_pct=80 + 100 * 14 / 225)),
        soc_pct=80,
        comparison=TUNINGS,
    ),
    "overload": Scenario(
        "More load at idle than the generator gives, then less: idle boost and load shedding.",
        (
            *_START,
            Phase(
                "overloaded", 3600, RUNNING, 330, IDLE_RPM, step_s=0.1, follows_load_requests=True
            ),
            Phase("relieved", 3600, RUNNING, 80, IDLE_RPM, step_s=0.1, follows_load_requests=True),
        ),
        soc_pct=80,
    ),
    "errand": Scenario(
        "Parked for 10 s, a start, 5 s of running, and parked again.",
        (parked(10), *_START, idling(5), parked(HOUR_S)),
    ),
    "binary-test": Scenario(
        "Two minutes of the test signal, as a log for emsd tune.",
        (*_START, replace(running("test signal", 120, 0, driving=True), row_s=0.01)),
        changes={"regulator.tuning": "binary-test"},
    ),
    "drive": Scenario(
        "A driver follows --cycle, from a known SOC. The summary adds the drive's figures.",
        (),
        temp_c=23,
    ),
    "sensor-modes": Scenario(
        "Jonsson and Sundström's key sequence, with an hour's drive and a night's rest.",
        (
            Phase("key out", 60, KEY_OUT, 0.02),
            Phase("accessory", 60, ACCESSORY, 5),
            *starting(60),
            running("driving", HOUR_S, 0, driving=True),
            Phase("engine off", 5, POST_IGNITION, 5),
            Phase("accessory", 60, ACCESSORY, 5),
            Phase("key recently out", 60, KEY_RECENTLY_OUT, 0.02),
            Phase("key out", 10 * HOUR_S, KEY_OUT, 0.02),
        ),
        soc_pct=80,
    ),
    "cold-starts": Scenario(
        "A new battery: a start after a day's soak at each of 35, 25, ... -25 °C.",
        tuple(_cold_starts()),
        soc_pct=90,
        temp_c=35,
    ),
    "cold-starts-aged": Scenario(
        "The same with a battery of 60 % SOH.",
        tuple(_cold_starts()),
        soc_pct=75,
        soh_pct=60,
        temp_c=35,
    ),
    "silent-watch": Scenario(
        "A drive, 5 h at 25 A with the engine off, a start and a recharge, timed to 85 %.",
        (
            *trip(5 * HOUR_S),
            Phase("silent watch", 5 * HOUR_S, ACCESSORY, 25),
            *starting(3),
            recharging(0, until_soc_pct=85),
            replace(trip(6 * HOUR_S)[-1], scored=False),
        ),
        soc_pct=90,
        soh_pct=90,
        comparison=("voltages", {"fixed": {"charging.boost_v": 0}, "soc-dependent": {}}),
    ),
    "seasons": Scenario(
        "30 days from -20 to 45 °C on a battery of 80 % SOH, with two starts a day.",
        tuple(_seasons()),
        soc_pct=85,
        soh_pct=80,
    ),
}
