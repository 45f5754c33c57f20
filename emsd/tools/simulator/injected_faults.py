"""Failures that the simulated vehicle can be given."""

import re
from dataclasses import dataclass
from math import inf

from emsd.common.errors import UserError, suggest

INJECTED_FAULTS = {
    "sensor-silent": "The battery sensor does not answer.",
    "sensor-frozen": "It repeats its last voltage and current, though its counter runs.",
    "voltage-low": "It reads 4 % low.",
    "voltage-high": "It reads 6 % high.",
    "current-frozen": "It repeats its last current.",
    "current-reversed": "It is fitted backwards.",
    "current-offset": "Its current reads too high by 1.1 times the capacity per hour.",
    "probe-open": "Its temperature reads -32.5 °C.",
    "generator-deaf": "The engine ECU ignores the requests.",
    "ecu-override": "The engine ECU holds 2.47 V per cell, whatever is requested.",
    "ecu-stuck-low": "It holds 2.15 V per cell.",
    "ecu-slow": "It answers after 2 s.",
    "pwm-line-wrong": "The generator gives 0.1 V per cell more than was requested.",
    "load-ramp": "It needs 6 s to take up its rated current.",
    "belt-broken": "It gives nothing.",
    "belt-slipping": "It gives almost nothing for 20 s in every 30.",
    "diode-open": "It gives 30 % less, with a ripple of a tenth of the voltage.",
    "terminal-open": "A battery terminal is off.",
    "terminal-loose": "A battery terminal has 0.3 Ω.",
    "cell-shorted": "One cell is shorted, permanently.",
    "thermal-runaway": "The battery makes 150 times the gas, all of it as heat, permanently.",
    "sulphated": "40 % of the plates are dead and the rest accepts little, permanently.",
    "block-weak": "One half of a 24 V pair loses 25 points of SOC and 3 more a day, permanently.",
    "lifepo4": "A LiFePO4 drop-in replaces the battery, permanently.",
    "drain": "2 A more leave the battery.",
    "pulsing-load": "A load of 45 A is on for 2 s in every 4, while the engine runs.",
    "charger": "A charger gives up to a quarter of the capacity per hour, at 2.4 V per cell.",
    "charger-on-posts": "The same on the battery's posts, where the sensor cannot see its current.",
    "solar": "Solar panels give up to 0.4 of the capacity per hour, at 2.37 V per cell.",
    "solar-on-posts": "The same on the battery's posts.",
    "jump-leads": "Another vehicle gives up to twice the capacity per hour, at 2.35 V per cell.",
    "jump-leads-on-posts": "The same on the battery's posts.",
    "can-silent": "The ECUs send nothing.",
    "lin-frozen": "Live only: the sensor repeats whole frames.",
    "lin-corrupt": "Live only: every other response has a wrong checksum.",
    "can-flood": "Live only: other traffic fills a 250 kbit/s bus.",
}


@dataclass(frozen=True)
class InjectedFault:
    name: str
    start_s: float
    end_s: float


def parse_injected_fault(text: str) -> InjectedFault:
    """NAME, NAME@START or NAME@START-END."""
    name, at, times = text.partition("@")
    if name not in INJECTED_FAULTS:
        raise UserError(f"no failure is named {name}. {suggest(name, INJECTED_FAULTS)}")
    found = re.fullmatch(r"(\d+\.?\d*)(?:-(\d+\.?\d*))?", times if at else "0")
    if not found or float(found[2] or inf) <= float(found[1]):
        raise UserError(f"write {name}@START or {name}@START-END, in seconds.")
    return InjectedFault(name, float(found[1]), float(found[2] or inf))
