"""The failures that a campaign injects, and the fault that names each one."""

from dataclasses import dataclass
from math import inf
from random import Random

from emsd.tools.simulator.injected_faults import InjectedFault
from tests.rigs.campaign.duties import DAY_S, Duty
from tests.rigs.campaign.vehicles import RandomVehicle

FAILURE_CHANCE = 0.5


@dataclass(frozen=True)
class Failure:
    faults: tuple[str, ...]  # any of these names it rightly. None: emsd has no name for it.
    needs: str | None = "battery_current"  # the input without which it cannot be seen
    while_parked: bool = False


FAILURES = {
    "sensor-silent": Failure(("battery_sensor_lost",)),
    "sensor-frozen": Failure(("voltage_frozen",)),
    "voltage-low": Failure(("voltages_disagree",)),
    "voltage-high": Failure(("voltages_disagree",)),
    "current-frozen": Failure(("current_frozen",)),
    "current-reversed": Failure(("current_reversed",), while_parked=True),
    "current-offset": Failure(("current_implausible",)),
    "probe-open": Failure(("temperature_implausible",)),
    "generator-deaf": Failure(("generator_not_following",), None),
    "ecu-stuck-low": Failure(("generator_not_following",), None),
    "ecu-slow": Failure(("regulation_unstable",), None),
    "belt-broken": Failure(("no_charge", "generator_not_following"), None),
    "belt-slipping": Failure(("generator_not_following",), None),
    "diode-open": Failure(("generator_ripple",)),
    "terminal-open": Failure(("battery_disconnected",)),
    "terminal-loose": Failure(("battery_disconnected",)),
    "cell-shorted": Failure(("battery_failed",), while_parked=True),
    "thermal-runaway": Failure(("battery_failed",), while_parked=True),
    "block-weak": Failure(("battery_imbalance",), "midpoint_voltage", while_parked=True),
    "lifepo4": Failure(("battery_mismatch",), while_parked=True),
    "drain": Failure(("parked_drain",), while_parked=True),
    "sulphated": Failure((), while_parked=True),
    "pwm-line-wrong": Failure((), while_parked=True),
}


def random_failure(random: Random, vehicle: RandomVehicle, duty: Duty) -> InjectedFault | None:
    """It begins in the first half of the run, and lasts."""
    if random.random() > FAILURE_CHANCE:
        return None
    name = random.choice([n for n in FAILURES if n != "block-weak" or vehicle.chassis.cells == 12])
    at = random.randrange(max(len(duty.trips) // 2, 1))
    trip = duty.trips[at]
    if not FAILURES[name].while_parked:
        return InjectedFault(name, trip.start_s + 30 + 0.6 * trip.duration_s * random.random(), inf)
    parked_from_s = duty.trips[at - 1].start_s + duty.trips[at - 1].duration_s + 30 if at else 0
    return InjectedFault(name, random.uniform(parked_from_s, trip.start_s), inf)


def everyday_events(random: Random, duty: Duty) -> list[InjectedFault]:
    """What happens to sound vehicles too: brief ECU overrides, and a night on a charger."""
    events = []
    if random.random() < 0.3:
        for trip in random.sample(duty.trips, len(duty.trips) // 3):
            start_s = trip.start_s + trip.duration_s * random.uniform(0.1, 0.9)
            events.append(InjectedFault("ecu-override", start_s, start_s + random.uniform(4, 25)))
    if random.random() < 0.2:
        night_s = DAY_S * (random.choice(duty.trips).start_s // DAY_S)
        name = random.choice(["charger", "charger-on-posts"])
        events.append(InjectedFault(name, night_s, night_s + DAY_S * random.uniform(0.05, 0.2)))
    return events
