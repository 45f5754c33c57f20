"""The tick's lateness and the daemon's CPU with two CAN buses and two LIN ports."""

from bench.daemon import WINDOW_S, cpu_pct, reference
from bench.ratios import REPEATS, print_ratio
from bench.running import FOUR_BUSES, ONE_OF_EACH, running
from bench.tick import lateness


def main() -> None:
    for name, toml in (("one bus of each kind", ONE_OF_EACH), ("four buses", FOUR_BUSES)):
        with running("start", vehicle_toml=toml) as bus:
            bus.testbed.start("bare loop", reference("bare_loop"))
            bus.until(time_s=10)
            pids = [bus.testbed.processes[process].pid for process in ("daemon", "bare loop")]
            pairs = [cpu_pct(pids, WINDOW_S) for _ in range(REPEATS)]
            print_ratio(f"CPU, {name}, to a bare loop", pairs, "% of a core", 4)
    for machine, loaded in (("idle", False), ("every core loaded", True)):
        lateness(f"four buses, {machine}", loaded=loaded, vehicle_toml=FOUR_BUSES)


if __name__ == "__main__":
    main()
