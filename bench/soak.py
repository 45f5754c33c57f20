"""The daemon for 20 minutes on a full CAN bus, with a flapping broker, failures and reloads."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from emsd.tools.demo.broker import free_port
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import Testbed

DURATION_S = 1200
FAULT_EVERY_S, FAULT_FOR_S = 40, 15
FAULTS = (
    "sensor-silent", "sensor-frozen", "voltage-low", "voltage-high", "current-frozen",
    "current-reversed", "probe-open", "generator-deaf", "drain", "can-silent", "lin-frozen",
    "lin-corrupt",
)  # fmt: skip
# Up, frozen, up and down in turn.
BROKER_TURN_S = 20
RELOAD_EVERY_S = 100
PARKED_FOR_S = 60
# From the second quarter to the last. The first fills the bounded caches and queues.
MAX_GROWTH_KIB = 512


def _injections(duration_s: int) -> Iterator[str]:
    yield from ("--inject", "can-flood")
    names = cycle(FAULTS)
    for start_s, name in zip(range(20, duration_s, FAULT_EVERY_S), names, strict=False):
        yield from ("--inject", f"{name}@{start_s}-{start_s + FAULT_FOR_S}")


def _status(path: Path, key: str) -> int:
    return int(path.read_text().partition(f"\n{key}:")[2].split()[0])


def _turn_broker(testbed: Testbed, port: int, turn: int) -> None:
    if turn % 4 == 0:
        testbed.start("broker", python_module("emsd.tools.demo.broker", port))
    elif turn % 4 == 3:
        testbed.stop("broker")
    else:
        testbed.processes["broker"].send_signal(signal.SIGSTOP if turn % 4 == 1 else signal.SIGCONT)


def soak(testbed: Testbed, duration_s: int) -> bool:
    port = free_port()
    ports = testbed.start_vehicle("start", *_injections(duration_s))
    testbed.start_daemon(["bus-24v"], ports, port, "recorder = { enabled = true, max_mb = 5 }")
    daemon = testbed.processes["daemon"]
    process = Path(f"/proc/{daemon.pid}")
    rss_kib: list[int] = []
    descriptors: list[int] = []
    for row in testbed.truth():
        second = len(rss_kib)
        if float(row["time_s"]) < second:
            continue
        rss_kib.append(_status(process / "status", "VmRSS"))
        descriptors.append(len([*(process / "fd").iterdir()]))
        if second % BROKER_TURN_S == 0:
            _turn_broker(testbed, port, second // BROKER_TURN_S)
        if second % RELOAD_EVERY_S == RELOAD_EVERY_S - 1:
            daemon.send_signal(signal.SIGHUP)
        if second == duration_s:
            break
    if "broker" in testbed.processes:
        testbed.processes["broker"].send_signal(signal.SIGCONT)
    cpu_ticks = sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13]))
    status, log = testbed.stop("daemon"), testbed.output("daemon").splitlines()

    quarter = duration_s // 4
    rss, fds = (
        [median(series[n * quarter : (n + 1) * quarter]) for n in range(4)]
        for series in (rss_kib, descriptors)
    )
    faults = {line.split()[2].rstrip(":") for line in log if line.startswith("WARNING fault")}
    print(f"Memory by quarter: {', '.join(f'{kib / 1024:.1f}' for kib in rss)} MiB")
    print(f"Descriptors by quarter: {fds}, at most {max(descriptors)}")
    print(f"Requests: {row['good_requests']} good, {row['bad_requests']} malformed")
    print(f"CPU: {100 * cpu_ticks / os.sysconf('SC_CLK_TCK') / duration_s:.0f} % of a core")
    print(f"Faults: {', '.join(sorted(faults))}")
    print(f"Log: {len(log)} lines; {next(line for line in log if 'stopped after' in line)}")
    return status == 0 and rss[3] - rss[1] <= MAX_GROWTH_KIB and fds[3] <= fds[1] + 1


def parked_wakes_per_s(testbed: Testbed) -> float:
    """In stand-by, with a broker: how often any of the daemon's threads went to sleep."""
    port = free_port()
    _turn_broker(testbed, port, 0)
    testbed.start_daemon(["bus-24v"], testbed.start_vehicle("sensor-modes"), port)
    threads = Path(f"/proc/{testbed.processes['daemon'].pid}/task")
    truth, counts = testbed.truth(), []
    for time_s in (15, PARKED_FOR_S - 5):
        next(row for row in truth if float(row["time_s"]) >= time_s)
        counts.append(
            sum(_status(t / "status", "voluntary_ctxt_switches") for t in threads.iterdir())
        )
    return (counts[1] - counts[0]) / (PARKED_FOR_S - 20)


def main() -> None:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        wakes_per_s = parked_wakes_per_s(Testbed(Path(folder), stack))
    print(f"Parked: {wakes_per_s:.2f} wake-ups a second")
    with TemporaryDirectory() as folder, ExitStack() as stack:
        flat = soak(Testbed(Path(folder), stack), int(sys.argv[1]) if sys.argv[1:] else DURATION_S)
    sys.exit(
        None if flat and wakes_per_s <= 1 else "Memory or descriptors grew, or it woke too often."
    )


if __name__ == "__main__":
    main()
