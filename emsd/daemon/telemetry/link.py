"""The MQTT connection: kept up, and given what waits for it."""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import aiomqtt

from emsd.common.config.service_settings import Mqtt
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client, RefusedError, TooLargeError, is_stopping
from emsd.common.mqtt.connector import Connector
from emsd.common.retry import MAX_WAIT_S, Retry
from emsd.daemon.telemetry.payloads import CRANK, LEAVES, Event, as_sent
from emsd.daemon.telemetry.spool import Spool

DRAIN_TIMEOUT_S = 1.1
OFFLINE_TIMEOUT_S = 0.6
# A day's events at full speed would take the gateway's CPU, and overflow a subscriber's queue.
EVENT_GAP_S = 0.005
FIRST_HOLD_S = 0.5
MAX_HOLD_S = 600.0
# A broker may show that a message is too large only by closing the connection.
LOSSES_IF_TOO_LARGE = 3
# A slow state is for a metered link, which often reconnects to a broker that has forgotten nothing.
REPEAT_AFTER_PERIODS = 12
# A broker acknowledges before it saves. One that is killed forgets its last moments.
BROKER_SAVES_WITHIN_S = 5.0

Payload = Callable[[], bytes]  # made at the moment of sending

log = logging.getLogger(__name__)


@dataclass
class Hold:
    """A topic that fails waits longer each time, so that it does not hold back the others."""

    until_s: float = 0.0
    wait_s: float = FIRST_HOLD_S
    losses: int = 0  # of the connection, with its message on the way
    refusal: str = ""

    def extend(self) -> None:
        self.until_s = asyncio.get_running_loop().time() + self.wait_s
        self.wait_s = min(2 * self.wait_s, MAX_HOLD_S)


@dataclass
class Retained:
    """Only the newest payload is sent. Again with each connection: a broker may forget it."""

    payload: Payload | None = None
    smaller: Payload | None = None
    repeat_at_s: float = 0.0  # the earliest, for a new connection
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    delivered: asyncio.Event = field(default_factory=asyncio.Event)


class Link:
    def __init__(
        self,
        access: BrokerAccess,
        config: Mqtt,
        spool: Spool,
        on_online: Callable[[], None],
        on_crank_sent: Callable[[bytes], None],
        on_stop: Callable[[], None],
    ) -> None:
        self._access = access
        self._connector = Connector(access, config)
        self._retain_expected = config.retain
        self._spool = spool
        self._on_online = on_online
        self._on_crank_sent = on_crank_sent
        self._on_stop = on_stop
        # Each attempt costs a TLS handshake, so a metered link tries less often.
        max_wait_s = max(MAX_WAIT_S, access.keepalive_s / 3)
        self._retry = Retry(f"MQTT {access.host}:{access.port}", max_wait_s)
        self._repeat_after_s = REPEAT_AFTER_PERIODS * (config.state_period_s - 1)
        self._state_topic = access.topic("state")
        self._state_fits = True
        self._client: Client | None = None
        self._retained: dict[str, Retained] = {}
        self._holds: dict[str, Hold] = defaultdict(Hold)
        self._maybe_unsaved: deque[tuple[float, Event]] = deque()  # and when it was acknowledged
        self._repeats: dict[str, deque[Event]] = defaultdict(deque)
        # One message at a time, and the topics in turn. A lost connection then has one suspect.
        self._turn = asyncio.Lock()
        self.retain(access.topic("status"), lambda: b"online")
        for leaf in ("last_state", "last_crank"):
            self._retained[access.topic(leaf)] = Retained()

    @property
    def online(self) -> bool:
        return self._client is not None

    def send_state(self, payload: str) -> None:
        if not self._client:
            return
        if self._client.fits(self._state_topic, len(payload)):
            self._client.publish_now(self._state_topic, payload)
        elif self._state_fits:
            self._state_fits = False
            log.warning("the state is larger than the broker allows, and is not sent")

    def retain(self, topic: str, payload: Payload, smaller: Payload | None = None) -> None:
        """`smaller` replaces a payload that is too large. Name a new topic before `run`."""
        message = self._retained.setdefault(topic, Retained())
        message.payload, message.smaller = payload, smaller
        message.delivered.clear()
        message.changed.set()

    async def flush(self, timeout_s: float) -> None:
        """Until the broker has all that waits, or the time is over."""
        self._retry.hurry()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._spool.drained()
                for message in self._retained.values():
                    if message.payload:
                        await message.delivered.wait()

    async def run(self) -> None:
        will = self._access.topic("status"), "offline"
        while True:
            try:
                async with self._connector.connect(self._access.client_id, will) as client:
                    self._retry.succeeded()
                    self._warn_if_not_retained()
                    await self._serve(client)
            except FAILURES as error:
                if is_stopping():  # the failure arose while leaving
                    raise asyncio.CancelledError from error
                await self._retry.failed(error)

    def _warn_if_not_retained(self) -> None:
        if self._retain_expected and not self._connector.retain:
            self._retain_expected = False
            log.warning("the broker keeps no retained messages, so none are sent as retained")

    async def _serve(self, client: Client) -> None:
        if is_stopping():  # the cancellation came while connecting
            raise asyncio.CancelledError
        watcher = asyncio.create_task(client.until_disconnected())
        jobs = [self._send_retained(client, *item) for item in self._retained.items()]
        jobs += [self._send_spooled(client, leaf) for leaf in LEAVES]
        tasks = [watcher, *map(asyncio.create_task, jobs)]
        try:
            await asyncio.sleep(0)  # the status goes before the first state
            self._client = client
            self._on_online()
            for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
            raise aiomqtt.MqttError("the connection was lost")
        finally:
            self._client = None
            self._plan_repeats()
            try:
                if is_stopping() and not watcher.done():
                    self._on_stop()
                    await self.flush(DRAIN_TIMEOUT_S)
            finally:
                connected = not watcher.done()
                for task in tasks:
                    if not task.cancel() and not task.cancelled():
                        task.exception()  # several may have failed together
            # A clean disconnect cancels the will, so its message is ours to send.
            if connected:
                with suppress(aiomqtt.MqttError):
                    status = self._access.topic("status")
                    await client.send(status, b"offline", self._connector.retain, OFFLINE_TIMEOUT_S)

    async def _send_retained(self, client: Client, topic: str, message: Retained) -> None:
        def newest() -> bytes:
            message.changed.clear()
            assert message.payload
            payload = message.payload()
            suspected = self._holds[topic].losses >= LOSSES_IF_TOO_LARGE
            if message.smaller and (suspected or not client.fits(topic, len(payload))):
                log.warning("%s is too large for the broker, so a shorter form is sent", topic)
                message.payload, message.smaller = message.smaller, None
                return message.payload()
            return payload

        loop = asyncio.get_running_loop()
        if message.payload:
            if message.repeat_at_s > loop.time():
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(message.repeat_at_s):
                        await message.changed.wait()
            message.changed.set()
        while True:
            await message.changed.wait()
            message.repeat_at_s = 0.0
            await self._deliver(client, topic, newest, self._connector.retain)
            if topic != self._access.topic("status"):  # the will has replaced that
                message.repeat_at_s = loop.time() + self._repeat_after_s
            if not message.changed.is_set():
                message.delivered.set()

    async def _send_spooled(self, client: Client, leaf: str) -> None:
        async def send(event: Event) -> bytes:
            payload = partial(as_sent, event, self._access.gateway_id)
            return await self._deliver(client, self._access.topic(leaf), payload, retain=False)

        repeats = self._repeats[leaf]
        while repeats:
            await send(repeats[0])
            repeats.popleft()
        while True:
            event = await self._spool.oldest(leaf)
            sent = await send(event)
            self._spool.delivered(event)
            self._forget_saved(0.0)
            self._maybe_unsaved.append((asyncio.get_running_loop().time(), event))
            if event.kind == CRANK:
                self._on_crank_sent(sent)
            if not self._spool.empty:
                await asyncio.sleep(EVENT_GAP_S)

    def _forget_saved(self, broker_alive_ago_s: float) -> None:
        saved_by_s = asyncio.get_running_loop().time() - broker_alive_ago_s - BROKER_SAVES_WITHIN_S
        while self._maybe_unsaved and self._maybe_unsaved[0][0] < saved_by_s:
            self._maybe_unsaved.popleft()

    def _plan_repeats(self) -> None:
        """The loss of a connection may show only after two keep-alive periods."""
        self._forget_saved(2 * self._access.keepalive_s)
        for _, event in self._maybe_unsaved:
            self._repeats[event.leaf].append(event)
        self._maybe_unsaved.clear()

    async def _deliver(self, client: Client, topic: str, payload: Payload, retain: bool) -> bytes:
        """Returns what the broker has accepted, however long that takes."""
        hold = self._holds[topic]
        while True:
            if (wait_s := hold.until_s - asyncio.get_running_loop().time()) > 0:
                await asyncio.sleep(wait_s)
            async with self._turn:
                sent = payload()
                try:
                    await client.send(topic, sent, retain)
                except RefusedError as error:
                    hold.extend()
                    hold.losses += isinstance(error, TooLargeError)
                    if str(error) != hold.refusal:
                        hold.refusal = str(error)
                        log.warning("the broker refuses %s: %s. It is kept.", topic, error)
                    continue
                except (aiomqtt.MqttError, asyncio.CancelledError):
                    hold.extend()
                    hold.losses += 1
                    raise
            if hold.refusal:
                log.info("the broker accepts %s again", topic)
            del self._holds[topic]
            return sent
