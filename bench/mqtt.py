"""What MQTT costs the daemon: a state, a day without a broker, and sending that day's events."""

import asyncio
import gc
import time
import tracemalloc
from contextlib import ExitStack
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from unittest.mock import patch

from emsd.common.mqtt.access import BrokerAccess
from emsd.common.schema.states import REASONS
from emsd.daemon.telemetry import link, spool
from emsd.daemon.telemetry.publisher import Publisher
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import Testbed
from tests.rigs.harness import RUNNING, Bench, vehicle
from tests.rigs.mosquitto import start_broker

STATES = 2000
MODE_EVERY_S = 3
PER_SAVE = round(spool.SAVE_LATER_S / MODE_EVERY_S)
DAY_S = 86400
CHANGE = {"mode": "fuel_economy", "previous": "recuperation", "reason": "engine_inefficient"}


async def until(condition) -> None:
    while not condition():
        await asyncio.sleep(0.001)


async def spool_a_day(publisher: Publisher) -> None:
    for _ in range(DAY_S // MODE_EVERY_S // PER_SAVE):
        for _ in range(PER_SAVE):
            publisher.event("mode", **CHANGE, message=REASONS[CHANGE["reason"]])
        publisher._spool.save()
        await until(lambda: not publisher._spool._working)


async def measure(folder: Path, port: int) -> None:
    bench = Bench()
    bench.hold(3, voltage_v=28.3, current_a=12.5, temp_c=20, speed_kmh=50, **RUNNING)
    settings = vehicle("bus-24v", f'state.directory = "{folder}"').settings
    access = BrokerAccess(LOOPBACK, port, "bench", "bench", None, None, None)
    publisher = Publisher(access, settings, bench.core)
    gc.collect()
    gc.freeze()

    tracemalloc.start()
    await spool_a_day(publisher)
    peak_kib = tracemalloc.get_traced_memory()[1] / 1024
    tracemalloc.stop()
    size_mib = sum(file.stat().st_size for file in (folder / "spool").iterdir()) / 2**20
    print(f"A change of mode every {MODE_EVERY_S} s for a day: {size_mib:.1f} MiB on the disk,")
    print(f"  and at most {peak_kib:.0f} KiB of Python's memory")

    # CPU time of all threads, from one turn of the event loop to the next.
    turns_s, loop = [], asyncio.get_running_loop()
    run_once = loop._run_once

    def timed_turn() -> None:
        began_s = time.process_time()
        run_once()
        turns_s.append(time.process_time() - began_s)

    running = asyncio.create_task(publisher.run())
    await until(lambda: publisher._link.online)
    with patch.object(loop, "_run_once", timed_turn), patch.object(link, "EVENT_GAP_S", 0):
        await publisher._spool.drained()
    print(f"Sending it: {sum(turns_s):.1f} s of CPU. A turn of the event loop takes")
    rare_s = quantiles(turns_s, n=1000)[-1]
    print(f"  {1e3 * rare_s:.2f} ms at p99.9, and {1e3 * max(turns_s):.2f} ms at most")

    outputs, states_s = bench.core.outputs(), []
    for _ in range(STATES):
        began_s = time.thread_time()
        publisher.state(outputs)
        states_s.append(time.thread_time() - began_s)
        await asyncio.sleep(0)
    print(f"A state, with the trip's sums and the socket: {1e6 * median(states_s):.0f} µs of CPU")
    running.cancel()
    await asyncio.wait([running])
    await publisher.close()


def main() -> None:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        start_broker(Testbed(Path(folder), stack), port := free_port())
        asyncio.run(measure(Path(folder), port))


if __name__ == "__main__":
    main()
