import json
import time
from itertools import count

import pytest
from sqlalchemy import select

from emsd.fleet.history.database import Database
from emsd.fleet.history.messages import read_message
from emsd.fleet.history.schema import DAY_S
from emsd.fleet.history.store import Store
from emsd.fleet.work_list import SILENT_AFTER_S, read_rows
from tests.live.conftest import stack, testbed
from tests.rigs import postgresql

__all__ = ["stack", "testbed"]

MIDNIGHT_S = time.time() // DAY_S * DAY_S  # in UTC, as the table `days` has it
SOUND = {
    "duration_s": 60, "engine_on_s": 0, "voltage_v": 12.7, "current_a": -0.02, "soc_pct": 90,
    "start_limit_c": -30, "battery_verdict": "good", "faults": [],
}  # fmt: skip


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        both = metafunc.config.getoption("--postgresql")
        metafunc.parametrize("backend", ["sqlite", "postgresql"] if both else ["sqlite"])


@pytest.fixture(scope="session")
def server():
    with postgresql.running() as started:
        yield started


@pytest.fixture
def url(backend, request, tmp_path):
    if backend == "sqlite":
        return f"sqlite:///{tmp_path / 'fleet.db'}"
    return request.getfixturevalue("server").new_database()


class Depot:
    """The store, given messages as a collector with no backlog would get them."""

    def __init__(self, url):
        self.url, self.database, self._ids = url, Database(url), count()
        self.store = Store(self.database)

    def message(self, name, leaf, at_s, received_s=None, not_before_s=None, **content):
        """A key whose value is `...` is left out."""
        sender = {"id": f"m{next(self._ids)}", "gateway_id": "g1", "sent_s": at_s, "age_s": 0}
        members = {"time_s": at_s, **sender, **({} if leaf == "event" else SOUND), **content}
        payload = json.dumps({key: value for key, value in members.items() if value is not ...})
        received_s = received_s or at_s
        not_before_s = received_s if not_before_s is None else not_before_s
        return read_message(name, leaf, payload.encode(), received_s, not_before_s)

    def add(self, *arguments, **content):
        self.store.add([self.message(*arguments, **content)])

    def table(self, table):
        with self.database.reading() as connection:
            return connection.execute(select(table).order_by(*table.primary_key)).all()

    def rows(self, now_s):
        return read_rows(self.database, now_s, SILENT_AFTER_S)

    def verdict(self, name, now_s):
        (row,) = read_rows(self.database, now_s, SILENT_AFTER_S, name)
        return row["group"], [item["title"] for item in row["evidence"]]


@pytest.fixture
def depot(url):
    opened = Depot(url)
    yield opened
    opened.database.close()
