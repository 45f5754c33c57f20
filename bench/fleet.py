"""A fleet publishing at 1 Hz to mosquitto on loopback, the dashboard, and its page in Chromium.

Each vehicle has its own connection. Its state is the core's own record, with varied values.
"""

import argparse
import json
import random
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from playwright.sync_api import Page

from emsd.common.limits import MIB
from emsd.common.schema.fields import Record
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.testbed import Testbed
from tests.rigs import chromium
from tests.rigs.harness import RUNNING, Bench
from tests.rigs.mosquitto import MOSQUITTO, start_broker

SETTLING_S = 3
LOOK_EVERY_MS = 370  # out of step with the page's own second
AGES_S = """async () => {
    const { feed } = await import("./feed.js");
    return feed.answer.vehicles.map((vehicle) => Date.now() / 1000 - vehicle.time_s);
}"""
SORT_MS = """async () => {
    const start = performance.now();
    document.querySelector("th.id").click();
    await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
    return performance.now() - start;
}"""


def example_states(count: int) -> Iterator[tuple[str, Record]]:
    chance, records = random.Random(1), {}
    for profile, volts in (("bus-24v", 28.3), ("car-12v", 14.2)):
        bench = Bench(profile)
        bench.hold(1, voltage_v=0.88 * volts, current_a=0, temp_c=20, power_mode=2)
        records[profile] = bench.hold(5, voltage_v=volts, current_a=20, temp_c=20, **RUNNING)
    for index in range(count):
        profile, cells = (("bus-24v", 12), ("car-12v", 6))[index % 2]
        margin_v = round(cells * chance.gauss(0.3, 0.08), 2)
        varied = {
            "soc_pct": round(100 * chance.betavariate(9, 2), 3),
            "soc_sigma_pct": round(chance.uniform(1, 4), 3),
            "soh_pct": round(100 * chance.betavariate(18, 2), 2),
            "soh_sigma_pct": round(chance.uniform(1, 4), 2),
            "start_margin_v": margin_v,
            "next_crank_min_v": round(1.2 * cells + margin_v, 2),
        }
        yield f"{profile[:3]}-{index:04}", records[profile] | varied


def publish(port: int, states: dict[str, Record], duration_s: int) -> None:
    """Spread evenly over each second."""
    clients = {name: Client(CallbackAPIVersion.VERSION2, name) for name in states}
    for name, client in clients.items():
        client.connect(LOOPBACK, port, keepalive=0)
        client.publish(f"emsd/{name}/status", "online", retain=True)
    start_s = time.monotonic()
    for second in range(duration_s):
        for index, (name, client) in enumerate(clients.items()):
            time.sleep(max(start_s + second + index / len(clients) - time.monotonic(), 0))
            now = {"time_s": round(time.time(), 3), "current_a": round(random.gauss(20, 5), 4)}
            client.publish(f"emsd/{name}/state", json.dumps(states[name] | now))
    time.sleep(SETTLING_S)


def watch(page: Page, count: int, until_s: float) -> tuple[list[float], list[float]]:
    """The age of every row's data, and how long a sort takes to be painted."""
    page.wait_for_selector(f"[data-tag=live] b:text-is('{count}')")
    ages_s, sorts_ms = [], []
    while time.monotonic() < until_s:
        ages_s += page.evaluate(AGES_S)
        sorts_ms.append(page.evaluate(SORT_MS))
        page.wait_for_timeout(LOOK_EVERY_MS)
    return ages_s, sorts_ms


def measure(testbed: Testbed, stack: ExitStack, count: int, duration_s: int) -> None:
    port, states = free_port(), dict(example_states(count))
    start_broker(testbed, port)
    address = testbed.start_dashboard(port)
    testbed.start("bare", [sys.executable, "-m", "bench.bare_subscriber", str(port)])
    testbed.wait_for(lambda: testbed.output("bare") and "connected" in testbed.output("dashboard"))
    page = stack.enter_context(chromium.headless()).new_page(viewport=chromium.LAPTOP)
    page.goto(f"{address}#fleet")

    processes = [psutil.Process(testbed.processes[name].pid) for name in ("dashboard", "bare")]
    before_s = [cpu_s(process) for process in processes]
    with ThreadPoolExecutor() as pool:
        publishing = pool.submit(publish, port, states, duration_s)
        ages_s, sorts_ms = watch(page, count, time.monotonic() + duration_s - 1)
        publishing.result()
    costs = [
        f"{100 * (cpu_s(process) - start_s) / duration_s:.1f} % "
        f"| {process.memory_info().rss / MIB:.0f} MiB"
        for process, start_s in zip(processes, before_s, strict=True)
    ]
    testbed.stop("bare")
    received = {
        "Dashboard": page.request.get(f"{address}api/fleet").json()["states"],
        "Bare subscriber": int(testbed.output("bare").split()[-1]),
    }

    size = median(len(json.dumps(state)) for state in states.values())
    print(f"{count} vehicles, {size:.0f} bytes at 1 Hz for {duration_s} s\n")
    print("| | Received | CPU, of a core | Memory |\n|---|---|---|---|")
    for (name, states_received), cost in zip(received.items(), costs, strict=True):
        print(f"| {name} | {100 * states_received / (count * duration_s):.2f} % | {cost} |")
    print(f"\nAge of the data in the page: {spread(ages_s, '.2f')} s")
    print(f"From a click on a heading to the sorted list: {spread(sorts_ms, '.0f')} ms")


def cpu_s(process: psutil.Process) -> float:
    return process.cpu_times().user + process.cpu_times().system


def spread(values: list[float], form: str) -> str:
    high = quantiles(values, n=100, method="inclusive")[-1]
    return f"median {median(values):{form}}, 99 % {high:{form}}, most {max(values):{form}}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, default=1000)
    parser.add_argument("--duration", type=int, default=60, metavar="S")
    arguments = parser.parse_args()
    if not (MOSQUITTO and chromium.PATH):
        sys.exit("This needs mosquitto and chromium.")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with TemporaryDirectory() as folder, ExitStack() as stack:
        measure(Testbed(Path(folder), stack), stack, arguments.vehicles, arguments.duration)


if __name__ == "__main__":
    main()
