"""The fleet's database with 10 million made-up summaries: the collector's CPU, and the answers.

Some vehicles have a month of history, stored in the order of time. The others have a few minutes.
"""

import argparse
import json
import random
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from sqlalchemy import func, select, text

from bench.fleet import cpu_s
from emsd.common.limits import MIB
from emsd.daemon.telemetry.payloads import as_sent, boot_time_s, new_summary
from emsd.fleet.history.database import Database
from emsd.fleet.history.messages import SUMMARY, Message
from emsd.fleet.history.schema import DAY_S, MEASURES, PERIODS_S, summaries, vehicles
from emsd.fleet.history.store import Store
from emsd.fleet.history.thinning import THIN_EVERY_S
from emsd.tools.demo.broker import LOOPBACK, free_port
from emsd.tools.demo.processes import python_module
from emsd.tools.demo.testbed import Testbed
from tests.rigs import postgresql
from tests.rigs.mosquitto import MOSQUITTO, start_broker

VEHICLES = 10_000
DAYS = 30
MINUTES_A_DAY = 16 * 60
CRANK_EVERY = 10  # minutes
DURATION_S = 60
REPEATS = 7
_NUMBERS = "n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < {})"


def name(number: int) -> str:
    return f"bus-{number:05}"


def example_summary() -> dict[str, object]:
    numbers = {key: round(random.uniform(10, 90), 3) for key in MEASURES}
    faults = ["no_charge"] if random.random() < 0.02 else []
    words = {"parked": False, "battery_verdict": "good", "faults": faults}
    return numbers | words | {"time_s": round(time.time(), 3), "duration_s": 60}


def fill(database: Database, count: int) -> None:
    """By SQL, since a collector would need an hour."""
    store, now_s = Store(database), time.time()
    for first in range(0, VEHICLES, 500):
        names = map(name, range(first, first + 500))
        store.add([Message(one, SUMMARY, example_summary(), now_s, now_s) for one in names])
    old = f"vehicle_id < '{name(-(-count // (DAYS * MINUTES_A_DAY)))}'"
    columns = ", ".join(MEASURES)
    for day in range(DAYS, 0, -1):
        day_s = (now_s // DAY_S - day) * DAY_S
        time_s = f"{day_s} + 60 * i"
        message = (
            f"vehicle_id, substr(CAST(random() AS TEXT), 3, 16), {time_s}, 'gateway', {time_s}"
        )
        into = "vehicle_id, id, time_s, time_source, received_s"
        rows = f"FROM n CROSS JOIN newest WHERE {old}"
        tables = f"WITH RECURSIVE {_NUMBERS.format(MINUTES_A_DAY)}"
        details = json.dumps({"success": True, "min_voltage_v": 18.2}).replace(":", r"\:")
        with database.writing() as connection:
            for statement in (
                f"CREATE TEMPORARY TABLE newest AS SELECT vehicle_id, {columns} FROM days "
                f"WHERE {old} AND time_s = {now_s // DAY_S * DAY_S}",
                f"{tables} INSERT INTO summaries ({into}, gateway_id, battery_verdict, {columns}) "
                f"SELECT {message}, '0123456789ab', 'good', {columns} {rows}",
                f"{tables} INSERT INTO events ({into}, kind, subject, details) "
                f"SELECT {message}, 'crank', 'started', '{details}' {rows} "
                f"AND i % {CRANK_EVERY} = 0",
                *(
                    f"{tables} INSERT INTO {table.name} (vehicle_id, time_s, last_s, {columns}) "
                    f"SELECT vehicle_id, {time_s}, {time_s}, {columns} {rows} "
                    f"AND 60 * i % {period_s} = 0"
                    for table, period_s in PERIODS_S.items()
                ),
                "DROP TABLE newest",
            ):
                connection.execute(text(statement))
    with database.writing() as connection:  # as in a collector that has run for a while
        due = [{"n": name(n), "s": now_s - THIN_EVERY_S * random.random()} for n in range(VEHICLES)]
        connection.execute(text("UPDATE vehicles SET thinned_s = :s WHERE vehicle_id = :n"), due)
        connection.execute(text("ANALYZE"))


def stored(database: Database) -> int:
    with database.reading() as connection:
        return connection.scalar(select(func.count()).select_from(summaries)) or 0


def publish(port: int) -> None:
    """One summary from each vehicle, spread over a minute."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(LOOPBACK, port)
    client.loop_start()
    start_s = time.monotonic()
    for at, number in enumerate(random.sample(range(VEHICLES), VEHICLES)):
        time.sleep(max(start_s + DURATION_S * at / VEHICLES - time.monotonic(), 0))
        payload = as_sent(new_summary(example_summary(), boot_time_s()), f"gateway{number:05}")
        sent = client.publish(f"emsd/{name(number)}/summary", payload, qos=1)
    sent.wait_for_publish()
    client.disconnect()
    client.loop_stop()


def measure_intake(testbed: Testbed, url: str, server: postgresql.PostgreSQL | None) -> None:
    port, database = free_port(), Database(url)
    start_broker(testbed, port)
    broker = ("--mqtt-host", LOOPBACK, "--mqtt-port", str(port))
    kept = ("--keep-minutes", str(DAYS - 1))
    testbed.start("collector", python_module("emsd", "collect", "--database", url, *broker, *kept))
    testbed.start("bare", [sys.executable, "-m", "bench.bare_subscriber", str(port), "summary"])
    testbed.wait_for(lambda: testbed.output("bare") and "collecting" in testbed.output("collector"))
    groups = {n: [psutil.Process(testbed.processes[n].pid)] for n in ("collector", "bare")}
    groups["server"] = server.processes() if server else []
    before_s, began_s = {n: sum(map(cpu_s, group)) for n, group in groups.items()}, time.time()
    publish(port)
    time.sleep(1)
    pct = {
        n: 100 * (sum(map(cpu_s, group)) - before_s[n]) / DURATION_S for n, group in groups.items()
    }
    with database.reading() as connection:
        heard = select(func.count()).where(vehicles.c.heard_s > began_s)
        print(
            f"Stored one second after the last was sent: {connection.scalar(heard)} of {VEHICLES}"
        )
    print(
        f"CPU, of a core: collector {pct['collector']:.1f} %, PostgreSQL {pct['server']:.1f} %, "
        f"bare subscriber {pct['bare']:.1f} %. Ratio {pct['collector'] / pct['bare']:.1f}. "
        f"The collector's memory: {groups['collector'][0].memory_info().rss / MIB:.0f} MiB"
    )
    for started in ("collector", "bare"):
        testbed.stop(started)


def times_s(job: Callable[[int], object]) -> list[float]:
    def timed(number: int) -> float:
        began_s = time.perf_counter()
        job(number)
        return time.perf_counter() - began_s

    return [*map(timed, range(REPEATS))]


def measure_answers(testbed: Testbed, url: str) -> None:
    address = testbed.start_dashboard(free_port(), "--database", url, "--no-broker")
    database, now_s, opener = Database(url), time.time(), build_opener(ProxyHandler({}))

    def get(path: str, number: int) -> None:
        opener.open(f"{address}api/{path}".format(name(number))).read()

    def fetch(query: str, number: int) -> None:
        with database.reading() as connection:
            connection.exec_driver_sql(query.format(name(number + REPEATS))).all()

    own = "SELECT * FROM summaries WHERE vehicle_id = '{}'"
    for title, path, query in (
        ("The work list", "work", "SELECT * FROM vehicles"),
        ("A vehicle's month", f"history?id={{}}&from_s={now_s - DAYS * DAY_S}", own),
        (
            "Its two days",
            f"history?id={{}}&from_s={now_s - 2 * DAY_S}",
            f"{own} AND time_s > {now_s - 2 * DAY_S}",
        ),
    ):
        ours_s, bare_s = times_s(partial(get, path)), times_s(partial(fetch, query))
        print(
            f"{title}: {median(ours_s):.3f} s, at most {max(ours_s):.3f} s. Fetching its rows: "
            f"{median(bare_s):.3f} s. Ratio {median(ours_s) / median(bare_s):.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", action="store_true")
    parser.add_argument("--summaries", type=int, default=10_000_000)
    arguments = parser.parse_args()
    if not MOSQUITTO:
        sys.exit("This needs mosquitto.")
    with TemporaryDirectory() as folder, ExitStack() as stack:
        server = stack.enter_context(postgresql.running()) if arguments.postgresql else None
        url = server.new_database() if server else str(Path(folder, "fleet.db"))
        database, testbed = Database(url), Testbed(Path(folder), stack)
        fill(database, arguments.summaries)
        with database.reading() as connection:
            size = text("SELECT pg_database_size(current_database())")
            size_bytes = connection.scalar(size) if server else Path(url).stat().st_size
        print(f"{stored(database):,} summaries in {size_bytes / 1e9:.2f} GB", flush=True)
        measure_answers(testbed, url)
        measure_intake(testbed, url, server)


if __name__ == "__main__":
    main()
