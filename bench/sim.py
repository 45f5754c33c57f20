"""How much faster than real time `emsd sim` drives a cycle at 200 Hz."""

import subprocess
import sys
import time

from bench.ratios import in_turns, print_ratio
from emsd.tools.simulator.closed_loop import ClosedLoop
from emsd.tools.simulator.cycle import load_cycle
from emsd.tools.simulator.scenarios import DRIVE_SOC_PCT, SCENARIOS, drive
from tests.rigs.drives import WLTC
from tests.rigs.harness import vehicle

TIMES_FASTER = 1000


def main() -> None:
    cycle = str(WLTC) if WLTC.is_file() else "mixed-car"
    duration_s = load_cycle(cycle).times_s[-1]
    command = [sys.executable, "-m", "emsd", "sim", "drive", "-c", "car-12v", "--cycle", cycle]

    def elapsed_s() -> float:
        start_s = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start_s

    def driving_s() -> float:
        """Without the start-up, and the 48 simulated hours that prepare the battery."""
        scenario = drive(SCENARIOS["drive"], load_cycle(cycle), DRIVE_SOC_PCT)
        loop = ClosedLoop(vehicle("car-12v"), scenario)
        start_s = time.perf_counter()
        loop.run(scenario.phases)
        return time.perf_counter() - start_s

    name = "the WLTC" if WLTC.is_file() else cycle
    for part, measure in (("The drive", driving_s), ("The whole command", elapsed_s)):
        pairs = in_turns(measure, lambda: duration_s)
        print_ratio(f"{part} on {name}, to real time", pairs, "s", most=1 / TIMES_FASTER)


if __name__ == "__main__":
    main()
