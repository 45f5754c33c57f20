"""The daemon's CPU, memory and start, each beside its reference. Run it on a quiet machine."""

import ctypes
import select
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

from bench.ratios import REPEATS, in_turns, print_ratio
from bench.running import Running, running
from emsd.tools.demo.processes import child
from emsd.tools.demo.testbed import PATIENCE_S
from emsd.tools.simulator.live import Pty
from emsd.tools.simulator.slcan_adapter import Frame, SlcanAdapter

WINDOW_S = 8
STARTS = 21
PARKED_WINDOW_S = 40
# Where the mf4 extra is installed, python-can would import pandas too. The daemon hides it as well.
IMPORT_LIBRARIES = "import sys; sys.modules['asammdf'] = None; import asyncio, can, aiomqtt"
IGNITION_ON = Frame(0x18FF5121, True, bytes.fromhex("06FFFFFFFFFFFFFF"))
REQUEST_ID = 0x18FF5027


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
    print_ratio("CPU, ignition on, to a bare loop", with_bare, "% of a core", 1.3)
    print_ratio(
        "Memory, to the libraries'", [(memory_mib(pids[0]), memory_mib(pids[2]))], "MiB", 1.2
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


def first_request_s(bus: Running, cached: bool) -> float:
    """A restart with the ignition on, and a stored state. The adapter answers at once."""
    sent: list[Frame] = []
    port, adapter = Pty(), SlcanAdapter(sent.append, lambda: None)
    config = bus.config.with_name("restart.toml")
    link = config.with_name("adapter")  # each pty has another name, and the config must not change
    link.unlink(missing_ok=True)
    link.symlink_to(port.path)
    change = "" if cached else f"# {time.time()}"
    config.write_text(f'extends = "{bus.config.name}"\ncan.channel = "{link}"\n{change}')
    emsd = str(Path(sys.executable).with_name("emsd"))
    start_s = time.monotonic()
    with closing(port), child([emsd, "run", "-c", str(config)], config.with_suffix(".log")):
        while all(frame.frame_id != REQUEST_ID for frame in sent):
            if not select.select([port.fd], [], [], PATIENCE_S)[0]:
                sys.exit(f"No request came:\n{config.with_suffix('.log').read_text()}")
            port.write(adapter.from_host(port.read()) + adapter.to_host([IGNITION_ON]))
        return time.monotonic() - start_s


def import_s(bus: Running) -> float:
    """Started as the daemon is. Without the interpreter's exit, which the daemon's start lacks."""
    command = [sys.executable, "-c", f"{IMPORT_LIBRARIES}, os; os._exit(0)"]
    start_s = time.monotonic()
    with child(command, bus.config.with_name("import.log")) as process:
        if process.wait():
            sys.exit("The libraries could not be imported.")
        return time.monotonic() - start_s


def main() -> None:
    with running("start") as bus:
        ignition_on_pct = ignition_on(bus)
    with running("sensor-modes") as bus:
        parked(bus, ignition_on_pct)
    with running("start") as bus:
        bus.until(time_s=3)
        bus.testbed.stop("daemon")
        first_request_s(bus, cached=True)  # fills the cache
        for label, cached, most in (("cached", True, 1.3), ("not cached", False, None)):
            pairs = in_turns(partial(first_request_s, bus, cached), partial(import_s, bus), STARTS)
            print_ratio(
                f"Start to first request, {label}, to the libraries' import", pairs, "s", most
            )


if __name__ == "__main__":
    main()
