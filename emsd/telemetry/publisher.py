"""The MQTT connection. The tick hands it things to say, and never waits for it."""

import asyncio
import json
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

import aiomqtt

from emsd._core import SensorMode
from emsd.retry import Retry
from emsd.schema.fields import Value, to_record
from emsd.telemetry.access import BrokerAccess
from emsd.telemetry.client import KEEPALIVE_S, Client

TIMEOUT_S = 5.0
FAREWELL_TIMEOUT_S = 1.0
MOST_WAITING_EVENTS = 256
# An older state would look live to a dashboard.
STATE_LIFETIME_S = 2.0


class Publisher:
    def __init__(self, access: BrokerAccess) -> None:
        self._access = access
        self._topic = f"emsd/{access.vehicle_id}"
        self._news = asyncio.Event()
        self._state: tuple[float, Mapping[str, float]] | None = None
        self._events: deque[dict[str, Value]] = deque()

    def state(self, outputs: Mapping[str, float]) -> None:
        self._state = (time.time(), outputs)
        self._news.set()

    def event(self, kind: str, **details: Value) -> None:
        if len(self._events) == MOST_WAITING_EVENTS:
            # A drive's many changes of mode must not push out a fault.
            modes = (event for event in self._events if event["event"] == "mode")
            self._events.remove(next(modes, self._events[0]))
        self._events.append({"time_s": round(time.time(), 3), "event": kind, **details})
        self._news.set()

    async def run(self) -> None:
        retry = Retry(f"MQTT {self._access.host}:{self._access.port}")
        while True:
            client = self._new_client()
            try:
                async with client:
                    retry.succeeded()
                    await self._serve(client)
            except (aiomqtt.MqttError, OSError, UnicodeError) as error:
                task = asyncio.current_task()
                if task and task.cancelling():  # the failure arose while leaving
                    raise asyncio.CancelledError from error
                client.abandon()
                await retry.failed(error)

    def _new_client(self) -> Client:
        """A client that has lost its connection cannot be trusted with another."""
        access = self._access
        return Client(
            access.host,
            access.port,
            identifier=access.client_id,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            will=aiomqtt.Will(f"{self._topic}/status", "offline", qos=1, retain=True),
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_queued_incoming_messages=1,
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        watcher = asyncio.create_task(_until_disconnected(client))
        watcher.add_done_callback(lambda _: self._news.set())
        try:
            await client.publish(f"{self._topic}/status", "online", qos=1, retain=True)
            while not watcher.done():
                self._news.clear()
                await self._publish_news(client)
                await self._news.wait()
            raise aiomqtt.MqttError("the connection was lost")
        finally:
            connected = not watcher.done()
            watcher.cancel()
            # An orderly goodbye cancels the will, so its message is ours to send.
            with suppress(aiomqtt.MqttError):
                if connected:
                    await client.publish(
                        f"{self._topic}/status", "offline", 1, True, timeout=FAREWELL_TIMEOUT_S
                    )

    async def _publish_news(self, client: aiomqtt.Client) -> None:
        while self._events:
            event = self._events[0]
            await client.publish(f"{self._topic}/event", json.dumps(event), qos=1)
            if self._events[0] is event:  # unless a full queue has pushed it out meanwhile
                self._events.popleft()
        if self._state:
            (unix_s, outputs), self._state = self._state, None
            # In stand-by it is the newest there will be for a long time.
            parked = outputs["sensor_mode"] == SensorMode.STANDBY
            if parked or time.monotonic() - outputs["time_s"] < STATE_LIFETIME_S:
                record = to_record({**outputs, "time_s": unix_s})
                await client.publish(f"{self._topic}/state", json.dumps(record))


async def _until_disconnected(client: aiomqtt.Client) -> None:
    """Nothing is subscribed to. Waiting for messages is how aiomqtt shows a lost connection."""
    with suppress(aiomqtt.MqttError):
        async for _ in client.messages:
            pass
