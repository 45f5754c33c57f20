"""The daemon's CPU, memory and start, each beside its reference. Run it on a quiet machine."""

import ctypes
import subprocess
import sys
import time
from pathlib import Path

from bench.ratios import REPEATS, in_turns, print_ratio
from bench.running import Running, running
from emsd.tools.demo.processes import child
from emsd.tools.simulator.live import Pty

WINDOW_S = 8
PARKED_WINDOW_S = 40
# Where the mf4 extra is installed, python-can would import pandas too. The daemon hides it as well.
IMPORT_LIBRARIES = (
    "import sys; sys.modules['asammdf'] = None; import aiomqtt, can, cantools, ldfparser, numpy"
)
IGNITION_ON, REQUEST = b"T18FF5121806FFFFFFFFFFFFFF\r", b"T18FF5027"


def reference(name: str, *arguments: str) -> list[str]:
    return [sys.executable, str(Path(__file__).with_name("references") / f"{name}.py"), *arguments]


def cpu_pct(pids: list[int], window_s: float) -> list[float]:
    clocks = [ctypes.c_int() for _ in pids]
    for pid, clock in zip(pids, clocks, strict=True):
        ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock))
    before_s = [time.clock_gettime(clock.value) for clock in clocks]
    time.sleep(window_s)
    after_s = [time.clock_gettime(clock.value) for clock in clocks]
    return [
        100 * (after - before) / window_s for before, after in zip(before_s, after_s, strict=True)
    ]


def memory_mib(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("\nVmRSS:")[2].split()[0]) / 1024


def ignition_on(bus: Running) -> float:
    """Returns the daemon's CPU."""
    testbed = bus.testbed
    testbed.start("bare loop", reference("bare_loop"))
    testbed.start(
        "libraries", [sys.executable, "-c", f"{IMPORT_LIBRARIES}, signal; signal.pause()"]
    )
    bus.until(time_s=10)
    pids = [testbed.processes[name].pid for name in ("daemon", "bare loop", "libraries")]
    with_bare = [cpu_pct(pids[:2], WINDOW_S) for _ in range(REPEATS)]
    print_ratio("CPU, ignition on, to a bare loop", with_bare, "% of a core", 4)
    print_ratio(
        "Memory, to the libraries'", [(memory_mib(pids[0]), memory_mib(pids[2]))], "MiB", 60 / 48
    )

    testbed.stop("daemon")
    recorded = sum(path.stat().st_size for path in testbed.folder.glob("state/recordings/*.emsrec"))
    print(f"Recording: {recorded / 1e6 * 3600 / (10 + REPEATS * WINDOW_S):.0f} MB an hour")
    testbed.start("plain", reference("plain_daemon", str(bus.config)))
    requests = int(bus.until()["good_requests"])
    while int(bus.until()["good_requests"]) < requests + 200:
        pass
    plain = [cpu_pct([testbed.processes["plain"].pid], WINDOW_S)[0] for _ in range(REPEATS)]
    pairs = [(ours, theirs) for (ours, _), theirs in zip(with_bare, plain, strict=True)]
    print_ratio("CPU, ignition on, to a plain version", pairs, "% of a core", 1 / 3)
    return min(ours for ours, _ in with_bare)


def parked(bus: Running, ignition_on_pct: float) -> None:
    bus.until(time_s=15)
    pid = bus.testbed.processes["daemon"].pid
    pairs = [(cpu_pct([pid], PARKED_WINDOW_S / 2)[0], ignition_on_pct) for _ in range(2)]
    print_ratio("CPU, parked, to ignition on", pairs, "% of a core", 0.01)


def first_request_s(bus: Running) -> float:
    """A restart with the ignition on, and a stored state. The adapter answers at once."""
    adapter, received = Pty(), b""
    config = bus.config.with_name("restart.toml")
    config.write_text(f'extends = "{bus.config.name}"\ncan.channel = "{adapter.path}"')
    start_s = time.monotonic()
    with child(
        [str(Path(sys.executable).with_name("emsd")), "run", "-c", str(config)],
        config.with_suffix(".log"),
    ):
        while REQUEST not in received:
            time.sleep(0.002)
            received += adapter.read()
            if b"O\r" in received:
                adapter.write(IGNITION_ON)
        took_s = time.monotonic() - start_s
    adapter.close()
    return took_s


def import_s() -> float:
    """Without the interpreter's exit, which the daemon's start has not either."""
    start_s = time.monotonic()
    subprocess.run([sys.executable, "-c", f"{IMPORT_LIBRARIES}, os; os._exit(0)"], check=True)
    return time.monotonic() - start_s


def main() -> None:
    with running("start") as bus:
        ignition_on_pct = ignition_on(bus)
    with running("sensor-modes") as bus:
        parked(bus, ignition_on_pct)
    with running("start") as bus:
        bus.until(time_s=3)
        bus.testbed.stop("daemon")
        pairs = in_turns(lambda: first_request_s(bus), import_s, 9)
        print_ratio("Start to first request, to importing the libraries", pairs, "s", 2)


if __name__ == "__main__":
    main()
