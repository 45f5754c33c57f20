"""The live view's MQTT connection. It publishes nothing."""

import asyncio
import re
import secrets
import time
from contextlib import suppress

import aiomqtt
from paho.mqtt.client import MQTTMessage

from emsd.common.errors import reason
from emsd.common.limits import KIB, MAX_PAYLOAD_BYTES
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.mqtt.client import FAILURES, Client, is_stopping, truncate_packets
from emsd.common.retry import Retry
from emsd.fleet.fleet import TOPICS, Fleet

# More than the longest topic and the largest payload, so that a cut payload is still too large.
KEPT_PACKET_BYTES = 65 * KIB + MAX_PAYLOAD_BYTES


def clock_s() -> float:
    """Monotonic, and it runs on while a laptop sleeps."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _new_client(access: BrokerAccess, fleet: Fleet) -> Client:
    def on_message(_client: object, _userdata: object, message: MQTTMessage) -> None:
        """With no queue between, a flood waits in the broker, and a message costs no task."""
        with suppress(UnicodeError):
            payload = bytes(message.payload)
            fleet.receive(message.topic, payload, message.retain, clock_s(), time.time())

    # With the daemon's own identifier, the two would disconnect each other.
    client = Client(access, f"emsd-dashboard-{secrets.token_hex(4)}")
    client.paho.on_message = on_message
    truncate_packets(client.paho, KEPT_PACKET_BYTES)
    return client


async def subscribe(access: BrokerAccess, fleet: Fleet) -> None:
    retry, prefix = Retry(f"MQTT {access.host}:{access.port}"), access.topic_prefix
    while True:
        client = _new_client(access, fleet)
        try:
            async with client:
                # At QoS 1, a large fleet's retained messages would overflow the broker's queue.
                granted = await client.subscribe([(f"{prefix}/+/{leaf}", 0) for leaf in TOPICS])
                if all(code != 0 for code in granted):
                    raise aiomqtt.MqttError(f"this user may not subscribe to {prefix}/#")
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
