"""How late the tick is beside cyclictest, how old its samples are, and what costs a tick.

The daemon has the systemd unit's real-time priority where this user may set it.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.ratios import print_ratio
from bench.running import ONE_OF_EACH, Running, running
from emsd.tools.demo.processes import python_module

TICK_MS = 5.0
TICKS = 4096  # as many as `emsd status` ranks
ROUNDS = 4
PRIORITY = 49
UPSETS = 8
SETTLE_S = 2.5
# The daemon as it is, but that SIGUSR1 forces a full garbage collection.
COLLECTING = (
    "import gc, signal; signal.signal(signal.SIGUSR1, lambda *_: gc.collect()); "
    "from emsd.__main__ import main; main()"
)
CHRT = ["chrt", "--fifo", str(PRIORITY)]
REAL_TIME = subprocess.run([*CHRT, "true"], capture_output=True).returncode == 0


@contextmanager
def real_time(
    more_toml: str = "", *, loaded: bool, vehicle_toml: str = ONE_OF_EACH
) -> Iterator[Running]:
    """The simulated vehicle stands in for hardware, so a busy core must not slow it either."""
    command = [*(CHRT if REAL_TIME else []), sys.executable, "-P", "-c", COLLECTING]
    with running("start", more_toml, command, vehicle_toml) as bus:
        for core in range(os.cpu_count() or 1) if loaded else ():
            bus.testbed.start(f"load {core}", [sys.executable, "-c", "while True: pass"])
        if REAL_TIME:
            vehicle = bus.testbed.processes["vehicle"].pid
            os.sched_setscheduler(vehicle, os.SCHED_FIFO, os.sched_param(PRIORITY - 10))
        bus.until(time_s=SETTLE_S)
        yield bus


def timing(bus: Running) -> dict[str, Any]:
    command = python_module("emsd", "status", "-c", bus.config, "--json")
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["timing"]


def cyclictest_ms() -> list[float]:
    policy = ["--policy=fifo", f"--priority={PRIORITY}"] if REAL_TIME else ["--policy=other"]
    options = [f"--interval={1000 * TICK_MS:.0f}", f"--loops={TICKS}", "--default-system", "-v"]
    output = subprocess.run(["cyclictest", *policy, *options], capture_output=True, text=True)
    rows = (line.split(":") for line in output.stdout.splitlines())
    return sorted(int(row[2]) / 1000 for row in rows if len(row) == 3 and row[0].strip() == "0")


def lateness(machine: str, *, loaded: bool, vehicle_toml: str = ONE_OF_EACH) -> None:
    """Each round has a new daemon, since the lateness differs more between starts than in one."""
    rounds = []
    for _ in range(ROUNDS):
        with real_time(loaded=loaded, vehicle_toml=vehicle_toml) as bus:
            rounds.append((cyclictest_ms(), timing(bus)))
    for label, share, most in (("median", 0.5, 2.5), ("p99", 0.99, 1.5)):
        pairs = [(ours[f"lateness_{label}_ms"], ms[int(share * len(ms))]) for ms, ours in rounds]
        print_ratio(f"Lateness, {machine}, {label}, to cyclictest", pairs, "ms", most)
    pairs = [(ours["sample_age_p99_ms"], TICK_MS) for _, ours in rounds]
    print_ratio(f"Age of the LIN sample, {machine}, p99, to a tick", pairs, "ms", 2)


def stolen_ms() -> int:
    """How long a virtual machine's host has kept its cores from running."""
    return 1000 * int(Path("/proc/stat").read_text().split()[8]) // os.sysconf("SC_CLK_TCK")


def counts(bus: Running) -> dict[str, Any]:
    return timing(bus) | {"stolen_ms": stolen_ms()}


def print_missed(name: str, before: dict[str, Any], after: dict[str, Any]) -> None:
    ticks, lost, host_ms = (after[key] - before[key] for key in ("ticks", "missed", "stolen_ms"))
    print(
        f"{name}: {lost} of {ticks + lost} ticks missed; worst {after['lateness_max_ms']} ms late;"
        f" the host took {host_ms} ms"
    )


def missed(bus: Running, name: str, upset: Callable[[], object]) -> None:
    before = counts(bus)
    for _ in range(UPSETS):
        upset()
        time.sleep(SETTLE_S)
    print_missed(name, before, counts(bus))


def reconnect(bus: Running) -> None:
    bus.testbed.stop("broker")
    bus.start_broker()
    bus.testbed.wait_for(lambda: "emsd-" in bus.testbed.output("broker"))


def upsets() -> None:
    """With every core loaded: an idle virtual core may take longer than a tick to wake."""
    with real_time(loaded=True) as bus:
        daemon = bus.testbed.processes["daemon"]
        missed(bus, "Left alone", lambda: None)
        missed(bus, f"{UPSETS} reloads", lambda: daemon.send_signal(signal.SIGHUP))
        missed(bus, f"{UPSETS} full collections", lambda: daemon.send_signal(signal.SIGUSR1))
        missed(bus, f"{UPSETS} reconnects", lambda: reconnect(bus))
    unstarted = {"ticks": 0, "missed": 0, "stolen_ms": stolen_ms()}
    with real_time("state.save_period_s = 1", loaded=True) as bus:
        bus.until(time_s=UPSETS * SETTLE_S)
        print_missed("The start, a crank, a save a second", unstarted, counts(bus))


def main() -> None:
    if not shutil.which("cyclictest"):
        sys.exit("This needs cyclictest: apt-get install rt-tests.")
    print(f"Priority: {f'FIFO {PRIORITY}' if REAL_TIME else 'normal'}")
    for machine, loaded in (("idle", False), ("every core loaded", True)):
        lateness(machine, loaded=loaded)
    for _ in range(ROUNDS):
        upsets()


if __name__ == "__main__":
    main()
