"""What a vehicle does each day, and in which weather."""

from array import array
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from math import cos, inf, pi, sin
from random import Random

from emsd.tools.simulator._plant import ACCESSORY, KEY_OUT, RUNNING
from emsd.tools.simulator.cycle import Cycle, load_cycle
from emsd.tools.simulator.phases import HOUR_S, IDLE_RPM, Phase, idling, starting
from tests.rigs.campaign.vehicles import weighted

DAY_S = 24 * HOUR_S
# A fortnight at 200 Hz would take a quarter of an hour. Each start does run at that rate.
STEP_S = 0.1
LONG_TRIP_STEP_S = 0.2
LONG_TRIP_S = HOUR_S

CAR_DUTY_WEIGHTS = {"short trips": 35, "commuter": 40, "delivery": 18, "taxi": 7}
BUS_DUTY_WEIGHTS = {"short trips": 15, "commuter": 30, "delivery": 30, "bus day": 25}
# Each trip's hour of departure and its minutes, and the chance that a day has none.
DUTIES = {
    "short trips": ([(8, 9), (17, 9)], 0.15),
    "town": ([(8, 25), (17, 25)], 0),
    "commuter": ([(7, 40), (17.5, 40)], 0.28),
    "delivery": ([(7 + hour, 25) for hour in range(8)], 0.28),
    "taxi": ([(6, 30), (7, 240), (12, 240), (17, 120)], 0.14),
    "bus day": ([(5, 30), (5.6, 230), (9.6, 230), (13.6, 230), (17.6, 240)], 0.07),
}


@dataclass(frozen=True)
class Trip:
    start_s: float
    duration_s: float
    before: tuple[Phase, ...]  # with the key out
    phases: tuple[Phase, ...]


@dataclass(frozen=True)
class Duty:
    name: str
    mean_temp_c: float
    trips: list[Trip]


@cache
def _repeated(name: str, speed_share: float) -> Cycle:
    """For longer than any trip."""
    once = load_cycle(name)
    cycle = Cycle(name, array("d", [0]), array("d", [0]), array("d", [0]), [])
    for lap in count():
        if cycle.times_s[-1] > 5 * HOUR_S:
            break
        cycle.times_s.extend(lap * once.times_s[-1] + time_s for time_s in once.times_s[1:])
        cycle.speeds_kmh.extend(speed_share * speed_kmh for speed_kmh in once.speeds_kmh[1:])
        cycle.grades_pct.extend(once.grades_pct[1:])
    return cycle


def random_duty(random: Random, cells: int, days: int, name: str = "") -> Duty:
    name = name or weighted(random, CAR_DUTY_WEIGHTS if cells == 6 else BUS_DUTY_WEIGHTS)
    cycle_name = random.choice(["mixed-car", "downhill"]) if name == "commuter" else "city-bus"
    cycle = _repeated(cycle_name, 0.7 if cells == 12 and name == "commuter" else 1)
    mean_c, weather_k = random.uniform(-15, 34), random.uniform(-10, 10)
    drain_a = random.uniform(0.02, 0.09)
    timetable, idle_chance = DUTIES[name]

    def ambient_c(time_s: float) -> float:
        daily_k = -5 * cos(2 * pi * (time_s / DAY_S - 0.15))
        return mean_c + daily_k + weather_k * sin(2 * pi * time_s / (11 * DAY_S))

    trips, end_s = [], 0.0
    for day in range(days):
        if day and random.random() < idle_chance:
            continue
        for hour, minutes in timetable:
            start_s = day * DAY_S + hour * HOUR_S
            duration_s = 60 * minutes * random.uniform(0.7, 1.3 if minutes < 30.1 else 1)
            start_s = max(start_s, end_s + 300)
            parts = int((start_s - end_s) // (4 * HOUR_S)) + 1
            ends_s = [end_s + (start_s - end_s) * (part + 1) / parts for part in range(parts)]
            before = tuple(
                Phase("", inf, KEY_OUT, drain_a, ambient_c=ambient_c(at_s), latest_end_s=at_s)
                for at_s in ends_s
            )
            driving = Phase(
                "", duration_s, RUNNING, 0, IDLE_RPM, cycle=cycle,
                step_s=LONG_TRIP_STEP_S if duration_s > LONG_TRIP_S else STEP_S,
                headlamps=not 7.5 < hour < 17.2 and random.random() < 0.5,
            )  # fmt: skip
            radio_s = 600 * random.random() * (random.random() < 0.2)
            phases = (
                *starting(random.uniform(0.5, 3)),
                replace(idling(3), step_s=0.02),
                driving,
                Phase("", 5 + radio_s, ACCESSORY, 15),
            )
            trips.append(Trip(start_s, duration_s, before, phases))
            end_s = start_s + duration_s + radio_s + 30
    return Duty(name, mean_c, trips)
