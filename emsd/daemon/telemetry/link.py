"""The MQTT connection: kept up, and given what waits for it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client, is_stopping
from emsd.common.retry import Retry
from emsd.daemon.telemetry.payloads import CRANK
from emsd.daemon.telemetry.spool import Spool

DISCONNECT_TIMEOUT_S = 0.8
# A day's events at full speed would take the gateway's CPU, and overflow a subscriber's queue.
EVENT_GAP_S = 0.005


class Link:
    def __init__(
        self,
        access: BrokerAccess,
        spool: Spool,
        on_online: Callable[[], None],
        on_stop: Callable[[], None],
    ) -> None:
        self._access = access
        self._spool = spool
        self._on_online = on_online
        self._on_stop = on_stop
        self._topic = f"emsd/{access.vehicle_id}"
        self._client: Client | None = None
        self._retained: dict[str, bytes] = {}
        self._unsent: asyncio.Queue[str] = asyncio.Queue()

    @property
    def online(self) -> bool:
        return self._client is not None

    def send_state(self, payload: str) -> None:
        if self._client:
            self._client.publish_now(f"{self._topic}/state", payload)

    def retain(self, topic: str, payload: bytes) -> None:
        """Again with each connection: a broker may forget it when it restarts."""
        self._retained[topic] = payload
        if self._client:
            self._unsent.put_nowait(topic)

    async def run(self) -> None:
        retry = Retry(f"MQTT {self._access.host}:{self._access.port}")
        will = aiomqtt.Will(f"{self._topic}/status", "offline", qos=1, retain=True)
        while True:
            client = Client(self._access, self._access.client_id, will)
            try:
                async with client:
                    retry.succeeded()
                    await self._serve(client)
            except FAILURES as error:
                if is_stopping():  # the failure arose while leaving
                    raise asyncio.CancelledError from error
                client.abandon()
                await retry.failed(error)

    async def _serve(self, client: Client) -> None:
        watcher = asyncio.create_task(client.until_disconnected())
        tasks = [watcher]
        try:
            await client.publish(f"{self._topic}/status", "online", qos=1, retain=True)
            self._client, self._unsent = client, asyncio.Queue()
            for topic in self._retained:
                self._unsent.put_nowait(topic)
            jobs = (self._send_retained(client), self._send_events(client))
            tasks += map(asyncio.create_task, jobs)
            self._on_online()
            for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
            raise aiomqtt.MqttError("the connection was lost")
        finally:
            self._client = None
            try:
                if not watcher.done():
                    await self._disconnect(client)
            finally:
                for task in tasks:
                    task.cancel()

    async def _disconnect(self, client: Client) -> None:
        if is_stopping():
            self._on_stop()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._spool.drained(), DISCONNECT_TIMEOUT_S)
        # A clean disconnect cancels the will, so its message is ours to send.
        with suppress(aiomqtt.MqttError):
            status = f"{self._topic}/status"
            await client.publish(status, "offline", 1, True, timeout=DISCONNECT_TIMEOUT_S)

    async def _send_retained(self, client: Client) -> None:
        unsent = self._unsent
        while not is_stopping():
            topic = await unsent.get()
            await client.publish(topic, self._retained[topic], qos=1, retain=True)

    async def _send_events(self, client: Client) -> None:
        while not is_stopping():
            event = await self._spool.oldest()
            await client.publish(f"{self._topic}/event", event.payload, qos=1)
            self._spool.delivered(event)
            if event.kind == CRANK:
                self.retain(f"{self._topic}/last_crank", event.payload)
            if not self._spool.empty:
                await asyncio.sleep(EVENT_GAP_S)
