"""The MQTT connection. It publishes nothing."""

import asyncio
import re
import secrets
import time
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage

from emsd.common.errors import reason
from emsd.common.limits import KIB, MAX_PAYLOAD_BYTES
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client, is_stopping
from emsd.common.retry import Retry
from emsd.fleet.fleet import TOPICS, Fleet

# More than the longest topic and the largest payload, so that a cut payload is still too large.
KEPT_PACKET_BYTES = 65 * KIB + MAX_PAYLOAD_BYTES


def clock_s() -> float:
    """Monotonic, and it runs on while a laptop sleeps."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class _Listener(Client):
    def __init__(self, access: BrokerAccess, fleet: Fleet) -> None:
        # With the daemon's own name, the two would throw each other off the broker.
        super().__init__(access, f"emsd-dashboard-{secrets.token_hex(4)}")
        self._fleet = fleet
        self._receive = self._client._sock_recv
        self._client._sock_recv = self._receive_bounded  # type: ignore[method-assign]

    def _receive_bounded(self, bufsize: int) -> bytes:
        """paho would gather all of a packet, which may be 256 MiB. MQTT 3 cannot refuse one."""
        del self._client._in_packet["packet"][KEPT_PACKET_BYTES:]
        return self._receive(min(bufsize, KEPT_PACKET_BYTES))

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        """With no queue between, a flood waits in the broker, and a message costs no task."""
        with suppress(UnicodeError):
            self._fleet.hear(message.topic, bytes(message.payload), message.retain, clock_s())


async def subscribe(access: BrokerAccess, fleet: Fleet) -> None:
    retry = Retry(f"MQTT {access.host}:{access.port}")
    while True:
        client = _Listener(access, fleet)
        try:
            async with client:
                # At QoS 1, a large fleet's retained messages would overflow the broker's queue.
                granted = await client.subscribe([(f"emsd/+/{leaf}", 0) for leaf in TOPICS])
                if all(code != 0 for code in granted):
                    raise aiomqtt.MqttError("this user may not subscribe to emsd/#")
                retry.succeeded()
                fleet.broker_problem = None
                await client.until_disconnected()
                raise aiomqtt.MqttError("the connection was lost")
        except FAILURES as error:
            if is_stopping():  # the failure arose while leaving
                raise asyncio.CancelledError from error
            fleet.lose_broker(re.sub(r"^\[.*?\] ", "", reason(error)))  # without "[Errno 111]"
            client.abandon()
            await retry.failed(error)
