"""`emsd demo --fleet`: the dashboard, with the history of simulated vehicles."""

import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from emsd.common.errors import UserError
from emsd.common.progress import progress
from emsd.common.queued_logging import queued_logging
from emsd.fleet import server
from emsd.fleet.api import Api
from emsd.fleet.collector import MAX_BATCH
from emsd.fleet.history.database import Database
from emsd.fleet.history.store import Store
from emsd.fleet.history.thinning import Retention, thin
from emsd.fleet.work_list import SILENT_AFTER_S, read_rows
from emsd.tools.demo.broker import LOOPBACK
from emsd.tools.demo.fleet_vehicles import FLEET, Plan, simulated_messages


def simulate_fleet(database: Database, plans: list[Plan], now_s: float) -> None:
    store, done = Store(database), [0]
    quiet = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(len(os.sched_getaffinity(0)), initializer=quiet)
    try:
        results = pool.map(partial(simulated_messages, now_s=now_s), plans)
        with progress("Simulating", len(plans), lambda: done[0]):
            for messages in results:
                for at in range(0, len(messages), MAX_BATCH):
                    store.add(messages[at : at + MAX_BATCH])
                done[0] += 1
    finally:
        pool.shutdown(cancel_futures=True)
    thin(database, Retention(), now_s, len(plans))


def run_fleet_demo(url: str | None, duration_s: float | None) -> None:
    with suppress(KeyboardInterrupt), TemporaryDirectory() as folder:
        database, now_s = Database(url or str(Path(folder, "fleet.db"))), time.time()
        rows = read_rows(database, now_s, SILENT_AFTER_S)
        if not all(row["simulated"] for row in rows):
            raise UserError(f"{database.name} holds real vehicles. Give the demo its own database.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if missing := [plan for plan in FLEET if plan.name not in {row["id"] for row in rows}]:
            print(f"Simulating two to six weeks of {len(missing)} vehicles.", flush=True)
            simulate_fleet(database, missing, now_s)
        print(f"The work list as text: emsd fleet --database {database.name}")
        if duration_s:
            signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGTERM))
            signal.setitimer(signal.ITIMER_REAL, duration_s)
        with queued_logging():
            server.run(server.listen(LOOPBACK, 0), Api(database, SILENT_AFTER_S, None), None)
