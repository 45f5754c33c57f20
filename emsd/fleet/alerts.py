"""Alerts through Apprise: once when a vehicle needs action, becomes dangerous or falls silent."""

import hashlib
import logging
from pathlib import Path
from typing import Any

from sqlalchemy import delete, select, tuple_, update

from emsd.common.errors import UserError, cannot_read
from emsd.common.limits import MAX_ALERT_FILE_BYTES
from emsd.common.textfile import read_text
from emsd.fleet.export import sentence
from emsd.fleet.history.database import Database
from emsd.fleet.history.schema import alerts
from emsd.fleet.payloads import Json
from emsd.fleet.urgent_faults import DANGEROUS_FAULTS
from emsd.fleet.work_list import ACT_NOW, GROUPS, SILENT

DANGER = "danger"  # a hot or failed battery, in a vehicle that may have had its alert already
TITLES = {ACT_NOW: GROUPS[ACT_NOW], DANGER: GROUPS[ACT_NOW], SILENT: GROUPS[SILENT]}
RETRY_AFTER_S = 120.0  # longer than a service may take to answer
MAX_LISTED = 20
MAX_CHANGES = 1000  # in one pass, for the size of its SQL statements

log = logging.getLogger(__name__)


def read_destinations(urls: tuple[str, ...], file: Path | None) -> dict[str, Any]:
    """Each by a name that does not give away the token in its URL."""
    from apprise import Apprise

    places = [(f"--alert number {at}", url) for at, url in enumerate(urls, 1)]
    if file:
        try:
            lines = enumerate(map(str.strip, read_text(file, MAX_ALERT_FILE_BYTES).splitlines()), 1)
        except OSError as error:
            raise cannot_read(file, error) from None
        places += [(f"{file}, line {at}", url) for at, url in lines if url and url[0] != "#"]
        if not places:
            raise UserError(f"{file} names no destination. Write one Apprise URL on each line.")
    destinations = {}
    for place, url in places:
        if not (service := Apprise(url)):
            raise UserError(
                f"{place}: Apprise does not know this URL. Write one such as "
                "mailtos://user:password@example.org or json://localhost:8000/hook."
            )
        destinations[hashlib.sha256(url.encode()).hexdigest()[:8]] = service
    return destinations


class Alerts:
    """A row of the table stands for one entry into a group, so a restart repeats nothing."""

    def __init__(self, database: Database, destinations: dict[str, Any]) -> None:
        self._database = database
        self._destinations = destinations

    def check(self, rows: list[Json], now_s: float, silence_counts: bool) -> None:
        """While the collector itself has not been listening, silence does not count."""
        due = {(row["id"], ACT_NOW): row for row in rows if row["group"] == ACT_NOW}
        due |= {(row["id"], SILENT): row for row in rows if row["silent"]}
        due |= {(row["id"], DANGER): row for row in rows if DANGEROUS_FAULTS & {*row["faults"]}}
        for destination in self._destinations:
            self._note(destination, due, silence_counts)
            for kind in TITLES:
                self._send(destination, kind, now_s)

    def _note(self, destination: str, due: dict[Any, Json], silence_counts: bool) -> None:
        ours, key = alerts.c.destination == destination, (alerts.c.vehicle_id, alerts.c.kind)
        with self._database.reading() as connection:
            found = connection.execute(select(*key, alerts.c.sent_s).where(ours))
            sent_s = {(name, kind): at_s for name, kind, at_s in found}
        over = [one for one in sent_s if one not in due and sent_s[one] is not None][:MAX_CHANGES]
        new = [
            {"vehicle_id": name, "kind": kind, "message": _message(due[name, kind], kind)}
            # A danger that puts the vehicle into the group is in that group's alert.
            | {"sent_s": 0 if kind == DANGER and (name, ACT_NOW) not in sent_s else None}
            for name, kind in sorted(due.keys() - sent_s.keys())
            if silence_counts or kind != SILENT
        ]
        if not (over or new):
            return
        with self._database.writing() as connection:
            if over:
                connection.execute(delete(alerts).where(ours, tuple_(*key).in_(over)))
            if new:
                insert = self._database.insert(alerts).values(destination=destination, tried_s=0)
                connection.execute(insert.on_conflict_do_nothing(), new)

    def _send(self, destination: str, kind: str, now_s: float) -> None:
        """All that wait, in one notification: a failed network silences a whole fleet."""
        ours = (alerts.c.destination == destination) & (alerts.c.kind == kind)
        waiting = ours & alerts.c.sent_s.is_(None) & (alerts.c.tried_s < now_s - RETRY_AFTER_S)
        with self._database.reading() as connection:
            if not connection.execute(select(alerts.c.kind).where(waiting).limit(1)).first():
                return
        with self._database.writing() as connection:  # of several collectors, one gets them
            claim = update(alerts).where(waiting).values(tried_s=now_s)
            claimed = sorted(
                connection.execute(claim.returning(alerts.c.vehicle_id, alerts.c.message))
            )
        if not claimed:
            return
        subject = claimed[0].vehicle_id if len(claimed) == 1 else f"{len(claimed)} vehicles"
        lines = [one.message for one in claimed[:MAX_LISTED]]
        if len(claimed) > MAX_LISTED:
            lines.append(f"The work list has {len(claimed) - MAX_LISTED} more.")
        service = self._destinations[destination]
        if not service.notify(
            title=f"emsd: {TITLES[kind]}: {subject}",
            body="\n\n".join(lines),
            notify_type="warning" if kind == SILENT else "failure",
            body_format="text",  # so that Apprise escapes it for a service that takes HTML
        ):
            log.warning("an alert to %s failed, and will be tried again", service[0].service_name)
            return
        with self._database.writing() as connection:
            connection.execute(
                update(alerts).where(ours, alerts.c.tried_s == now_s).values(sent_s=now_s)
            )


def _message(row: Json, kind: str) -> str:
    evidence = [item for item in row["evidence"] if kind == SILENT or item["group"] == ACT_NOW]
    return f"{row['id']}: {' '.join(map(sentence, evidence))}"
