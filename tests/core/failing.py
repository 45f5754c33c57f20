"""A car on the bench, and the inputs that show each failure of its battery or generator.

Voltages are given per 12 V, whatever the cells.
"""

from collections import deque
from math import exp

from emsd.common.storage.clock import stamp_now
from emsd.common.storage.format import decode, encode
from tests.core.test_protective_rules import HOUR_S, PLAIN, Vehicle
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING

KEY_OUT = {"power_mode": 0}
IDLING = CRUISING | {"engine_rpm": 750, "speed_kmh": 0, "pedal_pct": 0}
IGNITION_ON = IDLING | {"power_mode": 6, "engine_rpm": 0}
CRANKING = IDLING | {"power_mode": 9, "engine_rpm": 200}


class FailingCar(Vehicle):
    def __init__(self, cells, soc_pct=78, toml=PLAIN, temp_c=25):
        super().__init__(cells, soc_pct, toml, temp_c)

    @property
    def faults(self):
        return self.record()["faults"]

    def park(self, duration_s, **changes):
        return self.run(duration_s, KEY_OUT, min(duration_s / 10, 60), **changes)

    def crank(self, volts):
        """A start that succeeds, with this dip."""
        self.run(5, IGNITION_ON, current_a=-3)
        self.run(0.8, CRANKING, 0.02, volts, current_a=-300)

    def restart(self, outage_s):
        """A new core takes over what this one has saved."""
        saved = decode(encode(stamp_now(False), {}, {}, self.core.stored()))
        Bench.__init__(self, "car-12v", self.toml)
        self.core.restore(saved.for_core(), True)
        self.core.pass_outage(outage_s)

    def follow(self, duration_s, drop_v=0.0, delay_s=0.4, gain=1.0, current_a=10, **changes):
        """Closes the loop round a generator with a lag of 0.3 s. Returns each step's request.

        A change may be a function of the time.
        """
        dt_s, volts = 0.1, 13.8
        requests_v = []
        delayed_v = deque([volts] * round(delay_s / dt_s))
        samples = CRUISING | {"temp_c": self.temp_c, "current_a": current_a} | changes
        for step in range(round(duration_s / dt_s)):
            now = {k: v(step * dt_s) if callable(v) else v for k, v in samples.items()}
            self.advance(dt_s, voltage_v=volts * self.scale, **now)
            requests_v.append(self.request_v)
            delayed_v.append(self.request_v)
            settled_v = min(max(14.3 + gain * (delayed_v.popleft() - 14.3) - drop_v, 12.6), 16)
            volts += (settled_v - volts) * (1 - exp(-dt_s / 0.3))
        return requests_v


def disconnected(cells, toml=PLAIN):
    """20 A of charge stops, and the voltage stays."""
    car = FailingCar(cells, toml=toml)
    car.run(20, volts=14.3, current_a=20)
    car.run(40, volts=14.3, current_a=0)
    return car


def shorted(cells, toml=PLAIN):
    """The parked battery loses one cell's 2.1 V."""
    car = FailingCar(cells, toml=toml)
    car.ocv_v -= 2.1 / car.scale
    car.park(300)
    return car


def heat(car, from_a, to_a):
    """Half an hour at 13.6 V, in which the battery warms from 36 to 48 °C."""
    for minute in range(31):
        car.temp_c = 36 + 12 * minute / 30
        car.run(60, dt_s=0.4, volts=13.6, current_a=from_a + (to_a - from_a) * minute / 30)


def running_away(cells, toml=PLAIN):
    car = FailingCar(cells, toml=toml, temp_c=36)
    heat(car, 12, 30)
    return car


def lithium(cells, toml=PLAIN, rest_s=6 * HOUR_S):
    """It rests at 13.3 V, half a volt over the top of the OCV table."""
    car = FailingCar(cells, 150, toml)
    car.park(rest_s)
    return car


def imbalanced(cells, toml=PLAIN, lower_share=0.44):
    car = FailingCar(cells, toml=toml)
    car.run(120, volts=14.3, current_a=20, midpoint_voltage_v=lower_share * 14.3 * car.scale)
    return car
