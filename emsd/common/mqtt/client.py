"""aiomqtt's client, changed to wake a gateway less often and to use less of its CPU.

Every use of a private part of aiomqtt or paho is here.
tests/telemetry/test_internals.py checks each.
"""

import asyncio
from contextlib import suppress

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

from emsd.common.mqtt.access import BrokerAccess

TIMEOUT_S = 5.0
KEEPALIVE_S = 15
# A broker allows half as much again.
KEEPALIVE_CHECK_S = 5.0
MAX_UNSENT = 4
FAILURES = (aiomqtt.MqttError, OSError, UnicodeError)


def is_stopping() -> bool:
    """Also where asyncio.wait_for, which aiomqtt uses, has swallowed the cancellation."""
    task = asyncio.current_task()
    return bool(task and task.cancelling())


class Client(aiomqtt.Client):
    """For one connection: a client that has lost it cannot be trusted with another."""

    def __init__(
        self, access: BrokerAccess, client_id: str, will: aiomqtt.Will | None = None
    ) -> None:
        super().__init__(
            access.host,
            access.port,
            identifier=client_id,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            will=will,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            max_queued_incoming_messages=1,
        )
        self.paho = self._client
        self._unsent = 0  # messages of `publish_now` since the socket was last free

    async def until_disconnected(self) -> None:
        """Waiting for messages is how aiomqtt shows a lost connection."""
        with suppress(aiomqtt.MqttError):
            async for _ in self.messages:
                pass

    def publish_now(self, topic: str, payload: str) -> None:
        """QoS 0, without the four turns of the event loop that `publish` takes.

        It never waits: while the socket stays full, messages are dropped.
        """
        paho = self.paho
        if paho.want_write():  # the event loop is already writing, and will send this too
            if self._unsent < MAX_UNSENT:
                self._unsent += 1
                paho.publish(topic, payload)
            return
        # Without the first callback, paho writes at once. For the second, it would build objects
        # that cost more than all the rest.
        callbacks = register_write, _ = paho.on_socket_register_write, paho.on_publish
        paho.on_socket_register_write = paho.on_publish = None
        paho.publish(topic, payload)
        paho.on_socket_register_write, paho.on_publish = callbacks
        self._unsent = int(paho.want_write())
        if self._unsent and register_write and (sock := paho.socket()):
            register_write(paho, None, sock)

    def abandon(self) -> None:
        """After a timeout, aiomqtt leaves the socket open and watched by the event loop."""
        with suppress(OSError):
            self.paho._sock_close()  # `disconnect` would wait until the socket takes its packet

    def truncate_packets(self, max_bytes: int) -> None:
        """paho would gather all of a packet, which may be 256 MiB. MQTT 3 cannot refuse one."""
        receive = self.paho._sock_recv

        def receive_bounded(bufsize: int) -> bytes:
            del self.paho._in_packet["packet"][max_bytes:]
            return receive(min(bufsize, max_bytes))

        self.paho._sock_recv = receive_bounded  # type: ignore[method-assign]

    async def _misc_loop(self) -> None:
        """aiomqtt's own would wake the process every second."""
        while self.paho.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            await asyncio.sleep(KEEPALIVE_CHECK_S)
