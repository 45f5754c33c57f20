"""Takes the vehicles' messages from the broker, and acknowledges each once it is committed."""

import logging
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from math import inf
from threading import Event, Thread

from paho.mqtt.client import MQTTMessage

from emsd.common.errors import UserError, reason
from emsd.common.limits import MAX_VEHICLES
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.retry import FIRST_WAIT_S, MAX_WAIT_S, STEADY_AFTER_S, TokenBucket
from emsd.fleet.history.clock import MAX_AHEAD_S
from emsd.fleet.history.database import Database, DatabaseError
from emsd.fleet.history.messages import KINDS, STATE, Message, read_message
from emsd.fleet.history.store import Store
from emsd.fleet.housekeeping import Policy, keep_house
from emsd.fleet.payloads import InvalidMessageError, Json, is_probe, split_topic
from emsd.fleet.session import NoMqtt5Error, Session

BATCH_S = 0.25
MAX_BATCH = 500
# With MQTT 3.1.1 a broker sends only 20 or so, and then waits for their acknowledgements.
MQTT3_QUIET_S = 0.005
IDLE_S = 1.0
RECENT_MESSAGES = 100
STATE_EVERY_S = 60.0
STOP_TIMEOUT_S = 3.0

log = logging.getLogger(__name__)


class Backlog:
    """Since when the messages that arrive now may have waited in the broker.

    There is no backlog if nothing arrives, or if most messages were sent just now.
    """

    def __init__(self) -> None:
        self.since_s = 0.0
        self.connected()

    def connected(self) -> None:
        self._fresh: deque[bool] = deque([False] * RECENT_MESSAGES, RECENT_MESSAGES)
        self._busy_s = time.monotonic()
        self._cleared_s = inf

    def note(self, batch: list[Message], packets: int) -> None:
        self._fresh.extend(
            abs(sent_s - one.received_s) < MAX_AHEAD_S
            for one in batch
            if (sent_s := one.number("sent_s")) is not None
        )
        now_s = time.monotonic()
        if packets:
            self._busy_s = now_s
        if now_s - self._busy_s > IDLE_S or 2 * sum(self._fresh) > RECENT_MESSAGES:
            self.since_s, self._cleared_s = time.time(), min(self._cleared_s, now_s)

    def cleared_for_s(self) -> float:
        return time.monotonic() - self._cleared_s


class Collector:
    def __init__(
        self, access: BrokerAccess, database: Database, policy: Policy, name: str, share: bool
    ) -> None:
        self._access, self._database, self._policy, self._share = access, database, policy, share
        self._group = f"emsd-{database.session_id}"
        self._client_id = f"{self._group}-{name}"
        self._store, self._backlog = Store(database), Backlog()
        self._stop = Event()
        self._batch: list[Message] = []
        self._unacknowledged: list[int] = []
        self._packets = 0
        self._states: deque[Message] = deque(maxlen=MAX_VEHICLES)
        self._offered: dict[str, tuple[float, object]] = {}
        self._warnings = TokenBucket(10, 600)
        self._was_open = self._crashed = False
        self.problem: str | None = None

    @contextmanager
    def running(self) -> Iterator["Collector"]:
        clear_s = self._backlog.cleared_for_s
        jobs = (self._run, partial(keep_house, self._database, self._policy, clear_s, self._stop))
        threads = [Thread(target=self._guard, args=(job,), daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield self
        finally:
            self._stop.set()
            for thread in threads:
                thread.join(STOP_TIMEOUT_S)
        if self._crashed:
            raise UserError("the collector failed. The broker keeps what was not stored.")

    def offer_state(self, vehicle_id: str, state: Json) -> None:
        """From the live view, on its thread. Older gateways send no summaries or last state."""
        now_s, news = time.time(), (state["faults"], state["battery_verdict"])
        offered_s, known = self._offered.get(vehicle_id, (-inf, None))
        if state["time_s"] is not None and (news != known or now_s - offered_s > STATE_EVERY_S):
            if len(self._offered) > 2 * MAX_VEHICLES:
                self._offered.clear()
            self._offered[vehicle_id] = now_s, news
            self._states.append(Message(vehicle_id, STATE, state, now_s, now_s))

    def _guard(self, job: Callable[[], None]) -> None:
        """A process that has stopped collecting must not look alive."""
        try:
            job()
        except Exception:
            log.exception("the collector failed")
            self._crashed = True
            os.kill(os.getpid(), signal.SIGTERM)

    def _run(self) -> None:
        mqtt5, wait_s, logged = True, 0.0, set[str]()
        broker = f"MQTT {self._access.host}:{self._access.port}"
        while not self._stop.wait(wait_s):
            began_s = time.monotonic()
            try:
                with closing(Session(self._access, self._client_id, mqtt5, self._take)) as session:
                    self._collect(session)
                return
            except DatabaseError as error:  # leaving hands the messages back to the broker
                problem, mqtt5 = str(error).rstrip("."), True
            except (OSError, UnicodeError) as error:
                problem = f"{broker}: {reason(error)}"
                if self._was_open and time.monotonic() - began_s < STEADY_AFTER_S:
                    problem += f". Does another collector run as {self._client_id}? See --name"
                mqtt5 = not (mqtt5 and isinstance(error, NoMqtt5Error))
            self._backlog.connected()
            if time.monotonic() - began_s > STEADY_AFTER_S:
                wait_s, logged = 0.0, set()
            if mqtt5:
                self.problem = problem
                if problem not in logged:
                    logged.add(problem)
                    log.warning("nothing is stored: %s; trying again", problem)
            wait_s = min(max(2 * wait_s, FIRST_WAIT_S), MAX_WAIT_S)

    def _collect(self, session: Session) -> None:
        self._batch, self._unacknowledged, self._was_open = [], [], False
        with self._database.reading():  # before the broker sends anything
            pass
        session.open(self._group, self._share)
        self._was_open = True
        self._backlog.connected()
        log.info("collecting into %s, as %s", self._database.name, self._client_id)
        while not self._stop.is_set():
            self._gather(session)
            self._batch += (self._states.popleft() for _ in range(len(self._states)))
            if self._batch:
                self._store.add(self._batch)
            session.acknowledge(self._unacknowledged)
            self._backlog.note(self._batch, self._packets)
            self._batch, self._unacknowledged, self._packets, self.problem = [], [], 0, None

    def _gather(self, session: Session) -> None:
        until_s = time.monotonic() + BATCH_S
        while self._packets < MAX_BATCH and (left_s := until_s - time.monotonic()) > 0:
            before, hurried = self._packets, len(self._unacknowledged) >= 10 and not session.mqtt5
            polled_s = time.monotonic()
            session.poll(MQTT3_QUIET_S if hurried else left_s)
            if hurried and self._packets == before and time.monotonic() - polled_s >= MQTT3_QUIET_S:
                return

    def _take(self, packet: MQTTMessage) -> None:
        """What cannot be read is acknowledged too, or it would come back for ever."""
        self._packets += 1
        if packet.qos:
            self._unacknowledged.append(packet.mid)
        payload = bytes(packet.payload)
        try:
            vehicle_id, leaf = split_topic(packet.topic)
            if payload and leaf in KINDS and not is_probe(payload):
                not_before_s = 0.0 if packet.retain else self._backlog.since_s
                message = read_message(vehicle_id, leaf, payload, time.time(), not_before_s)
                self._batch.append(message)
        except UnicodeError:
            pass
        except InvalidMessageError:
            if self._warnings.take(time.monotonic()):
                log.warning("left out an unreadable message on %a", packet.topic[:200])
