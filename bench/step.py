"""The core's step with its samples, beside a filterpy Kalman filter of the same size."""

from collections.abc import Callable
from functools import partial
from itertools import cycle, islice

import numpy as np
from filterpy.kalman import KalmanFilter

from bench.ratios import cpu_s, in_turns, print_ratio
from emsd.common.schema.states import MODE_TRAITS
from tests.rigs.allocations import count_allocations
from tests.rigs.calls import calls_for, make
from tests.rigs.harness import Bench
from tests.rigs.plants import CRUISING

TIMES_FASTER = 20
STEPS = 2000  # few enough that their prepared calls stay in the processor's cache
FILTER_STEPS = 200
REPEATS = 51
RESTED_V = 12.6
OWN_CURVE = "battery.ocv_table = [[0, 11.8], [50, 12.3], [100, 12.8]]"


def step_us(voltage_v: float, current_a: float) -> float:
    """A cruising car that trusts its SOC. As on its buses, each tick brings the sensor's voltage
    and current, and one of the ten other inputs."""
    bench = Bench("car-12v", OWN_CURVE)
    bench.hold(7200, 60, power_mode=0, voltage_v=RESTED_V, current_a=0, temp_c=25)
    bench.hold(60, 0.1, voltage_v=voltage_v, current_a=current_a, **CRUISING)
    others = islice(cycle(CRUISING.items()), STEPS)
    ticks = (
        {"voltage_v": voltage_v + tick % 3 * 0.005, "current_a": current_a, name: value}
        for tick, (name, value) in enumerate(others)
    )
    used_s = cpu_s(partial(make, calls_for(bench, ticks)))
    record = bench.record()
    assert MODE_TRAITS[record["mode"]].saves_fuel and record["current_a"] == current_a, record
    return 1e6 * used_s / STEPS


def filterpy_timer() -> Callable[[], float]:
    states = len(Bench().core.stored()["estimates"]["x"])
    kalman = KalmanFilter(dim_x=states, dim_z=1)
    kalman.H = np.ones((1, states))
    calls = [(kalman.predict,), (kalman.update, RESTED_V)] * FILTER_STEPS
    return lambda: 1e6 * cpu_s(partial(make, calls)) / FILTER_STEPS


def main() -> None:
    # On charge the SOC filter only predicts. On discharge each sample corrects it too.
    cases = {"regulating, on charge": (13.2, 10), "correcting the SOC filter too": (12.5, -5)}
    for name, battery in cases.items():
        pairs = in_turns(partial(step_us, *battery), filterpy_timer(), REPEATS)
        print_ratio(f"core step, {name}, against filterpy", pairs, "us", most=1 / TIMES_FASTER)
    counts = count_allocations()
    print(f"allocations in {counts['steps']} steps through a start: {counts['in_steps']}")


if __name__ == "__main__":
    main()
